"""Migrating Birds Optimization (Duman, Uysal and Alkaya 2012), as Benkalai et al. (2016) apply it.

Rank 0 leads, odd ranks are the left wing and even ranks the right. A bird's own neighbors depend only on the
flock at the start of the tour, so a whole tour is made and evaluated as one batch before any bird chooses.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbotune.solver.kernel.compiling import EntryPoint, compiled, inlined
from mbotune.solver.kernel.insertion import Scratch, construct
from mbotune.solver.kernel.moves import INSERTION, KINDS, cycle, draw_interchange, make_neighbor, shuffle
from mbotune.solver.kernel.randomness import Stream, below, draw, start_stream
from mbotune.solver.kernel.results import Results, offer
from mbotune.solver.kernel.shop import Numbers, Order, Shop, blank_orders
from mbotune.solver.kernel.vector import copy_order, evaluate_orders

# A key is a makespan with the neighbor's row below it: one comparison ranks, and breaks ties by age.
_ROW_BITS = 20
_ROW_MASK = (1 << _ROW_BITS) - 1
_NO_KEY = (1 << 63) - 1
_LEFT, _RIGHT = 1, 2


class Options(NamedTuple):
    birds: int
    neighbors: int
    tours: int
    shared: int
    tour_size: int  # neighbors made in a whole tour
    budget: int
    kinds: Numbers  # of move, drawn with equal chances
    block_length: int
    candidates: int
    paper_moves: bool  # plain 3-interchanges, which have a loop of their own
    accept_ties: bool
    threshold: int  # in ticks, at the start
    construct: bool
    vns_stall: int  # 0: never
    restructure_stall: int  # 0: never
    alternate_wings: bool
    deal: bool


class Flock(NamedTuple):
    orders: Order  # [bird][position]
    makespans: Numbers  # [bird]
    ranks: NDArray[np.uint32]  # the bird at each rank
    neighbors: Order  # [row][position], of the current tour
    neighbor_makespans: Numbers  # [row]
    pools: Numbers  # [leader, left wing, right wing][keys, best first]
    stream: Stream


def blank_flock(options: Options, jobs: int) -> Flock:
    orders = blank_orders(options.birds, jobs)
    neighbors = blank_orders(min(options.tour_size, options.budget), jobs)
    return Flock(
        orders,
        np.zeros(len(orders), np.int64),
        np.zeros(options.birds, np.uint32),
        neighbors,
        np.zeros(len(neighbors), np.int64),
        np.zeros((3, 2 * options.shared + 1), np.int64),
        np.zeros(1, np.uint64),
    )


@compiled
def _take_off(shop: Shop, options: Options, flock: Flock, scratch: Scratch, results: Results, run: int) -> None:
    """Random orders are free, as in the paper; a constructed leader is paid for."""
    for bird in range(options.birds):
        flock.ranks[bird] = bird
        shuffle(flock.orders[bird], shop.jobs, flock.stream)
    evaluate_orders(shop.steps, flock.orders, options.birds, flock.makespans)
    for bird in range(options.birds):
        offer(results, run, flock.orders[bird], flock.makespans[bird], options.budget)
    if options.construct:
        flock.makespans[0], results.evaluations[run] = construct(shop, scratch, flock.orders[0], options.budget)
        offer(results, run, flock.orders[0], flock.makespans[0], options.budget)


@inlined
def _make_neighbors(shop: Shop, options: Options, flock: Flock, count: int, kind_shift: int) -> None:
    """The leader's k, then k − x for each follower, until there are `count`."""
    rank, until = 0, options.neighbors
    for row in range(count):
        if row == until:
            rank += 1
            until += options.neighbors - options.shared
        source, target = flock.orders[flock.ranks[np.uint64(rank)]], flock.neighbors[row]
        if options.paper_moves:
            copy_order(source, target)
            cycle(source, target, draw_interchange(draw(flock.stream), shop.jobs))
        else:
            kinds = options.kinds
            kind = kinds[below(flock.stream, len(kinds)) if len(kinds) > 1 else 0]
            kind = (kind + kind_shift) % KINDS if kind_shift else kind
            make_neighbor(shop.setup_sums, source, target, kind, options.block_length, options.candidates, flock.stream)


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
    rank, first, until = 0, 0, options.neighbors
    while first < count:
        for row in range(first, min(until, count)):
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


@compiled
def _restructure(shop: Shop, options: Options, flock: Flock, results: Results, run: int) -> None:
    """The best order leads, and each follower starts anew two random insertions away from it."""
    best, spare = results.orders[run], flock.orders[flock.ranks[0]]
    count = min(options.birds - 1, options.budget - results.evaluations[run])
    for row in range(count):
        for source, target in ((best, spare), (spare, flock.neighbors[row])):
            make_neighbor(shop.setup_sums, source, target, INSERTION, 1, 1, flock.stream)
    copy_order(best, spare)
    flock.makespans[flock.ranks[0]] = results.makespans[run]
    evaluate_orders(shop.steps, flock.neighbors, count, flock.neighbor_makespans)
    results.evaluations[run] += count
    for row in range(count):
        bird = flock.ranks[row + 1]
        copy_order(flock.neighbors[row], flock.orders[bird])
        flock.makespans[bird] = flock.neighbor_makespans[row]
        offer(results, run, flock.orders[bird], flock.makespans[bird], options.budget)


@inlined
def _fly(shop: Shop, options: Options, flock: Flock, results: Results, run: int) -> None:
    budget, spent = options.budget, results.evaluations
    tours_led, wing = 0, _RIGHT
    best, improved_at, restructured_at = results.makespans[run], spent[run], spent[run]
    while spent[run] < budget:
        count = min(options.tour_size, budget - spent[run])
        kind_shift = (spent[run] - improved_at) // options.vns_stall if options.vns_stall else 0
        slack = int(options.accept_ties)
        if options.threshold:
            slack += options.threshold * (budget - spent[run]) // budget

        _make_neighbors(shop, options, flock, count, kind_shift)
        evaluate_orders(shop.steps, flock.neighbors, count, flock.neighbor_makespans)
        spent[run] += count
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
    shop: Shop, options: Options, flock: Flock, scratch: Scratch, seeds: NDArray[np.uint64], results: Results
) -> None:
    for run in range(len(seeds)):
        start_stream(flock.stream, seeds[run])
        _take_off(shop, options, flock, scratch, results, run)
        _fly(shop, options, flock, results, run)
