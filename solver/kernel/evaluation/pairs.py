"""Evaluating a few orders side by side, with a lane for each machine."""

from collections.abc import Callable
from typing import Any

from numba.core import cgutils

from mbotune.solver.kernel.evaluation.tables import INDEX, Tables, switch
from mbotune.solver.kernel.primitives.lanes import larger, shuffled
from mbotune.solver.problem.maxima import MAX_MACHINES

ORDERS_IN_PAIRS = 4
# Up to this many sections get code of their own, with the delays in registers.
_UNROLLED_SECTIONS = 5


def evaluate_in_pairs(tables: Tables, start: Any, stop: Any) -> None:
    """Emits the evaluation of the orders from `start` to `stop`."""

    def emit(sections: int) -> None:
        if sections:
            _evaluate(tables, start, stop, INDEX(sections), sections)
        else:
            _evaluate(tables, start, stop, tables.sections, -(-MAX_MACHINES // tables.lanes))

    unrolled = {sections: sections for sections in range(1, _UNROLLED_SECTIONS + 1)}
    switch(tables.builder, tables.sections, unrolled, 0, emit)


def _evaluate(tables: Tables, start: Any, stop: Any, sections: Any, room: int) -> None:
    builder = tables.builder
    delays = [cgutils.alloca_once(builder, tables.pair, size=room) for _ in range(ORDERS_IN_PAIRS // 2)]
    with cgutils.for_range_slice(builder, start, stop, INDEX(ORDERS_IN_PAIRS)) as (first, _):
        tables.locate_steps(first, ORDERS_IN_PAIRS, sections)
        with cgutils.for_range(builder, sections) as section:
            for delay in delays:
                builder.store(tables.pair(None), builder.gep(delay, [section.index]))
        with cgutils.for_range(builder, tables.side) as step:
            _advance(tables, delays, tables.cells(step.index, ORDERS_IN_PAIRS), sections)
        for order in range(ORDERS_IN_PAIRS):
            ends = builder.load(builder.gep(delays[order // 2], [builder.sub(sections, INDEX(1))]))
            end = builder.extract_element(ends, INDEX((order % 2 + 1) * tables.lanes - 1))
            row = builder.add(first, INDEX(order))
            builder.store(builder.zext(end, INDEX), builder.gep(tables.makespans, [row]))


def _advance(tables: Tables, delays: list[Any], cells: Any, sections: Any) -> None:
    """D = prefix_max(D + step), section by section."""
    builder = tables.builder
    carries = [cgutils.alloca_once(builder, tables.pair) for _ in delays]

    def advance_section(section: Any, first: bool) -> None:
        for pair, (delay, carry) in enumerate(zip(delays, carries, strict=True)):
            slot, steps = builder.gep(delay, [section]), tables.load_pair(cells, 2 * pair, 2 * pair + 1, section)
            value = _prefix_max(tables, builder.add(builder.load(slot), steps))
            if not first:
                value = larger(builder, value, _shuffle(tables, builder.load(carry), lambda _: tables.lanes - 1))
            builder.store(value, slot)
            builder.store(value, carry)

    advance_section(INDEX(0), first=True)
    with cgutils.for_range(builder, sections, start=INDEX(1)) as section:
        advance_section(section.index, first=False)


def _prefix_max(tables: Tables, value: Any) -> Any:
    # The zeros shifted in do no harm: lanes are unsigned.
    for shift in (1, 2, 4):
        if shift < tables.lanes:
            value = larger(tables.builder, value, _shuffle(tables, value, shift.__rsub__))
    return value


def _shuffle(tables: Tables, value: Any, source: Callable[[int], int]) -> Any:
    """Within each order's half, lane i takes lane `source(i)`, or zero if that is negative."""
    picks = [
        half + source(lane) if source(lane) >= 0 else tables.group
        for half in (0, tables.lanes)
        for lane in range(tables.lanes)
    ]
    return shuffled(tables.builder, value, tables.pair(None), picks)
