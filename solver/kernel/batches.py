"""The paper's neighbors, made and evaluated in batches that fill a register.

In most tours, no neighbor is good enough for any bird. Such a tour changes no order, so the next one's neighbors are
known already, and a batch can run on into it. Once a neighbor is hopeful, all that lies beyond its tour is thrown away.
"""

from mbotune.solver.kernel.evaluation import evaluate_orders
from mbotune.solver.kernel.flock import Flock
from mbotune.solver.kernel.moves import cycle, draw_interchange
from mbotune.solver.kernel.primitives.compiling import inlined, pasted
from mbotune.solver.kernel.primitives.lanes import at, first_below, store
from mbotune.solver.kernel.primitives.orders import copy_order
from mbotune.solver.kernel.primitives.randomness import look_ahead, skip
from mbotune.solver.kernel.shop import DRAWS_AT_ONCE, ORDERS_AT_ONCE, Order, Shop


@inlined
def _interchange(jobs: int, flock: Flock, makers: Order, skipped: int, row: int) -> None:
    """Writes a batch of neighbors from `row` on: those that come after the first `skipped` of the tour."""
    first, second, third = flock.moves[0], flock.moves[1], flock.moves[2]
    for start in range(0, ORDERS_AT_ONCE, DRAWS_AT_ONCE):
        moves = draw_interchange(look_ahead(flock.stream, skipped + start), jobs)
        store(first, start, moves[0])
        store(second, start, moves[1])
        store(third, start, moves[2])
    # Two short loops keep their variables in registers, which one long loop does not.
    for each in range(ORDERS_AT_ONCE):
        copy_order(flock.orders[flock.ranks[at(makers, skipped + each)]], at(flock.neighbors, row + each))
    for each in range(ORDERS_AT_ONCE):
        cycle(at(flock.neighbors, row + each), (first[each], second[each], third[each]))


@pasted
def evaluate_paper_tour(
    shop: Shop, flock: Flock, makers: Order, count: int, hopeless: int, first: int, made: int, hopeful: int
) -> tuple[int, int, int]:
    """Evaluates what is missing of a tour of `count` neighbors, and returns the last three arguments anew.

    They are rows of `flock.neighbors`. The tour begins at `first`, which is negative if its first neighbors were
    hopeless and are forgotten. The rows before `made` are evaluated, and `hopeful` is the first below `hopeless`.
    """
    # After a hopeful tour, another is likely, and what was made for a later one would be wasted.
    looks_ahead = made > 0
    while made < first + count:
        if hopeful >= made:
            first, made = first - made, 0
        size = min(first + count - made, ORDERS_AT_ONCE)
        if looks_ahead and made == 0:
            size = ORDERS_AT_ONCE
        _interchange(shop.jobs, flock, makers, made - first, made)
        evaluate_orders(shop.steps, shop.machines, flock.neighbors, made, size, flock.neighbor_makespans)
        if made == 0:
            hopeful = first_below(flock.neighbor_makespans, hopeless)
        made += size
    skip(flock.stream, count)
    return first, made, hopeful
