"""A shop from a planner's own tables. Every filled cell is used, or is named as ignored."""

import contextlib
import math
from collections.abc import Sequence
from decimal import Decimal
from functools import cache, partial

import numpy as np

from mbotune.base.errors import InputError
from mbotune.solver.formats.options import Options, flag
from mbotune.solver.formats.processing.grid import Column, column_named, columns_of, turned_if_needed
from mbotune.solver.formats.processing.job_column import job_column, job_rows, numbered, summary_rows, told_apart
from mbotune.solver.formats.processing.long_tables import widened_if_long
from mbotune.solver.formats.processing.machine_columns import Numbers, Values, machine_columns, setup_columns
from mbotune.solver.formats.processing.table_body import table_under
from mbotune.solver.formats.processing.table_detection import find_header
from mbotune.solver.formats.setups.assembly import Setups
from mbotune.solver.formats.setups.detection import search_setups
from mbotune.solver.formats.setups.tables import Findings
from mbotune.solver.formats.sheets import vocabulary
from mbotune.solver.formats.sheets.cells import Time, is_time, parse_time
from mbotune.solver.formats.sheets.ignored_cells import IgnoredCells
from mbotune.solver.formats.sheets.loading import Cursor, Sheet
from mbotune.solver.formats.sheets.names import check_names, folded
from mbotune.solver.formats.sheets.rows import has_times
from mbotune.solver.formats.sheets.unit_conversion import Cells, converted, parsed
from mbotune.solver.formats.times import BLANKS, TimeParser, build_instance, checked_size, read_with_decimal_mark
from mbotune.solver.problem.instance import Instance, Reading
from mbotune.solver.problem.maxima import MAX_JOBS, MAX_MACHINES
from mbotune.solver.problem.units import SECONDS

_ROWS_OF_EVIDENCE = 60
_OWN_SETUPS = "one for each operation, the first too; each runs once the machine is free, even before its job arrives"


def read_tables(name: str, sheets: list[Sheet], options: Options) -> Instance:
    """Finds the table of processing times, tells its jobs from its machines, and gathers the setups around it."""
    ignored = IgnoredCells()
    table = table_under(find_header(name, sheets, options), ignored)
    sheet = table.header.sheet
    ignored.used_sheets.add(sheet)
    for notice in sheet.notices:
        ignored.say(*notice)
    cursors = table.around + [Cursor(other.unhidden or other) for other in sheets if other is not sheet]

    # Whatever the table's layout, it becomes columns with a row for each job.
    columns = columns_of(table)
    paired = partial(_rows_with_a_pair, cursors)
    widened = widened_if_long(columns, options, paired, ignored)
    columns = widened or turned_if_needed(table, columns, options, paired, ignored)
    values = _rough_values(columns, options)
    names = job_column(columns, options, values)
    if names is None:
        names = numbered(columns[0], ignored)
        columns.insert(0, names)
    timed = [column for column in columns if column.times and column.heading and column is not names]
    if len(names.cells) > 2 * MAX_JOBS or len(timed) > 2 * MAX_MACHINES:  # more than totals and notes could explain
        checked_size(len(names.cells), len(timed), table.header.where)

    # The setups come first, as the names in them tell which rows are jobs and which columns are machines.
    found = Findings(_products(columns), [column.heading for column in timed], options, ignored)
    for cursor in cursors:
        search_setups(found, cursor, cursor.sheet.is_on(sheet))
    setups = Setups(found, ignored)

    rows = job_rows(names, summary_rows(names, timed, values), setups.products, ignored)
    kept = {column: column.keeping(rows) for column in columns}
    columns, names = list(kept.values()), kept[names]
    keys = setups.key_columns(names, columns)
    quantity = column_named(options.quantity, columns) if options.quantity else None
    own_setups = setup_columns([column for column in columns if column is not names])
    used = [*keys.values(), *filter(None, [quantity]), *own_setups.values()]
    machines = machine_columns(columns, names, used, setups.machines, options, values, ignored)
    own_setups = {machine: setup for machine, setup in own_setups.items() if machine in machines}
    names = told_apart(names, ignored)
    checked_size(len(rows), len(machines), table.header.where)
    check_names("job", zip(names.cells, names.places, strict=True))
    advice = (
        "" if options.machines else f"; to read only the first of each name, list the machines with {flag('machines')}"
    )
    check_names("machine", [(machine.heading, machine.where) for machine in machines], advice)
    headings = [machine.heading for machine in machines]

    def parse(numbers: TimeParser) -> list[Cells]:
        processing = [_processing(machine, quantity, numbers) for machine in machines]
        processing += [_times(setup, numbers) for setup in own_setups.values()]
        return processing + setups.place(headings, names, keys, numbers)

    # All times are parsed together, as they share one decimal mark and one unit.
    marks = {each.decimal_mark for each in sheets}
    parts = read_with_decimal_mark(parse, options.decimal, marks.pop() if len(marks) == 1 else None)
    unit, times = converted(parts, options.unit, ignored)
    processing = np.array([times[part] for part in parts[: len(machines)]]).T
    setup, initial = setups.tables(headings, len(rows), times)
    for machine, part in zip(own_setups, parts[len(machines) :], strict=False):
        if setup is None or initial is None:
            setup = np.zeros((len(machines), len(rows), len(rows)), np.int64)
            initial = np.zeros((len(machines), len(rows)), np.int64)
        at = machines.index(machine)
        setup[at] += times[part] * ~np.eye(len(rows), dtype=bool)
        initial[at] += times[part]
        ignored.say(table.header.where, f"the setups are {_OWN_SETUPS}")
    if setup is not None and not processing.all():
        job, machine = np.argwhere(processing == 0)[0].tolist()
        ignored.say(
            machines[machine].place(job), "a job with no time on a machine still passes it, and pays its setups"
        )
    instance = build_instance(name, table.header.where, processing, setup, initial, names.cells, headings, unit)
    ways = list(setups.descriptions(names, keys))
    if own_setups:
        ways.append(_OWN_SETUPS)
    layout = _layout(machines[0], quantity)
    instance.reading = Reading(f"{layout}, under {table.header.where}", "; also ".join(ways) or "none")
    ignored.tell()
    return instance


def _layout(machine: Column, quantity: Column | None) -> str:
    """Says how the processing times were laid out, for the user to check."""
    subject = {"column": "job", "row": "machine"}.get(machine.kind, "operation")
    if quantity:
        return f"a row for each {subject}, times the {quantity.kind} '{quantity.heading}'"
    return f"a row for each {subject}"


def _rows_with_a_pair(cursors: Sequence[Cursor], names: Sequence[str]) -> int:
    """Setups name jobs in pairs, and machines one at a time. So they tell which names are the jobs."""
    wanted, count = {folded(name) for name in names if not is_time(name)}, 0
    for cursor in cursors:
        for at in range(_ROWS_OF_EVIDENCE):
            row, below = cursor.peek(at), filter(None, (cursor.peek(at + 1), cursor.peek(at + 2)))
            if row and len(wanted.intersection(map(folded, row.filled))) > 1:
                count += has_times(row) or any(each.filled[0] in row.cells[1:] for each in below)
    return count


def _products(columns: Sequence[Column]) -> dict[str, set[Column]]:
    products: dict[str, set[Column]] = {}
    for column in columns:
        for cell in set(column.cells) - {""}:
            products.setdefault(folded(cell), set()).add(column)
    return products


def _rough_values(columns: Sequence[Column], options: Options) -> Values:
    """Good enough to compare columns. It refuses nothing, as most faults matter only in a machine's column."""

    def parse_all(numbers: TimeParser) -> dict[tuple[str, str | None], Time]:
        times = {}
        for key in {(cell, column.unit) for column in columns for cell in column.cells if is_time(cell)}:
            with contextlib.suppress(InputError):
                times[key] = parse_time(*key, numbers, "")
        return times

    try:
        times = read_with_decimal_mark(parse_all, options.decimal, None)
    except InputError:
        times = parse_all(TimeParser(None))
    units = [time.unit for time in times.values() if time.unit]
    usual = SECONDS[options.unit or max(SECONDS, key=units.count)] if units else 1
    rough = {key: float(time.value) / (usual if time.unit else 1) for key, time in times.items()}

    @cache
    def values(column: Column) -> Numbers:
        # An identifier may be above the limit of a time.
        return np.array(
            [
                rough.get((cell, column.unit), float(cell[:18]) if cell.isdecimal() else math.nan)
                for cell in column.cells
            ]
        )

    return values


def _processing(machine: Column, quantity: Column | None, numbers: TimeParser) -> Cells:
    if (blank := next((at for at, cell in enumerate(machine.cells) if cell in BLANKS), None)) is not None:
        raise InputError(
            f"{machine.place(blank)}: a time is missing; a job cannot skip a machine, but its time there may be 0. "
            f"If this is no machine, list those that are with {flag('machines')}"
        )
    if machine.unit == vocabulary.SPEED:
        raise InputError(
            f"{machine.where}: {machine} holds speeds, not times; write each job's time there, or if it is no machine, "
            f"list those that are with {flag('machines')}"
        )
    cells = _times(machine, numbers)
    if quantity:
        counts = [_count(cell, quantity.place(at), numbers) for at, cell in enumerate(quantity.cells)]
        cells.times = [Time(time.value * count, time.unit) for time, count in zip(cells.times, counts, strict=True)]
    return cells


def _times(column: Column, numbers: TimeParser) -> Cells:
    texts = ["0" if cell in BLANKS else cell for cell in column.cells]
    unit, index = None if column.unit == vocabulary.NO_TIME else column.unit, np.arange(len(texts), dtype=np.int32)
    return parsed(texts, index, unit, numbers, column.place, False, column.unknown_unit)


def _count(cell: str, where: str, numbers: TimeParser) -> Decimal:
    number, _, unit = cell.rpartition(" ")
    try:
        return numbers.exact(number if vocabulary.as_unit(unit) == vocabulary.NO_TIME else cell, where)
    except InputError:
        raise InputError(f"{where}: '{cell[:40]}' is not a quantity") from None
