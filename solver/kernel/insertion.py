"""Inserting a job at its best position with heads and tails, and NEH built on that.

Each position tried is one evaluation, accelerated though it is.
"""

import numpy as np

from mbotune.solver.kernel.compiling import compiled, inlined
from mbotune.solver.kernel.lanes import at
from mbotune.solver.kernel.paths import Paths, advance, follow, joined
from mbotune.solver.kernel.shop import Order, Shop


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
def insert_best(shop: Shop, paths: Paths, order: Order, length: int, job: int, positions: int) -> int:
    """Puts `job` at the best of the first `positions` positions, and returns the makespan."""
    steps, heads, tails = shop.steps, paths.heads[0], paths.tails[0][shop.jobs - length :]
    follow(steps, paths, 0, order, length)
    best = 1 << 62  # a makespan, with the position below it
    for position in range(1, positions + 1):
        advance(at(heads, position - 1), steps[at(order, position - 1), np.uint64(job)], paths.spare)
        makespan = joined(paths.spare, steps[np.uint64(job), at(order, position)], at(tails, position))
        best = min(best, makespan << 16 | position)
    put(order, length, best & 0xFFFF, job)
    return (best >> 16) - shop.lift


@compiled
def construct(shop: Shop, paths: Paths, order: Order, budget: int) -> tuple[int, int]:
    """NEH with setups; returns the makespan and the evaluations spent, at most `budget`.

    Where the budget cannot pay for all of it, the longest jobs keep their order and only the rest are inserted.
    """
    jobs = shop.jobs
    kept, spent = jobs - 1, jobs
    while kept > 1 and spent + kept <= budget:
        spent += kept
        kept -= 1
    for position in range(jobs):
        order[position + 1] = shop.longest_first[position] if position < kept else jobs
    makespan = 0
    for length in range(kept, jobs):
        makespan = insert_best(shop, paths, order, length, int(shop.longest_first[length]), min(length + 1, budget))
    return makespan, min(spent, budget)
