"""Inserting a job at its best position with heads and tails, and NEH built on that.

Each position tried is one evaluation, accelerated though it is.
"""

import numpy as np

from mbotune.solver.kernel.paths import Paths, advance, follow, joined
from mbotune.solver.kernel.primitives.compiling import compiled, inlined
from mbotune.solver.kernel.primitives.lanes import at
from mbotune.solver.kernel.primitives.randomness import Stream, below
from mbotune.solver.kernel.shop import Order, Shop

_POSITION_BITS = 12
_POSITION_MASK = (1 << _POSITION_BITS) - 1
_NOTHING = 1 << 62


@inlined
def put(order: Order, length: int, position: int, job: int) -> None:
    """Inserts a job into `order`, which holds `length` jobs and the edge behind them."""
    for moved in range(length + 1, position - 1, -1):
        order[np.uint64(moved + 1)] = order[np.uint64(moved)]
    order[position] = job


@inlined
def take(order: Order, length: int, position: int) -> int:
    job = order[position]
    for moved in range(position, length + 1):
        order[np.uint64(moved)] = order[np.uint64(moved + 1)]
    return int(job)


@inlined
def _try_position(shop: Shop, paths: Paths, order: Order, length: int, job: int, position: int) -> int:
    """The lifted makespan with the position below it, so that one comparison ranks and breaks ties."""
    advance(at(paths.heads[0], position - 1), shop.steps[at(order, position - 1), np.uint64(job)], paths.spare)
    tail = at(paths.tails[0], position + shop.jobs - length)
    return joined(paths.spare, shop.steps[np.uint64(job), at(order, position)], tail) << _POSITION_BITS | position


@inlined
def _put_at_best(shop: Shop, order: Order, length: int, job: int, best: int) -> int:
    put(order, length, best & _POSITION_MASK, job)
    return (best >> _POSITION_BITS) - shop.lift


@compiled
def insert_best(shop: Shop, paths: Paths, order: Order, length: int, job: int, positions: int) -> int:
    """Puts `job` at the best of the first `positions` positions, and returns the makespan."""
    follow(shop.steps, paths, 0, order, length)
    best = _NOTHING
    for position in range(1, positions + 1):
        best = min(best, _try_position(shop, paths, order, length, job, position))
    return _put_at_best(shop, order, length, job, best)


@inlined
def _insert_screened(shop: Shop, paths: Paths, order: Order, length: int, job: int, positions: int) -> int:
    """Likewise, among the `positions` at which the job adds the least setup time."""
    follow(shop.steps, paths, 0, order, length)
    sums, best, tried = shop.setup_sums, _NOTHING, -_NOTHING
    for _ in range(positions):
        following = _NOTHING
        for position in range(1, length + 2):
            before, after = at(order, position - 1), at(order, position)
            added = np.int64(sums[before, np.uint64(job)]) + sums[np.uint64(job), after] - sums[before, after]
            key = added << _POSITION_BITS | position
            following = min(following, key if key > tried else _NOTHING)
        tried = following
        best = min(best, _try_position(shop, paths, order, length, job, tried & _POSITION_MASK))
    return _put_at_best(shop, order, length, job, best)


@compiled
def construct(shop: Shop, paths: Paths, order: Order, budget: int, most_positions: int) -> tuple[int, int]:
    """Builds an order by NEH, trying at most `most_positions` for a job. Returns the makespan and the evaluations.

    Where the budget cannot pay for all of it, the longest jobs keep their order and only the rest are inserted.
    """
    jobs = shop.jobs
    kept, spent = jobs - 1, min(jobs, most_positions)
    while kept > 1 and spent + min(kept, most_positions) <= budget:
        spent += min(kept, most_positions)
        kept -= 1
    for position in range(jobs):
        order[position + 1] = shop.longest_first[position] if position < kept else jobs
    makespan = 0
    for length in range(kept, jobs):
        job = int(shop.longest_first[length])
        if length < most_positions:
            makespan = insert_best(shop, paths, order, length, job, min(length + 1, budget))
        else:
            makespan = _insert_screened(shop, paths, order, length, job, most_positions)
    return makespan, min(spent, budget)


@compiled
def rebuild(shop: Shop, paths: Paths, order: Order, removed: Order, stream: Stream, budget: int) -> tuple[int, int]:
    """Takes out as many random jobs as `removed` holds, and inserts each again at its best position.

    Returns the makespan, which is −1 if the budget ended first, and the evaluations spent.
    """
    jobs, count = shop.jobs, len(removed)
    for gone in range(count):
        removed[gone] = take(order, jobs - gone, 1 + below(stream, jobs - gone))
    makespan, spent = -1, 0
    for back in range(count):
        length, job = jobs - count + back, int(removed[back])
        positions = min(length + 1, budget - spent)
        if positions == 0:
            put(order, length, 1, job)
            makespan = -1
        else:
            makespan = insert_best(shop, paths, order, length, job, positions)
            spent += positions
    return makespan, spent
