"""Judging a rotation from a bird's heads and tails, at a cost that does not grow with the number of jobs.

The shorter of the two stretches is taken as a block that leaves one place and enters another.
"""

from typing import Any

import numpy as np

from mbotune.solver.kernel.compiling import inlined
from mbotune.solver.kernel.moves import Move
from mbotune.solver.kernel.lanes import at
from mbotune.solver.kernel.paths import Row, advance, joined
from mbotune.solver.kernel.shop import Order, Shop


@inlined
def _as_block(move: Move) -> Move:
    """The block [start, stop), and the position that it is put before."""
    first, second, third = move
    return (first, second, third) if second - first <= third - second else (second, third, first)


@inlined
def trace_critical_path(shop: Shop, heads: Row, machines: Order) -> None:
    """For each position, the machine on which a longest path reaches it from the position before."""
    machine = machines[shop.jobs + 1] = shop.machines - 1
    for position in range(shop.jobs, 0, -1):
        head = at(heads, position)
        while machine and at(head, machine - 1) == at(head, machine):
            machine -= 1
        machines[np.uint64(position)] = machine


@inlined
def change_of_critical_path(steps: Row, order: Order, machines: Order, move: Move) -> int:
    start, stop, target = _as_block(move)
    there = at(machines, target)
    change = np.int64(steps[at(order, start - 1), at(order, stop)][at(machines, start)])
    change -= steps[at(order, start - 1), at(order, start)][at(machines, start)]
    change -= steps[at(order, target - 1), at(order, target)][there]
    previous = target - 1
    for position in range(start, stop):
        change += steps[at(order, previous), at(order, position)][there]
        change -= steps[at(order, position), at(order, position + 1)][at(machines, position + 1)]
        previous = position
    return int(change + steps[at(order, previous), at(order, target)][there])


@inlined
def _with_stretch(steps: Row, order: Order, heads: Row, tails: Row, spare: Row, stretch: Order, gap: Move) -> int:
    """The lifted makespan with `stretch` in place of the jobs [first, last)."""
    first, last, _ = gap
    head, previous = at(heads, first - 1), at(order, first - 1)
    for job in stretch:
        advance(head, steps[previous, job], spare)
        head, previous = spare, job
    return joined(head, steps[previous, at(order, last)], at(tails, last))


@inlined
def two_makespans(steps: Row, order: Order, heads: Row, tails: Row, spare: Row, move: Move) -> int:
    """The makespan without the block, plus that with a second copy of the block in its new place."""
    start, stop, target = _as_block(move)
    without = joined(at(heads, start - 1), steps[at(order, start - 1), at(order, stop)], at(tails, stop))
    block = order[np.uint64(start) : np.uint64(stop)]
    return without + _with_stretch(steps, order, heads, tails, spare, block, (target, target, 0))
