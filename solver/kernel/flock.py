"""The settings and the state of a run of MBO."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbotune.solver.kernel.formation import Ranks
from mbotune.solver.kernel.own_moves import OwnMoves
from mbotune.solver.kernel.primitives.randomness import Stream
from mbotune.solver.kernel.screening import Drawn, blank_drawn
from mbotune.solver.kernel.shop import ORDERS_AT_ONCE, Numbers, Order, blank_orders

REBUILD_ODDS = 1 << 20


class Options(NamedTuple):
    """A configuration and a budget, in the form that the kernel reads."""

    birds: int
    neighbors: int
    tours: int
    shared: int
    tour_size: int  # the neighbors that a whole tour makes
    makers: Order  # see formation.py
    budget: int
    kinds: Numbers  # of move, drawn with equal chances
    block_length: int
    candidates: int
    shortlist: int
    rebuild: int  # so many of REBUILD_ODDS neighbors
    rebuild_jobs: int
    rebuild_evaluations: int
    paper_moves: bool  # plain 3-interchanges, which have a loop of their own
    accept_ties: bool
    threshold: int  # in ticks, at the start
    threshold_shift: int  # of a long budget, so that its product with the threshold has 63 bits
    start_positions: int  # that NEH tries for a job; 0: a random start
    vns_stall: int  # 0: never
    restructure_stall: int  # 0: never
    alternate_wings: bool
    deal: bool


class Flock(NamedTuple):
    """The arrays that a run of MBO works in."""

    orders: Order  # [bird][position]
    makespans: Numbers  # [bird]
    ranks: Ranks
    neighbors: Order  # [row][position], of the current tour
    neighbor_makespans: Numbers  # [row]
    pools: Numbers  # [leader, left wing, right wing][keys, best first]
    stream: Stream
    moves: NDArray[np.uint32]  # [first, second and third position][neighbor of a batch]
    removed: Order
    drawn: Drawn
    critical: Order  # [position]: the machines on the critical path of the bird whose turn it is
    own: OwnMoves


def blank_flock(options: Options, jobs: int, own: OwnMoves) -> Flock:
    orders = blank_orders(options.birds, jobs)
    neighbors = blank_orders(min(options.tour_size, options.budget) + 2 * ORDERS_AT_ONCE, jobs)
    return Flock(
        orders,
        np.zeros(len(orders), np.int64),
        np.zeros(options.birds, np.uint32),
        neighbors,
        np.zeros(len(neighbors), np.int64),
        np.zeros((3, 2 * options.shared + 1), np.int64),
        np.zeros(1, np.uint64),
        np.zeros((3, ORDERS_AT_ONCE), np.uint32),
        np.zeros(options.rebuild_jobs, np.uint16),
        blank_drawn(),
        np.zeros(jobs + 2, np.uint16),
        own,
    )
