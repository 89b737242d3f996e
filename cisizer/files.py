"""Reading files as people save them, and writing files that are never seen half done."""

import codecs
import contextlib
import errno
import io
import os
import stat
import sys
import time
from collections.abc import Iterable, Iterator
from typing import IO

from cisizer import limits
from cisizer.errors import InputError, cause

STANDARD_STREAM = "-"

_STANDARD_INPUT = 0
_STANDARD_OUTPUT = 1
_A_FOLDER = "Is a directory"  # Windows itself says only that permission is denied.
_IN_USE_ON_WINDOWS = (5, 32)  # ERROR_ACCESS_DENIED and ERROR_SHARING_VIOLATION.
_IN_USE_SECONDS = 1.0


def encoding_of(start: bytes) -> str:
    """The encoding that a JSON file's first four bytes show. PowerShell 5 saves UTF-16."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start[1:2] == b"\0":
        return "utf-16-le"
    if start[:1] == b"\0":
        return "utf-16-be"
    return "utf-8-sig"


def decode(data: bytes, name: str) -> str:
    try:
        # Tools that join or convert files leave second byte-order marks and end-of-file marks.
        return data.decode(encoding_of(data[:4])).strip("\ufeff\x1a\0 \t\r\n")
    except UnicodeDecodeError as error:
        raise InputError(f"{name} is not UTF-8 or UTF-16 text (byte {error.start}): save it as UTF-8") from None


@contextlib.contextmanager
def opened(path: str) -> Iterator[io.BufferedReader]:
    """A user's file, or standard input for `-`. A failure to read it becomes one clear message."""
    is_named = path != STANDARD_STREAM
    try:
        with open(path if is_named else _STANDARD_INPUT, "rb", closefd=is_named) as file:
            yield file
    except OSError as error:
        reason = _A_FOLDER if is_named and os.path.isdir(path) else cause(error)
        raise InputError(f"cannot read {path}: {reason}") from None


def read_text(file: IO[bytes], name: str, limit_bytes: int) -> str:
    data = file.read(limit_bytes + 1)
    if len(data) > limit_bytes:
        raise too_large(name, limit_bytes)
    return decode(data, name)


def too_large(name: str, limit_bytes: int) -> InputError:
    size = f"{limit_bytes // limits.MIB} MiB" if limit_bytes >= limits.MIB else f"{limit_bytes // limits.KIB} KiB"
    return InputError(f"{name} is larger than the limit of {size}")


def write(path: str, chunks: Iterable[bytes]) -> None:
    """Replace a file in one step, making its folder if need be. `-` is standard output."""
    if path == STANDARD_STREAM:
        if sys.stdout is None:
            raise OSError("standard output is closed")
        _write_all(_STANDARD_OUTPUT, chunks)
    elif os.path.isdir(path):
        raise IsADirectoryError(errno.EISDIR, _A_FOLDER)
    elif is_stream(path):
        # Without O_NONBLOCK, a pipe that nobody reads would hold the job for ever.
        descriptor = os.open(path, os.O_WRONLY | os.O_APPEND | getattr(os, "O_NONBLOCK", 0))
        try:
            _write_all(descriptor, chunks)
        finally:
            os.close(descriptor)
    else:
        _replace(os.path.realpath(path), chunks)


def is_same(one: str, other: str) -> bool:
    """Whether two paths lead to one file, so that writing to one would replace the other."""
    return STANDARD_STREAM not in (one, other) and os.path.realpath(one) == os.path.realpath(other)


def is_stream(path: str) -> bool:
    if path.startswith(("/dev/std", "/dev/fd/", "/proc/")):
        return True
    try:
        return not stat.S_ISREG(os.stat(path).st_mode)
    except FileNotFoundError:
        return False


def _replace(path: str, chunks: Iterable[bytes]) -> None:
    folder = os.path.dirname(path)
    os.makedirs(folder, exist_ok=True)
    draft = os.path.join(folder, f".cisizer-{os.urandom(6).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            file.writelines(chunks)
        _move(draft, path)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(draft)


def _move(draft: str, path: str) -> None:
    """Windows refuses while another program has either file open, as a virus scanner briefly does."""
    deadline = time.monotonic() + _IN_USE_SECONDS
    while True:
        try:
            return os.replace(draft, path)
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE_ON_WINDOWS or time.monotonic() > deadline:
                raise
        time.sleep(0.02)


def _write_all(descriptor: int, chunks: Iterable[bytes]) -> None:
    # Unlike os.write, a file object shows UTF-8 rightly on a Windows console of any code page, and keeps line ends.
    with open(descriptor, "wb", buffering=0, closefd=False) as stream:
        for chunk in chunks:
            rest = memoryview(chunk)
            while rest:
                written = _write_some(stream, rest)
                rest = rest[written:]


def _write_some(stream: io.RawIOBase, data: memoryview) -> int:
    try:
        written = stream.write(data)
    except OSError as error:
        if error.errno == errno.EINVAL and stat.S_ISFIFO(os.fstat(stream.fileno()).st_mode):
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None  # Windows' word for the same.
        raise
    if written is None:  # Node and ssh leave their pipes non-blocking.
        import selectors

        with selectors.DefaultSelector() as selector:
            selector.register(stream, selectors.EVENT_WRITE)
            selector.select()
    return written or 0
