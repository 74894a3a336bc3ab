"""Setups as a list, with a row for each pair of jobs or families."""

import itertools
from array import array
from dataclasses import replace
from typing import Any

from mbotune.base.errors import InputError
from mbotune.solver.formats.options import flag
from mbotune.solver.formats.setups.tables import Findings
from mbotune.solver.formats.sheets import vocabulary
from mbotune.solver.formats.sheets.cells import is_meant_as_time, is_time
from mbotune.solver.formats.sheets.loading import Batch, Cursor, Memo, Row
from mbotune.solver.formats.sheets.names import folded
from mbotune.solver.formats.sheets.rows import has_times, is_list_header, is_row_of_units
from mbotune.solver.formats.sheets.vocabulary import says

_ROWS_TO_JUDGE = 200  # a catalogue may begin with products that are not made today


def pair_columns(found: Findings, row: Row, cursor: Cursor) -> tuple[int, int] | None:
    """Returns the columns of the two jobs, if the row heads a list of setups."""
    if is_list_header(row):
        left, right = (
            at for at, cell in enumerate(row.cells) if says(vocabulary.FROM, cell) or says(vocabulary.TO, cell)
        )
        return left, right
    if len(row.filled) < 3 or has_times(row):
        return None
    for below in map(cursor.peek, range(_ROWS_TO_JUDGE)):
        if not below or not has_times(below) or below.cells == row.cells:
            return None
        known = [at for at, cell in enumerate(below.cells[:12]) if found.is_product(cell) and not is_time(cell)]
        for left, right in itertools.combinations(known, 2):
            if found.products[folded(below.cells[left])] & found.products[folded(below.cells[right])]:
                return left, right
    return None


def read_list(
    found: Findings, header: Row, pair: tuple[int, int], titles: list[Row], cursor: Cursor, has_the_jobs: bool
) -> None:
    units = cursor.take() if (below := cursor.peek()) and is_row_of_units(below) else None
    machine_at, time_columns = _list_columns(found, header, pair, cursor.peek())
    titled = found.new_table(header, [], titles, has_the_jobs)
    titled.first_is_before = _left_is_before(found, header, pair)
    targets = {pair[0]: titled.first, pair[1]: titled.second}
    if machine_at is not None:
        titled.machine, titled.near_miss = None, ""
        targets[machine_at] = titled.machines
    for at in time_columns:  # each is a table, and they share the other columns
        machine = found.machine_named(header.cells[at]) if machine_at is None else None
        unit = (units and vocabulary.as_unit(units.cell(at))) or vocabulary.split_unit(header.cells[at])[1]
        unit = unit or (None if machine else vocabulary.unit_of_label(header.cells[at]))
        targets[at] = array("i")
        unknown = vocabulary.unknown_unit(header.cells[at]) if header.cells[at] not in found.machine_names else None
        own: dict[str, Any] = (
            {"unit": None, "unknown_unit": unknown} if unknown and not unit else {"unit": unit or titled.unit}
        )
        found.tables.append(replace(titled, machine=machine or titled.machine, times=targets[at], **own))
    code = Memo(lambda stored: found.code[cursor.text[stored]])
    readable = Memo(lambda stored: is_time(cursor.text[stored]))

    def take_batch(batch: Batch) -> bool:
        """Reads a batch of a long list by columns, which is quicker, if all its rows are plain ones."""
        numbers, records = batch
        if len(set(map(len, records))) > 1 or len(records[0]) < len(header.cells):
            return False
        columns = list(zip(*records, strict=True))
        if any(any(cells) for at, cells in enumerate(columns) if not header.cell(at)):
            return False
        if not all(all(map(readable.__getitem__, set(columns[at]))) for at in time_columns):
            return False
        for at, target in targets.items():
            target.extend(map(code.__getitem__, columns[at]))
        titled.lines.extend(numbers)
        return True

    def belongs(row: Row) -> bool:
        timed, names = any(is_meant_as_time(row.cell(at)) for at in time_columns), list(map(row.cell, pair))
        if len(row.filled) < 2 or not any(names) or (machine_at is not None and not row.cell(machine_at)):
            return False
        if not row.after_gap:
            return timed or not is_list_header(row)
        is_ours = all(map(found.is_product, names)) if machine_at is None else found.machine_named(row.cell(machine_at))
        return bool(is_ours) and (timed or names[0] == names[1])

    while (row := cursor.peek_after_batches(take_batch)) and (row.cells == header.cells or belongs(row)):
        if cursor.take().cells != header.cells:
            found.check_margins(row, header, -1)
            for at, target in targets.items():
                target.append(found.code[row.cell(at)])
            titled.lines.append(row.number)


def _list_columns(
    found: Findings, header: Row, pair: tuple[int, int], first: Row | None
) -> tuple[int | None, list[int]]:
    """Where the machine stands, and where the times do: one column, or one for each machine."""
    others = {at: cell for at, cell in enumerate(header.cells) if cell and at not in pair}
    below = {at: first.cell(at) if first else "" for at in others}
    machine = next((at for at, cell in others.items() if says(vocabulary.MACHINE, cell)), None)
    if machine is None:
        machine = next((at for at in others if not is_time(below[at]) and found.machine_named(below[at])), None)
    others = {at: cell for at, cell in others.items() if at != machine}
    times = [at for at, cell in others.items() if machine is None and found.machine_named(cell)]
    if not times:
        times = [
            at
            for at, cell in others.items()
            if says(vocabulary.TIME, cell) or vocabulary.split_unit(cell)[1] not in (None, vocabulary.NO_TIME)
        ]
        times = times or [at for at in others if is_meant_as_time(below[at])] or list(others)
        if len(times) != 1:
            raise InputError(f"{header.where}: these setups need one column of times; head it 'time'")
    for at, cell in others.items():
        if at not in times:
            found.ignored.say(header.where, f"the column '{cell[:40]}' of the setups is ignored")
    return machine, times


def _left_is_before(found: Findings, header: Row, pair: tuple[int, int]) -> bool:
    left, right = (header.cell(at) for at in pair)
    if (
        says(vocabulary.FROM, left)
        or says(vocabulary.TO, right)
        or says(vocabulary.TO, left)
        or says(vocabulary.FROM, right)
    ):
        return says(vocabulary.FROM, left) or says(vocabulary.TO, right)
    if not found.options.direction:
        found.ignored.say(
            header.where, f"'{left[:40]}' is taken for the job before; {flag('direction')} turns that round"
        )
    return found.options.direction != "to-from"
