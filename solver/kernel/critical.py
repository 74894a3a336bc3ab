"""Judging a rotation by a bird's critical path alone.

The shorter of the two stretches is taken as a block, which leaves the path on one machine and joins it on another.
"""

import numpy as np

from mbotune.solver.kernel.moves import Move
from mbotune.solver.kernel.paths import Row
from mbotune.solver.kernel.primitives.compiling import inlined
from mbotune.solver.kernel.primitives.lanes import at
from mbotune.solver.kernel.shop import Order, Shop


@inlined
def trace_critical_path(shop: Shop, heads: Row, machines: Order) -> None:
    """Finds for each position the machine on which a longest path reaches it from the position before."""
    machine = machines[shop.jobs + 1] = shop.machines - 1
    for position in range(shop.jobs, 0, -1):
        head = at(heads, position)
        while machine and at(head, machine - 1) == at(head, machine):
            machine -= 1
        machines[np.uint64(position)] = machine


@inlined
def _step(steps: Row, order: Order, position: int, other: int, machine: int) -> int:
    return np.int64(steps[at(order, position), at(order, other), machine])  # type: ignore[return-value]


@inlined
def change_of_critical_path(steps: Row, order: Order, machines: Order, move: Move) -> int:
    first, second, third = move
    start, stop, target = (first, second, third) if second - first <= third - second else (second, third, first)
    here, there = at(machines, start), at(machines, target)
    change = _step(steps, order, start - 1, stop, here) - _step(steps, order, start - 1, start, here)
    previous = target - 1
    for position in range(start, stop):
        change += _step(steps, order, previous, position, there)
        change -= _step(steps, order, position, position + 1, at(machines, position + 1))
        previous = position
    return change + _step(steps, order, previous, target, there) - _step(steps, order, target - 1, target, there)
