"""Splits a stream into its JSON objects: one, one a line, several run together, or an array of them."""

import codecs
import json
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import orjson

from cisizer import files, limits

_CHUNK_BYTES = 128 * limits.KIB
_BETWEEN = re.compile(r"[\s,\[\]\ufeff\x1a\x1e\0]*")
_LIKELY_START = re.compile(r'(?<=[\n\ufeff])\{|\{\s{0,80}"schema_version"')
_LONGEST_START = 100


class Document(NamedTuple):
    line: int
    text: str
    fault: str | None = None
    """Why the text is only the object's start."""
    wasted_characters: int = 0
    """The most characters that were parsed before the damage showed. They count against the reader's budget."""
    value: object = None
    """The object itself, if it has been parsed as strictly as a report must be."""


class Documents:
    """After a damaged object it goes on at the next likely start, so a torn line costs only itself."""

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read = read
        start = read(_CHUNK_BYTES)
        self._decoder = codecs.getincrementaldecoder(files.encoding_of(start[:4]))("replace")
        self._text = self._decoder.decode(start)
        self._position = 0
        self._lines = 1
        self._counted_to = 0
        self._parser = json.JSONDecoder()
        self._is_laid_out_plainly = True

    def __iter__(self) -> Iterator[Document]:
        while self._skip_between():
            document = self._next()
            yield document
            if document.fault:
                self._skip_damage()

    def skip(self, pattern: re.Pattern[str]) -> None:
        """Pass over what matches next, as far as it has been read, without parsing it."""
        found = pattern.match(self._text, self._position)
        if found:
            self._position = found.end()

    def _next(self) -> Document:
        if self._text[self._position] != "{":
            return self._fault("is not JSON")
        return self._next_by_layout() or self._next_by_parsing()

    def _next_by_layout(self) -> Document | None:
        """An object usually ends with its line, or else at a brace that begins one. It is then parsed only once."""
        if not self._is_laid_out_plainly:
            return None
        line_end = self._text.find("\n", self._position)
        if line_end < 0:
            end = len(self._text)
        elif line_end - self._position > len("{\r"):
            end = line_end
        else:
            end = self._text.find("\n}", self._position) + len("\n}")
        text = self._text[self._position : end]
        if len(text) > limits.REPORT_BYTES:
            return None
        try:
            value = orjson.loads(text)
        except orjson.JSONDecodeError:
            self._is_laid_out_plainly = False  # Until more is read, as each miss may cost all that is held.
            return None
        document = Document(self._line(), text, value=value)
        self._position = end
        return document

    def _next_by_parsing(self) -> Document:
        while True:
            held = len(self._text) - self._position
            try:
                _, end = self._parser.raw_decode(self._text, self._position)
            except json.JSONDecodeError as error:
                # No JSON token spans two lines, so more text can help only if the error is in the last line.
                if self._text.find("\n", error.pos) >= 0:
                    return self._fault("is damaged or cut short", error.pos - self._position)
            except (RecursionError, ValueError):
                return self._fault("has too deep a nesting or too long a number", held)
            else:
                document = Document(self._line(), self._text[self._position : end])
                self._position = end
                return document
            if held > limits.REPORT_BYTES:
                return self._fault(f"is larger than the limit of {limits.REPORT_BYTES // limits.MIB} MiB", held)
            if not self._read_more(min(held, limits.REPORT_BYTES - held)):
                return self._fault("is damaged or cut short", held)

    def _fault(self, fault: str, wasted_characters: int = 0) -> Document:
        return Document(
            self._line(), self._text[self._position : self._position + _LONGEST_START], fault, wasted_characters
        )

    def _skip_between(self) -> bool:
        """Whether anything follows."""
        while True:
            self.skip(_BETWEEN)
            if self._position < len(self._text):
                return True
            if not self._read_more():
                return False

    def _skip_damage(self) -> None:
        while True:
            found = _LIKELY_START.search(self._text, self._position + 1)
            if found:
                self._position = found.start()
                return
            # A start may lie across the end of what has been read.
            self._position = max(self._position, len(self._text) - _LONGEST_START)
            if not self._read_more():
                self._position = len(self._text)
                return

    def _line(self) -> int:
        """Counted only when it is asked for, as most files hold one object."""
        self._lines += self._text.count("\n", self._counted_to, self._position)
        self._counted_to = self._position
        return self._lines

    def _read_more(self, count_bytes: int = 0) -> bool:
        data = self._read(max(count_bytes, _CHUNK_BYTES))
        if data:
            self._line()
            self._counted_to = 0
            self._text = self._text[self._position :] + self._decoder.decode(data)
            self._position = 0
            self._is_laid_out_plainly = True
        return bool(data)
