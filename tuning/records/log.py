"""A study's log as bytes. A line is a checksum, the kind of its record, and the record's fields as JSON.

A checksum covers all lines up to its own, so a line that is changed, missing or out of place shows.
"""

import base64
import io
import json
import zlib
from collections.abc import Container, Iterable, Iterator
from typing import Any, NamedTuple

_DIGITS = 8  # of a checksum, in hexadecimal
_BATCH = 2**16  # bytes; JSON's parser is much quicker on many records at once, as they share their keys
_encode = json.JSONEncoder(separators=(",", ":")).encode


class Line(NamedTuple):
    """A line of a log, without its checksum."""

    kind: str
    fields: Any


def _texts(lines: bytes | bytearray) -> list[list[str]]:
    """Returns the checksum, the kind and the JSON of each of these whole lines."""
    return [line.split(" ", 2) for line in lines.decode().split("\n")[:-1]]


class StudyLog:
    """A log in memory. A store holds its first `stored` bytes under the key `key`, which is None until it has any."""

    def __init__(self) -> None:
        self.data = bytearray()
        self.key: str | None = None
        self.stored = 0
        self.damaged_line: int | None = None  # of the stored log, which was read up to there

    @classmethod
    def read(cls, texts: Iterable[bytes], without: Container[str] = ()) -> "StudyLog":
        """Returns the log in these lines, up to the first that is damaged or cut off.

        One that is read `without` some kinds of record must not be written.
        """
        log, checksum = cls(), 0
        for number, text in enumerate(texts, 1):
            if not text.endswith(b"\n"):
                break
            checksum = zlib.crc32(text[_DIGITS:], checksum)
            if text[:_DIGITS] != b"%08x" % checksum:
                log.damaged_line = number
                break
            if not without or text.split(b" ", 2)[1].decode() not in without:
                log.data += text
        log.stored = len(log.data)
        return log

    @classmethod
    def unpacked(cls, packed: str) -> "StudyLog":
        """Returns the log that `packed` gave this text for. It is empty if the text is damaged."""
        try:
            data = zlib.decompress(base64.b64decode(packed))
        except (ValueError, zlib.error):
            return cls()
        return cls.read(io.BytesIO(data))

    def packed(self) -> str:
        """Returns the log as one short text."""
        return base64.b64encode(zlib.compress(self.data, 1)).decode()

    @property
    def has_unstored(self) -> bool:
        return len(self.data) > self.stored

    def append(self, kind: str, fields: dict[str, Any]) -> None:
        """Adds a record."""
        rest = f" {kind} {_encode(fields)}\n".encode()
        last = self.data.rfind(b"\n", 0, -1) + 1
        checksum = int(self.data[last : last + _DIGITS], 16) if self.data else 0
        self.data += b"%08x%b" % (zlib.crc32(rest, checksum), rest)

    def lines(self, kinds: Container[str] | None = None) -> Iterator[Line]:
        """Yields the lines that it has by now, or those of these kinds."""
        start, size = 0, len(self.data)
        while start < size:
            end = self.data.index(b"\n", min(start + _BATCH, size - 1)) + 1
            wanted = [(kind, text) for _, kind, text in _texts(self.data[start:end]) if kinds is None or kind in kinds]
            decoded = json.loads("[" + ",".join(text for _, text in wanted) + "]")
            yield from map(Line, (kind for kind, _ in wanted), decoded)
            start = end

    def names(self) -> list[str]:
        """Returns the names that it has given its study, the first first."""
        return [line.fields["name"] for line in self.lines(["study"])]

    @property
    def format(self) -> int | None:
        """The format that its first line gives; None if it is empty."""
        return next((line.fields["format"] for line in self.lines(["study"])), None)

    def continues(self, earlier: "StudyLog") -> bool:
        """Returns whether it begins with all records of another log, whatever names the two give their study.

        The figures that a migration has put at the end of either do not count.
        """
        ours, theirs = self._own_records(), earlier._own_records()
        return ours[: len(theirs)] == theirs

    def _own_records(self) -> list[tuple[str, str]]:
        return [(kind, text) for _, kind, text in _texts(self.data) if kind not in ("study", "given-figures")]
