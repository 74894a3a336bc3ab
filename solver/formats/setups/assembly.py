"""From the tables of setups that a file has to the setups of its jobs, directly or through their families."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mbotune.base.errors import InputError, suggestion
from mbotune.solver.formats.options import flag
from mbotune.solver.formats.processing.grid import Column
from mbotune.solver.formats.setups.tables import INITIAL, Findings, SetupTable
from mbotune.solver.formats.sheets import vocabulary
from mbotune.solver.formats.sheets.ignored_cells import IgnoredCells, listed
from mbotune.solver.formats.sheets.names import folded, near
from mbotune.solver.formats.sheets.unit_conversion import Cells, parsed
from mbotune.solver.formats.times import BLANKS, Millionths, TimeParser

Codes = NDArray[np.int32]
_UNKNOWN = -1


@dataclass(eq=False)
class _Share:
    """What one table says about one machine."""

    table: SetupTable
    machine: str | None
    rows: NDArray[np.intp] | slice

    def codes(self) -> tuple[Codes, Codes, Codes, Codes]:
        """Returns for each cell the job before, the job after, the time and the line."""
        first, second, times, lines = (
            np.asarray(each, np.int32)
            for each in (self.table.first, self.table.second, self.table.times, self.table.lines)
        )
        if self.table.is_matrix:
            first, second, lines = (
                np.repeat(first, len(second)),
                np.tile(second, len(first)),
                np.repeat(lines, len(second)),
            )
        before, after = (first, second) if self.table.first_is_before else (second, first)
        return before[self.rows], after[self.rows], times[self.rows], lines[self.rows]


@dataclass
class _Placed:
    """A machine's setups by [kind before, or the start][kind after]: which of `parts`' cells each one is."""

    kinds: NDArray[np.intp]  # of each job
    cell_of: Codes
    parts: list[Cells]
    by_family: bool


class Setups:
    """Puts the tables of setups that were found together, for the shop's jobs and machines."""

    def __init__(self, found: Findings, ignored: IgnoredCells) -> None:
        self._texts, self._ignored = found.texts, ignored
        tables = [table for table in found.tables if table.unit not in (vocabulary.NO_TIME, vocabulary.SPEED)]
        for table in found.tables:
            if table not in tables:
                ignored.say(table.header.where, "this table is ignored: by its title or heading it holds no times")
        self._shares = [share for table in tables for share in self._split(table, found)]
        self._labels = {table: self._labels_of(table) for table in tables}
        self._is_blank = np.array([text in BLANKS for text in self._texts], bool)
        self._placed: dict[str | None, _Placed] = {}
        self.machines = {share.machine for share in self._shares if share.machine}
        self.products = {label for labels in self._labels.values() for label in labels}

    def _labels_of(self, table: SetupTable) -> dict[str, list[int]]:
        labels: dict[str, list[int]] = {}
        for code in np.flatnonzero(np.bincount(np.asarray(table.first + table.second, np.int32))).tolist():
            labels.setdefault(folded(self._texts[code]), []).append(code)
        return labels

    def _split(self, table: SetupTable, found: Findings) -> Iterator[_Share]:
        if not table.machines:
            yield _Share(table, table.machine, slice(None))
            return
        codes = np.asarray(table.machines, np.int32)
        order = np.argsort(codes, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            name = self._texts[codes[rows[0]]]
            machine = found.machine_named(name)
            if machine is None and folded(name) not in ("all", "*"):
                where = table.header.sheet.place(table.lines[rows[0]])
                raise InputError(f"{where}: unknown machine '{name[:40]}'.{suggestion(name, found.machine_names)}")
            yield _Share(table, machine, rows)

    def key_columns(self, names: Column, columns: Sequence[Column]) -> dict[SetupTable, Column]:
        """Returns for each table the column whose values it lists: the jobs' names, or their families."""
        options = [names, *sorted((each for each in columns if each is not names), key=lambda each: each.times > 0)]
        values = [set(map(folded, column.cells)) - {""} for column in options]

        def best(labels: dict[str, list[int]]) -> Column:
            shares = [len(each.intersection(labels)) / len(each) if each else 0 for each in values]
            whole = [
                at
                for at, share in enumerate(shares)
                if share == 1 and (not options[at].times or not shares[0] or not at)
            ]
            return options[
                whole[0]
                if whole
                else max(range(len(options)), key=lambda at: shares[at] * (not at or not options[at].times))
            ]

        return {table: best(labels) for table, labels in self._labels.items()}

    def place(
        self, machines: Sequence[str], names: Column, keys: dict[SetupTable, Column], numbers: TimeParser
    ) -> list[Cells]:
        """Checks that each setup is there once, and parses those that are needed."""
        shares = [share for share in self._shares if share.table.times]
        if self._shares and not shares and len(names.cells) > 1:
            shares = [_Share(self._shares[0].table, machines[0], slice(None))]
        for share in shares:
            if share.machine and share.machine not in machines:
                self._ignored.say(share.table.header.where, f"the setups on '{share.machine}' are ignored")
        shares = [share for share in shares if share.machine in (None, *machines)]
        if not shares:
            return []
        unnamed = next((share for share in shares if not share.machine), None)
        if unnamed and len(machines) > 1:
            if len(shares) > 1 or unnamed.table.near_miss:
                raise InputError(
                    f"{unnamed.table.header.where}: which machine are these setups for? {unnamed.table.near_miss}"
                    "Write its name in the top left cell, in a row above, or as the sheet's name"
                )
            self._ignored.say(unnamed.table.header.where, "these setups name no machine, so they serve every machine")
        for machine in [None] if unnamed else machines:
            own = [share for share in shares if unnamed or share.machine == machine]
            if not own:
                doubt = f"if it is no machine, list those that are with {flag('machines')}"
                self._ignored.say(names.where, f"no setups are given for '{machine}', so it has none; {doubt}")
            else:
                self._placed[machine] = self._place(
                    machine or machines[0], own, keys[own[0].table], names, numbers, len(machines)
                )
        with_start = [machine for machine, placed in self._placed.items() if (placed.cell_of[-1] != _UNKNOWN).any()]
        for machine in self._placed if with_start else ():
            if machine not in with_start:
                where = shares[-1].table.header.where
                raise InputError(f"{where}: the setup on '{machine}' from '{INITIAL}' to '{names.cells[0]}' is missing")
        return [part for placed in self._placed.values() for part in placed.parts]

    def _place(
        self, machine: str, shares: list[_Share], key: Column, names: Column, numbers: TimeParser, machines: int
    ) -> _Placed:
        what = "job" if key is names else "family"
        if not all(key.cells):
            raise InputError(f"{key.place(key.cells.index(''))}: the job has no {'name' if key is names else what}")
        kinds = {folded(cell): cell for cell in key.cells}
        number = {kind: at for at, kind in enumerate(kinds)}
        labels, start = [*kinds.values(), INITIAL], len(kinds)
        cell_of, parts, done = np.full((start + 1, start), _UNKNOWN, np.int32), [], 0

        def describe(before: int, after: int) -> str:
            return f"the setup on '{machine}' from '{labels[before]}' to '{labels[after]}'"

        where = shares[-1].table.header.where
        for share in shares:
            table, (before, after, times, lines) = share.table, share.codes()
            kind_of = self._kinds(table, number, labels, what, before, after, lines)
            earlier, later = kind_of[before], kind_of[after]
            needed = (earlier >= 0) & (later >= 0) & (later < start) & ~((earlier == later) & self._is_blank[times])
            across = (after if table.first_is_before else before)[needed]
            earlier, later, times, lines = earlier[needed], later[needed], times[needed], lines[needed]
            mine = done + np.arange(len(times), dtype=np.int32)
            taken = cell_of[earlier, later] != _UNKNOWN
            cell_of[earlier, later] = mine
            if (twice := taken | (cell_of[earlier, later] != mine)).any():
                at = int(twice.argmax())
                at = max(at, cell_of[earlier[at], later[at]] - done)
                raise InputError(
                    f"{table.header.sheet.place(lines[at])}: {describe(earlier[at], later[at])} is given twice"
                )
            distinct, index = np.unique(times, return_inverse=True)
            texts = [self._texts[code] for code in distinct.tolist()]
            places = _Places(table, lines, across, self._texts)
            parts.append(parsed(texts, index.astype(np.int32), table.unit, numbers, places, True, table.unknown_unit))
            done += len(times)
            where = table.header.sheet.place(lines[-1]) if len(lines) else where
        missing = cell_of == _UNKNOWN
        missing[range(start), range(start)] = False
        missing[-1] &= not missing[-1].all()
        if count := int(missing.sum()) * (1 if done else machines):
            before_at, after_at = map(int, np.unravel_index(missing.argmax(), missing.shape))
            raise InputError(
                f"{where}: {describe(before_at, after_at)} is missing"
                + (f", and {count - 1:,} more" if count > 1 else "")
                + self._near_miss([labels[before_at], labels[after_at]], shares[-1].table, number)
                + self._stray_row([share.table for share in shares])
            )
        return _Placed(np.array([number[folded(cell)] for cell in key.cells]), cell_of, parts, key is not names)

    def _near_miss(self, lacking: list[str], table: SetupTable, needed: Container[str]) -> str:
        """Returns in words which other name of the table, or of the jobs, one of these may be a misspelling of."""
        names = {label: self._texts[codes[0]] for label, codes in self._labels[table].items()}
        for name in lacking[:5]:
            others = [each for label, each in names.items() if label not in needed or folded(name) not in names]
            if other := near(name, others):
                return f"; '{name[:40]}' and '{other[:40]}' are spelt nearly alike"
        return ""

    def _stray_row(self, tables: list[SetupTable]) -> str:
        """Returns in words which row of these tables has a name that its matrix's header lacks, if one has."""
        for matrix in (table for table in tables if table.is_matrix):
            across = {folded(self._texts[code]) for code in matrix.second}
            for code, line in zip(matrix.first, matrix.lines, strict=True):
                name = self._texts[code]
                if folded(name) not in across and not vocabulary.says(vocabulary.INITIAL, name):
                    return f"; row {line} is named '{name[:40]}', which is not in the matrix's header"
        return ""

    def _kinds(
        self,
        table: SetupTable,
        number: dict[str, int],
        labels: list[str],
        what: str,
        before: Codes,
        after: Codes,
        lines: Codes,
    ) -> Codes:
        """For each code, its place among the jobs or families. Products that are not made today have none."""
        kind_of, others = np.full(len(self._texts), _UNKNOWN, np.int32), {}
        for label, codes in self._labels[table].items():
            if label in number or vocabulary.says(vocabulary.INITIAL, self._texts[codes[0]]):
                kind_of[codes] = number.get(label, len(number))
            else:
                others[self._texts[codes[0]]] = codes
        if table.is_matrix:
            across = set(kind_of[np.asarray(table.second, np.int32)].tolist())
            if lacking := [label for at, label in enumerate(labels[:-1]) if at not in across]:
                raise InputError(
                    f"{table.header.where}: this header of a setup matrix lacks {what} '{lacking[0]}'"
                    + self._near_miss(lacking, table, number)
                )
        elif others:  # a product of a catalogue comes before and after others, and a typing error does not
            left, entered = (np.bincount(each, minlength=len(kind_of)) for each in (before, after))
            for name, codes in others.items():
                if bool(left[codes].any()) != bool(entered[codes].any()):
                    line = lines[np.argmax(np.isin(before, codes) | np.isin(after, codes))]
                    raise InputError(
                        f"{table.header.sheet.place(line)}: unknown {what} '{name[:40]}'.{suggestion(name, labels)}"
                    )
        if others:
            self._ignored.say(
                table.header.where, f"the setups of {listed(list(others))} are ignored, as no job needs them"
            )
        return kind_of

    def tables(
        self, machines: Sequence[str], jobs: int, values: dict[Cells, Millionths]
    ) -> tuple[Millionths | None, Millionths | None]:
        """Returns the setups and the initial setups."""
        if not self._placed:
            return None, None
        setup, initial = np.zeros((len(machines), jobs, jobs), np.int64), np.zeros((len(machines), jobs), np.int64)
        for at, machine in enumerate(machines):
            if placed := self._placed.get(machine) or self._placed.get(None):
                table = np.concatenate([*(values[part] for part in placed.parts), [0]])[placed.cell_of]
                setup[at], initial[at] = table[np.ix_(placed.kinds, placed.kinds)], table[-1, placed.kinds]
                if placed.by_family:
                    np.fill_diagonal(setup[at], 0)
        return setup, initial

    def descriptions(self, names: Column, keys: dict[SetupTable, Column]) -> list[str]:
        """Returns in words each way in which setups were given."""
        ways = []
        for table, key in keys.items():
            by = "by job" if key is names else f"by the family in {key}"
            serves = "for all machines" if None in self._placed else "for each machine"
            if table.is_matrix:
                rows, columns = ("before", "after") if table.first_is_before else ("after", "before")
                ways.append(f"{by}, a matrix {serves}; a row is the job {rows} and a column the job {columns}")
            else:
                ways.append(
                    f"{by}, a list {serves}; the job {'before' if table.first_is_before else 'after'} stands first"
                )
        return list(dict.fromkeys(ways)) if self._placed else []


@dataclass
class _Places:
    table: SetupTable
    lines: Codes
    across: Codes
    texts: list[str]

    def __call__(self, cell: int) -> str:
        column = f", column '{self.texts[self.across[cell]]}'" if self.table.is_matrix else ""
        return self.table.header.sheet.place(self.lines[cell]) + column
