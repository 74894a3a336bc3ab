"""How the evaluation finds the steps of its orders in a shop's table."""

from collections.abc import Callable, Mapping
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from mbotune.solver.kernel.primitives.lanes import shuffled, splat
from mbotune.solver.kernel.primitives.orders import load_jobs
from mbotune.solver.kernel.shop import OFFSET_LANES, ORDERS_AT_ONCE, VECTOR_BYTES
from mbotune.solver.problem.maxima import MAX_JOBS

INDEX = ir.IntType(64)
_OFFSET = ir.IntType(32)
_OFFSETS = ir.VectorType(_OFFSET, OFFSET_LANES)


def switch(builder: Any, value: Any, cases: Mapping[int, int], default: int, emit: Callable[[int], None]) -> None:
    """Emits each variant of some code once, and a jump to the one that `cases` gives for a value."""
    blocks = {variant: builder.append_basic_block() for variant in sorted({default, *cases.values()})}
    done = builder.append_basic_block()
    jump = builder.switch(value, blocks[default])
    for case, variant in cases.items():
        jump.add_case(INDEX(case), blocks[variant])
    for variant, block in blocks.items():
        builder.position_at_end(block)
        emit(variant)
        builder.branch(done)
    builder.position_at_end(done)


class Tables:
    """The arguments of an evaluation, as values of LLVM. `side` is the number of jobs, with the edge."""

    def __init__(
        self, builder: Any, steps: Any, side: Any, width: Any, machines: Any, orders: Any, row_length: Any, ends: Any
    ) -> None:
        self.builder, self.side, self.machines = builder, side, machines
        self.orders, self.row_length, self.makespans = orders, row_length, ends
        lane = steps.type.pointee
        self.lanes = VECTOR_BYTES * 8 // lane.width
        self.group = 2 * self.lanes  # the orders that fill a register
        self.section = ir.VectorType(lane, self.lanes)
        self.pair = ir.VectorType(lane, self.group)
        self.steps = builder.bitcast(steps, ir.IntType(8).as_pointer())
        self.sections = builder.udiv(width, INDEX(self.lanes))
        # By [stretch of OFFSET_LANES steps][order][step in the stretch].
        self._offsets = cgutils.alloca_once(builder, _OFFSETS, size=(MAX_JOBS // OFFSET_LANES + 2) * ORDERS_AT_ONCE)

    def links(self, row: Any, start: Any, count: int) -> list[Any]:
        """Returns two vectors: the jobs before `count` steps of an order, and those after them."""
        builder = self.builder
        jobs = builder.gep(self.orders, [builder.add(builder.mul(row, self.row_length), start)])
        return [load_jobs(builder, builder.gep(jobs, [INDEX(ahead)]), count) for ahead in (0, 1)]

    def locate_steps(self, first: Any, count: int, sections: Any) -> None:
        """Works out the byte offset of every step of these orders. Scalar arithmetic costs more than the steps."""
        builder = self.builder
        cell_bytes = builder.mul(sections, INDEX(VECTOR_BYTES))
        per_next = splat(builder, _OFFSETS, cell_bytes)
        per_previous = splat(builder, _OFFSETS, builder.mul(cell_bytes, self.side))
        with cgutils.for_range_slice(builder, INDEX(0), self.side, INDEX(OFFSET_LANES)) as (start, stretch):
            for order in range(count):
                links = self.links(builder.add(first, INDEX(order)), start, OFFSET_LANES)
                previous, following = (builder.zext(jobs, _OFFSETS) for jobs in links)
                value = builder.add(builder.mul(previous, per_previous), builder.mul(following, per_next))
                place = builder.add(builder.mul(stretch, INDEX(count)), INDEX(order))
                builder.store(value, builder.gep(self._offsets, [place]))

    def cells(self, step: Any, count: int) -> Any:
        """Returns where the first order's offset for that step is. The others follow, `OFFSET_LANES` apart."""
        builder = self.builder
        within = builder.and_(step, INDEX(OFFSET_LANES - 1))
        place = builder.add(builder.mul(builder.sub(step, within), INDEX(count)), within)
        return builder.gep(builder.bitcast(self._offsets, _OFFSET.as_pointer()), [place])

    def prefetch(self, cells: Any, count: int) -> None:
        """Asks for both ends of the cells of a stretch later. Past the last one, that is a harmless guess."""
        builder = self.builder
        kind = ir.FunctionType(ir.VoidType(), [self.steps.type, _OFFSET, _OFFSET, _OFFSET])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        last = builder.gep(self.steps, [builder.mul(builder.sub(self.sections, INDEX(1)), INDEX(VECTOR_BYTES))])
        for order in range(count):
            offset = builder.zext(builder.load(builder.gep(cells, [INDEX((count + order) * OFFSET_LANES)])), INDEX)
            for base in (self.steps, last):
                builder.call(prefetch, [builder.gep(base, [offset]), _OFFSET(0), _OFFSET(3), _OFFSET(1)])

    def load_pair(self, cells: Any, one: int, other: int, section: Any) -> Any:
        """Returns a register with a section of the steps of two orders."""
        builder, halves = self.builder, []
        steps = builder.gep(self.steps, [builder.mul(section, INDEX(VECTOR_BYTES))])
        for order in (one, other):
            # Atomic, or the compiler keeps sixteen addresses for the next section, and spills them.
            offset = builder.load_atomic(builder.gep(cells, [INDEX(order * OFFSET_LANES)]), "monotonic", 4)
            cell = builder.gep(steps, [builder.zext(offset, INDEX)])
            halves.append(builder.load(builder.bitcast(cell, self.section.as_pointer())))
        return self.paired(*halves)

    def paired(self, one: Any, other: Any) -> Any:
        return shuffled(self.builder, one, other, list(range(self.group)))
