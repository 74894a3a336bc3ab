"""The makespans of many orders at once, as generic LLVM IR that any CPU can run.

Machines are cut into sections of 16 bytes. A register holds the same section of two orders, so no shuffle crosses a
128-bit lane. A few orders advance side by side in such pairs. With enough of them to fill a register, the sections are
transposed, so that each order has a lane and a machine costs one addition and one maximum for all of them.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mbotune.solver.kernel.primitives.compiling import compiled
from mbotune.solver.kernel.primitives.lanes import larger, shuffled, splat
from mbotune.solver.kernel.primitives.orders import load_jobs, opened
from mbotune.solver.kernel.shop import OFFSET_LANES, ORDERS_AT_ONCE, VECTOR_BYTES, Numbers, Order
from mbotune.solver.problem.maxima import MAX_JOBS, MAX_MACHINES

_INDEX = ir.IntType(64)
_OFFSET = ir.IntType(32)
_OFFSETS = ir.VectorType(_OFFSET, OFFSET_LANES)
_IN_PAIRS = 4  # orders
# Up to this many sections get code of their own, with the delays in registers.
_UNROLLED_SECTIONS = 5
_CACHED_SECTIONS = 450  # of an order; beyond that, asking for steps early pays


class _Evaluation:
    """Emits the loops that evaluate rows of orders."""

    def __init__(self, builder: Any, steps: Any, machines: Any, orders: Any, makespans: Any) -> None:
        self.builder, self.machines = builder, machines
        lane = steps.data.type.pointee
        self.lanes = VECTOR_BYTES * 8 // lane.width
        self.section = ir.VectorType(lane, self.lanes)
        self.pair = ir.VectorType(lane, 2 * self.lanes)
        self.steps = builder.bitcast(steps.data, ir.IntType(8).as_pointer())
        self.side, _, width = cgutils.unpack_tuple(builder, steps.shape)
        self.sections = builder.udiv(width, _INDEX(self.lanes))
        self.orders = orders.data
        self.row_length = builder.extract_value(orders.shape, 1)
        self.makespans = makespans.data
        # By [stretch of OFFSET_LANES steps][order][step in the stretch].
        self.offsets = cgutils.alloca_once(builder, _OFFSETS, size=(MAX_JOBS // OFFSET_LANES + 2) * ORDERS_AT_ONCE)
        self.columns = cgutils.alloca_once(builder, self.pair, size=MAX_MACHINES + self.lanes)

    def emit(self, count: Any) -> None:
        builder, group = self.builder, 2 * self.lanes
        transposed = builder.and_(builder.add(count, _INDEX(max(group - _IN_PAIRS - 1, 0))), _INDEX(-group))
        # The machines of the last section, in pairs.
        last = builder.udiv(builder.urem(builder.sub(self.machines, _INDEX(1)), _INDEX(self.lanes)), _INDEX(2))
        self._switch(last, range(self.lanes // 2), lambda case: self._transposed(transposed, 2 * case + 2))

        def in_pairs(case: int) -> None:
            room = case or -(-MAX_MACHINES // self.lanes)
            self._in_pairs(transposed, count, _INDEX(case) if case else self.sections, room)

        self._switch(self.sections, range(_UNROLLED_SECTIONS + 1), in_pairs)

    def _switch(self, value: Any, cases: range, emit: Callable[[int], None]) -> None:
        """The first case also takes every value that has none."""
        builder = self.builder
        blocks, done = [builder.append_basic_block() for _ in cases], builder.append_basic_block()
        switch = builder.switch(value, blocks[0])
        for case, block in zip(cases, blocks, strict=True):
            switch.add_case(_INDEX(case), block)
            builder.position_at_end(block)
            emit(case)
            builder.branch(done)
        builder.position_at_end(done)

    def _transposed(self, stop: Any, last_machines: int) -> None:
        builder, group = self.builder, 2 * self.lanes
        last_section = builder.sub(self.sections, _INDEX(1))
        carry = cgutils.alloca_once(builder, self.pair)
        outgrows_cache = builder.icmp_signed(">", builder.mul(self.side, self.sections), _INDEX(_CACHED_SECTIONS))

        def advance_section(cells: Any, section: Any, machines: int) -> None:
            pairs = [self._load_pair(cells, order, order + self.lanes, section) for order in range(self.lanes)]
            delays, first = builder.load(carry), builder.mul(section, _INDEX(self.lanes))
            for machine, steps in enumerate(self._transpose(pairs)[:machines]):
                slot = builder.gep(self.columns, [builder.add(first, _INDEX(machine))])
                delays = larger(builder, delays, builder.add(builder.load(slot), steps))
                builder.store(delays, slot)
            builder.store(delays, carry)

        with cgutils.for_range_slice(builder, _INDEX(0), stop, _INDEX(group)) as (first, _):
            self._locate_steps(first, group, self.sections)
            with cgutils.for_range(builder, builder.mul(self.sections, _INDEX(self.lanes))) as machine:
                builder.store(self.pair(None), builder.gep(self.columns, [machine.index]))
            with cgutils.for_range(builder, self.side) as step:
                cells = self._cells(step.index, group)
                builder.store(self.pair(None), carry)
                with builder.if_then(outgrows_cache):
                    self._prefetch(cells, group)
                with cgutils.for_range(builder, last_section) as section:
                    advance_section(cells, section.index, self.lanes)
                advance_section(cells, last_section, last_machines)
            ends = ir.VectorType(_INDEX, group)
            target = builder.bitcast(builder.gep(self.makespans, [first]), ends.as_pointer())
            last = builder.load(carry)
            builder.store(last if last.type == ends else builder.zext(last, ends), target, align=8)

    def _transpose(self, rows: list[Any]) -> list[Any]:
        """Within each half, by interleaving ever longer runs of lanes."""
        lanes, run = self.lanes, 1
        while run < lanes:
            mixed = []
            for start in range(0, lanes, 2 * run):
                for row in range(start, start + run):
                    for part in (0, lanes // 2):
                        picks = [
                            half + part + first + lane + source
                            for half in (0, lanes)
                            for first in range(0, lanes // 2, run)
                            for source in (0, 2 * lanes)
                            for lane in range(run)
                        ]
                        mixed.append(shuffled(self.builder, rows[row], rows[row + run], picks))
            rows, run = mixed, 2 * run
        return rows

    def _in_pairs(self, start: Any, stop: Any, sections: Any, room: int) -> None:
        builder = self.builder
        delays = [cgutils.alloca_once(builder, self.pair, size=room) for _ in range(_IN_PAIRS // 2)]
        with cgutils.for_range_slice(builder, start, stop, _INDEX(_IN_PAIRS)) as (first, _):
            self._locate_steps(first, _IN_PAIRS, sections)
            with cgutils.for_range(builder, sections) as section:
                for delay in delays:
                    builder.store(self.pair(None), builder.gep(delay, [section.index]))
            with cgutils.for_range(builder, self.side) as step:
                self._advance(delays, self._cells(step.index, _IN_PAIRS), sections)
            for order in range(_IN_PAIRS):
                ends = builder.load(builder.gep(delays[order // 2], [builder.sub(sections, _INDEX(1))]))
                end = builder.extract_element(ends, _INDEX((order % 2 + 1) * self.lanes - 1))
                row = builder.add(first, _INDEX(order))
                builder.store(builder.zext(end, _INDEX), builder.gep(self.makespans, [row]))

    def _locate_steps(self, first: Any, count: int, sections: Any) -> None:
        """The byte offset of every step of these orders. Scalar address arithmetic costs more than the steps."""
        builder = self.builder
        cell_bytes = builder.mul(sections, _INDEX(VECTOR_BYTES))
        per_next = splat(builder, _OFFSETS, cell_bytes)
        per_previous = splat(builder, _OFFSETS, builder.mul(cell_bytes, self.side))
        with cgutils.for_range_slice(builder, _INDEX(0), self.side, _INDEX(OFFSET_LANES)) as (start, stretch):
            for order in range(count):
                row = builder.add(first, _INDEX(order))
                jobs = builder.gep(self.orders, [builder.add(builder.mul(row, self.row_length), start)])
                previous, following = (
                    builder.zext(load_jobs(builder, builder.gep(jobs, [_INDEX(ahead)]), OFFSET_LANES), _OFFSETS)
                    for ahead in (0, 1)
                )
                value = builder.add(builder.mul(previous, per_previous), builder.mul(following, per_next))
                place = builder.add(builder.mul(stretch, _INDEX(count)), _INDEX(order))
                builder.store(value, builder.gep(self.offsets, [place]))

    def _cells(self, step: Any, count: int) -> Any:
        """Where the first order's offset for that step is. The others follow, `OFFSET_LANES` apart."""
        builder = self.builder
        within = builder.and_(step, _INDEX(OFFSET_LANES - 1))
        place = builder.add(builder.mul(builder.sub(step, within), _INDEX(count)), within)
        return builder.gep(builder.bitcast(self.offsets, _OFFSET.as_pointer()), [place])

    def _prefetch(self, cells: Any, count: int) -> None:
        """Both ends of the cells of a stretch later. Past the last one, that is a harmless guess."""
        builder = self.builder
        kind = ir.FunctionType(ir.VoidType(), [self.steps.type, _OFFSET, _OFFSET, _OFFSET])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        last = builder.gep(self.steps, [builder.mul(builder.sub(self.sections, _INDEX(1)), _INDEX(VECTOR_BYTES))])
        for order in range(count):
            offset = builder.zext(builder.load(builder.gep(cells, [_INDEX((count + order) * OFFSET_LANES)])), _INDEX)
            for base in (self.steps, last):
                builder.call(prefetch, [builder.gep(base, [offset]), _OFFSET(0), _OFFSET(3), _OFFSET(1)])

    def _load_pair(self, cells: Any, one: int, other: int, section: Any) -> Any:
        builder, halves = self.builder, []
        steps = builder.gep(self.steps, [builder.mul(section, _INDEX(VECTOR_BYTES))])
        for order in (one, other):
            # Atomic, or the compiler keeps sixteen addresses for the next section, and spills them.
            offset = builder.load_atomic(builder.gep(cells, [_INDEX(order * OFFSET_LANES)]), "monotonic", 4)
            cell = builder.gep(steps, [builder.zext(offset, _INDEX)])
            halves.append(builder.load(builder.bitcast(cell, self.section.as_pointer())))
        return shuffled(builder, halves[0], halves[1], list(range(2 * self.lanes)))

    def _advance(self, delays: list[Any], cells: Any, sections: Any) -> None:
        """D = prefix_max(D + step), section by section."""
        builder = self.builder
        carries = [cgutils.alloca_once(builder, self.pair) for _ in delays]

        def advance_section(section: Any, first: bool) -> None:
            for pair, (delay, carry) in enumerate(zip(delays, carries, strict=True)):
                slot, steps = builder.gep(delay, [section]), self._load_pair(cells, 2 * pair, 2 * pair + 1, section)
                value = self._prefix_max(builder.add(builder.load(slot), steps))
                if not first:
                    value = larger(builder, value, self._shuffle(builder.load(carry), lambda _: self.lanes - 1))
                builder.store(value, slot)
                builder.store(value, carry)

        advance_section(_INDEX(0), first=True)
        with cgutils.for_range(builder, sections, start=_INDEX(1)) as section:
            advance_section(section.index, first=False)

    def _prefix_max(self, value: Any) -> Any:
        # The zeros shifted in do no harm: lanes are unsigned.
        for shift in (1, 2, 4):
            if shift < self.lanes:
                value = larger(self.builder, value, self._shuffle(value, shift.__rsub__))
        return value

    def _shuffle(self, value: Any, source: Callable[[int], int]) -> Any:
        """Within each order's half, lane i takes lane `source(i)`, or zero if that is negative."""
        picks = [
            half + source(lane) if source(lane) >= 0 else 2 * self.lanes
            for half in (0, self.lanes)
            for lane in range(self.lanes)
        ]
        return shuffled(self.builder, value, self.pair(None), picks)


def _evaluate_orders(_: Any, steps: Any, machines: Any, orders: Any, count: Any, makespans: Any) -> Any:
    """Writes the makespans of the first `count` rows of `orders`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        steps, machines, orders, count, makespans = opened(context, builder, signature, values)
        _Evaluation(builder, steps, machines, orders, makespans).emit(count)

    return types.void(steps, types.int64, orders, types.int64, makespans), emit


_evaluate = cast(Callable[[Any, int, Order, int, Numbers], None], intrinsic(_evaluate_orders))


@compiled
def evaluate_orders(steps: Any, machines: int, orders: Order, count: int, makespans: Numbers) -> None:
    """Works out the makespans of orders. It is a function of its own, so that its code is compiled once."""
    _evaluate(steps, machines, orders, count, makespans)
