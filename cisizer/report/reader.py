"""Reads every report in files, folders and archives, one at a time, and names what it has to skip."""

import contextlib
import io
import os
import re
import stat
import zlib
from collections.abc import Callable, Iterator, Sequence

from pydantic import ValidationError

from cisizer import files, limits, log
from cisizer.errors import InputError, cause
from cisizer.report.base import first_problem
from cisizer.report.identity import ListedJob
from cisizer.report.json_stream import Document, Documents
from cisizer.report.model import Report
from cisizer.report.store import is_journal, parse_report
from cisizer.text import well_formed

PULL_STATE_FOLDER = ".cisizer-pull"
LISTED_JOBS_FILE = "jobs.jsonl"
"""The one file of PULL_STATE_FOLDER that is read."""
NAMED_SKIPS = 1000
NAMED_SKIPS_A_FILE = 10
MOST_BYTES_WITHOUT_A_REPORT = 32 * limits.MIB
MOST_OBJECTS_WITHOUT_A_REPORT = 10_000
ZIP_UNPACKED_BYTES = 4096 * limits.MIB
ZIP_INDEX_BYTES = 12 * limits.MIB

_LEFT_OUT = (".git", ".gitignore")
_LISTED_JOB = re.compile(r'\{\s*"cisizer_job"\s*:')
_READING = re.compile(r'[{,]\s*"t"\s*:')
_PLAIN_READINGS = re.compile(r'(?:\s*\{"t":[^{}\n]*\}\r?\n)*')

_STDERR = 2

Record = Report | ListedJob


class Reader:
    def __init__(self, on_read: Callable[[int], None] = lambda count_bytes: None) -> None:
        self.skipped: list[str] = []
        self.skipped_count = 0
        self._on_read = on_read
        self._has_warned_of_encoding = False

    def reports(self, path: str) -> Iterator[Report]:
        """Raises InputError only if the path itself cannot be opened."""
        return (record for record in self.records(path) if isinstance(record, Report))

    def records(self, path: str) -> Iterator[Record]:
        """The reports, and the jobs that `pull` has listed beside them."""
        matches = _matches(path)
        if matches:
            for match in matches:
                yield from self.records(match)
            return
        if path == files.STANDARD_STREAM or not os.path.isdir(path):
            yield from self._in_file(path)
            return
        for name, _ in files_under(path, self._skip):
            try:
                yield from self._in_file(name)
            except InputError as error:
                self._skip(str(error))

    def first_skip(self) -> str | None:
        more = f" (and {self.skipped_count - 1:,} more)" if self.skipped_count > 1 else ""
        return self.skipped[0] + more if self.skipped else None

    def _skip(self, reason: str, *, named: bool = True) -> None:
        self.skipped_count += 1
        if named and len(self.skipped) < NAMED_SKIPS:
            self.skipped.append(well_formed(reason))

    def _check_encoding(self, document: Document, name: str) -> None:
        """The figures of a report in a legacy code page are sound, so it counts."""
        if not self._has_warned_of_encoding and "\ufffd" in document.text:
            self._has_warned_of_encoding = True
            log.warning(f"{name} holds bytes that are not UTF-8, so some names show a stand-in for them")

    def _in_file(self, path: str) -> Iterator[Record]:
        name = "standard input" if path == files.STANDARD_STREAM else path
        try:
            with _File(path, self._on_read) as file:
                magic = file.peek(4)[:4]
                if magic in (b"PK\3\4", b"PK\5\6"):
                    yield from self._in_zip(file, name)
                elif magic.startswith(b"\x1f\x8b"):
                    import gzip

                    yield from self._in_stream(gzip.GzipFile(fileobj=file).read1, name)
                else:
                    yield from self._in_stream(file.read, name)
        except OSError as error:
            raise InputError(f"cannot read {name}: {cause(error)}") from None

    def _in_zip(self, file: io.BufferedReader, name: str) -> Iterator[Record]:
        import zipfile

        damage = (zipfile.BadZipFile, NotImplementedError, OSError, ValueError, OverflowError)
        try:
            archive = zipfile.ZipFile(file)
            if sum(member.file_size for member in archive.infolist()) > ZIP_UNPACKED_BYTES:
                raise files.too_large("its content", ZIP_UNPACKED_BYTES)
        except (InputError, *damage) as error:
            self._skip(f"{name} cannot be read as a zip ({error})")
            return
        for member in archive.infolist():
            inner = f"{name}/{member.filename[: limits.LABEL_CHARACTERS]}"
            is_encrypted = member.flag_bits & 1
            # zipfile unpacks the other methods without a bound on memory.
            if is_encrypted or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                self._skip(f"{inner} is encrypted, or packed by a method other than deflate")
            elif not member.filename.endswith("/") and not _is_pull_state(member.filename):
                try:
                    with archive.open(member) as stream:
                        yield from self._in_stream(stream.read, inner)
                except damage as error:
                    self._skip(f"{inner} cannot be unpacked ({error})")

    def _in_stream(self, read: Callable[[int], bytes], name: str) -> Iterator[Record]:
        budget = _ReadBudget(read, name)
        document = None
        faults = 0
        in_journal = False
        try:
            documents = Documents(budget.read)
            for document in documents:
                if in_journal and _is_reading(document):
                    if document.fault:
                        budget.miss(document.wasted_characters)
                    else:
                        budget.renew()
                        documents.skip(_PLAIN_READINGS)
                    continue
                in_journal = in_journal or is_journal(document.text)
                try:
                    record = _parsed(document, name)
                except InputError as error:
                    faults += 1  # One file with many faults must not fill the list of what was skipped.
                    self._skip(str(error), named=faults <= NAMED_SKIPS_A_FILE)
                    budget.miss(document.wasted_characters)
                else:
                    in_journal = False
                    budget.renew()
                    self._check_encoding(document, name)
                    yield record
            if document is None:
                self._skip(f"{name} is empty")
        except InputError as error:
            self._skip(str(error))
        except (OSError, EOFError, zlib.error, UnicodeError) as error:
            self._skip(f"{name} cannot be read to its end ({str(error) or 'it is cut short'})")


def would_read(path: str, file: str) -> bool:
    """Whether a Reader that is given `path` comes to this file: by its name, a pattern, a folder or a link."""
    roots = _matches(path) or [path]
    names = (name for root in roots for name, _ in files_under(root, lambda reason: None))
    return any(files.is_same(name, file) for name in names)


def _matches(path: str) -> list[str]:
    """The files that a pattern such as reports/*.json stands for. Windows' shells leave that to the program."""
    if ("*" not in path and "?" not in path) or os.path.lexists(path):
        return []
    import glob

    return sorted(glob.glob(path.replace("[", "[[]")))


def _is_reading(document: Document) -> bool:
    """A torn reading's text may run on into the report after it, so only its start tells."""
    if document.fault:
        return bool(_READING.match(document.text))
    return bool(_READING.search(document.text)) and '"schema_version":' not in document.text


def _parsed(document: Document, name: str) -> Record:
    place = name if document.line == 1 else f"line {document.line} of {name}"
    if document.fault:
        raise InputError(f"{place} {document.fault}")
    if not _LISTED_JOB.match(document.text):
        return parse_report(document.text, place, document.value)
    try:
        return ListedJob.model_validate_json(document.text)
    except ValidationError as error:
        raise InputError(f"{place} is not a valid record of a job ({first_problem(error)})") from None


def _is_pull_state(path: str) -> bool:
    folder, name = os.path.split(path)
    return os.path.basename(folder) == PULL_STATE_FOLDER and name != LISTED_JOBS_FILE


class _ReadBudget:
    """Gives up on a stream that has long yielded no report: a disk image, a log, a zip bomb."""

    def __init__(self, read: Callable[[int], bytes], name: str) -> None:
        self._read = read
        self._name = name
        self.renew()

    def renew(self) -> None:
        self._bytes = 0
        self._documents = 0

    def read(self, count_bytes: int) -> bytes:
        data = self._read(count_bytes)
        self._spend(len(data))
        return data

    def miss(self, wasted_characters: int) -> None:
        self._documents += 1
        self._spend(wasted_characters)

    def _spend(self, count_bytes: int) -> None:
        self._bytes += count_bytes
        if self._bytes > MOST_BYTES_WITHOUT_A_REPORT:
            raise self._past(f"{MOST_BYTES_WITHOUT_A_REPORT // limits.MIB} MiB")
        if self._documents >= MOST_OBJECTS_WITHOUT_A_REPORT:
            raise self._past(f"{MOST_OBJECTS_WITHOUT_A_REPORT} objects")

    def _past(self, limit: str) -> InputError:
        return InputError(f"the rest of {self._name} is not read, after the limit of {limit} without a report")


class _File(io.BufferedReader):
    """A file that reports its progress, and refuses a huge read: zipfile reads a zip's whole index at once."""

    def __init__(self, path: str, on_read: Callable[[int], None]) -> None:
        is_stdin = path == files.STANDARD_STREAM
        super().__init__(io.FileIO(0, closefd=False) if is_stdin else io.FileIO(path, opener=_open_without_waiting))
        self._on_read = on_read

    def read(self, size: int | None = -1, /) -> bytes:
        if size and size > ZIP_INDEX_BYTES:
            raise files.too_large("its index", ZIP_INDEX_BYTES)
        data = super().read(size)
        self._on_read(len(data))
        return data


def _open_without_waiting(path: str, flags: int) -> int:
    """A pipe that nobody writes to then reads as empty."""
    if not hasattr(os, "O_NONBLOCK"):
        return os.open(path, flags)
    descriptor = os.open(path, flags | os.O_NONBLOCK)
    os.set_blocking(descriptor, True)  # type: ignore[attr-defined, unused-ignore]
    return descriptor


def files_under(root: str, skip: Callable[[str], None]) -> Iterator[tuple[str, int]]:
    """Each file with its size. Links are followed, but no folder is entered twice. Errors go to `skip`."""
    entered: set[object] = set()
    waiting = [root]
    while waiting:
        path = waiting.pop()
        try:
            status = os.stat(path)
            # Some of Windows' network drives give no file a number.
            identity = (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)
            if stat.S_ISDIR(status.st_mode) and identity not in entered:
                entered.add(identity)
                names = sorted(os.listdir(path), reverse=True)
                if os.path.basename(path) == PULL_STATE_FOLDER:
                    names = [name for name in names if name == LISTED_JOBS_FILE]
                waiting += (os.path.join(path, name) for name in names if name not in _LEFT_OUT)
        except OSError as error:
            skip(f"cannot read {path}: {cause(error)}")
            continue
        if stat.S_ISREG(status.st_mode):
            yield path, status.st_size
        elif not stat.S_ISDIR(status.st_mode):
            skip(f"{path} is not a regular file")


@contextlib.contextmanager
def progress(paths: Sequence[str]) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each count of bytes that was read."""
    if not os.isatty(_STDERR):
        yield lambda count_bytes: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("Reading reports", total=None)
        total_bytes = sum(size for path in paths for _, size in files_under(path, lambda reason: None))
        bar.update(task, total=total_bytes or None)  # A pipe has no size.
        yield lambda count_bytes: bar.advance(task, count_bytes)
