"""Which columns are machines, by their headings and by their numbers."""

import statistics
from collections.abc import Callable, Collection

import numpy as np
from numpy.typing import NDArray

from mbotune.base.errors import InputError
from mbotune.solver.formats.options import Options, flag
from mbotune.solver.formats.processing.grid import Column, column_named
from mbotune.solver.formats.sheets import vocabulary
from mbotune.solver.formats.sheets.cells import is_time
from mbotune.solver.formats.sheets.ignored_cells import IgnoredCells
from mbotune.solver.formats.sheets.names import folded
from mbotune.solver.formats.sheets.vocabulary import says
from mbotune.solver.formats.times import BLANKS, is_number

Numbers = NDArray[np.float64]
Values = Callable[[Column], Numbers]  # in one unit, and NaN for a cell that is no time

_DOUBTFUL_SCALE = 8
_OTHER_SCALE = 50


def counts_up(numbers: Numbers) -> bool:
    return len(numbers) > 1 and bool((np.diff(numbers) == 1).all())


def machine_columns(
    columns: list[Column],
    names: Column,
    used: Collection[Column],
    with_setups: Collection[str],
    options: Options,
    values: Values,
    ignored: IgnoredCells,
) -> list[Column]:
    """Returns the columns that are machines, leaving out the `used` ones. One that has setups is a machine."""
    others = [column for column in columns if column is not names]
    if options.machines:
        chosen = [column_named(name, others or columns) for name in options.machines]
        for column in others:
            if column not in chosen and column not in used:
                ignored.say(column.where, f"{column} is not among the machines given, and is ignored")
        return chosen

    certain = [each for each in others if each.kind == "machine" or (each.times and each.heading in with_setups)]
    reasons: dict[Column, str] = {}
    for column in others:
        if column not in certain and column not in used:
            left = columns.index(column) < columns.index(names)
            if reason := _by_its_cells(column, left, names):
                reasons[column] = reason
    candidates = [each for each in others if each in certain or (each not in used and each not in reasons)]
    headings = [each.heading for each in candidates]
    certain += [
        each
        for each in candidates
        if says(vocabulary.A_MACHINE, each.heading) or vocabulary.alike(each.heading, headings)
    ]
    numbers = {column: values(column) for column in candidates}
    before_names = (
        set(columns[: columns.index(names)])
        if any(each.times for each in columns[columns.index(names) + 1 :])
        else set()
    )

    def drop(judge: Callable[[Column, list[Column]], str | None]) -> None:
        for column in reversed(list(candidates)):
            peers = [each for each in candidates if each is not column]
            if peers and column not in certain and (reason := judge(column, peers)):
                reasons[column] = reason
                candidates.remove(column)

    drop(lambda column, peers: _as_numbering(column, numbers, peers, column in before_names))
    drop(lambda column, peers: _as_sum(column, numbers, peers))
    for column in candidates:
        peers = [each for each in candidates if each is not column]
        if peers and column not in certain and (doubt := _doubt(column, numbers, peers, column in before_names)):
            raise InputError(
                f"{column.where}: {column} {doubt}, so it may be no machine; list the machines with {flag('machines')}"
            )
    for column in others:
        if column in reasons:
            ignored.say(column.where, f"{column} is no machine, and is ignored: {reasons[column]}")
    if not candidates:
        raise InputError(f"{names.where}: the header names no machine; list the machines with {flag('machines')}")
    return candidates


def setup_columns(columns: list[Column]) -> dict[Column, Column]:
    """Returns the columns that hold a setup for each job on one machine, by that machine's column."""
    timed = [column for column in columns if column.times]
    setups = [column for column in timed if says(vocabulary.OWN_SETUP, column.heading) or column.kind == "setup"]
    machines = [column for column in timed if column not in setups and not vocabulary.why_no_machine(column.heading)]
    found: dict[Column, Column] = {}
    for setup in setups:
        part = vocabulary.machine_part(setup.heading)
        own = [each for each in machines if not part or vocabulary.machine_part(each.heading) == part]
        found |= {own[0]: setup} if len(own) == 1 else {}
    return found


def _by_its_cells(column: Column, is_left_of_names: bool, names: Column) -> str | None:
    if not column.heading:
        stray = next((at for at, cell in enumerate(column.cells) if is_time(cell)), None)
        if stray is not None and not is_left_of_names:  # on the left, it is a data frame's index
            raise InputError(
                f"{column.places[stray]}: '{column.cells[stray][:40]}' stands in a {column.kind} without a heading"
            )
        return "it has no heading"
    if reason := vocabulary.why_no_machine(column.heading) or (
        column.unit == vocabulary.NO_TIME and "its unit is no time"
    ):
        return reason
    if not column.times:
        if len(names.cells) > 1 and folded(column.heading) in map(folded, names.cells):
            return None  # a matrix beside the table; its first empty cell is reported
        return "it is empty" if BLANKS.issuperset(column.cells) else "it holds no times"
    if says(vocabulary.TOTAL, column.heading) and not any(map(is_time, column.cells)):
        return "it is a total"
    return None


def _as_numbering(
    column: Column, numbers: dict[Column, Numbers], peers: list[Column], before_names: bool
) -> str | None:
    if column.unit or not all(cell.isdecimal() for cell in column.cells):
        return None
    own = np.array([float(cell[:18]) for cell in column.cells])
    if counts_up(own) and (before_names or (len(own) > 3 and not all(counts_up(numbers[each]) for each in peers))):
        return "it counts up"
    # Identifiers are long, of one length, and far above the times.
    lower = [
        each for each in peers if _typical(numbers[each]) * _OTHER_SCALE < np.nanmin(numbers[column], initial=np.inf)
    ]
    is_narrow = own.max() < 1.5 * own.min()
    is_apart = 2 * len(lower) >= len(peers) and len(lower) >= (1 if is_narrow else 2)
    if own.min() >= 1000 and len(set(map(len, column.cells))) == 1 and is_apart and column.is_unique:
        return "its numbers are on another scale"
    return None


def _as_sum(column: Column, numbers: dict[Column, Numbers], peers: list[Column]) -> str | None:
    own, total = numbers[column], sum(numbers[each] for each in peers)
    is_called_so = says(vocabulary.TOTAL, column.heading)
    if np.allclose(own, total, rtol=1e-6) and own.any() and (is_called_so or min(len(peers), len(own)) > 1):
        return "it is the sum of the others"
    if len(own) > 2 and len(peers) > 1 and np.allclose(own, total / len(peers), atol=0.0051) and (own % 1).any():
        return "it is the mean of the others"
    return None


def _doubt(column: Column, numbers: dict[Column, Numbers], peers: list[Column], before_names: bool) -> str | None:
    own = numbers[column]
    if says(vocabulary.TOTAL, column.heading) or says(vocabulary.MEAN, column.heading):
        return "is not the sum of the others"
    if not np.isfinite(own).all():
        return None if 2 * column.times >= len(own) else "has few times"
    if len(own) > 2 and len(peers) > 1 and (_sums_some(own, [numbers[each] for each in peers])):
        return "follows from other columns"
    if column.unit or not any(is_number(cell) or ":" in cell for cell in column.cells):
        return None
    if before_names:
        return "stands before the jobs' names"
    with_units = [each for each in peers if each.unit or not any(map(is_number, each.cells))]
    if len(with_units) > 1 and all(map(is_number, column.cells)):
        return "has no unit where others have one"
    steps = np.diff(own)
    in_even_steps = (len(own) == 3 and counts_up(own)) or (len(own) > 3 and len(set(steps)) == 1 and steps[0] > 0)
    if in_even_steps and not all(len(set(np.diff(numbers[each]))) == 1 for each in peers):
        return "counts up"
    if len(own) > 7 and (steps > 0).all():
        return "rises from each job to the next"
    usual = statistics.median_low(_typical(numbers[each]) for each in peers)
    if usual and own.min() > _DOUBTFUL_SCALE * usual and len(own) > 1:
        return "is on another scale than the others"
    if len(peers) > 1 and 0 < own.max() * _DOUBTFUL_SCALE * 2 < min(_typical(numbers[each]) for each in peers):
        return "is on another scale than the others"
    return None


def _sums_some(own: Numbers, peers: list[Numbers]) -> bool:
    """Returns whether it is the sum of some neighbouring columns, or a multiple of the sum of all but one."""
    running = np.cumsum([np.zeros_like(own), *peers], axis=0)
    firsts, lasts = np.nonzero(np.isclose(running[None, :, 0] - running[:, None, 0], own[0]))
    if any(
        last - first > 1 and np.allclose(running[last] - running[first], own)
        for first, last in zip(firsts, lasts, strict=True)
    ):
        return bool(own.any())
    rests = ((each, running[-1] - each) for each in peers)
    return bool(own.any()) and any(
        np.allclose(each * rest, own) or (len(peers) > 2 and np.allclose(rest, own)) for each, rest in rests
    )


def _typical(numbers: Numbers) -> float:
    """The largest time. A column is on another scale only if all of it is far from that."""
    return float(np.nanmax(numbers, initial=0))
