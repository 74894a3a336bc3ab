"""Migrating Birds Optimization (Duman, Uysal and Alkaya 2012), as Benkalai et al. (2016) apply it.

Rank 0 leads, odd ranks are the left wing and even ranks the right. A bird's own neighbors depend only on the
flock at the start of the tour, so a whole tour is made and evaluated as one batch before any bird chooses.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbotune.solver.kernel.compiling import EntryPoint, compiled, inlined
from mbotune.solver.kernel.evaluation import evaluate_orders
from mbotune.solver.kernel.insertion import construct
from mbotune.solver.kernel.moves import (
    INSERTION,
    INTERCHANGE,
    KINDS,
    SWAP,
    Move,
    copy_moved,
    draw_interchange,
    draw_move,
    is_cycle,
    shuffle,
)
from mbotune.solver.kernel.orders import copy_order
from mbotune.solver.kernel.lanes import at, store
from mbotune.solver.kernel.paths import Paths, follow
from mbotune.solver.kernel.randomness import Stream, below, draw, look_ahead, skip, start_stream
from mbotune.solver.kernel.results import Results, offer
from mbotune.solver.kernel.screening import Drawn, blank_drawn, screened_move
from mbotune.solver.kernel.shop import DRAWS_AT_ONCE, Numbers, Order, Shop, blank_orders
from mbotune.solver.kernel.shortlist import change_of_critical_path, trace_critical_path, two_makespans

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
    makers: Order  # the rank that makes each neighbor of a tour
    budget: int
    kinds: Numbers  # of move, drawn with equal chances
    block_length: int
    candidates: int
    shortlist: int
    shortlist_cost: int  # in evaluations; 0 if it is judged by the critical path
    paper_moves: bool  # plain 3-interchanges, which have a loop of their own
    accept_ties: bool
    threshold: int  # in ticks, at the start
    threshold_shift: int  # of a long budget, so that its product with the threshold has 63 bits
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
    moves: Order  # [first, second and third position][row]
    drawn: Drawn
    critical: Order  # [position]: the machines on the critical path of the bird whose turn it is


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
        np.zeros((3, len(neighbors)), np.uint16),
        blank_drawn(),
        np.zeros(jobs + 2, np.uint16),
    )


@compiled
def _take_off(shop: Shop, options: Options, flock: Flock, paths: Paths, results: Results, run: int) -> None:
    """Random orders are free, as in the paper; a constructed leader is paid for."""
    for bird in range(options.birds):
        flock.ranks[bird] = bird
        shuffle(flock.orders[bird], shop.jobs, flock.stream)
    evaluate_orders(shop.steps, shop.machines, flock.orders, options.birds, flock.makespans)
    for bird in range(options.birds):
        offer(results, run, flock.orders[bird], flock.makespans[bird], options.budget)
    if options.construct:
        flock.makespans[0], results.evaluations[run] = construct(shop, paths, flock.orders[0], options.budget)
        offer(results, run, flock.orders[0], flock.makespans[0], options.budget)


@inlined
def _make_paper_neighbors(jobs: int, options: Options, flock: Flock, count: int) -> None:
    """The leader's k, then k − x for each follower, until there are `count`."""
    first, second, third = flock.moves[0], flock.moves[1], flock.moves[2]
    for start in range(0, count, DRAWS_AT_ONCE):
        moves = draw_interchange(look_ahead(flock.stream, start), jobs)
        store(first, start, moves[0])
        store(second, start, moves[1])
        store(third, start, moves[2])
    skip(flock.stream, count)
    for row in range(count):
        source = flock.orders[flock.ranks[options.makers[row]]]
        copy_moved(source, flock.neighbors[row], INTERCHANGE, (first[row], second[row], third[row]))


@inlined
def _shortlisted_move(shop: Shop, options: Options, flock: Flock, paths: Paths, bird: int, kind: int, size: int) -> Move:
    """The first of `size` screened moves that is judged best."""
    order, best, least = at(flock.orders, bird), (0, 0, 0), 1 << 62
    for _ in range(size):
        move = screened_move(
            shop.setup_sums, order, kind, options.block_length, options.candidates, flock.stream, flock.drawn
        )
        if size == 1:
            return move
        if options.shortlist_cost:
            score = two_makespans(shop.steps, order, at(paths.heads, bird), at(paths.tails, bird), paths.spare, move)
        else:
            score = change_of_critical_path(shop.steps, order, flock.critical, move)
        best, least = (move if score < least else best), min(least, score)
    return best


@inlined
def _make_neighbors(
    shop: Shop, options: Options, flock: Flock, paths: Paths, left: int, kind_shift: int
) -> tuple[int, int]:
    """As the paper's, with every option. Returns how many the `left` evaluations paid for, and what they cost."""
    kinds, row, cost = options.kinds, 0, 0
    for rank in range(options.birds):
        bird = at(flock.ranks, rank)
        source = flock.orders[bird]
        if options.shortlist > 1:
            follow(shop.steps, paths, bird, source, shop.jobs)
            if not options.shortlist_cost:
                trace_critical_path(shop, paths.heads[bird], flock.critical)
        for _ in range(options.neighbors - options.shared * (rank > 0)):
            if cost == left:
                return row, cost
            kind = at(kinds, below(flock.stream, len(kinds)) if len(kinds) > 1 else 0)
            kind = (kind + kind_shift) % KINDS
            if shop.jobs < 3:  # every neighborhood comes down to this
                kind, move = SWAP, (1, shop.jobs, 1)
            else:
                size = 1 if is_cycle(kind) or cost + options.shortlist_cost >= left else options.shortlist
                move = _shortlisted_move(shop, options, flock, paths, bird, kind, size)
                cost += options.shortlist_cost if size > 1 else 0
            copy_moved(source, at(flock.neighbors, row), kind, move)
            row, cost = row + 1, cost + 1
    return row, cost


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


@inlined
def _fly(shop: Shop, options: Options, flock: Flock, paths: Paths, results: Results, run: int) -> None:
    budget, spent = options.budget, results.evaluations
    tours_led, wing = 0, _RIGHT
    best, improved_at, restructured_at = results.makespans[run], spent[run], spent[run]
    while spent[run] < budget and not results.stop[0]:
        left, slack = budget - spent[run], int(options.accept_ties)
        if options.threshold:
            slack += options.threshold * (left >> options.threshold_shift) // (budget >> options.threshold_shift)

        if options.paper_moves:
            count = cost = min(options.tour_size, left)
            _make_paper_neighbors(shop.jobs, options, flock, count)
        else:
            kind_shift = (spent[run] - improved_at) // options.vns_stall if options.vns_stall else 0
            count, cost = _make_neighbors(shop, options, flock, paths, left, kind_shift)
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
