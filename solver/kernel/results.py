"""What the kernel hands back from a block of runs."""

from typing import NamedTuple

import numpy as np

from mbotune.solver.kernel.primitives.compiling import inlined
from mbotune.solver.kernel.primitives.orders import copy_order
from mbotune.solver.kernel.shop import Numbers, Order, blank_orders

CHECKPOINTS = 50
NOTHING_YET = 1 << 42


class Results(NamedTuple):
    """The arrays that the kernel writes the results of its runs to."""

    makespans: Numbers  # [run]
    evaluations: Numbers  # [run]
    orders: Order  # [run][position]
    improvements: Numbers  # [run][checkpoint]: the last new best up to there, if there was one
    stop: Numbers  # another thread sets its one number to end the runs early


def blank_results(runs: int, jobs: int) -> Results:
    return Results(
        np.full(runs, NOTHING_YET),
        np.zeros(runs, np.int64),
        blank_orders(runs, jobs),
        np.full((runs, CHECKPOINTS + 1), NOTHING_YET),
        np.zeros(1, np.int64),
    )


@inlined
def offer(results: Results, run: int, order: Order, makespan: int, budget: int) -> None:
    """Keeps `order` if it is the run's best so far."""
    if makespan < results.makespans[run]:
        results.makespans[run] = makespan
        copy_order(order, results.orders[run])
        results.improvements[run, (results.evaluations[run] * CHECKPOINTS + budget - 1) // budget] = makespan
