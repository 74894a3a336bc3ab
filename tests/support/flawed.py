"""Studies on simulated machines with a flaw each: two nodes of four cores, and runs of about a second."""

import math
import random

from support.clocked import ClockedPool, run_clocked
from support.simulated import formula_plan

RUNS = 160
TIME = {"measure": "reported-time", "cutoff": 100}
# By what a flaw multiplies a run's result, at a time on a node; None where the run crashes. `begins` is up to chance.
FLAWS = {
    "none": lambda at, node, begins: 1,
    "drift": lambda at, node, begins: 1 + at / 30,
    "a step in speed": lambda at, node, begins: 2 if at > begins else 1,
    "an outage": lambda at, node, begins: None if begins < at < begins + 5 else 1,
    "a broken node": lambda at, node, begins: None if node == "n1" else 1,
    "a slow node": lambda at, node, begins: 10 if node == "n1" else 1,
}


def flawed_study(flaw, seed, gain=0.0, is_time=True, crashes_above=1.0):
    """Returns a study in which x above 0.5 saves the share `gain`, with its pool. The defaults have x = 0.2."""
    begins = random.Random(seed).uniform(2, 30)

    def cost(values, instance, rng):
        factor = FLAWS[flaw](pool.at, pool.node, begins)
        if factor is None or values["x"] > crashes_above:
            return None
        return factor * rng.lognormvariate(0, 0.1) * (1 - gain if values["x"] > 0.5 else 1)

    plan = formula_plan(cost, instances=4, runs=RUNS, seed=seed, objective=TIME if is_time else {})[0]
    pool = ClockedPool(
        plan, 8, lambda _, result: 0.05 if math.isnan(result.costs[0]) else result.costs[0], node_cores=4
    )
    return run_clocked(plan, pool, stored=False), pool


def chaotic_study(seed, gain=0.0):
    """Returns a study of a deterministic solver whose costs any change of x draws afresh."""

    def cost(values, instance, _):
        luck = random.Random(f"{seed} {instance} {values}").lognormvariate(0, 1)
        return luck * (1 - gain if values["x"] > 0.5 else 1)

    plan = formula_plan(cost, instances=40, unseen=200, runs=1000, seed=seed, solver={"deterministic": True})[0]
    return run_clocked(plan, ClockedPool(plan, 8, lambda *_: 1), stored=False)


def says_better(study):
    """Returns whether the verdict calls the winner better on either set of instances."""
    best = study.export()["configurations"][0]
    sets = (best[where] for where in ("validation", "unseen") if where in best)
    return any(each["difference_shown"] and each["gain_over_defaults"] > 0 for each in sets)
