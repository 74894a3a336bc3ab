"""Sheets as rows of trimmed text, and a CSV file as such a sheet."""

import csv
import io
import itertools
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from mbotune.base.errors import InputError
from mbotune.base.files import without_formula_guard
from mbotune.solver.formats.sheets.cells import is_time
from mbotune.solver.formats.sheets.names import tidy

Batch = tuple[Sequence[int], list[list[str]]]  # the numbers of some rows, and their cells as they are stored

_DELIMITERS = ";\t|,"
_SAMPLE_CHARACTERS = 200_000
BATCH_ROWS = 256


class Row(NamedTuple):
    """A row of cells, with its place in its sheet."""

    sheet: "Sheet"
    number: int
    cells: list[str]  # never empty, and without empty cells at the end
    after_gap: bool  # whether an empty row stands above it

    @property
    def where(self) -> str:
        return self.sheet.place(self.number)

    @property
    def filled(self) -> list[str]:
        return list(filter(None, self.cells))

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True, eq=False)
class Sheet:
    """A worksheet, or the whole of a CSV file."""

    name: str
    where: str
    batches: Callable[[], Iterator[Batch]]
    decimal_mark: str | None = None  # the usual one in such a file
    is_csv: bool = False
    unhidden: "Sheet | None" = None  # with the rows and columns that it hides, as setups hold whatever is in view
    notices: tuple[tuple[str, str], ...] = ()  # where and what, for when it holds the processing times
    beside: str = ""  # of a table that was cut from the right of a sheet: the `where` of that sheet

    @property
    def row_word(self) -> str:
        return "line" if self.is_csv else "row"

    def is_on(self, other: "Sheet") -> bool:
        """Returns whether both are, or were cut from, the same sheet."""
        return (self.beside or self.where) == (other.beside or other.where)

    def place(self, number: int) -> str:
        return f"{self.where}, {self.row_word} {number}"


class Memo(dict[str, Any]):
    """Large tables repeat few texts, and a dictionary is far quicker than a function."""

    def __init__(self, compute: Callable[[str], Any]) -> None:
        self._compute = compute

    def __missing__(self, key: str) -> Any:
        value = self[key] = self._compute(key)
        return value


class Cursor:
    """Goes through the filled rows of a sheet."""

    def __init__(self, sheet: Sheet, end: int | None = None, after: int = 0) -> None:
        """It gives the rows whose numbers lie between `after` and `end`."""
        self.sheet, self._end, self._after = sheet, end, after
        self.text = Memo((lambda cell: without_formula_guard(tidy(cell))) if sheet.is_csv else tidy)
        self._batches = sheet.batches()
        self._ahead: deque[Row] = deque()
        self._after_gap = False

    def __iter__(self) -> Iterator[Row]:
        while self.peek():
            yield self._ahead.popleft()

    def peek(self, further: int = 0) -> Row | None:
        while len(self._ahead) <= further and (batch := next(self._batches, None)):
            self._unpack(batch)
        return self._ahead[further] if len(self._ahead) > further else None

    def take(self) -> Row:
        return next(iter(self))

    def peek_after_batches(self, accept: Callable[[Batch], bool]) -> Row | None:
        """Returns the next row.

        If it would begin a batch, whole batches are first handed over while they are accepted.
        """
        while not self._ahead and (batch := next(self._batches, None)):
            if self._end is None and accept(batch):
                self._after_gap = False
            else:
                self._unpack(batch)
        return self.peek()

    def _unpack(self, batch: Batch) -> None:
        for number, stored in zip(*batch, strict=True):
            if self._end is not None and number >= self._end:
                self._batches = iter(())
                return
            cells = list(map(self.text.__getitem__, stored))
            while cells and not cells[-1]:
                cells.pop()
            if cells and number > self._after:
                self._ahead.append(Row(self.sheet, number, cells, self._after_gap))
            self._after_gap = not cells


def csv_sheet(text: str, path: Path) -> Sheet:
    if declared := re.match(r'"?sep=(.)"?[^\n]*', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = max(_DELIMITERS, key=partial(_rows_split_by, text[:_SAMPLE_CHARACTERS]))
    data = text.encode(errors="replace")  # a StringIO would hold four bytes for each character

    def batches() -> Iterator[Batch]:
        lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n")
        reader, done = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
        try:
            while records := list(itertools.islice(reader, BATCH_ROWS)):
                numbers: Sequence[int] = range(done + 1, reader.line_num + 1)
                if len(numbers) != len(records):  # a quoted cell has several lines
                    heights = (1 + "".join(record).count("\n") for record in records)
                    numbers = list(itertools.accumulate(heights, initial=done))[1:]
                done = reader.line_num
                yield numbers, records
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}") from None

    return Sheet(path.stem, str(path), batches, {",": ".", ";": ","}.get(delimiter), is_csv=True)


def _rows_split_by(sample: str, delimiter: str) -> int:
    """Rows that this delimiter gives a time. Commas come last in a tie, as they may be decimal marks."""
    try:
        records = list(csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return 0
    return sum(any(is_time(cell.strip()) for cell in record) for record in records if len(record) > 1)


def column_letters(column: int) -> str:
    """Returns what a spreadsheet calls the column with this index."""
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
