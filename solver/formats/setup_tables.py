"""Setups in a shop's tables, as rows of (machine, from, to, time) or as one matrix a machine."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mbotune.errors import InputError
from mbotune.solver.formats.names import ASIDE, TOTAL, Names, word
from mbotune.solver.formats.sheets import Row
from mbotune.solver.formats.times import BLANKS, Millionths, TimeParser, is_number

INITIAL = "(start)"
MATRIX_TITLE = "Setups on "
_INITIAL_WORDS = ("", "start", "initial", "initialsetup", "none")
_MISSING = -1
_HEADINGS = (
    re.compile(r"machine(name|id)?|resource|station"),
    re.compile(r"(from|previous|prev|predecessor)(job)?"),
    re.compile(r"(to|next|successor)(job)?"),
    re.compile(r"(setup|changeover)?(time|duration)\w*|(setup|changeover)s?(min|s|h)?|minutes|seconds|hours"),
)
_AROUND_A_MACHINE = re.compile(
    r"((set-?ups?|changeovers?)([ _-]*times)?([ _-]+(on|of|for))?[\s:_-]*)?(?P<long>(machine[\s:_-]*)?(?P<name>.+?))"
    r"([\s_-]+set-?ups?)?",
    re.IGNORECASE,
)


def setup_columns(row: Row) -> list[int] | None:
    """Where machine, from, to and time stand, if this row is their header."""
    if not 4 <= len(row.cells) <= 30 or is_number(row.cells[-1]):
        return None
    words = [word(cell) for cell in row.cells]
    columns = [[at for at, text in enumerate(words) if heading.fullmatch(text)] for heading in _HEADINGS]
    return [found[0] for found in columns] if all(len(found) == 1 for found in columns) else None


@dataclass
class _Matrix:
    header: Row
    machine: int
    name_column: int
    columns: list[int]  # of each job
    rows_left: int


class SetupReader:
    def __init__(self, jobs: Names, machines: Names, times: TimeParser) -> None:
        self._jobs, self._machines, self._times = jobs, machines, times
        self._table: Millionths | None = None
        self._last_row: dict[int | None, str] = {}  # by machine, and of all

    @property
    def _setups(self) -> Millionths:
        """The extra row of each matrix holds the initial setups."""
        if self._table is None:
            self._table = np.full((len(self._machines), len(self._jobs) + 1, len(self._jobs)), _MISSING)
        return self._table

    def read(self, sheet_name: str, rows: Iterator[Row]) -> None:
        titles: list[str] = []  # the nearest first
        layout: list[int] | _Matrix | None = None
        for row in rows:
            if header := setup_columns(row):
                layout, titles = header, []
                self._note(None, row)
            elif isinstance(layout, _Matrix) and not titles and self._continues(layout, row):
                self._read_matrix_row(row, layout)
            elif isinstance(layout, list) and len(row.filled) > 1 and not titles and any(map(is_number, row.filled)):
                self._read_row(row, layout)
            elif matrix := self._matrix_header(row, [*titles, sheet_name]):
                layout, titles = matrix, []
                self._note(matrix.machine, row)
            elif len(row.filled) == 1:
                titles = row.filled + titles[:10]
            elif isinstance(layout, list):
                self._read_row(row, layout)
            elif layout:
                self._read_matrix_row(row, layout)
            elif sum(map(is_number, row.filled)) > (len(row.filled) < 3):
                raise InputError(
                    f"{row.where}: these numbers have no header; setups need 'machine, from, to, time' "
                    "or a row of all the jobs' names above them"
                )

    def _note(self, machine: int | None, row: Row) -> None:
        self._last_row[machine] = self._last_row[None] = row.where

    def _continues(self, matrix: _Matrix, row: Row) -> bool:
        name = row.cell(matrix.name_column)
        return bool(name) and (self._is_initial(name) or (matrix.rows_left > 0 and self._jobs.find(name) is not None))

    def _matrix_header(self, row: Row, labels: list[str]) -> _Matrix | None:
        jobs = [self._jobs.find(cell) for cell in row.cells]
        # From the right, as a numbered machine in the corner may look like a job.
        column_of = {job: column for column, job in enumerate(jobs) if job is not None}
        others = [column for column in range(len(row.cells) + 1) if column not in column_of.values()]
        if len(column_of) < len(self._jobs):
            if len(column_of) > 1 and not any(map(is_number, row.filled)) and len(row.filled) >= len(self._jobs):
                lacking = next(name for job, name in enumerate(self._jobs.names) if job not in column_of)
                raise InputError(f"{row.where}: this header of a setup matrix lacks job '{lacking}'")
            return None
        name_column = max((column for column in others if column < min(column_of.values())), default=others[0])
        for column in others:
            heading = word(row.cell(column))
            if column != name_column and heading and not (ASIDE.fullmatch(heading) or TOTAL.fullmatch(heading)):
                raise InputError(f"{row.where}: unknown or repeated job '{row.cell(column)[:40]}'")
        machine = self._machine_named([row.cell(name_column), *labels])
        if machine is None and len(self._machines) > 1:
            raise InputError(
                f"{row.where}: which machine is this matrix for? Write its name in the top left cell, "
                "in a row above, or as the sheet's name"
            )
        return _Matrix(row, machine or 0, name_column, [column_of[job] for job in sorted(column_of)], len(column_of))

    def _machine_named(self, labels: Sequence[str]) -> int | None:
        """By the first label that names one, as in 'Saw' or 'Setups on Saw'."""
        for label in labels:
            around = _AROUND_A_MACHINE.fullmatch(label[:200])
            for name in (
                label,
                label.removeprefix(MATRIX_TITLE),
                *(around.group("long", "name") if around else ()),
            ):
                if (index := self._machines.find(name)) is not None:
                    return index
        return None

    def _is_initial(self, name: str) -> bool:
        return self._jobs.find(name) is None and word(name) in _INITIAL_WORDS

    def _previous(self, name: str, where: str) -> int:
        return len(self._jobs) if self._is_initial(name) else self._jobs.index(name, where)

    def _read_row(self, row: Row, columns: list[int]) -> None:
        machine_name, previous_name, job_name, time = map(row.cell, columns)
        machine = self._machines.index(machine_name, row.where)
        previous, job = self._previous(previous_name, row.where), self._jobs.index(job_name, row.where)
        if self._setups[machine, previous, job] != _MISSING:
            raise InputError(f"{row.where}: {self._describe(machine, previous, job)} is given twice")
        blank_diagonal = previous == job and time in BLANKS
        self._setups[machine, previous, job] = 0 if blank_diagonal else self._times.one(time, row.where)
        self._note(machine, row)

    def _read_matrix_row(self, row: Row, matrix: _Matrix) -> None:
        name, machine = row.cell(matrix.name_column), matrix.machine
        previous = self._previous(name, row.where)
        if len(row.cells) > max(len(matrix.header.cells), matrix.name_column + 1):
            raise InputError(f"{row.where}: '{row.cells[-1][:40]}' stands in a column without a heading")
        if (self._setups[machine, previous] != _MISSING).any():
            on = self._machines.names[machine]
            raise InputError(f"{row.where}: the setups from '{name}' on '{on}' are given twice")
        cells = list(map(row.cell, matrix.columns))
        self._setups[machine, previous] = self._times.row(cells, row.where, previous, self._jobs.names)
        matrix.rows_left -= previous < len(self._jobs)
        self._note(machine, row)

    def _describe(self, machine: int, previous: int, job: int) -> str:
        names = [*self._jobs.names, INITIAL]
        return f"the setup on '{self._machines.names[machine]}' from '{names[previous]}' to '{names[job]}'"

    def finish(self) -> tuple[Millionths | None, Millionths | None]:
        """The setups and the initial setups; all of a kind must be there, or none."""
        if not self._last_row:
            return None, None
        table, diagonal = self._setups, np.arange(len(self._jobs))
        table[:, diagonal, diagonal] = np.maximum(table[:, diagonal, diagonal], 0)
        if (table[:, -1] == _MISSING).all():
            table[:, -1] = 0
        if missing := int((table == _MISSING).sum()):
            machine, previous, job = map(int, np.unravel_index(table.argmin(), table.shape))
            others = f", and {missing - 1:,} more" if missing > 1 else ""
            where = self._last_row.get(machine, self._last_row[None])
            raise InputError(f"{where}: {self._describe(machine, previous, job)} is missing{others}")
        return table[:, :-1], table[:, -1]
