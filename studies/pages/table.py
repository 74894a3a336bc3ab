"""A table of results, in every form that it is shown in. Users' names stay text in each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mbotune.base.files import csv_text, printable
from mbotune.studies.analysis.listing import Listing

Cell = str | int | float | None


class Cost(float):
    """A table shows it to six significant digits, as a user's costs may have any scale."""


class PValue(float):
    """A table shows it to three decimals, and a file of data has it whole."""


def counted(number: int, noun: str) -> str:
    """Returns a number with its noun, such as "1 run" or "1,000 runs"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_{}\[\]<>#|!~$&@]|:(?=/)|(?<=www)\.)", r"\\\1", printable(text))


@dataclass(frozen=True)
class Table:
    """A title, the columns' names and rows of cells."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    decimals: int = 2
    best: frozenset[tuple[int, int]] = frozenset()  # the row and the column of each cell that is set in bold

    def with_best_in_rows(self, columns: Sequence[int], sign: float) -> "Table":
        """Returns the table with each row's best of these columns marked. With a positive `sign` it is the least."""
        best = set()
        for number, row in enumerate(self.rows):
            scores = {column: sign * cell for column in columns if isinstance(cell := row[column], float)}
            least = min(scores.values())
            best |= {(number, column) for column, score in scores.items() if score == least}
        return replace(self, best=frozenset(best))

    def without_empty(self, *headings: str) -> "Table":
        """Returns the table without those of the columns with these headings that have nothing in them."""
        kept = [
            column
            for column, heading in enumerate(self.columns)
            if heading not in headings or any(row[column] is not None for row in self.rows)
        ]
        return replace(
            self,
            columns=[self.columns[column] for column in kept],
            rows=[[row[column] for column in kept] for row in self.rows],
            best=frozenset((row, kept.index(column)) for row, column in self.best),
        )

    def cells(self) -> list[list[str]]:
        return [[self._format(cell) for cell in row] for row in self.rows]

    def is_numeric(self, column: int) -> bool:
        return not any(isinstance(row[column], str) for row in self.rows)

    def _format(self, cell: Cell) -> str:
        if isinstance(cell, PValue):
            return "<0.001" if cell < 0.001 else f"{cell:.3f}"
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
        return csv_text([self.columns, *(list(map(_as_data, row)) for row in self.rows)])

    def as_markdown(self) -> str:
        rule = ["---:" if self.is_numeric(column) else "---" for column in range(len(self.columns))]
        header, *body = [[markdown_text(cell) for cell in row] for row in (self.columns, *self.cells())]
        for row, column in self.best:
            body[row][column] = f"**{body[row][column]}**"
        lines = [f"| {' | '.join(row)} |" for row in (header, rule, *body)]
        return "\n".join([f"**{markdown_text(self.title)}**", "", *lines, ""])


def _as_data(cell: Cell) -> Cell:
    """Costs and p-values may be tiny, so they keep all their digits."""
    if isinstance(cell, float) and not isinstance(cell, Cost | PValue):
        return round(cell, 6)
    return cell


def list_table(listings: Sequence[Listing]) -> Table:
    """Returns the table of `mbotune list`."""
    rows: list[list[Cell]] = []
    for summary, _, plain, mean, gain, winner in listings:
        state, shown = "finished" if summary["finished"] else "unfinished", Cost(mean) if plain and mean else mean
        rows.append([summary["study"], state, summary["trials"], shown, gain, summary["outcome"], winner])
    means = " or ".join(dict.fromkeys(listing.heading for listing in listings))
    return Table("Studies", ("name", "state", "trials", means, "gain", "outcome", "winner"), rows)
