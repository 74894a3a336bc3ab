"""A study's log as bytes. A line is a checksum, the kind of its record, and the record's fields as JSON.

A checksum covers all lines up to its own, so a line that is changed, missing or out of place shows.
"""

import base64
import contextlib
import io
import json
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from pydantic_core import from_json

_DIGITS = 8  # of a checksum, in hexadecimal
_encode = json.JSONEncoder(separators=(",", ":")).encode


class Line(NamedTuple):
    """A whole line of a log."""

    text: bytes
    kind: str

    @property
    def fields(self) -> Any:
        text = self.text[_DIGITS + len(self.kind) + 2 :]
        try:
            return from_json(text)
        except ValueError:  # it is much the quicker, but refuses a file name that is not UTF-8
            return json.loads(text)


def _as_line(text: bytes) -> Line:
    return Line(text, text[_DIGITS + 1 : text.index(b" ", _DIGITS + 1)].decode())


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
        yield _as_line(text)


def names_in(texts: Iterable[bytes]) -> list[str]:
    """Returns the names that a log has given its study, the first first, as far as the log is whole."""
    names = []
    with contextlib.suppress(Damaged):
        for line in checked_lines(texts):
            if line.kind == "study":
                names.append(line.fields["name"])
    return names


class StudyLog:
    """A log in memory. A store holds its first `stored` bytes under the key `key`, which is None until it has any."""

    def __init__(self) -> None:
        self.data = bytearray()
        self.key: str | None = None
        self.stored = 0

    @property
    def has_unstored(self) -> bool:
        return len(self.data) > self.stored

    def append(self, kind: str, fields: dict[str, Any]) -> None:
        """Adds a record."""
        rest = f" {kind} {_encode(fields)}\n".encode()
        last = self.data.rfind(b"\n", 0, -1) + 1
        checksum = int(self.data[last : last + _DIGITS], 16) if self.data else 0
        self.data += b"%08x%b" % (zlib.crc32(rest, checksum), rest)

    def lines(self) -> Iterator[Line]:
        return map(_as_line, io.BytesIO(self.data))

    def continues(self, earlier: "StudyLog") -> bool:
        """Returns whether it begins with all records of another log, whatever names the two give their study."""
        ours, theirs = (
            [line.text[_DIGITS:] for line in log.lines() if line.kind != "study"] for log in (self, earlier)
        )
        return ours[: len(theirs)] == theirs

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
