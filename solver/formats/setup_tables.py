"""Finds the setups among a sheet's rows: matrices, and lists with a row for each pair of jobs."""

import difflib
import itertools
import re
from array import array
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field

from mbotune.errors import InputError
from mbotune.solver.formats import words
from mbotune.solver.formats.account import Account, listed
from mbotune.solver.formats.cells import is_meant_as_time, is_time
from mbotune.solver.formats.names import folded, spaced
from mbotune.solver.formats.options import Options, flag
from mbotune.solver.formats.rows import has_times, is_list_header, is_row_of_units
from mbotune.solver.formats.sheets import Batch, Cursor, Memo, Row
from mbotune.solver.formats.times import BLANKS
from mbotune.solver.formats.words import says

INITIAL = "(start)"
MATRIX_TITLE = "Setups on "
_ROWS_TO_JUDGE = 200  # a catalogue may begin with products that are not made today
_AROUND_A_MACHINE = re.compile(
    r"((set-?ups?|changeovers?)([ _-]*times)?([ _-]+(on|of|for))?[\s:_-]*)?(?P<long>(machine[\s:_-]*)?(?P<name>.+?))"
    r"([\s_-]+set-?ups?)?",
    re.IGNORECASE,
)


def _codes() -> "array[int]":
    return array("i")


@dataclass(eq=False)
class SetupTable:
    """Its cells are codes, which `SetupFinder.texts` turns back into text."""

    header: Row
    is_matrix: bool
    unit: str | None
    first_is_before: bool
    machine: str | None = None  # None if it serves all, or if `machines` has one for each row
    first: "array[int]" = field(default_factory=_codes)  # the names down a matrix, or in a list's left column
    second: "array[int]" = field(default_factory=_codes)  # those across, or in the right column
    times: "array[int]" = field(default_factory=_codes)
    machines: "array[int]" = field(default_factory=_codes)
    lines: "array[int]" = field(default_factory=_codes)
    unknown_label: str | None = None  # a title that is nearly a machine's name


class SetupFinder:
    def __init__(
        self, products: Mapping[str, Set[object]], machines: Sequence[str], options: Options, account: Account
    ) -> None:
        """`products` has every folded cell that could name a job or a family, and the columns that hold it."""
        self.tables: list[SetupTable] = []
        self.texts: list[str] = []
        self.machine_names = machines
        self._code = Memo(lambda text: self.texts.append(text) or len(self.texts) - 1)  # type: ignore[func-returns-value]
        self._products, self._options, self._account = products, options, account
        self._machines = {folded(alias): name for name in machines for alias in words.aliases(name)}
        self._machines |= {folded(name): name for name in machines}

    def machine_named(self, text: str) -> str | None:
        return self._machines.get(folded(text)) or self._machines.get(folded(words.split_unit(text)[0]))

    def search(self, cursor: Cursor, has_the_jobs: bool) -> None:
        titles: list[Row] = []
        for row in cursor:
            if (margin := self._matrix_margin(row, cursor)) is not None:
                self._read_matrix(row, margin, titles, cursor, has_the_jobs)
            elif pair := self._pair_columns(row, cursor):
                self._read_list(row, pair, titles, cursor, has_the_jobs)
            elif len(row.filled) == 1 or (len(row.filled) < 4 and not has_times(row)):
                titles.append(row)
                continue
            else:
                self._check_is_no_setup(row, cursor)
                titles.append(row)
            for title in titles:
                self._account.pass_over(title)
            titles.clear()
        for title in titles:
            self._account.pass_over(title)

    def _is_product(self, cell: str) -> bool:
        return folded(cell) in self._products

    def _check_is_no_setup(self, row: Row, cursor: Cursor) -> None:
        """Numbers in the shape of a matrix must not be passed over."""
        below = cursor.peek()
        words_in_it = [cell for cell in row.filled if not is_time(cell)]
        if below and has_times(row) and len(row.filled) > 2 and len(below.filled) == len(row.filled):
            blanks = [
                at for each in (row, below) for at, cell in enumerate(each.cells) if cell in BLANKS or cell == "0"
            ]
            if len(words_in_it) < 3 and len(blanks) == 2 and blanks[1] == blanks[0] + 1:
                raise InputError(
                    f"{row.where}: these numbers have no header; setups need 'machine, from, to, time' "
                    "or a row of all the jobs' names above them"
                )

    def _matrix_margin(self, row: Row, cursor: Cursor) -> int | None:
        """If the row heads a matrix, the column in which the names of its rows stand."""
        if len(row.cells) < 2 or is_list_header(row):
            return None
        across = {folded(cell): at for at, cell in enumerate(row.cells) if cell}
        for below in filter(None, (cursor.peek(), cursor.peek(1))):
            if folded(below.filled[0]) not in across and says(words.INITIAL, below.filled[0]):
                continue
            for at, cell in enumerate(below.cells[:3]):
                if cell and across.get(folded(cell), at) > at and cell != row.cell(at):
                    labels = list(filter(None, row.cells[at + 1 :]))
                    is_text = not any(map(is_time, labels))
                    if sum(map(self._is_product, labels)) >= (1 if is_text else min(2, len(labels))):
                        return at if len(set(labels)) == len(labels) or is_text else None
                    if is_text and len(labels) > 1 and has_times(below) and not self.machine_named(cell):
                        raise InputError(
                            f"{row.where}: this matrix lists {listed(labels, 3)}, which are neither the jobs "
                            "nor the values of a column beside them, such as their families"
                        )
            if below.cells[0]:
                break
        known = [at for at, cell in enumerate(row.cells) if at and self._is_product(cell) and not is_time(cell)]
        return known[0] - 1 if len(known) > 1 and not has_times(row) and not cursor.peek() else None

    def _read_matrix(self, header: Row, margin: int, titles: list[Row], cursor: Cursor, has_the_jobs: bool) -> None:
        columns = [at for at, cell in enumerate(header.cells) if at > margin and cell]
        table = self._new_table(header, list(filter(None, header.cells[margin::-1])), titles, has_the_jobs)
        table.is_matrix, table.first_is_before = True, self._rows_are_before(header, margin, titles)
        table.second.extend(self._code[header.cells[at]] for at in columns)
        across = {folded(header.cells[at]) for at in columns}
        left = set(across)
        while row := cursor.peek():
            name = row.cell(margin)
            is_start = (
                folded(name) not in across
                and says(words.INITIAL, name)
                and has_times(row)
                and (name or len(left) == len(across))
            )
            is_extra = bool(left) and not row.after_gap and has_times(row) and folded(name) not in across
            is_repeat = (
                not row.after_gap and folded(name) in across and not is_time(name) and has_times(row) and not left
            )
            if not (folded(name) in left or is_start or is_extra or is_repeat):
                break
            cursor.take()
            left.discard(folded(name))
            self._check_margins(row, header, margin)
            cells = row.cells + [""] * (len(header.cells) - len(row.cells))
            table.first.append(self._code[name])
            table.times.extend(map(self._code.__getitem__, map(cells.__getitem__, columns)))
            table.lines.append(row.number)

    def _check_margins(self, row: Row, header: Row, margin: int) -> None:
        if len(row.cells) > len(header.cells) or margin or "" in header.cells[1:]:
            for at, cell in enumerate(row.cells):
                if cell and at > margin and not header.cell(at) and is_time(cell):
                    raise InputError(f"{row.where}: '{cell[:40]}' stands in a column without a heading")
                if cell and (at < margin or (at > margin and not header.cell(at))):
                    self._account.say(row.where, f"'{cell[:40]}' stands beside the setups, and is ignored")

    def _rows_are_before(self, header: Row, margin: int, titles: list[Row]) -> bool:
        corner = header.cell(margin)
        if self._options.direction:
            return self._options.direction == "from-to"
        if (told := words.rows_are_before(corner, [" ".join(title.filled) for title in titles])) is not None:
            return told
        for at, cell in enumerate(titles[-1].cells if titles else []):
            if at > margin and (says(words.FROM, cell) or says(words.TO, cell)):  # it stands over the columns
                return says(words.TO, cell)
        if says(words.TO, corner) and not self.machine_named(corner):
            raise InputError(
                f"{header.where}: '{corner}' may speak of the rows or of the columns; "
                f"say which way the setups run with {flag('direction')}"
            )
        if re.search(r"\w ?[\\/] ?\w", corner) and not self.machine_named(corner):
            self._account.say(header.where, f"a row is taken for the job before; {flag('direction')} turns that round")
        return True

    def _new_table(self, header: Row, corner: list[str], titles: list[Row], has_the_jobs: bool) -> SetupTable:
        """Takes the machine and the unit from the corner, the titles or the sheet's name. Used titles are removed."""
        table = SetupTable(header, False, None, True)
        self.tables.append(table)
        self._account.used_sheets.add(header.sheet)
        labels: list[tuple[str, Row | None]] = [(text, None) for text in corner]
        labels += [(" ".join(title.filled), title) for title in titles[:-4:-1]]
        labels.sort(key=lambda label: not self._machine_in(label[0], False))
        for text, title in (*labels, (header.sheet.name, None)):
            loosely = text is not header.sheet.name or not has_the_jobs
            machine = None if table.machine else self._machine_in(text, loosely)
            unit = None if folded(text) in self._machines or not loosely else words.unit_of_label(text)
            table.machine, table.unit = table.machine or machine, table.unit or unit
            if title and machine:
                titles.remove(title)
            if unit and not machine and not self._account.noted_units[True]:
                self._account.noted_units[True].add(unit)  # it speaks for the tables that follow too
            if title and unit and not machine:
                titles.remove(title)
            near = difflib.get_close_matches(folded(self._bare(text)[-1]), self._machines, 1, 0.8) if loosely else None
            table.unknown_label = table.unknown_label or (text if near else None)
        return table

    def _bare(self, text: str) -> list[str]:
        around = _AROUND_A_MACHINE.fullmatch(words.split_unit(text)[0][:200])
        return [text, text.removeprefix(MATRIX_TITLE), *(around.group("long", "name") if around else ())]

    def _machine_in(self, text: str, loosely: bool) -> str | None:
        """As in 'Saw' or 'Setups on Saw', or loosely as in 'Rüstzeiten Saw, 2024'."""
        for name in self._bare(text):
            if machine := self._machines.get(folded(name)):
                return machine
        whole = {
            name: spaced(words.split_unit(name)[0]) for name in self.machine_names if loosely and not is_time(name)
        }
        within = {name: alias for name, alias in whole.items() if len(alias) > 3 and alias in spaced(text)}
        longest = max(within, key=lambda name: len(within[name]), default=None)
        return longest if longest and all(alias in within[longest] for alias in within.values()) else None

    def _pair_columns(self, row: Row, cursor: Cursor) -> tuple[int, int] | None:
        """If the row heads a list, the columns of its two jobs."""
        if is_list_header(row):
            left, right = (at for at, cell in enumerate(row.cells) if says(words.FROM, cell) or says(words.TO, cell))
            return left, right
        if len(row.filled) < 3 or has_times(row):
            return None
        for below in map(cursor.peek, range(_ROWS_TO_JUDGE)):
            if not below or not has_times(below) or below.cells == row.cells:
                return None
            known = [at for at, cell in enumerate(below.cells[:12]) if self._is_product(cell) and not is_time(cell)]
            for left, right in itertools.combinations(known, 2):
                if self._products[folded(below.cells[left])] & self._products[folded(below.cells[right])]:
                    return left, right
        return None

    def _read_list(
        self, header: Row, pair: tuple[int, int], titles: list[Row], cursor: Cursor, has_the_jobs: bool
    ) -> None:
        units = cursor.take() if (below := cursor.peek()) and is_row_of_units(below) else None
        machine_at, time_columns = self._list_columns(header, pair, cursor.peek())
        first = self._new_table(header, [], titles, has_the_jobs)
        first.first_is_before = self._left_is_before(header, pair)
        first.machine, first.unknown_label = (
            (first.machine, first.unknown_label) if machine_at is None else (None, None)
        )
        tables, title_unit = {}, first.unit
        for at in time_columns:
            table = (
                first
                if not tables
                else SetupTable(
                    header, False, None, first.first_is_before, None, first.first, first.second, lines=first.lines
                )
            )
            table.machine = (machine_at is None and self.machine_named(header.cells[at])) or table.machine
            table.unit = (
                (units and words.as_unit(units.cell(at))) or words.split_unit(header.cells[at])[1] or title_unit
            )
            tables[at] = table
        self.tables += list(tables.values())[1:]
        targets = {pair[0]: first.first, pair[1]: first.second} | {at: table.times for at, table in tables.items()}
        targets |= {} if machine_at is None else {machine_at: first.machines}
        code, text = Memo(lambda stored: self._code[cursor.text[stored]]), cursor.text
        readable = Memo(lambda stored: is_time(text[stored]))

        def take_batch(batch: Batch) -> bool:
            numbers, records = batch
            if len(set(map(len, records))) > 1 or len(records[0]) < len(header.cells):
                return False
            columns = list(zip(*records, strict=True))
            if any(map(any, columns[len(header.cells) :])) or not all(map(text.__getitem__, set(columns[max(pair)]))):
                return False
            if not all(all(map(readable.__getitem__, set(columns[at]))) for at in tables):
                return False
            for at, target in targets.items():
                target.extend(map(code.__getitem__, columns[at]))
            first.lines.extend(numbers)
            return True

        while cursor.offer_batches(take_batch) or (row := cursor.peek()):
            timed = any(is_meant_as_time(row.cell(at)) for at in tables)
            named = bool(row.cell(pair[0]) or row.cell(pair[1])) and (machine_at is None or bool(row.cell(machine_at)))
            is_diagonal = row.cell(pair[0]) == row.cell(pair[1])
            is_ours = machine_at is not None and self.machine_named(row.cell(machine_at))
            is_ours = is_ours or (machine_at is None and all(self._is_product(row.cell(at)) for at in pair))
            if row.cells == header.cells:
                cursor.take()
                continue
            if (
                not named
                or len(row.filled) < 2
                or (row.after_gap and not (is_ours and (timed or is_diagonal)))
                or (not timed and is_list_header(row))
            ):
                break
            cursor.take()
            self._check_margins(row, header, 0)
            for at, target in targets.items():
                target.append(self._code[row.cell(at)])
            first.lines.append(row.number)

    def _list_columns(self, header: Row, pair: tuple[int, int], first: Row | None) -> tuple[int | None, list[int]]:
        """Where the machine stands, and where the times do: one column, or one for each machine."""
        others = {at: cell for at, cell in enumerate(header.cells) if cell and at not in pair}
        below = {at: first.cell(at) if first else "" for at in others}
        machine = next((at for at, cell in others.items() if says(words.MACHINE, cell)), None)
        if machine is None:
            machine = next((at for at in others if not is_time(below[at]) and self.machine_named(below[at])), None)
        others.pop(machine, None)  # type: ignore[arg-type]
        times = [at for at, cell in others.items() if machine is None and self.machine_named(cell)]
        if not times:
            times = [
                at
                for at, cell in others.items()
                if says(words.TIME, cell) or words.split_unit(cell)[1] not in (None, words.NO_TIME)
            ]
            times = times or [at for at in others if is_meant_as_time(below[at])] or list(others)
            if len(times) != 1:
                raise InputError(f"{header.where}: these setups need one column of times; head it 'time'")
        for at, cell in others.items():
            if at not in times:
                self._account.say(header.where, f"the column '{cell[:40]}' of the setups is ignored")
        return machine, times

    def _left_is_before(self, header: Row, pair: tuple[int, int]) -> bool:
        left, right = (header.cell(at) for at in pair)
        if says(words.FROM, left) or says(words.TO, right) or says(words.TO, left) or says(words.FROM, right):
            return says(words.FROM, left) or says(words.TO, right)
        if not self._options.direction:
            self._account.say(
                header.where, f"'{left[:40]}' is taken for the job before; {flag('direction')} turns that round"
            )
        return self._options.direction != "to-from"
