"""Making the neighbors of a tour: the leader's k, then k − x for each follower."""

from mbotune.solver.kernel.critical import change_of_critical_path, trace_critical_path
from mbotune.solver.kernel.flock import REBUILD_ODDS, Flock, Options
from mbotune.solver.kernel.insertion import rebuild
from mbotune.solver.kernel.moves import FIRST_OWN, KINDS, SWAP, Move, copy_moved, is_cycle
from mbotune.solver.kernel.own_moves import request_own_neighbor
from mbotune.solver.kernel.paths import Paths, follow
from mbotune.solver.kernel.primitives.compiling import inlined
from mbotune.solver.kernel.primitives.lanes import at
from mbotune.solver.kernel.primitives.orders import copy_order
from mbotune.solver.kernel.primitives.randomness import below
from mbotune.solver.kernel.screening import screened_move
from mbotune.solver.kernel.shop import Order, Shop


@inlined
def _choose_move(shop: Shop, options: Options, flock: Flock, order: Order, kind: int) -> Move:
    """Of a shortlist of screened moves, the first that lengthens the critical path least."""
    size, best, least = 1 if is_cycle(kind) else options.shortlist, (0, 0, 0), 1 << 62
    for _ in range(size):
        move = screened_move(
            shop.setup_sums, order, kind, options.block_length, options.candidates, flock.stream, flock.drawn
        )
        if size == 1:
            return move
        change = change_of_critical_path(shop.steps, order, flock.critical, move)
        best, least = (move if change < least else best), min(least, change)
    return best


@inlined
def _shifted(kind: int, shift: int) -> int:
    """In variable neighborhood search, a user's move is followed by each of ours, and then comes again."""
    if kind < KINDS:
        return (kind + shift) % KINDS
    step = shift % (KINDS + 1)
    return step - 1 if step else kind


@inlined
def make_neighbors(
    shop: Shop, options: Options, flock: Flock, paths: Paths, left: int, kind_shift: int
) -> tuple[int, int]:
    """Makes neighbors with every option. Returns how many the `left` evaluations paid for, and their cost.

    Those of a user's move are only requested.
    """
    kinds, row, cost = options.kinds, 0, 0
    for rank in range(options.birds):
        bird = at(flock.ranks, rank)
        source = flock.orders[bird]
        if options.shortlist > 1:
            follow(shop.steps, paths, bird + 1, source, shop.jobs)  # the first is for insertions
            trace_critical_path(shop, paths.heads[bird + 1], flock.critical)
        for _ in range(options.neighbors - options.shared * (rank > 0)):
            if cost == left:
                return row, cost
            target = at(flock.neighbors, row)
            row += 1
            affordable = cost + options.rebuild_evaluations <= left
            if options.rebuild and affordable and below(flock.stream, REBUILD_ODDS) < options.rebuild:
                copy_order(source, target)
                cost += rebuild(shop, paths, target, flock.removed, flock.stream, left)[1]
                continue
            kind = at(kinds, below(flock.stream, len(kinds)) if len(kinds) > 1 else 0)
            kind = _shifted(kind, kind_shift)
            cost += 1
            if shop.jobs < 3:  # every neighborhood comes down to this
                kind, move = SWAP, (1, shop.jobs, 1)
            elif kind >= FIRST_OWN:
                request_own_neighbor(flock.own, kind - FIRST_OWN, bird, row - 1)
                continue
            else:
                move = _choose_move(shop, options, flock, source, kind)
            copy_moved(source, target, kind, move)
    return row, cost
