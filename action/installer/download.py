"""Fetches the locked wheels from where pip would, at a fraction of its cost, and unpacks them.

An index has a page for each package that lists every file of every release: some 23,000 for these packages. pip parses
them all. action/wheels.txt has the names of the files, so it is enough to search each page for one name.
"""

from __future__ import annotations

import contextlib
import hashlib
import html
import io
import json
import os
import re
import string
import sys
import tempfile
import threading
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import quote, unquote, urldefrag, urljoin

from action.installer.lock import LockedPackage, read_lock, this_interpreter
from action.installer.pip_setup import NeedsPipError, PipSettings, download_with_pip, find_pip, read_settings

if TYPE_CHECKING:
    from action.installer.index_client import IndexClient

SECONDS = 60

_NEVER_READ = "pydantic/v1/"  # The previous major release, which pydantic carries for old programs.
_WAY_OUT = "In the env of this Action's step, set PIP_INDEX_URL to an index or PIP_FIND_LINKS to a folder of the wheels"
_WAY_IN = "In the env of this Action's step, set PIP_INDEX_URL to an address with the password, or to another index"

_PAGE_HEADERS = {
    "Accept": "application/vnd.pypi.simple.v1+html, text/html; q=0.9, application/vnd.pypi.simple.v1+json; q=0.8",
    "Accept-Encoding": "gzip",
}
_HTML_LINK = re.compile(rb"""href\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s>]+))""", re.IGNORECASE)
_JSON_LINK = re.compile(rb'"url"\s*:\s*("[^"]*")')
_LONGEST_LINK = 4000


class RefusedError(NeedsPipError):
    """An index wants a password, or another one. pip may find one in a keyring."""


class BlockedError(NeedsPipError):
    """No connection to an index was ever made. pip would only wait for it again."""


def install(lock: Path, folder: Path) -> str | None:
    """The folder appears whole or not at all. Returns why it did not, and what the user can do about it."""
    deadline = time.monotonic() + SECONDS
    packages = read_lock(lock, this_interpreter())
    for package in packages:
        if not package.wheels:
            return f"{package.name} has no wheel for {sys.executable}. Install CPython with actions/setup-python"
    with tempfile.TemporaryDirectory(dir=folder.parent, ignore_cleanup_errors=True) as draft:
        try:
            wheels = _fetch_in_time(packages)
        except TimeoutError:
            return f"the package index did not answer within {SECONDS} s. {_WAY_OUT}"
        except BlockedError as error:
            return f"{error}, so a firewall may be blocking it. {_WAY_OUT}"
        except NeedsPipError as error:
            failure = _leave_to_pip(lock, draft, deadline)
            if failure and isinstance(error, RefusedError):
                return f"{error}. {_WAY_IN}"
            if failure:
                return f"{error}; {failure}. {_WAY_OUT}"
            wheels = [path.read_bytes() for path in Path(draft).glob("*.whl")]
        for wheel in wheels:
            _unpack(wheel, Path(draft, "unpacked"))
        _move(Path(draft, "unpacked"), folder)
    return None


def _leave_to_pip(lock: Path, folder: str, deadline: float) -> str | None:
    pip = find_pip()
    if pip is None:
        return f"{sys.executable} has no pip"
    return download_with_pip(pip, str(lock), folder, seconds=max(1, deadline - time.monotonic()))


def _fetch_in_time(packages: list[LockedPackage]) -> list[bytes]:
    """In a thread, because a socket's timeout limits neither a look-up of a name nor an answer that trickles in."""
    outcome: list[list[bytes] | Exception] = []

    def fetch() -> None:
        try:
            settings = read_settings()
            if not settings.indexes and not settings.find_links:
                raise NeedsPipError("no package index is set")
            with contextlib.closing(WheelFinder(settings)) as finder:
                outcome.append([finder.fetch(package) for package in packages])
        except NeedsPipError as error:
            outcome.append(error)
        except Exception as error:  # noqa: BLE001  Whatever went wrong, pip may still manage.
            outcome.append(NeedsPipError(f"the download failed with {type(error).__name__}"))

    thread = threading.Thread(target=fetch, daemon=True)
    thread.start()
    thread.join(SECONDS)
    if not outcome:
        raise TimeoutError
    if isinstance(outcome[0], Exception):
        raise outcome[0]
    return outcome[0]


def _unpack(wheel: bytes, folder: Path) -> None:
    """Nothing is compiled here. Python compiles the modules that it imports, which are about half of them."""
    with zipfile.ZipFile(io.BytesIO(wheel)) as archive:
        archive.extractall(folder, [name for name in archive.namelist() if not name.startswith(_NEVER_READ)])


def _move(draft: Path, folder: Path) -> None:
    """On Windows, a folder cannot be renamed while a virus scanner has one of its new files open."""
    for pause in (0.1, 0.2, 0.5, 1, 2, None):
        try:
            os.rename(draft, folder)
        except OSError as error:
            if folder.is_dir():  # Another job was quicker.
                return
            if pause is None or not isinstance(error, PermissionError):
                raise
            time.sleep(pause)
        else:
            return


def _links_on(page: bytes, page_url: str, text: str) -> Iterator[str]:
    """The addresses that have `text` in them, on a page of the simple repository API in either of its forms."""
    is_json = page[:100].lstrip().startswith(b"{")
    link_pattern = _JSON_LINK if is_json else _HTML_LINK
    decode = json.loads if is_json else html.unescape
    base = re.search(rb"<base\s[^>]*" + _HTML_LINK.pattern, page[:10_000], re.IGNORECASE)
    if base:
        page_url = urljoin(page_url, html.unescape(_link_in(base)))
    for mention in re.finditer(re.escape(text.encode()), page):
        position = mention.start()
        for match in link_pattern.finditer(page, max(0, position - _LONGEST_LINK), position + _LONGEST_LINK):
            if match.start() < position < match.end():
                yield _joined(page_url, decode(_link_in(match)))


def _link_in(match: re.Match[bytes]) -> str:
    """A pattern has one group for each way of quoting."""
    return b"".join(match.groups(default=b"")).decode("utf-8", "replace")


def _joined(page_url: str, link: str) -> str:
    return quote(urldefrag(urljoin(page_url, link)).url, safe=string.punctuation)


def _file_name(url: str) -> str:
    path, _, _ = url.partition("?")
    _, _, name = path.rpartition("/")
    return unquote(name)


class _Source(NamedTuple):
    url: str
    is_index: bool
    """Otherwise it is one of pip's find-links."""


class WheelFinder:
    """It tries find-links, the index and the extra indexes in turn. The hash makes it safe to take the first answer."""

    def __init__(self, settings: PipSettings) -> None:
        self._settings = settings
        self._client: IndexClient | None = None
        self._sources = [_Source(_as_url(link), is_index=False) for link in settings.find_links]
        self._sources += [_Source(_as_url(index), is_index=True) for index in settings.indexes]
        self._link_pages: dict[str, tuple[str, bytes]] = {}
        self._failures: list[NeedsPipError] = []

    def close(self) -> None:
        if self._client:
            self._client.close()

    def fetch(self, package: LockedPackage) -> bytes:
        """A wheel whose hash is in the lock. Raises NeedsPipError."""
        for source in list(self._sources):
            try:
                wheel = self._fetch_from(source, package)
            except NeedsPipError as failure:
                self._failures.append(failure)
                self._sources.remove(source)  # It would fail again, perhaps slowly, for each package.
                continue
            if wheel is not None:
                if hashlib.sha256(wheel).hexdigest() in package.hashes:
                    return wheel
                self._failures.append(NeedsPipError(f"the wheel of {package.name} does not have the locked hash"))
        refusals = [failure for failure in self._failures if isinstance(failure, RefusedError)]
        others = [failure for failure in self._failures if not isinstance(failure, BlockedError)]
        # pip gets its turn unless every source that failed was blocked.
        reasons = refusals or others or self._failures or [NeedsPipError(f"{package.wheels[0]} was not found")]
        raise reasons[0]

    def _fetch_from(self, source: _Source, package: LockedPackage) -> bytes | None:
        is_local = source.url.startswith("file:")
        if source.is_index:
            page_name = "index.html" if is_local else ""
            url, page = self._read(f"{source.url.rstrip('/')}/{package.name}/{page_name}", _PAGE_HEADERS)
        elif is_local and not source.url.endswith((".html", ".htm")):
            return _from_folder(_as_path(source.url), package.wheels)
        else:
            if source.url not in self._link_pages:
                self._link_pages[source.url] = self._read(source.url, _PAGE_HEADERS)
            url, page = self._link_pages[source.url]
        links = (link for name in package.wheels for link in _links_on(page, url, name))
        for link in links:
            is_allowed = is_local or not link.startswith("file:")  # A server may not point at this machine's files.
            if is_allowed and _file_name(link) in package.wheels:
                _, wheel = self._read(link, {})
                if wheel:
                    return wheel
        return None

    def _read(self, url: str, headers: dict[str, str]) -> tuple[str, bytes]:
        """The address after redirects, and the content, which is empty if there is no such file."""
        if url.startswith("file:"):
            with contextlib.suppress(OSError):
                return url, _as_path(url).read_bytes()
            return url, b""
        try:
            from action.installer.index_client import IndexClient, RequestError, UnreachableError
        except ImportError as error:
            raise NeedsPipError(f"this Python lacks the module {error.name}") from None
        self._client = self._client or IndexClient(self._settings)
        try:
            return self._client.get(url, headers)
        except UnreachableError as error:
            raise BlockedError(str(error)) from None
        except RequestError as error:
            if error.status == 404:
                return url, b""
            if error.status in (401, 403):
                raise RefusedError(str(error)) from None
            raise NeedsPipError(str(error)) from None


def _from_folder(folder: Path, wheels: list[str]) -> bytes | None:
    """find-links may also name a single wheel."""
    if not os.path.exists(folder):
        raise NeedsPipError(f"pip's find-links names {folder}, which does not exist")
    paths = [folder] if folder.name in wheels else [folder / name for name in wheels]
    for path in paths:
        with contextlib.suppress(OSError):
            return path.read_bytes()
    return None


def _as_url(location: str) -> str:
    """A relative path starts from the working directory, which in an Action is the workspace."""
    if re.match(r"[a-z][a-z0-9+]+:", location, re.IGNORECASE):
        return location
    return Path(os.path.abspath(os.path.expanduser(location))).as_uri()


def _as_path(url: str) -> Path:
    path = unquote(re.sub(r"^file:(//(localhost)?(?=/))?", "", url))
    if re.match("/[A-Za-z]:/", path):  # A drive of Windows.
        path = path.removeprefix("/")
    return Path(os.path.abspath(path))
