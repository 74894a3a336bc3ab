"""A table of results, in every form that it is shown in. Users' names stay text in each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mbotune.base.figure import Figure
from mbotune.base.files import csv_text, printable
from mbotune.studies.analysis.listing import Listing

Cell = str | int | float | Figure | None  # a result is a figure

_MOST_LISTED = 5


class PValue(float):
    """A table shows it to three decimals, and a file of data has it whole."""


def counted(number: int, noun: str) -> str:
    """Returns a number with its noun, such as "1 run" or "1,000 runs"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def listed(names: Sequence[str], last: str = "and") -> str:
    """Returns names as a sentence lists them: "a, b and c". Of many, it gives the first few."""
    if len(names) > _MOST_LISTED + 1:
        names = [*names[:_MOST_LISTED], f"{len(names) - _MOST_LISTED:,} more"]
    if len(names) < 2:
        return "".join(names)
    return f"{', '.join(names[:-1])} {last} {names[-1]}"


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
    extra_notes: Sequence[str] = ()  # the notes of figures that its cells hold as text

    @property
    def notes(self) -> list[str]:
        """What the marks in its cells mean."""
        of_cells = (note for row in self.rows for cell in row if isinstance(cell, Figure) for note in cell.notes)
        return list(dict.fromkeys([*of_cells, *self.extra_notes]))

    def with_best_in_rows(self, columns: Sequence[int], sign: float) -> "Table":
        """Returns the table with each row's best of these columns marked. With a positive `sign` it is the least."""
        best = set()
        for number, row in enumerate(self.rows):
            scores = {column: sign * cell.value for column in columns if isinstance(cell := row[column], Figure)}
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
        if isinstance(cell, Figure):
            return cell.cell()
        if isinstance(cell, float):
            return Figure(cell, decimals=self.decimals).cell()
        return "" if cell is None else printable(str(cell))

    def __str__(self) -> str:
        rows = [list(map(printable, self.columns)), *self.cells()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        formats = [f"{'>' if self.is_numeric(column) else '<'}{width}" for column, width in enumerate(widths)]
        lines = ["  " + "  ".join(map(format, row, formats)).rstrip() for row in rows]
        notes = [f"  {printable(note)}" for note in self.notes]
        return "\n".join(filter(None, [printable(self.title), *lines, *notes]))

    def as_data(self) -> "Table":
        """Returns it with plain numbers. A column with marks gets another at the end, which gives each cell's basis."""
        marked = [
            column
            for column in range(len(self.columns))
            if any(isinstance(cell := row[column], Figure) and cell.basis for row in self.rows)
        ]
        columns = [*self.columns, *(f"basis of {self.columns[column]}" for column in marked)]
        rows = [[*map(_number, row), *(_basis(row[column]) for column in marked)] for row in self.rows]
        return Table(self.title, columns, rows)

    def as_csv(self) -> str:
        data = self.as_data()
        return csv_text([data.columns, *(list(map(_without_noise, row)) for row in data.rows)])

    def as_markdown(self) -> str:
        rule = ["---:" if self.is_numeric(column) else "---" for column in range(len(self.columns))]
        header, *body = [[markdown_text(cell) for cell in row] for row in (self.columns, *self.cells())]
        for row, column in self.best:
            body[row][column] = f"**{body[row][column]}**"
        lines = [f"| {' | '.join(row)} |" for row in (header, rule, *body)]
        notes = [f"{markdown_text(note)}\n" for note in self.notes]
        return "\n".join([f"**{markdown_text(self.title)}**", "", *lines, "", *notes])


def _number(cell: Cell) -> Cell:
    return cell.value if isinstance(cell, Figure) else cell


def _basis(cell: Cell) -> str | None:
    return cell.basis.words if isinstance(cell, Figure) else None


def _without_noise(cell: Cell) -> Cell:
    """The last digits of a mean are rounding noise."""
    return float(f"{cell:.12g}") if isinstance(cell, float) else cell


def list_table(listings: Sequence[Listing]) -> Table:
    """Returns the table of `mbotune list`."""
    rows: list[list[Cell]] = []
    for summary, _, mean, gain, winner, _ in listings:
        state = "finished" if summary["finished"] else "unfinished"
        rows.append([summary["study"], state, summary["trials"], mean, gain, summary["outcome"], winner])
    means = " or ".join(dict.fromkeys(listing.heading for listing in listings))
    notes = [note for listing in listings for note in listing.notes]
    return Table("Studies", ("name", "state", "trials", means, "gain", "outcome", "winner"), rows, extra_notes=notes)
