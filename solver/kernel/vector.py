"""The vector code, as generic LLVM IR that any CPU can run: evaluating orders, and copying them.

Machines are cut into sections of 16 bytes. A register holds the same section of two orders, so no
shuffle crosses a 128-bit lane, and several registers advance side by side to hide each other's latency.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mbotune.solver.kernel.shop import COPY_LANES, OFFSET_LANES, ORDERS_AT_ONCE, VECTOR_BYTES, Numbers, Order
from mbotune.solver.limits import MAX_JOBS, MAX_MACHINES

_INDEX = ir.IntType(64)
_OFFSET = ir.IntType(32)
_OFFSETS = ir.VectorType(_OFFSET, OFFSET_LANES)
# One section is too little work to hide its latency behind, so twice the orders go together.
_NARROW_AT_ONCE = 2 * ORDERS_AT_ONCE
# Up to this many sections get code of their own, with the delays in registers.
_UNROLLED_SECTIONS = 5


class _Evaluation:
    """Emits the loops that evaluate rows of orders."""

    def __init__(self, builder: Any, steps: Any, orders: Any, makespans: Any) -> None:
        self.builder = builder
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
        room = MAX_JOBS + 1 + OFFSET_LANES
        self.offsets = [cgutils.alloca_once(builder, _OFFSET, size=room) for _ in range(_NARROW_AT_ONCE)]

    def emit(self, count: Any) -> None:
        builder = self.builder
        general, done = builder.append_basic_block("general"), builder.append_basic_block("done")
        switch = builder.switch(self.sections, general)
        for sections in range(1, _UNROLLED_SECTIONS + 1):
            case = builder.append_basic_block(f"sections{sections}")
            switch.add_case(_INDEX(sections), case)
            builder.position_at_end(case)
            start = _INDEX(0)
            if sections == 1:
                start = builder.and_(builder.add(count, _INDEX(ORDERS_AT_ONCE - 1)), _INDEX(-_NARROW_AT_ONCE))
                self._evaluate_rows(_INDEX(0), start, _NARROW_AT_ONCE, _INDEX(1), 1)
            self._evaluate_rows(start, count, ORDERS_AT_ONCE, _INDEX(sections), sections)
            builder.branch(done)
        builder.position_at_end(general)
        self._evaluate_rows(_INDEX(0), count, ORDERS_AT_ONCE, self.sections, -(-MAX_MACHINES // self.lanes))
        builder.branch(done)
        builder.position_at_end(done)

    def _evaluate_rows(self, start: Any, stop: Any, at_once: int, sections: Any, room: int) -> None:
        builder = self.builder
        delays = [cgutils.alloca_once(builder, self.pair, size=room) for _ in range(at_once // 2)]
        last_step, last_section = builder.sub(self.side, _INDEX(1)), builder.sub(sections, _INDEX(1))
        with cgutils.for_range_slice(builder, start, stop, _INDEX(at_once)) as (first, _):
            rows = [builder.add(first, _INDEX(offset)) for offset in range(at_once)]
            self._locate_steps(rows, sections)

            cells = self._cells(_INDEX(0))
            with cgutils.for_range(builder, sections) as section:
                for pair, delay in enumerate(delays):
                    step = self._load_pair(cells, pair, section.index)
                    builder.store(step, builder.gep(delay, [section.index]))

            with cgutils.for_range(builder, last_step, start=_INDEX(1)) as step:
                self._advance(delays, self._cells(step.index), sections)

            cells = self._cells(last_step)
            for pair, delay in enumerate(delays):
                delay = builder.load(builder.gep(delay, [last_section]))
                ends = builder.add(delay, self._load_pair(cells, pair, last_section))
                for half, row in enumerate(rows[2 * pair : 2 * pair + 2]):
                    end = builder.extract_element(ends, _INDEX((half + 1) * self.lanes - 1))
                    builder.store(builder.zext(end, _INDEX), builder.gep(self.makespans, [row]))

    def _locate_steps(self, rows: list[Any], sections: Any) -> None:
        """The byte offset of every step of these orders. Scalar address arithmetic costs more than the steps."""
        builder = self.builder
        cell_bytes = builder.mul(sections, _INDEX(VECTOR_BYTES))
        per_next, per_previous = self._splat(cell_bytes), self._splat(builder.mul(cell_bytes, self.side))
        with cgutils.for_range_slice(builder, _INDEX(0), self.side, _INDEX(OFFSET_LANES)) as (start, _):
            for row, offsets in zip(rows, self.offsets, strict=False):
                jobs = builder.gep(self.orders, [builder.add(builder.mul(row, self.row_length), start)])
                previous, following = (
                    builder.zext(_load_jobs(builder, builder.gep(jobs, [_INDEX(ahead)]), OFFSET_LANES), _OFFSETS)
                    for ahead in (0, 1)
                )
                value = builder.add(builder.mul(previous, per_previous), builder.mul(following, per_next))
                builder.store(value, builder.bitcast(builder.gep(offsets, [start]), _OFFSETS.as_pointer()), align=4)

    def _splat(self, value: Any) -> Any:
        first = self.builder.insert_element(_OFFSETS(None), self.builder.trunc(value, _OFFSET), _INDEX(0))
        return self.builder.shuffle_vector(first, first, _mask([0] * OFFSET_LANES))

    def _cells(self, step: Any) -> list[Any]:
        """For each order, the table's cell for that step."""
        builder = self.builder
        offsets = [builder.zext(builder.load(builder.gep(offsets, [step])), _INDEX) for offsets in self.offsets]
        return [builder.bitcast(builder.gep(self.steps, [at]), self.section.as_pointer()) for at in offsets]

    def _advance(self, delays: list[Any], cells: list[Any], sections: Any) -> None:
        """D = prefix_max(D + step), section by section."""
        builder = self.builder
        carries = [cgutils.alloca_once(builder, self.pair) for _ in delays]

        def advance_section(section: Any, first: bool) -> None:
            for pair, (delay, carry) in enumerate(zip(delays, carries, strict=True)):
                slot = builder.gep(delay, [section])
                value = self._prefix_max(builder.add(builder.load(slot), self._load_pair(cells, pair, section)))
                if not first:
                    value = self._max(value, self._shuffle(builder.load(carry), lambda _: self.lanes - 1))
                builder.store(value, slot)
                builder.store(value, carry)

        advance_section(_INDEX(0), first=True)
        with cgutils.for_range(builder, sections, start=_INDEX(1)) as section:
            advance_section(section.index, first=False)

    def _load_pair(self, cells: list[Any], pair: int, section: Any) -> Any:
        builder = self.builder
        low, high = (builder.load(builder.gep(cell, [section])) for cell in cells[2 * pair : 2 * pair + 2])
        return builder.shuffle_vector(low, high, _mask(list(range(2 * self.lanes))))

    def _prefix_max(self, value: Any) -> Any:
        # The zeros shifted in do no harm: lanes are unsigned.
        for shift in (1, 2, 4):
            if shift < self.lanes:
                value = self._max(value, self._shuffle(value, shift.__rsub__))
        return value

    def _shuffle(self, value: Any, source: Callable[[int], int]) -> Any:
        """Within each order's half, lane i takes lane `source(i)`, or zero if that is negative."""
        picks = [
            half + source(lane) if source(lane) >= 0 else 2 * self.lanes
            for half in (0, self.lanes)
            for lane in range(self.lanes)
        ]
        return self.builder.shuffle_vector(value, self.pair(None), _mask(picks))

    def _max(self, one: Any, other: Any) -> Any:
        return self.builder.select(self.builder.icmp_unsigned(">", one, other), one, other)


def _mask(picks: list[int]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks)


def _load_jobs(builder: Any, first: Any, count: int) -> Any:
    return builder.load(builder.bitcast(first, ir.VectorType(ir.IntType(16), count).as_pointer()), align=2)


def _arrays(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments, with each array opened into its fields."""
    return [
        context.make_array(kind)(context, builder, value) if isinstance(kind, types.Array) else value
        for kind, value in zip(signature.args, values, strict=True)
    ]


def _evaluate_orders(_: Any, steps: Any, orders: Any, count: Any, makespans: Any) -> Any:
    """Writes the makespans of the first `count` rows of `orders`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        steps, orders, count, makespans = _arrays(context, builder, signature, values)
        _Evaluation(builder, steps, orders, makespans).emit(count)

    return types.void(steps, orders, types.int64, makespans), emit


def _copy_order(_: Any, source: Any, target: Any) -> Any:
    """Copies one row of `blank_orders` over another."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        source, target = _arrays(context, builder, signature, values)
        length = builder.extract_value(source.shape, 0)
        with cgutils.for_range_slice(builder, _INDEX(0), length, _INDEX(COPY_LANES)) as (start, _):
            jobs = _load_jobs(builder, builder.gep(source.data, [start]), COPY_LANES)
            builder.store(jobs, builder.bitcast(builder.gep(target.data, [start]), jobs.type.as_pointer()), align=2)

    return types.void(source, target), emit


evaluate_orders = cast(Callable[[Any, Order, int, Numbers], None], intrinsic(_evaluate_orders))
copy_order = cast(Callable[[Order, Order], None], intrinsic(_copy_order))
