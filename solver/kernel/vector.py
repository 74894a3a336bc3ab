"""The vector code, as generic LLVM IR that any CPU can run: evaluating orders, and copying them.

Machines are cut into sections of 16 bytes. A register holds the same section of two orders, so no
shuffle crosses a 128-bit lane, and two registers advance side by side to hide each other's latency.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mbotune.solver.kernel.shop import COPY_LANES, ORDERS_AT_ONCE, VECTOR_BYTES, Numbers, Order
from mbotune.solver.limits import MAX_MACHINES

_INDEX = ir.IntType(64)
_PAIRS = ORDERS_AT_ONCE // 2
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
        self.steps = builder.bitcast(steps.data, self.section.as_pointer())
        self.side, _, width = cgutils.unpack_tuple(builder, steps.shape)
        self.sections = builder.udiv(width, _INDEX(self.lanes))
        self.orders = orders.data
        self.row_length = builder.extract_value(orders.shape, 1)
        self.makespans = makespans.data

    def emit(self, count: Any) -> None:
        builder = self.builder
        general, done = builder.append_basic_block("general"), builder.append_basic_block("done")
        switch = builder.switch(self.sections, general)
        for sections in range(1, _UNROLLED_SECTIONS + 1):
            case = builder.append_basic_block(f"sections{sections}")
            switch.add_case(_INDEX(sections), case)
            builder.position_at_end(case)
            self._all_orders(count, _INDEX(sections), sections)
            builder.branch(done)
        builder.position_at_end(general)
        self._all_orders(count, self.sections, -(-MAX_MACHINES // self.lanes))
        builder.branch(done)
        builder.position_at_end(done)

    def _all_orders(self, count: Any, sections: Any, room: int) -> None:
        builder = self.builder
        delays = [cgutils.alloca_once(builder, self.pair, size=room) for _ in range(_PAIRS)]
        edge = builder.sub(self.side, _INDEX(1))
        with cgutils.for_range_slice(builder, _INDEX(0), count, _INDEX(ORDERS_AT_ONCE)) as (first, _):
            numbers = [builder.add(first, _INDEX(offset)) for offset in range(ORDERS_AT_ONCE)]
            rows = [builder.gep(self.orders, [builder.mul(number, self.row_length)]) for number in numbers]
            jobs = [cgutils.alloca_once_value(builder, edge) for _ in rows]

            cells = self._next_cells(rows, jobs, _INDEX(1), sections)
            with cgutils.for_range(builder, sections) as section:
                for pair, delay in enumerate(delays):
                    step = self._load_pair(cells, pair, section.index)
                    builder.store(step, builder.gep(delay, [section.index]))

            with cgutils.for_range(builder, self.side, start=_INDEX(2)) as position:
                self._advance(delays, self._next_cells(rows, jobs, position.index, sections), sections)

            cells = self._next_cells(rows, jobs, self.side, sections)
            last = builder.sub(sections, _INDEX(1))
            for pair, delay in enumerate(delays):
                ends = builder.add(builder.load(builder.gep(delay, [last])), self._load_pair(cells, pair, last))
                for half in range(2):
                    end = builder.extract_element(ends, _INDEX((half + 1) * self.lanes - 1))
                    builder.store(builder.zext(end, _INDEX), builder.gep(self.makespans, [numbers[2 * pair + half]]))

    def _next_cells(self, rows: list[Any], jobs: list[Any], position: Any, sections: Any) -> list[Any]:
        """For each order, where the step from its current job to the one at `position` starts."""
        builder, cells = self.builder, []
        for row, current in zip(rows, jobs, strict=True):
            job = builder.zext(builder.load(builder.gep(row, [position])), _INDEX)
            cell = builder.add(builder.mul(builder.load(current), self.side), job)
            cells.append(builder.gep(self.steps, [builder.mul(cell, sections)]))
            builder.store(job, current)
        return cells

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
        chunk = ir.VectorType(ir.IntType(16), COPY_LANES).as_pointer()
        length = builder.extract_value(source.shape, 0)
        with cgutils.for_range_slice(builder, _INDEX(0), length, _INDEX(COPY_LANES)) as (start, _):
            jobs = builder.load(builder.bitcast(builder.gep(source.data, [start]), chunk), align=2)
            builder.store(jobs, builder.bitcast(builder.gep(target.data, [start]), chunk), align=2)

    return types.void(source, target), emit


evaluate_orders = cast(Callable[[Any, Order, int, Numbers], None], intrinsic(_evaluate_orders))
copy_order = cast(Callable[[Order, Order], None], intrinsic(_copy_order))
