"""Inserting a job at its best position with heads and tails (Taillard 1990), and NEH built on that.

Each position tried is one evaluation, accelerated though it is.
"""

from typing import NamedTuple

import numpy as np

from mbotune.solver.kernel.compiling import compiled, inlined
from mbotune.solver.kernel.shop import Numbers, Order, Shop


class Scratch(NamedTuple):
    head: Numbers  # [machine]
    tails: Numbers  # [position][machine]: the longest way from there to the end


def blank_scratch(shop: Shop) -> Scratch:
    width = shop.steps.shape[2]
    return Scratch(np.zeros(width, np.int64), np.zeros((shop.jobs + 2, width), np.int64))


@inlined
def put(order: Order, length: int, position: int, job: int) -> None:
    """`order` holds `length` jobs, and the edge behind them."""
    for moved in range(length + 1, position - 1, -1):
        order[np.uint64(moved + 1)] = order[np.uint64(moved)]
    order[position] = job


@inlined
def take(order: Order, length: int, position: int) -> int:
    job = order[position]
    for moved in range(position, length + 1):
        order[np.uint64(moved)] = order[np.uint64(moved + 1)]
    return int(job)


@compiled
def insert_best(shop: Shop, scratch: Scratch, order: Order, length: int, job: int, positions: int) -> int:
    """Puts `job` at the best of the first `positions` positions, and returns the makespan."""
    steps, head, tails = shop.steps, scratch.head, scratch.tails
    width = len(head)
    for machine in range(width):
        head[machine] = tails[length + 1, machine] = 0
    for position in range(length, 0, -1):
        step, behind, tail = steps[order[position], order[position + 1]], tails[position + 1], tails[position]
        longest = -(1 << 62)
        for machine in range(width - 1, -1, -1):
            lane = np.uint64(machine)
            longest = max(longest, step[lane] + behind[lane])
            tail[lane] = longest

    best, best_position = 1 << 62, 1
    for position in range(1, positions + 1):
        previous, following = order[position - 1], order[position]
        into, out, past = steps[previous, job], steps[job, following], steps[previous, following]
        tail = tails[position]
        delay = makespan = next_head = 0
        for machine in range(width):
            delay = max(delay, head[machine] + into[machine])
            makespan = max(makespan, delay + out[machine] + tail[machine])
            next_head = max(next_head, head[machine] + past[machine])
            head[machine] = next_head
        if makespan < best:
            best, best_position = makespan, position
    put(order, length, best_position, job)
    return best


@compiled
def construct(shop: Shop, scratch: Scratch, order: Order, budget: int) -> tuple[int, int]:
    """NEH with setups; returns the makespan and the evaluations spent, at most `budget`.

    Where the budget cannot pay for all of it, the longest jobs keep their order and only the rest are inserted.
    """
    jobs = shop.jobs
    kept, spent = jobs - 1, jobs
    while kept > 1 and spent + kept <= budget:
        spent += kept
        kept -= 1
    for position in range(kept):
        order[position + 1] = shop.longest_first[position]
    order[kept + 1] = jobs
    makespan = 0
    for length in range(kept, jobs):
        makespan = insert_best(shop, scratch, order, length, int(shop.longest_first[length]), min(length + 1, budget))
    return makespan, min(spent, budget)
