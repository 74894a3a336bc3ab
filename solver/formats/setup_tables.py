"""Setups in a shop's tables, as rows of (machine, from, to, time) or as one matrix a machine."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from mbotune.errors import InputError, suggestion
from mbotune.solver.formats.sheets import Row
from mbotune.solver.formats.times import BLANKS, Millionths, TimeParser, is_number

INITIAL = "(start)"
_INITIAL_WORDS = ("", "start", "initial", "initialsetup", "none")
_MISSING = -1
_HEADINGS = (
    re.compile(r"machine(name|id)?|resource|station"),
    re.compile(r"(from|previous|prev|predecessor)(job)?"),
    re.compile(r"(to|next|successor)(job)?"),
    re.compile(r"(setup|changeover)?(time|duration)\w*|setups?|changeover|minutes|seconds|hours"),
)


def word(text: str) -> str:
    """A heading without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", text.casefold())


def _folded(name: str) -> str:
    return "".join(name.casefold().split())


class Names:
    """Jobs or machines, found whatever their case and spacing."""

    def __init__(self, what: str, names: Sequence[tuple[str, str]]) -> None:
        self.what = "machine" if what == "column" else what
        self.names = [name for name, _ in names]
        self._exact = {name: index for index, name in enumerate(self.names)}
        self._index: dict[str, int] = {}
        for index, (name, where) in enumerate(names):
            if not name:
                raise InputError(f"{where}: the {what} has no name")
            if self._index.setdefault(_folded(name), index) != index:
                raise InputError(f"{where}: {what} '{name}' is named twice")

    def __len__(self) -> int:
        return len(self.names)

    def find(self, name: str) -> int | None:
        return self._exact[name] if name in self._exact else self._index.get(_folded(name))

    def index(self, name: str, where: str) -> int:
        if (index := self.find(name)) is None:
            raise InputError(f"{where}: unknown {self.what} '{name[:40]}'.{suggestion(name, self.names)}")
        return index


def setup_columns(row: Row) -> list[int] | None:
    """Where machine, from, to and time stand, if this row is their header."""
    if not 4 <= len(row.cells) <= 30:
        return None
    words = [word(cell) for cell in row.cells]
    columns = [[at for at, text in enumerate(words) if heading.fullmatch(text)] for heading in _HEADINGS]
    return [found[0] for found in columns] if all(len(found) == 1 for found in columns) else None


def matrix_machine(machines: Names, labels: Sequence[str]) -> int | None:
    """The machine named by the first label that names one, as in 'Saw' or 'Setups on Saw'."""
    for label in labels:
        if (index := machines.find(label)) is not None:
            return index
        rest = re.sub(r"(?i)^(set-?ups?|changeovers?)([ _-]*times)?([ _-]+(on|of|for))?[\s:_-]*", "", label)
        for name in (
            rest,
            re.sub(r"(?i)^machine[\s:_-]*", "", rest),
            re.sub(r"(?i)[\s_-]*set-?ups?$", "", label),
        ):
            if (index := machines.find(name)) is not None:
                return index
    return None


class SetupReader:
    def __init__(self, jobs: Names, machines: Names, times: TimeParser) -> None:
        self._jobs, self._machines, self._times = jobs, machines, times
        # The extra row of each matrix holds the initial setups.
        self._table: Millionths | None = None
        self._last_row: dict[int | None, str] = {}

    @property
    def _setups(self) -> Millionths:
        if self._table is None:
            self._table = np.full((len(self._machines), len(self._jobs) + 1, len(self._jobs)), _MISSING)
        return self._table

    def read(self, sheet_name: str, rows: Iterator[Row]) -> None:
        titles: list[str] = []
        columns: list[int] | None = None
        matrix: tuple[int, int, list[int]] | None = None
        rows_left = 0
        for row in rows:
            filled = [cell for cell in row.cells if cell]
            is_matrix_row = bool(
                matrix and rows_left and self._jobs.find(filled[0]) is not None and not titles
            )
            if not is_number(filled[-1]) and (header := setup_columns(row)):
                columns, matrix, titles = header, None, []
            elif not is_matrix_row and (
                opened := self._matrix_header(row, filled, titles, sheet_name, columns)
            ):
                columns, matrix, titles, rows_left = None, opened, [], len(self._jobs)
            elif len(filled) == 1 and not is_matrix_row:
                titles = filled
            elif columns:
                self._read_row(row, columns)
            elif matrix:
                rows_left -= self._read_matrix_row(row, *matrix)
                titles = []
            elif sum(map(is_number, filled)) > 1:
                raise InputError(
                    f"{row.where}: these numbers have no header; setups need 'machine, from, to, time' "
                    "or a row of all the jobs' names above them"
                )

    def _matrix_header(
        self, row: Row, filled: list[str], titles: list[str], sheet_name: str, columns: list[int] | None
    ) -> tuple[int, int, list[int]] | None:
        """The machine, the column of the row names, and the job of each further column."""
        count = len(self._jobs)
        margin = len(row.cells) - count - 1
        if margin < 0 or len(filled) > count + 1 or (columns and not titles and is_number(filled[-1])):
            return None
        jobs = [job for cell in row.cells[margin + 1 :] if (job := self._jobs.find(cell)) is not None]
        if len(set(jobs)) != count:
            return None
        corner = row.cells[margin]
        machine = matrix_machine(self._machines, [corner, *titles, sheet_name])
        if self._is_initial(corner) and corner and not titles and machine is None:
            return None
        if machine is None and len(self._machines) > 1:
            raise InputError(
                f"{row.where}: which machine is this matrix for? Write its name in the top left cell, "
                "in a row above, or as the sheet's name"
            )
        return None if corner == INITIAL else (machine or 0, margin, jobs)

    def _is_initial(self, name: str) -> bool:
        return self._jobs.find(name) is None and word(name) in _INITIAL_WORDS

    def _previous(self, name: str, where: str) -> int:
        return len(self._jobs) if self._is_initial(name) else self._jobs.index(name, where)

    def _read_row(self, row: Row, columns: list[int]) -> None:
        machine_name, previous_name, job_name, time = (
            row.cells[at] if at < len(row.cells) else "" for at in columns
        )
        machine = self._machines.index(machine_name, row.where)
        previous, job = self._previous(previous_name, row.where), self._jobs.index(job_name, row.where)
        if self._setups[machine, previous, job] != _MISSING:
            raise InputError(f"{row.where}: {self._describe(machine, previous, job)} is given twice")
        blank_diagonal = previous == job and time in BLANKS
        self._setups[machine, previous, job] = 0 if blank_diagonal else self._times.one(time, row.where)
        self._last_row[machine] = self._last_row[None] = row.where

    def _read_matrix_row(self, row: Row, machine: int, margin: int, jobs: list[int]) -> bool:
        """Whether it was a job's row, and not that of the initial setups."""
        name, *cells = row.cells[margin:] or [""]
        if len(cells) > len(jobs):
            raise InputError(f"{row.where}: {len(cells)} setups in a row, for {len(jobs)} jobs")
        previous = self._previous(name, row.where)
        if (self._setups[machine, previous] != _MISSING).any():
            raise InputError(
                f"{row.where}: the setups from '{name}' on '{self._machines.names[machine]}' are given twice"
            )
        is_job = previous < len(jobs)
        cells += [""] * (len(jobs) - len(cells))
        self._setups[machine, previous, jobs] = self._times.row(
            cells, row.where, jobs.index(previous) if is_job else None
        )
        self._last_row[machine] = self._last_row[None] = row.where
        return is_job

    def _describe(self, machine: int, previous: int, job: int) -> str:
        names = [*self._jobs.names, INITIAL]
        return f"the setup on '{self._machines.names[machine]}' from '{names[previous]}' to '{names[job]}'"

    def finish(self) -> tuple[Millionths | None, Millionths | None]:
        """The setups and the initial setups; all of a kind must be there, or none."""
        if self._table is None:
            return None, None
        table, diagonal = self._table, np.arange(len(self._jobs))
        table[:, diagonal, diagonal] = np.maximum(table[:, diagonal, diagonal], 0)
        if (table[:, -1] == _MISSING).all():
            table[:, -1] = 0
        if missing := int((table == _MISSING).sum()):
            machine, previous, job = map(int, np.unravel_index(table.argmin(), table.shape))
            others = f", and {missing - 1:,} more" if missing > 1 else ""
            where = self._last_row.get(machine, self._last_row[None])
            raise InputError(f"{where}: {self._describe(machine, previous, job)} is missing{others}")
        return table[:, :-1], table[:, -1]
