"""Migrating Birds Optimization (Duman, Uysal and Alkaya 2012), as Benkalai et al. (2016) apply it.

Rank 0 leads, odd ranks are the left wing and even ranks the right. A bird's own neighbors depend only on the
flock at the start of the tour, so a whole tour is made and evaluated as one batch before any bird chooses.
"""

import numpy as np
from numpy.typing import NDArray

from mbotune.solver.kernel.evaluation import evaluate_orders
from mbotune.solver.kernel.flock import Flock, Options
from mbotune.solver.kernel.insertion import construct
from mbotune.solver.kernel.moves import INSERTION, SWAP, copy_moved, draw_move, shuffle
from mbotune.solver.kernel.neighbors import make_neighbors, make_paper_neighbors
from mbotune.solver.kernel.paths import Paths
from mbotune.solver.kernel.primitives.compiling import EntryPoint, inlined, pasted
from mbotune.solver.kernel.primitives.orders import copy_order
from mbotune.solver.kernel.primitives.randomness import draw, start_stream
from mbotune.solver.kernel.results import Results, offer
from mbotune.solver.kernel.shop import Numbers, Shop

# A key is a makespan with the neighbor's row below it: one comparison ranks, and breaks ties by age.
_ROW_BITS = 20
_ROW_MASK = (1 << _ROW_BITS) - 1
_NO_KEY = (1 << 63) - 1
_LEFT, _RIGHT = 1, 2


@pasted
def _take_off(shop: Shop, options: Options, flock: Flock, paths: Paths, results: Results, run: int) -> None:
    """Random orders are free, as in the paper; a constructed leader is paid for."""
    for bird in range(options.birds):
        flock.ranks[bird] = bird
        shuffle(flock.orders[bird], shop.jobs, flock.stream)
    evaluate_orders(shop.steps, shop.machines, flock.orders, options.birds, flock.makespans)
    for bird in range(options.birds):
        offer(results, run, flock.orders[bird], flock.makespans[bird], options.budget)
    if options.start_positions:
        built = construct(shop, paths, flock.orders[0], options.budget, options.start_positions)
        flock.makespans[0], results.evaluations[run] = built
        offer(results, run, flock.orders[0], flock.makespans[0], options.budget)


@inlined
def _add_to_pool(pool: Numbers, size: int, key: int) -> None:
    """A sorted insertion without branches; the worst key falls off the end."""
    for place in range(size):
        held = pool[place]
        pool[place] = min(held, key)
        key = max(held, key)


@inlined
def _choose_and_share(options: Options, flock: Flock, count: int, slack: int, results: Results, run: int) -> None:
    """Front to back, each bird may take the best of its pool, and hands the next best on."""
    shared = options.shared
    handed = 2 * shared if options.deal else shared
    pool = flock.pools[0]
    for place in range(handed + 1):
        pool[place] = _NO_KEY
    hopeless = 0  # no bird would take such a makespan, so it need not be ranked
    for each in range(options.birds):
        hopeless = max(hopeless, flock.makespans[np.uint64(each)] + slack)
    rank, first, until = 0, 0, options.neighbors
    while first < count:
        for row in range(first, min(until, count)):
            if flock.neighbor_makespans[np.uint64(row)] < hopeless:
                _add_to_pool(pool, handed + 1, flock.neighbor_makespans[np.uint64(row)] << _ROW_BITS | row)
        bird, makespan = flock.ranks[np.uint64(rank)], pool[0] >> _ROW_BITS
        if makespan < flock.makespans[bird] + slack:
            flock.makespans[bird] = makespan
            copy_order(flock.neighbors[pool[0] & _ROW_MASK], flock.orders[bird])
            offer(results, run, flock.orders[bird], makespan, options.budget)
            for place in range(handed):
                pool[place] = pool[place + 1]
        pool[np.uint64(handed)] = _NO_KEY
        if rank == 0:
            _share_with_wings(options, flock.pools)
            handed = shared
        rank += 1
        pool = flock.pools[np.uint64(_RIGHT - (rank & 1))]
        first, until = until, until + options.neighbors - shared


@inlined
def _share_with_wings(options: Options, pools: Numbers) -> None:
    deal = int(options.deal)
    for place in range(options.shared):
        pools[_LEFT, place] = pools[0, np.uint64(place << deal)]
        pools[_RIGHT, place] = pools[0, np.uint64((place << deal) + deal)]
    pools[_LEFT, options.shared] = pools[_RIGHT, options.shared] = _NO_KEY


@inlined
def _change_leader(ranks: NDArray[np.uint32], wing: int) -> None:
    leader, vacant = ranks[0], np.uint64(0)
    for rank in range(wing, len(ranks), 2):
        ranks[vacant] = ranks[np.uint64(rank)]
        vacant = np.uint64(rank)
    ranks[vacant] = leader


@pasted
def _restructure(shop: Shop, options: Options, flock: Flock, results: Results, run: int) -> None:
    """The best order leads, and each follower starts anew two random insertions away from it."""
    best, spare = results.orders[run], flock.orders[flock.ranks[0]]
    count = min(options.birds - 1, options.budget - results.evaluations[run])
    for row in range(count):
        for source, target in ((best, spare), (spare, flock.neighbors[row])):
            if shop.jobs < 3:
                copy_moved(source, target, SWAP, (1, shop.jobs, 1))
            else:
                copy_moved(source, target, INSERTION, draw_move(INSERTION, draw(flock.stream), shop.jobs, 1))
    copy_order(best, spare)
    flock.makespans[flock.ranks[0]] = results.makespans[run]
    evaluate_orders(shop.steps, shop.machines, flock.neighbors, count, flock.neighbor_makespans)
    results.evaluations[run] += count
    for row in range(count):
        bird = flock.ranks[row + 1]
        copy_order(flock.neighbors[row], flock.orders[bird])
        flock.makespans[bird] = flock.neighbor_makespans[row]
        offer(results, run, flock.orders[bird], flock.makespans[bird], options.budget)


@pasted
def _fly(shop: Shop, options: Options, flock: Flock, paths: Paths, results: Results, run: int) -> None:
    budget, spent = options.budget, results.evaluations
    tours_led, wing = 0, _RIGHT
    best, improved_at, restructured_at = results.makespans[run], spent[run], spent[run]
    while spent[run] < budget and not results.stop[0]:
        left, slack = budget - spent[run], int(options.accept_ties)
        if options.threshold:
            slack += options.threshold * (left >> options.threshold_shift) // (budget >> options.threshold_shift)

        if options.paper_moves:
            count = cost = min(len(options.makers), left)
            make_paper_neighbors(shop.jobs, options, flock, count)
        else:
            kind_shift = (spent[run] - improved_at) // options.vns_stall if options.vns_stall else 0
            count, cost = make_neighbors(shop, options, flock, paths, left, kind_shift)
        evaluate_orders(shop.steps, shop.machines, flock.neighbors, count, flock.neighbor_makespans)
        spent[run] += cost
        _choose_and_share(options, flock, count, slack, results, run)

        tours_led += 1
        if tours_led == options.tours:
            _change_leader(flock.ranks, wing)
            tours_led = 0
            wing = _LEFT + _RIGHT - wing if options.alternate_wings else wing

        if results.makespans[run] < best:
            best, improved_at = results.makespans[run], spent[run]
        elif 0 < options.restructure_stall <= spent[run] - max(improved_at, restructured_at):
            _restructure(shop, options, flock, results, run)
            restructured_at = spent[run]


@EntryPoint
def run_mbo(
    shop: Shop, options: Options, flock: Flock, paths: Paths, seeds: NDArray[np.uint64], results: Results
) -> None:
    for run in range(len(seeds)):
        start_stream(flock.stream, seeds[run])
        _take_off(shop, options, flock, paths, results, run)
        _fly(shop, options, flock, paths, results, run)
        if results.stop[0]:
            return
