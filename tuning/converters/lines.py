"""What the text files of irace and SMAC have in common: lines with comments, and settings with names."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mbotune.base.errors import InputError
from mbotune.base.files import read_text
from mbotune.tuning.definition.parameters import spelled

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?")
_QUOTED_OR_COMMENT = re.compile(r"""("[^"]*"|'[^']*')|#.*""")


class Line(NamedTuple):
    """A line of a file, or a part of one."""

    text: str
    file: Path
    number: int

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.number}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Puts this line's place before the message of any bad input within."""
        try:
            yield
        except (InputError, RecursionError) as error:
            raise self.error(str(error)) from None


def lines_of(path: Path) -> Iterator[Line]:
    """Yields the lines that say anything, without their comments."""
    for number, written in enumerate(read_text(path).split("\n"), 1):
        if text := _QUOTED_OR_COMMENT.sub(r"\1", written).strip():
            yield Line(text, path, number)


class Settings:
    """The settings of a scenario file. Each remembers its line, for messages."""

    def __init__(self, file: Path) -> None:
        self.file = file
        self._values: dict[str, Line] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def set(self, name: str, value: str, line: Line) -> None:
        self._values[name] = Line(value, line.file, line.number)

    def text(self, name: str, default: str = "") -> str:
        return self._values[name].text if name in self else default

    def place(self, name: str) -> str:
        return self._values[name].place if name in self else str(self.file)

    def error(self, name: str, cause: str) -> InputError:
        return InputError(f"{self.place(name)}: {cause}")


def as_number(text: str) -> int | float:
    """Returns a number that is whole as an integer, however it is written."""
    number = float(text)
    return int(number) if number.is_integer() else number


def typed_values(texts: list[str]) -> list[Any]:
    """Returns a parameter's values as numbers if a solver then gets each as it was written, and else as text."""
    if not all(map(NUMBER.fullmatch, texts)):
        return texts
    numbers = [int(text) if re.fullmatch(r"-?\d{1,18}", text) else float(text) for text in texts]
    return numbers if list(map(spelled, numbers)) == texts else texts
