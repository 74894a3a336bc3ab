"""Migrating Birds Optimization (Duman, Uysal and Alkaya 2012), as Benkalai et al. (2016) apply it.

A bird's own neighbors depend only on the flock at the start of the tour, so a whole tour is made and evaluated before
any bird chooses.
"""

import numpy as np
from numpy.typing import NDArray

from mbotune.solver.kernel.batches import evaluate_paper_tour
from mbotune.solver.kernel.evaluation import evaluate_orders
from mbotune.solver.kernel.flock import Flock, Options
from mbotune.solver.kernel.formation import LEFT, RIGHT, change_leader, makers_from_now
from mbotune.solver.kernel.insertion import construct
from mbotune.solver.kernel.moves import INSERTION, SWAP, copy_moved, draw_move, shuffle
from mbotune.solver.kernel.neighbors import make_neighbors
from mbotune.solver.kernel.own_moves import make_own_neighbors, seed_own_moves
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


@pasted
def _take_off(shop: Shop, options: Options, flock: Flock, paths: Paths, results: Results, run: int) -> None:
    """Random orders are free, as in the paper; a constructed leader is paid for."""
    for bird in range(options.birds):
        flock.ranks[bird] = bird
        shuffle(flock.orders[bird], shop.jobs, flock.stream)
    evaluate_orders(shop.steps, shop.machines, flock.orders, 0, options.birds, flock.makespans)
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
def _worst_makespan(options: Options, flock: Flock) -> int:
    worst = 0
    for bird in range(options.birds):
        worst = max(worst, flock.makespans[np.uint64(bird)])
    return worst


@inlined
def _choose_and_share(
    options: Options, flock: Flock, first: int, stop: int, slack: int, hopeless: int, results: Results, run: int
) -> None:
    """Front to back, each bird may take the best of its pool, and hands the next best on.

    The tour's neighbors are the rows from `first` to `stop`. Those before row 0 were hopeless.
    """
    shared = options.shared
    handed = 2 * shared if options.deal else shared
    pool = flock.pools[0]
    for place in range(handed + 1):
        pool[place] = _NO_KEY
    rank, until = 0, first + options.neighbors
    while first < stop:
        for row in range(max(first, 0), min(until, stop)):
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
        pool = flock.pools[np.uint64(RIGHT - (rank & 1))]
        first, until = until, until + options.neighbors - shared


@inlined
def _share_with_wings(options: Options, pools: Numbers) -> None:
    deal = int(options.deal)
    for place in range(options.shared):
        pools[LEFT, place] = pools[0, np.uint64(place << deal)]
        pools[RIGHT, place] = pools[0, np.uint64((place << deal) + deal)]
    pools[LEFT, options.shared] = pools[RIGHT, options.shared] = _NO_KEY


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
    evaluate_orders(shop.steps, shop.machines, flock.neighbors, 0, count, flock.neighbor_makespans)
    results.evaluations[run] += count
    for row in range(count):
        bird = flock.ranks[row + 1]
        copy_order(flock.neighbors[row], flock.orders[bird])
        flock.makespans[bird] = flock.neighbor_makespans[row]
        offer(results, run, flock.orders[bird], flock.makespans[bird], options.budget)


@pasted
def _fly(shop: Shop, options: Options, flock: Flock, paths: Paths, results: Results, run: int) -> None:
    budget, spent = options.budget, results.evaluations
    tours_led, wing = 0, RIGHT
    best, improved_at, restructured_at = results.makespans[run], spent[run], spent[run]
    worst = _worst_makespan(options, flock)
    first, made, hopeful = 0, 0, 0  # rows of the neighbors; see batches.py
    while spent[run] < budget and not results.stop[0]:
        left, slack = budget - spent[run], int(options.accept_ties)
        if options.threshold:
            slack += options.threshold * (left >> options.threshold_shift) // (budget >> options.threshold_shift)
        hopeless = worst + slack  # no bird would take such a makespan

        if options.paper_moves:
            count = cost = min(options.tour_size, left)
            makers = makers_from_now(options.makers, wing, options.tours - tours_led)
            first, made, hopeful = evaluate_paper_tour(shop, flock, makers, count, hopeless, first, made, hopeful)
        else:
            kind_shift = (spent[run] - improved_at) // options.vns_stall if options.vns_stall else 0
            count, cost = make_neighbors(shop, options, flock, paths, left, kind_shift)
            if flock.own.requests[0]:
                make_own_neighbors(flock.own, shop.setup_sums, options.candidates, flock.orders, flock.neighbors)
            evaluate_orders(shop.steps, shop.machines, flock.neighbors, 0, count, flock.neighbor_makespans)
        spent[run] += cost

        if hopeful < first + count:
            _choose_and_share(options, flock, first, first + count, slack, hopeless, results, run)
            worst = _worst_makespan(options, flock)
            first, made, hopeful = 0, 0, 0
        else:
            first += count

        tours_led += 1
        if tours_led == options.tours:
            change_leader(flock.ranks, wing)
            tours_led = 0
            wing = LEFT + RIGHT - wing if options.alternate_wings else wing

        if results.makespans[run] < best:
            best, improved_at = results.makespans[run], spent[run]
        elif 0 < options.restructure_stall <= spent[run] - max(improved_at, restructured_at):
            _restructure(shop, options, flock, results, run)
            restructured_at, worst = spent[run], _worst_makespan(options, flock)
            first, made, hopeful = 0, 0, 0


@EntryPoint
def run_mbo(
    shop: Shop, options: Options, flock: Flock, paths: Paths, seeds: NDArray[np.uint64], results: Results
) -> None:
    for run in range(len(seeds)):
        start_stream(flock.stream, seeds[run])
        if len(flock.own.addresses):
            seed_own_moves(flock.stream)
        _take_off(shop, options, flock, paths, results, run)
        _fly(shop, options, flock, paths, results, run)
        if results.stop[0]:
            return
