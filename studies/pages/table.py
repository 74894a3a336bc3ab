"""A table of results, in every form that it is shown in. Users' names stay text in each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from mbotune.base.files import csv_text, printable
from mbotune.studies.analysis.listing import Listing

Cell = str | int | float | None


class Cost(float):
    """A table shows it to six significant digits, as a user's costs may have any scale."""


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_{}\[\]<>#|!~$&@]|:(?=/)|(?<=www)\.)", r"\\\1", printable(text))


@dataclass(frozen=True)
class Table:
    """A title, the columns' names and rows of cells."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    decimals: int = 2

    def cells(self) -> list[list[str]]:
        return [[self._format(cell) for cell in row] for row in self.rows]

    def is_numeric(self, column: int) -> bool:
        return not any(isinstance(row[column], str) for row in self.rows)

    def _format(self, cell: Cell) -> str:
        if isinstance(cell, Cost):
            return f"{cell:z.6g}"
        if isinstance(cell, float):
            return f"{cell:z.{self.decimals}f}"
        return "" if cell is None else printable(str(cell))

    def __str__(self) -> str:
        rows = [list(map(printable, self.columns)), *self.cells()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        formats = [f"{'>' if self.is_numeric(column) else '<'}{width}" for column, width in enumerate(widths)]
        lines = ["  " + "  ".join(map(format, row, formats)).rstrip() for row in rows]
        return "\n".join([printable(self.title), *lines])

    def as_csv(self) -> str:
        rounded = [
            [round(cell, 6) if isinstance(cell, float) and not isinstance(cell, Cost) else cell for cell in row]
            for row in self.rows
        ]
        return csv_text([self.columns, *rounded])

    def as_markdown(self) -> str:
        rule = ["---:" if self.is_numeric(column) else "---" for column in range(len(self.columns))]
        header, *body = [[markdown_text(cell) for cell in row] for row in (self.columns, *self.cells())]
        lines = [f"| {' | '.join(row)} |" for row in (header, rule, *body)]
        return "\n".join([f"**{markdown_text(self.title)}**", "", *lines, ""])


def list_table(listings: Sequence[Listing]) -> Table:
    """Returns the table of `mbotune list`."""
    rows: list[list[Cell]] = []
    for summary, _, plain, mean, gain, winner in listings:
        state, shown = "finished" if summary["finished"] else "unfinished", Cost(mean) if plain and mean else mean
        rows.append([summary["study"], state, summary["trials"], shown, gain, summary["outcome"], winner])
    means = " or ".join(dict.fromkeys(listing.heading for listing in listings))
    return Table("Studies", ("name", "state", "trials", means, "gain", "outcome", "winner"), rows)
