"""The journal: a header line, then one line a reading. cisizer.scoring.readings describes the keys."""

from __future__ import annotations

import os

from cisizer import limits
from cisizer.errors import cause
from cisizer.record import system

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator, Mapping

    from cisizer.record.system import Value

JOURNAL_VERSION = 1
APPEND = os.O_RDWR | os.O_APPEND
_JSON_ESCAPES = {code: f"\\u{code:04x}" for code in (*range(0x20), ord('"'), ord("\\"))}


def json_text(value: str | Value) -> str:
    """Readings are written by hand, because importing json costs a hundred of them."""
    if isinstance(value, int):
        return str(value)
    if value is None:
        return "null"
    if isinstance(value, str):
        return f'"{value.translate(_JSON_ESCAPES)}"'
    if isinstance(value, dict):
        return "{" + ",".join(f"{json_text(name)}:{json_text(each)}" for name, each in value.items()) + "}"
    return "[" + ",".join(map(json_text, value)) + "]"


def header_line(header: Mapping[str, object]) -> bytes:
    import json

    return json.dumps(header, separators=(",", ":")).encode() + b"\n"


def is_claimed(path: str) -> bool:
    try:
        with open(path, "r+b", buffering=0) as file:
            return not system.background().claim(file.fileno())
    except OSError:
        return False


def path_beside(path: str) -> tuple[str, str]:
    """Where a journal goes when another recording is writing to `path`, and the warning that says so."""
    stem, extension = os.path.splitext(path)
    other = f"{stem}-{os.urandom(4).hex()}{extension}"
    return other, f"another recording is writing to {path}, so this one's journal is {other}"


class Journal:
    """An open journal. Several processes may append to it, each line in one write.

    A full disk loses only detail: the counters are cumulative, and the lines that matter stay in memory.
    """

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self._files = system.background()
        self.fault: str | None = None
        self._unwritten: list[bytes] = []
        self._newest_unwritten = b""

    def append(self, line: bytes, *, essential: bool = False) -> None:
        """After one failure nothing more is written, so that the lines stay in order."""
        if self.fault is None:
            try:
                if self._files.append(self.descriptor, line) == len(line):
                    return
                self.fault = "No space left on device"
            except OSError as error:
                self.fault = cause(error)
        self._newest_unwritten = b"" if essential else line
        if essential and len(self._unwritten) <= 2 * limits.STEPS:
            self._unwritten.append(line)

    def lines(self) -> Iterator[bytes]:
        """The journal as it is now, whatever is appended while the lines are read."""
        return self._lines(os.fstat(self.descriptor).st_size, [*self._unwritten, self._newest_unwritten])

    def _lines(self, size: int, unwritten: list[bytes]) -> Iterator[bytes]:
        offset = 0
        torn = b""
        while offset < size:
            chunk = self._files.read_at(self.descriptor, min(65536, size - offset), offset)
            if not chunk:
                break
            offset += len(chunk)
            *whole, torn = (torn + chunk).split(b"\n")
            for line in whole:
                yield line + b"\n"
        yield from filter(None, unwritten)

    def is_at(self, path: str) -> bool:
        """Whether this is still the file at `path`. A job may clean its workspace."""
        try:
            return os.path.samestat(os.fstat(self.descriptor), os.stat(path))
        except OSError:
            return False

    def is_deleted(self) -> bool:
        return os.fstat(self.descriptor).st_nlink == 0

    def close(self) -> None:
        os.close(self.descriptor)
