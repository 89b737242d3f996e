"""Which team owns each repository, from a table as a spreadsheet saves it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from cisizer import files, limits
from cisizer.errors import InputError
from cisizer.text import one_line, quoted

MOST_BYTES = 4 * limits.MIB
MOST_PATTERNS = 10_000

_SEPARATORS = ",;\t|"
_LINES_ABOVE_HEADER = 100
# A column's own name comes first, and wins if the table has several of them.
_HEADINGS = {
    "repository": ("repository", "repositories", "repo", "repos", "repository name", "repo name", "repository url"),
    "team": ("team", "teams", "team name"),
}
_WORKBOOKS = {
    b"PK\x03\x04": "a workbook (.xlsx, .ods or .numbers) or a zip file",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (.xls)",
}
_SAVE_AS = 'save the sheet as "CSV UTF-8"'
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\xad\x1a\0"))
_END = "\ud800"  # No decoded file holds a lone surrogate.

# The letters that Windows' Western, Central European and Turkish code pages all store as the same byte.
_SHARED_LETTERS = "ÁÂÄÇÉËÍÎÓÔÖÚÜßáâäçéëíîóôöúü"
# The bytes of a Mac's capital Á and Ó, which would begin a word, are Windows' ç and î. That of DOS's ß is á.
_DOUBTFUL = re.compile(r"\b[çî]|[a-z]áe|[a-zß-ü][Á-Ü]|[^ -~]{3}")
# Some short Chinese names in GBK are valid UTF-8 too. They read as rare Latin letters, with no plain one beside them.
_UTF8_BY_CHANCE = re.compile(r"[\x80-\u07ff]*[\u0180-\u02af][\x80-\u07ff]*")

_SERVER = re.compile(r"[a-z+]+://(?P<host>[^/]*)/?|[^/@]+@[^/:]+:|(?P<known>(www\.)?git(hub|lab)\.com)/|git(hub|lab):")


class _Row(NamedTuple):
    line: int
    repository: str
    team: str


class _Closeness(NamedTuple):
    """The greater is the closer."""

    is_exact: bool
    fixed_characters: int = 0
    minus_wildcards: int = 0


class _Match(NamedTuple):
    closeness: _Closeness
    row: _Row


class Teams:
    def __init__(self, name: str, rows: Iterable[_Row]) -> None:
        self._name = name
        self._exact: dict[str, _Row] = {}
        self._patterns: list[tuple[list[str], _Row]] = []
        for row in rows:
            if "*" in row.repository:
                self._patterns.append((row.repository.split("*"), row))
            else:
                self._exact[row.repository] = row
        if len(self._patterns) > MOST_PATTERNS:
            raise InputError(f"{name} has more than the limit of {MOST_PATTERNS:,} rows with a *")

    def of(self, repository: str, *former_names: str) -> str | None:
        """The closest row for any of its names. Raises InputError if two teams' patterns fit equally well."""
        matches = filter(None, map(self._look_up, (repository, *former_names)))
        best = max(matches, key=lambda match: match.closeness, default=None)
        return best.row.team if best else None

    def _look_up(self, repository: str) -> _Match | None:
        matches = sorted(self._matches(_folded(repository)), key=lambda match: match.closeness, reverse=True)
        if not matches:
            return None
        best = matches[0].row
        for closeness, row in matches:
            if closeness == matches[0].closeness and row.team != best.team:
                raise InputError(
                    f"{self._name}, line {row.line}: {_shown(repository)} fits {_shown(row.repository)} of the team "
                    f"{_shown(row.team)} as well as {_shown(best.repository)} of {_shown(best.team)} "
                    f"on line {best.line}: give it a row of its own"
                )
        return matches[0]

    def _matches(self, path: str) -> Iterator[_Match]:
        """More fixed characters are closer, and then fewer wildcards. A row may leave out the owner."""
        owner, _, name = path.rpartition("/")
        exact = self._exact.get(path) or self._exact.get(name)
        if exact:
            yield _Match(_Closeness(is_exact=True), exact)
            return
        for pieces, row in self._patterns:
            wildcards = len(pieces) - 1
            fixed = len(row.repository) - wildcards
            if _fits(pieces, path):
                yield _Match(_Closeness(False, fixed, -wildcards), row)
            elif _fits(pieces, name):
                yield _Match(_Closeness(False, len(owner) + fixed, -wildcards), row)


def _fits(pieces: list[str], repository: str) -> bool:
    """`pieces` are the text between a pattern's wildcards. A regular expression could take exponential time."""
    first, *middle, last = pieces
    if not repository.startswith(first):
        return False
    position = len(first)
    for piece in middle:
        found = repository.find(piece, position)
        if found < 0:
            return False
        position = found + len(piece)
    return repository.endswith(last, position)


class _LineError(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


def read_teams(path: str) -> Teams:
    name = "standard input" if path == files.STANDARD_STREAM else path
    with files.opened(path) as file:
        data = file.read(MOST_BYTES + 1)
    text, is_legacy = _decode(data, name)
    try:
        rows = _distinct(_rows(text, is_legacy))
    except _LineError as mistake:
        raise InputError(f"{name}, {mistake}") from None
    return Teams(name, rows)


def _decode(data: bytes, name: str) -> tuple[str, bool]:
    """The text, and whether it is in a legacy code page. A file does not say which one."""
    if data[:4] in _WORKBOOKS:
        raise InputError(f"{name} is {_WORKBOOKS[data[:4]]}, not a text table: {_SAVE_AS}")
    if len(data) > MOST_BYTES:
        raise files.too_large(name, MOST_BYTES)
    encoding = files.encoding_of(data[:4])
    try:
        text, is_legacy = data.decode(encoding), False
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig":
            raise InputError(f"{name} is not text, or is damaged at byte {error.start}: {_SAVE_AS}") from None
        text, is_legacy = data.removeprefix(b"\xef\xbb\xbf").decode("cp1252", "replace"), True
    text = re.sub(r"\r*\n|\r", "\n", text.translate(_INVISIBLE))
    if not text.strip():
        raise InputError(f"{name} is empty: it needs the columns repository and team")
    return text, is_legacy


class _Header(NamedTuple):
    line: int
    separator: str
    width: int
    repository: int
    team: int


def _find_header(lines: list[str]) -> _Header:
    """The first line that names both columns. It shows which separator the table has."""
    declared = re.match(r'"?sep=([^" ])', lines[0], re.IGNORECASE)
    separators = _SEPARATORS + (declared[1] if declared else "")
    nearest = None
    for line, text in enumerate(lines[:_LINES_ABOVE_HEADER], start=1):
        for separator in separators:
            cells = next(csv.reader([text[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True), [])
            headings = [_heading(cell) for cell in cells]
            repository = _column("repository", headings, line)
            team = _column("team", headings, line)
            if repository is not None and team is not None:
                return _Header(line, separator, len(cells), repository, team)
            if not nearest and (repository is not None or team is not None):
                missing = "team" if team is None else "repository"
                nearest = _LineError(line, f"the column {missing} is missing from the header {_shown(text)}")
    line, text = next((line, text) for line, text in enumerate(lines, start=1) if text.strip())
    raise nearest or _LineError(
        line, f"expected a header with the columns repository and team, but found {_shown(text)}"
    )


def _heading(cell: str) -> str:
    return _folded(_tidy(cell.replace("_", " "))).strip("#:*' ")


def _column(column: str, headings: list[str], line: int) -> int | None:
    for heading in _HEADINGS[column]:
        if headings.count(heading) > 1:
            raise _LineError(line, f"two columns are called {heading}: rename one")
        if heading in headings:
            return headings.index(heading)
    return None


def _records(lines: list[str], header: _Header) -> Iterator[tuple[int, list[str]]]:
    """The cells of each row under the header, with the line on which it begins."""
    body = "\n".join([*lines[header.line :], _END])
    reader = csv.reader(io.StringIO(body), delimiter=header.separator, skipinitialspace=True)
    line = header.line + 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if cells and cells[-1].endswith(_END):
                raise _LineError(line, "a quotation mark is never closed")
            yield line, cells
            line = header.line + reader.line_num + 1
    except csv.Error:
        raise _LineError(line, "a cell is far too long, or a quotation mark is never closed") from None


def _rows(text: str, is_legacy: bool) -> Iterator[_Row]:
    lines = text.split("\n")
    header = _find_header(lines)
    has_rows = False
    for line, cells in _records(lines, header):
        cells += [""] * (header.width - len(cells))
        repository, team = cells[header.repository], cells[header.team]
        is_header_again = _heading(repository) in _HEADINGS["repository"] and _heading(team) in _HEADINGS["team"]
        is_comment = repository.lstrip().startswith("#") and not _tidy(team)
        if is_header_again or is_comment or not _tidy(repository + team):
            continue
        if any(_tidy(cell) for cell in cells[header.width :]):
            raise _LineError(
                line, "the row has more cells than the header: name every column, and quote a name's commas"
            )
        if "\n" in team.strip() and header.separator in team:
            raise _LineError(line, "the team runs over several rows: look for a stray quotation mark")
        if re.search(r"[,;\n]|/\S*\s+\S+/", repository.strip()):
            raise _LineError(line, f"{_shown(repository)} is not one repository: give each a row of its own")
        repository = _name(repository, "repository", line, is_legacy)
        yield _Row(line, _path(repository, line), _name(team, "team", line, is_legacy))
        has_rows = True
    if not has_rows:
        raise _LineError(header.line, "there are no rows under the header")


def _name(cell: str, column: str, line: int, is_legacy: bool) -> str:
    name = _tidy(cell)
    if not name:
        raise _LineError(line, f"the {column} is empty: fill it in, or delete the row")
    if len(name) > limits.LABEL_CHARACTERS:
        raise _LineError(line, f"the {column} is longer than the limit of {limits.LABEL_CHARACTERS} characters")
    if (is_legacy and not _is_certain(name)) or _UTF8_BY_CHANCE.fullmatch(name):
        raise _LineError(line, f"the file is not UTF-8, so the {column} {_shown(name)} may be misread: {_SAVE_AS}")
    if re.search(r"\ufffd|\?\?|\w\?\w", name) and column == "team":
        raise _LineError(line, f"the team {_shown(name)} lost letters when it was saved: type it again, and {_SAVE_AS}")
    if re.search(r"[\x00-\x1f\x7f-\x9f]", name):
        raise _LineError(line, f"the {column} {_shown(name)} holds a control character: type it again")
    if re.fullmatch(r"#(N/A|REF!|VALUE!|NAME\?)", name):
        raise _LineError(line, f"the {column} is {name}, which is a formula's error")
    return name


def _is_certain(name: str) -> bool:
    """Whether a name that was read as Windows-1252 makes sense that way, and no other likely code page differs."""
    name = name.replace(" \N{EN DASH} ", " ")
    if _DOUBTFUL.search(name):
        return False
    for word in name.split():
        others = [character for character in word if not character.isascii()]
        if len(others) == len(word) or any(character not in _SHARED_LETTERS for character in others):
            return False
    return True


def _path(repository: str, line: int) -> str:
    """`acme/shop`, from that or from its address. The address of an owner stands for all its repositories."""
    path = _folded(repository)
    server = _SERVER.match(path)
    if server:
        path = re.split(r"/-/|[?#]", path[server.end() :])[0].strip("/")
        if not path:
            raise _LineError(line, f"the address {_shown(repository)} names no repository")
        if (server["host"] or server["known"] or "").endswith("github.com"):
            path = "/".join(path.split("/")[:2])
        if "/" not in path:
            path += "/*"
    path = re.sub(r" ?/ ?", "/", path).strip("/").removesuffix(".git")
    return re.sub(r"\*+", "*", path)


def _distinct(rows: Iterable[_Row]) -> list[_Row]:
    """One row for each repository. A team keeps its first spelling, so `Web` and `web` are one team."""
    spellings: dict[str, str] = {}
    by_repository: dict[str, _Row] = {}
    for row in rows:
        team = spellings.setdefault(_folded(row.team), row.team)
        first = by_repository.setdefault(row.repository, row._replace(team=team))
        if first.team != team:
            raise _LineError(
                row.line,
                f"{_shown(row.repository)} is in the team {_shown(team)}, but line {first.line} "
                f"puts it in {_shown(first.team)}: keep one of the two",
            )
    return list(by_repository.values())


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", " ".join(cell.split()))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _shown(text: str) -> str:
    return quoted(one_line(text.strip()))
