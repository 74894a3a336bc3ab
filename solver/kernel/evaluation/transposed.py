"""Evaluating a register full of orders, with a lane for each order.

A large shop waits for memory, so it gets a loop over its sections that asks for steps early. A small one is limited by
the number of instructions, so it gets code for its number of machines, and offsets of 16 bits.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from mbotune.solver.kernel.evaluation.tables import INDEX, Tables, switch
from mbotune.solver.kernel.primitives.lanes import larger, shuffled, splat
from mbotune.solver.kernel.shop import ORDERS_AT_ONCE, VECTOR_BYTES
from mbotune.solver.problem.maxima import MAX_MACHINES

_CACHED_SECTIONS = 450  # of an order; beyond that, asking for steps early pays

# A small shop has at most so many sections, and a table whose words can be counted in 16 bits.
_SMALL_SECTIONS = 3
_SMALL_WORDS = 2**16
_WORD = ir.IntType(64)
_WORDS_IN_A_SECTION = VECTOR_BYTES // 8
_SHORT_OFFSETS = ir.VectorType(ir.IntType(16), 16)
# An order of a small shop has its offsets in so many vectors.
_SMALL_STRETCHES = math.ceil(math.isqrt(_SMALL_WORDS // _WORDS_IN_A_SECTION) / _SHORT_OFFSETS.count)
_USUAL_MACHINES = (5, 10, 20)  # in the field's benchmarks


def evaluate_transposed(tables: Tables, stop: Any) -> None:
    """Emits the evaluation of the orders before `stop`, which fill whole registers."""
    builder, lanes = tables.builder, tables.lanes
    cells = builder.mul(tables.side, tables.side)
    words = builder.mul(cells, builder.mul(tables.sections, INDEX(_WORDS_IN_A_SECTION)))
    is_small = builder.icmp_signed("<=", words, INDEX(_SMALL_WORDS))

    def emit(machines: int) -> None:
        if machines:
            _evaluate_small(tables, stop, machines)
        else:
            last = builder.urem(builder.sub(tables.machines, INDEX(1)), INDEX(lanes))
            in_twos = {machine: machine // 2 * 2 + 2 for machine in range(lanes)}
            switch(builder, last, in_twos, lanes, partial(_evaluate_large, tables, stop))

    # Code for more machines serves too, as those that fill a section have no work.
    most = _SMALL_SECTIONS * lanes
    served = sorted([*range(lanes, most + 1, lanes), *_USUAL_MACHINES])
    variants = {machines: next(each for each in served if each >= machines) for machines in range(1, most + 1)}
    switch(builder, builder.select(is_small, tables.machines, INDEX(0)), variants, 0, emit)


def _evaluate_large(tables: Tables, stop: Any, last_machines: int) -> None:
    builder, lanes = tables.builder, tables.lanes
    last_section = builder.sub(tables.sections, INDEX(1))
    slots = cgutils.alloca_once(builder, tables.pair, size=MAX_MACHINES + lanes)
    carry = cgutils.alloca_once(builder, tables.pair)
    outgrows_cache = builder.icmp_signed(">", builder.mul(tables.side, tables.sections), INDEX(_CACHED_SECTIONS))

    def advance_section(cells: Any, section: Any, machines: int) -> None:
        columns = _transposed(tables, lambda one, other: [tables.load_pair(cells, one, other, section)], range(lanes))
        delays, first = builder.load(carry), builder.mul(section, INDEX(lanes))
        for machine, steps in zip(range(machines), columns, strict=False):
            delays = _advanced(builder, builder.gep(slots, [builder.add(first, INDEX(machine))]), steps, delays)
        builder.store(delays, carry)

    with cgutils.for_range_slice(builder, INDEX(0), stop, INDEX(tables.group)) as (first, _):
        tables.locate_steps(first, tables.group, tables.sections)
        with cgutils.for_range(builder, builder.mul(tables.sections, INDEX(lanes))) as machine:
            builder.store(tables.pair(None), builder.gep(slots, [machine.index]))
        with cgutils.for_range(builder, tables.side) as step:
            cells = tables.cells(step.index, tables.group)
            builder.store(tables.pair(None), carry)
            with builder.if_then(outgrows_cache):
                tables.prefetch(cells, tables.group)
            with cgutils.for_range(builder, last_section) as section:
                advance_section(cells, section.index, lanes)
            advance_section(cells, last_section, last_machines)
        _store_makespans(tables, first, builder.load(carry))


def _evaluate_small(tables: Tables, stop: Any, machines: int) -> None:
    builder = tables.builder
    sections = math.ceil(machines / tables.lanes)
    slots = [cgutils.alloca_once(builder, tables.pair) for _ in range(machines)]
    offsets = _ShortOffsets(tables, sections)

    def columns(step: Any) -> Iterator[Any]:
        def pairs(one: int, other: int) -> list[Any]:
            return list(map(tables.paired, offsets.load_cell(one, step), offsets.load_cell(other, step)))

        return _transposed(tables, pairs, range(tables.lanes))

    with cgutils.for_range_slice(builder, INDEX(0), stop, INDEX(tables.group)) as (first, _):
        offsets.locate_steps(first)
        for slot in slots:
            builder.store(tables.pair(None), slot)
        last_step = builder.sub(tables.side, INDEX(1))
        with cgutils.for_range(builder, last_step) as step:
            delays = tables.pair(None)
            for slot, steps in zip(slots, columns(step.index), strict=False):
                delays = _advanced(builder, slot, steps, delays)
        # The step to the edge is the same on all machines.
        _store_makespans(tables, first, builder.add(builder.load(slots[-1]), next(columns(last_step))))


class _ShortOffsets:
    """Where the steps of a register's orders are in the table of a small shop, in words."""

    def __init__(self, tables: Tables, sections: int) -> None:
        self._tables, self._sections = tables, sections
        vectors = cgutils.alloca_once(tables.builder, _SHORT_OFFSETS, size=_SMALL_STRETCHES * ORDERS_AT_ONCE)
        self._offsets = tables.builder.bitcast(vectors, _SHORT_OFFSETS.element.as_pointer())

    def _place(self, order: int, step: Any) -> Any:
        builder = self._tables.builder
        return builder.gep(self._offsets, [builder.add(step, INDEX(order * _SMALL_STRETCHES * _SHORT_OFFSETS.count))])

    def locate_steps(self, first: Any) -> None:
        tables, builder = self._tables, self._tables.builder
        cell_words = INDEX(self._sections * _WORDS_IN_A_SECTION)
        per_next = splat(builder, _SHORT_OFFSETS, cell_words)
        per_previous = splat(builder, _SHORT_OFFSETS, builder.mul(tables.side, cell_words))
        with cgutils.for_range_slice(builder, INDEX(0), tables.side, INDEX(_SHORT_OFFSETS.count)) as (start, _):
            for order in range(tables.group):
                previous, following = tables.links(builder.add(first, INDEX(order)), start, _SHORT_OFFSETS.count)
                value = builder.add(builder.mul(previous, per_previous), builder.mul(following, per_next))
                builder.store(value, builder.bitcast(self._place(order, start), _SHORT_OFFSETS.as_pointer()))

    def load_cell(self, order: int, step: Any) -> list[Any]:
        """Returns the sections of a step."""
        tables, builder = self._tables, self._tables.builder
        offset = builder.zext(builder.load(self._place(order, step)), INDEX)
        word = builder.gep(builder.bitcast(tables.steps, _WORD.as_pointer()), [offset])
        cell = builder.bitcast(word, tables.section.as_pointer())
        return [builder.load(builder.gep(cell, [INDEX(section)])) for section in range(self._sections)]


def _advanced(builder: Any, slot: Any, steps: Any, delays_before: Any) -> Any:
    """Takes a step on one machine, whose delays are in `slot`, and returns the new ones."""
    delays = larger(builder, delays_before, builder.add(builder.load(slot), steps))
    builder.store(delays, slot)
    return delays


def _transposed(tables: Tables, pairs: Callable[[int, int], list[Any]], orders: range) -> Iterator[Any]:
    """Yields a register for each machine, by interleaving ever longer runs of lanes within each half.

    `pairs` loads the sections of two orders. It is called as late as can be, so that few registers are in use at once.
    """
    lanes, run = tables.lanes, len(orders) // 2
    if len(orders) == 1:
        yield from pairs(orders[0], orders[0] + lanes)
        return
    lower, upper = (list(_transposed(tables, pairs, half)) for half in (orders[:run], orders[run:]))
    for one, other in zip(lower, upper, strict=True):
        for part in (0, lanes // 2):
            picks = [
                half + part + first + lane + source
                for half in (0, lanes)
                for first in range(0, lanes // 2, run)
                for source in (0, 2 * lanes)
                for lane in range(run)
            ]
            yield shuffled(tables.builder, one, other, picks)


def _store_makespans(tables: Tables, first: Any, makespans: Any) -> None:
    builder, wide = tables.builder, ir.VectorType(INDEX, tables.group)
    target = builder.bitcast(builder.gep(tables.makespans, [first]), wide.as_pointer())
    builder.store(builder.zext(makespans, wide), target, align=8)
