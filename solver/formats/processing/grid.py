"""The table of processing times as columns with a cell for each job, whichever way it was written."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from mbotune.base.errors import InputError, suggestion
from mbotune.solver.formats.options import Options
from mbotune.solver.formats.processing.table_body import Table
from mbotune.solver.formats.sheets import vocabulary
from mbotune.solver.formats.sheets.cells import DATE, is_meant_as_time, is_time
from mbotune.solver.formats.sheets.ignored_cells import IgnoredCells
from mbotune.solver.formats.sheets.names import folded
from mbotune.solver.formats.sheets.rows import name_column
from mbotune.solver.formats.sheets.vocabulary import says
from mbotune.solver.formats.times import BLANKS

Paired = Callable[[Sequence[str]], int]  # how many rows of the setups hold two of these names


@dataclass(eq=False)
class Column:
    """One column of a table, with its heading and its cells."""

    heading: str
    unit: str | None
    cells: list[str]
    places: list[str]  # of each cell's row
    where: str  # of its heading
    kind: str = "column"  # what it is in the file
    unknown_unit: str | None = None

    def __str__(self) -> str:
        return f"the {self.kind} '{self.heading[:40]}'" if self.heading else f"the {self.kind} without a heading"

    def place(self, job: int) -> str:
        return f"{self.places[job]}, column '{self.heading}'" if self.kind == "column" else self.places[job]

    @cached_property
    def times(self) -> int:
        return sum(map(is_meant_as_time, self.cells))

    @property
    def is_unique(self) -> bool:
        return len(set(map(folded, self.cells))) == len(self.cells) and all(self.cells)

    @property
    def holds_dates(self) -> bool:
        return any(self.cells) and all(map(DATE.match, filter(None, self.cells)))

    @property
    def holds_units(self) -> bool:
        return any(self.cells) and all(vocabulary.as_unit(cell) for cell in self.cells if cell)

    def keeping(self, jobs: Sequence[int]) -> "Column":
        return replace(self, cells=[self.cells[job] for job in jobs], places=[self.places[job] for job in jobs])


def column_named(name: str, columns: Sequence[Column]) -> Column:
    for matches in (
        lambda each: each.heading == name,
        lambda each: folded(name) in map(folded, vocabulary.aliases(each.heading)),
    ):
        if found := next(filter(matches, columns), None):
            return found
    hint = suggestion(name, [each.heading for each in columns])
    raise InputError(f"{columns[0].where}: the table has no {columns[-1].kind} '{name[:40]}'.{hint}")


def columns_of(table: Table) -> list[Column]:
    header, places = table.header, [row.where for row in table.rows]
    columns = []
    for at in range(max(len(row.cells) for row in (header, *table.rows))):
        cells = [row.cell(at) for row in table.rows]
        unit = (table.units and vocabulary.as_unit(table.units.cell(at))) or vocabulary.split_unit(header.cell(at))[1]
        if header.cell(at) or any(cells):
            unknown = None if unit else vocabulary.unknown_unit(header.cell(at))
            columns.append(Column(header.cell(at), unit, cells, places, header.where, unknown_unit=unknown))
    return columns


def turned_if_needed(
    table: Table, columns: list[Column], options: Options, paired: Paired, ignored: IgnoredCells
) -> list[Column]:
    """Returns the columns as they are if the rows are jobs. If the rows are machines, one column for each of them."""
    known = name_column(table.header)
    side = next((each for each in columns if known is not None and each.heading == table.header.cells[known]), None)
    if side is None or (side.times and not says(vocabulary.MACHINE, side.heading)):
        side = next((each for each in columns if not each.times and each.is_unique), side or columns[0])
    across = [each for each in columns[columns.index(side) + 1 :] if each.heading]
    if not across or not _rows_are_machines(side, [each.heading for each in across], options, paired):
        return columns
    units = next((each for each in columns if each is not side and each.holds_units), None)
    jobs = [each for each in across if _is_job(each, across)]
    for column in columns:
        if column not in (side, units, *jobs):
            ignored.say(column.where, f"{column} is no job, and is ignored")
    if not jobs:
        raise InputError(f"{side.where}: the header names no job")
    if len({job.unit for job in jobs}) > 1:
        raise InputError(f"{side.where}: the jobs' headings differ in their units; write the units in the cells")
    turned = [Column("job", None, [job.heading for job in jobs], [side.where] * len(jobs), side.where, "row")]
    for at, (name, where) in enumerate(zip(side.cells, side.places, strict=True)):
        unit = (
            (units and vocabulary.as_unit(units.cells[at]))
            or vocabulary.split_unit(name)[1]
            or jobs[0].unit
            or side.unit
        )
        places = [f"{where}, column '{job.heading}'" for job in jobs]
        unknown = None if unit else vocabulary.unknown_unit(name) or side.unknown_unit
        turned.append(Column(name, unit, [job.cells[at] for job in jobs], places, where, "row", unknown))
    return turned


def _is_job(column: Column, others: list[Column]) -> bool:
    if vocabulary.alike(column.heading, [other.heading for other in others[:3] + others[-3:]]):
        return True
    numbers_the_rows = len(column.cells) > 2 and column.cells == [str(at + 1) for at in range(len(column.cells))]
    has_times = column.times or all(cell in BLANKS - {""} for cell in column.cells)
    return (
        bool(has_times)
        and not vocabulary.why_no_machine(column.heading)
        and not (numbers_the_rows and column is others[0] and len(others) > 2 and len(column.cells) > 3)
    )


def _rows_are_machines(side: Column, across: list[str], options: Options, paired: Paired) -> bool:
    if options.rows:
        return options.rows == "machines"
    if options.machines or options.job_column:
        return bool(options.machines) and set(map(folded, options.machines)) <= set(map(folded, side.cells)) - set(
            map(folded, across)
        )
    if not side.is_unique or says(vocabulary.JOB, side.heading):
        return False

    def most(pattern: re.Pattern[str], names: Sequence[str]) -> bool:
        return 2 * sum(says(pattern, name) for name in names) > len(names)

    if most(vocabulary.A_JOB, side.cells) or most(vocabulary.A_MACHINE, across):
        return False
    if says(vocabulary.MACHINE, side.heading) and not paired(side.cells):
        return True
    if paired(across) != paired(side.cells):
        return paired(across) > paired(side.cells)
    # M8 and M10 may be bolts, but M1 and M2 are machines.
    machines_down = (
        most(vocabulary.A_MACHINE, side.cells) and not is_time(side.cells[0]) and side.cells[0][-1] in "01aA"
    )
    return most(vocabulary.A_JOB, across) or machines_down
