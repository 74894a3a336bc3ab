"""A study's log as bytes. A line is a checksum, the kind of its record, and the record's fields as JSON.

A checksum covers all lines up to its own, so a line that is changed, missing or out of place shows.
"""

import base64
import io
import json
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

_DIGITS = 8  # of a checksum, in hexadecimal
_encode = json.JSONEncoder(separators=(",", ":")).encode


class Line(NamedTuple):
    """A whole line of a log."""

    text: bytes

    @property
    def kind(self) -> str:
        return self.text[_DIGITS + 1 : self.text.index(b" ", _DIGITS + 1)].decode()

    @property
    def fields(self) -> Any:
        return json.loads(self.text[self.text.index(b"{") :].decode())


class Damaged(Exception):
    """A line of a log is not what was written. Its one argument is that line's number."""


def checked_lines(texts: Iterable[bytes]) -> Iterator[Line]:
    """Yields a log's lines, and raises Damaged at the first bad one. A last line that was cut off is left out."""
    checksum = 0
    for number, text in enumerate(texts, 1):
        if not text.endswith(b"\n"):
            return
        checksum = zlib.crc32(text[_DIGITS:], checksum)
        if text[:_DIGITS] != b"%08x" % checksum:
            raise Damaged(number)
        yield Line(text)


class StudyLog:
    """A log in memory. A store holds its first `stored` bytes under the key `key`, which is None until it has any."""

    def __init__(self) -> None:
        self.data = bytearray()
        self.key: str | None = None
        self.stored = 0
        self._checksum = 0

    @property
    def has_unstored(self) -> bool:
        return len(self.data) > self.stored

    def append(self, kind: str, fields: dict[str, Any]) -> None:
        """Adds a record."""
        rest = f" {kind} {_encode(fields)}\n".encode()
        self._checksum = zlib.crc32(rest, self._checksum)
        self.data += b"%08x%b" % (self._checksum, rest)

    def take(self, line: Line) -> None:
        """Adds a line that was read from a store."""
        self._checksum = int(line.text[:_DIGITS], 16)
        self.data += line.text
        self.stored = len(self.data)

    def lines(self) -> Iterator[Line]:
        return map(Line, io.BytesIO(self.data))

    def packed(self) -> str:
        """Returns the log as one short text."""
        return base64.b64encode(zlib.compress(self.data, 1)).decode()


def unpacked(packed: str) -> Iterator[bytes]:
    """Yields the lines of a packed log. Raises Damaged if it is none."""
    try:
        data = zlib.decompress(base64.b64decode(packed))
    except (ValueError, zlib.error):
        raise Damaged(1) from None
    yield from io.BytesIO(data)
