"""Reads the reports in something that a job stored. Any job can store anything under any name.

A download may be a zip, or a bare file from upload-artifact's `archive: false`. People also pack files themselves to
keep their permissions, so a zip may hold a tar, a gzip or another zip.
"""

import io
import itertools
import os
import re
import tempfile
import zipfile
from collections.abc import Iterator
from typing import IO, NamedTuple

from cisizer import files, limits
from cisizer.errors import InputError, cause
from cisizer.record.state import temporary_folder
from cisizer.report.model import Report
from cisizer.report.reader import Reader

PACKED_BYTES = 8 * limits.MIB
UNPACKED_BYTES = 64 * limits.MIB
MOST_REPORTS = 1000
_MOST_LAYERS = 4
_XZ_MEMORY_BYTES = 80 * limits.MIB
# How each kind of file begins.
_ZIP = (b"PK\3\4", b"PK\5\6")
_GZIP = b"\x1f\x8b"
_BZIP2 = b"BZh"
_XZ = b"\xfd7zXZ\0"
_TAR = re.compile(rb".{257}ustar(\x0000|  \x00)", re.DOTALL)


class Download(NamedTuple):
    reports: list[Report]
    unpacked_bytes: int


def check_size(subject: str, size_bytes: int | None) -> None:
    if size_bytes and size_bytes > PACKED_BYTES:
        raise files.too_large(subject, PACKED_BYTES)


def read_download(subject: str, data: bytes) -> Download:
    """Raises InputError unless it is small and holds a report. `subject` is what a message calls it."""
    check_size(subject, len(data))
    contents = list(_Unpacker(subject).files_in(data))
    reports = _reports_in(contents)
    if len(reports) > MOST_REPORTS:
        raise _too_many(subject)
    if not reports:
        raise InputError(f"{subject} holds no report")
    return Download(reports, sum(map(len, contents)))


class _Unpacker:
    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._bytes_left = UNPACKED_BYTES
        self._files_left = MOST_REPORTS

    def files_in(self, data: bytes, layer: int = 0) -> Iterator[bytes]:
        """What is damaged is left out, and the rest is still read."""
        members = self._members(data) if layer < _MOST_LAYERS else None
        if members is None:
            yield data
            return
        for member in members:
            yield from self.files_in(member, layer + 1)

    def _members(self, data: bytes) -> Iterator[bytes] | None:
        if data.startswith(_ZIP):
            return self._of_zip(data)
        if data.startswith((_GZIP, _BZIP2, _XZ)):
            return self._of_compressed(data)
        return self._of_tar(data) if _TAR.match(data) else None

    def _of_zip(self, data: bytes) -> Iterator[bytes]:
        import zlib

        damage = (zipfile.BadZipFile, RuntimeError, OSError, EOFError, ValueError, OverflowError, zlib.error)
        try:
            archive = zipfile.ZipFile(io.BytesIO(data))
        except damage:
            return
        for member in archive.infolist():
            # zipfile unpacks the other methods without a bound on memory.
            if not member.filename.endswith("/") and member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                self._count_file()
                try:
                    yield self._read(archive.open(member))
                except damage:
                    continue

    def _of_tar(self, data: bytes) -> Iterator[bytes]:
        import tarfile

        try:
            with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
                for member in archive:
                    self._count_file()
                    stream = archive.extractfile(member) if member.isfile() else None
                    if stream:
                        yield self._read(stream)
        except (tarfile.TarError, ValueError, OverflowError, RecursionError):
            return

    def _of_compressed(self, data: bytes) -> Iterator[bytes]:
        try:
            content = _decompressed(data, self._bytes_left + 1)
        except ImportError:  # Some builds of Python lack bz2 or lzma.
            return
        yield self._read(io.BytesIO(content))

    def _count_file(self) -> None:
        self._files_left -= 1
        if self._files_left < 0:
            raise _too_many(self._subject)

    def _read(self, stream: IO[bytes]) -> bytes:
        with stream:
            content = stream.read(self._bytes_left + 1)
        self._bytes_left -= len(content)
        if self._bytes_left < 0:
            raise files.too_large(f"the content of {self._subject}", UNPACKED_BYTES)
        return content


def _decompressed(data: bytes, most_bytes: int) -> bytes:
    """Empty if it is damaged."""
    if data.startswith(_XZ):
        import lzma

        try:
            return lzma.LZMADecompressor(memlimit=_XZ_MEMORY_BYTES).decompress(data, most_bytes)
        except lzma.LZMAError:
            return b""
    import gzip
    import zlib

    try:
        if data.startswith(_BZIP2):
            import bz2

            return bz2.BZ2File(io.BytesIO(data)).read(most_bytes)
        return gzip.GzipFile(fileobj=io.BytesIO(data)).read(most_bytes)
    except (OSError, EOFError, zlib.error):
        return b""


def _reports_in(contents: list[bytes]) -> list[Report]:
    """The reader of users' files knows every encoding and layout of a report, so it reads these too."""
    try:
        with tempfile.TemporaryDirectory(dir=temporary_folder(), ignore_cleanup_errors=True) as folder:
            for number, content in enumerate(contents):
                with open(os.path.join(folder, f"{number:04}"), "wb") as file:
                    file.write(content)
            return list(itertools.islice(Reader().reports(folder), MOST_REPORTS + 1))
    except OSError as error:
        raise InputError(f"an artifact cannot be unpacked in {temporary_folder()} ({cause(error)})") from None


def _too_many(subject: str) -> InputError:
    return InputError(f"{subject} holds more than {MOST_REPORTS:,} files or reports")
