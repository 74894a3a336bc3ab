"""Iterated greedy with local search (Ruiz and Stützle 2008), stopped at an exact budget."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbotune.solver.kernel.insertion import construct, insert_best, rebuild, take
from mbotune.solver.kernel.moves import shuffle
from mbotune.solver.kernel.paths import Paths
from mbotune.solver.kernel.primitives.compiling import EntryPoint, compiled, inlined
from mbotune.solver.kernel.primitives.orders import copy_order
from mbotune.solver.kernel.primitives.randomness import Stream, draw, start_stream
from mbotune.solver.kernel.results import Results, offer
from mbotune.solver.kernel.shop import Order, Shop, blank_orders

_DESTROYED = 4
# Times the mean processing time: the authors' T = 0.5, over 10.
TEMPERATURE = 0.05


class Walk(NamedTuple):
    """The arrays that a run of iterated greedy works in."""

    current: Order
    candidate: Order
    visits: Order  # the order in which local search tries the jobs
    removed: Order
    stream: Stream


def blank_walk(jobs: int) -> Walk:
    current, candidate, visits = blank_orders(3, jobs)[:3]
    return Walk(current, candidate, visits, np.zeros(min(_DESTROYED, jobs), np.uint16), np.zeros(1, np.uint64))


@compiled
def _local_search(shop: Shop, paths: Paths, walk: Walk, makespan: int, budget: int, results: Results, run: int) -> int:
    """Reinserts each job, in random order, until a whole pass gains nothing."""
    jobs, order = shop.jobs, walk.candidate
    offer(results, run, order, makespan, budget)
    improved = True
    while improved:
        improved = False
        shuffle(walk.visits, jobs, walk.stream)
        for visit in range(1, jobs + 1):
            positions = min(jobs, budget - results.evaluations[run])
            if positions == 0 or results.stop[0]:
                return makespan
            position = 1
            while order[position] != walk.visits[visit]:
                position += 1
            job = take(order, jobs, position)
            before, makespan = makespan, insert_best(shop, paths, order, jobs - 1, job, positions)
            results.evaluations[run] += positions
            offer(results, run, order, makespan, budget)
            improved |= makespan < before
    return makespan


@inlined
def _chance_of_worsening(loss: float) -> float:
    """exp(−loss) as (1 − loss/1024)^1024: plain arithmetic is the same on every CPU, and libm is not."""
    chance = max(0.0, 1.0 - loss / 1024.0)
    for _ in range(10):
        chance *= chance
    return chance


@EntryPoint
def run_greedy(
    shop: Shop,
    budget: int,
    temperature: float,
    walk: Walk,
    paths: Paths,
    seeds: NDArray[np.uint64],
    results: Results,
) -> None:
    for run in range(len(seeds)):
        start_stream(walk.stream, seeds[run])
        makespan, results.evaluations[run] = construct(shop, paths, walk.candidate, budget, shop.jobs)
        current = makespan
        while makespan >= 0:
            makespan = _local_search(shop, paths, walk, makespan, budget, results, run)
            if results.stop[0]:
                return
            luck = float(np.uint64(draw(walk.stream)) >> np.uint64(11)) / 2.0**53
            if makespan <= current or luck < _chance_of_worsening((makespan - current) / temperature):
                current = makespan
                copy_order(walk.candidate, walk.current)
            copy_order(walk.current, walk.candidate)
            left = budget - results.evaluations[run]
            makespan, spent = rebuild(shop, paths, walk.candidate, walk.removed, walk.stream, left)
            results.evaluations[run] += spent
