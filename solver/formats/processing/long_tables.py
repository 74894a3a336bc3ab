"""A table with a row for each operation (job, machine, time), as one with a column for each machine."""

import graphlib
import itertools
from collections.abc import Sequence

from mbotune.base.errors import InputError
from mbotune.solver.formats.options import Options, flag
from mbotune.solver.formats.processing.grid import Column, Paired, column_named
from mbotune.solver.formats.sheets import vocabulary
from mbotune.solver.formats.sheets.ignored_cells import IgnoredCells, listed
from mbotune.solver.formats.sheets.names import folded, narrowed, near
from mbotune.solver.formats.sheets.vocabulary import says
from mbotune.solver.formats.times import is_number

_MOST_COLUMNS = 30


def _follows(column: Column, key: Column) -> bool:
    """Returns whether rows that agree in `key` agree in `column`."""
    return len(set(zip(key.cells, column.cells, strict=True))) == len(set(key.cells))


def _keys(columns: list[Column], options: Options, paired: Paired) -> tuple[Column, Column] | None:
    """The columns of jobs and of machines, if the table is a long one."""

    def is_job(column: Column) -> bool:
        if options.job_column:
            return column is column_named(options.job_column, columns)
        return says(vocabulary.JOB, column.heading) or all(says(vocabulary.A_JOB, cell) for cell in column.cells[:3])

    def is_machine(column: Column) -> bool:
        given = set(map(folded, options.machines))
        named = bool(given) and given <= set(map(folded, column.cells))
        return (
            named
            or says(vocabulary.MACHINE, column.heading)
            or all(says(vocabulary.A_MACHINE, cell) for cell in column.cells[:3])
        )

    labels = [
        each
        for each in columns
        if all(each.cells) and (not (each.times or each.holds_dates) or is_job(each) or is_machine(each))
    ]
    pairs = []
    for job, machine in itertools.permutations(labels, 2):
        jobs, machines = len(set(job.cells)), len(set(machine.cells))
        by_words = is_job(job) and is_machine(machine) and not machine.times and len(columns) == 3
        repeats = max(jobs, machines) < len(job.cells) and not any(each.is_unique and not each.times for each in labels)
        is_a_grid = is_machine(machine) or 2 * len(job.cells) > jobs * machines
        if (
            (repeats or by_words)
            and is_a_grid
            and (not (_follows(machine, job) or _follows(job, machine)) or 1 in (jobs, machines))
        ):
            hints = (is_job(job), is_machine(machine), paired(job.cells) > paired(machine.cells))
            once = len(set(zip(job.cells, machine.cells, strict=True))) == len(job.cells)
            pairs.append(((all(hints[:2]), once, sum(hints), not machine.times, not job.times), job, machine))
    if not pairs:
        return None
    (_, _, hinted, *_), job, machine = max(pairs, key=lambda pair: pair[0])
    if not hinted:
        raise InputError(
            f"{job.where}: the table has a row for each operation, and {job} or {machine} may hold the jobs; "
            f"name it with {flag('job_column')}"
        )
    return job, machine


def widened_if_long(
    columns: list[Column], options: Options, paired: Paired, ignored: IgnoredCells
) -> list[Column] | None:
    if not 3 <= len(columns) <= _MOST_COLUMNS or not (keys := _keys(columns, options, paired)):
        return None
    job, machine = keys
    others = [each for each in columns if each not in keys]
    quantity = column_named(options.quantity, columns) if options.quantity else None
    time = _time_column([each for each in others if each is not quantity], job, machine)
    row_of: dict[tuple[str, str], int] = {}
    for at, pair in enumerate(zip(job.cells, machine.cells, strict=True)):
        if row_of.setdefault(pair, at) != at:
            raise InputError(f"{job.places[at]}: job '{pair[0]}' visits '{pair[1]}' twice, which a flow shop cannot")
    first_rows = sorted({name: at for at, name in reversed(list(enumerate(job.cells)))}.values())
    wide = [job.keeping(first_rows)]
    steps = next((each for each in others if each is not time and _is_step(each, machine)), None)
    units = next((each for each in others if each.holds_units), None)
    setups = (each for each in others if each is not time and each.times and says(vocabulary.OWN_SETUP, each.heading))
    setup = next(setups, None)
    for column in [each for each in others if each is not setup]:
        if column not in (time, steps, units) and _follows(column, job) and (column is quantity or not column.times):
            wide.append(column.keeping(first_rows))
        elif column not in (time, steps, units):
            why = vocabulary.why_no_machine(column.heading)
            ignored.say(column.where, f"{column} is ignored" + (f": {why}" if why else ""))
    for name in _route(job, machine, steps, options):
        skipping = next((at for at in first_rows if (job.cells[at], name) not in row_of), None)
        if skipping is not None:
            lacking, other = job.cells[skipping], near(name, set(machine.cells) - {name})
            alike = (name, other) if other else (lacking, near(lacking, set(job.cells) - {lacking}))
            raise InputError(
                f"{job.places[skipping]}: job '{lacking}' has no time on '{name}'; "
                "a job cannot skip a machine, but its time there may be 0"
                + ("; '{}' and '{}' are spelt nearly alike".format(*alike) if alike[1] else "")
            )
        rows = [row_of[job.cells[at], name] for at in first_rows]
        for source, heading, kind in ((time, name, "machine"), (setup, f"setup {name}", "setup")):
            if source:
                cells = [
                    f"{cell} {units.cells[at].lower()}"
                    if units and is_number(cell := source.cells[at])
                    else source.cells[at]
                    for at in rows
                ]
                unit, places = source.unit or vocabulary.split_unit(name)[1], [source.place(at) for at in rows]
                wide.append(Column(heading, unit, cells, places, machine.where, kind, source.unknown_unit))
    return wide


def _is_step(column: Column, machine: Column) -> bool:
    """Returns whether it numbers the machines, as 1, 2, 3 or 10, 20, 30 do."""
    if not all(cell.isdecimal() and len(cell) < 9 for cell in column.cells):
        return False
    values = sorted(set(map(int, column.cells)))
    in_even_steps = (
        len({high - low for low, high in itertools.pairwise(values)}) == 1 and values[0] <= values[1] - values[0]
    )
    return in_even_steps and _follows(column, machine) and _follows(machine, column)


def _time_column(others: Sequence[Column], job: Column, machine: Column) -> Column:
    found = narrowed(
        [each for each in others if 2 * each.times >= len(each.cells)],
        lambda each: not vocabulary.why_no_machine(each.heading),
        lambda each: each.unit is not None or says(vocabulary.TIME, each.heading),
        lambda each: not _follows(each, job) and not _follows(each, machine),
        lambda each: each.cells != [str(at + 1) for at in range(len(each.cells))],
    )
    if len(found) != 1:
        which = f"{listed([each.heading for each in found])} could each hold the times" if found else "it has no times"
        raise InputError(
            f"{job.where}: the table has a row for each operation, but {which}; keep one column of times, and head "
            "any of setups 'Setup'"
        )
    return found[0]


def _route(job: Column, machine: Column, steps: Column | None, options: Options) -> list[str]:
    names = list(dict.fromkeys(machine.cells))
    if options.machines:
        return names
    if steps:
        return sorted(names, key=dict(zip(machine.cells, map(int, steps.cells), strict=True)).__getitem__)
    before: dict[str, set[str]] = {name: set() for name in names}
    last: dict[str, str] = {}
    for name, visited in zip(job.cells, machine.cells, strict=True):
        before[visited].update([last[name]] if name in last else [])
        last[name] = visited
    try:
        return list(graphlib.TopologicalSorter(before).static_order())
    except graphlib.CycleError:
        raise InputError(
            f"{job.where}: the jobs list the machines in different orders, but a flow shop has one route; "
            f"give it with {flag('machines')}"
        ) from None
