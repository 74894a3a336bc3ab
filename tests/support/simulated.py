"""A user's solver that is a formula, run in this process, so that a whole study takes a fraction of a second."""

import dataclasses
import math
import random

from mbotune import StudyDefinition
from mbotune.api.defining.definition import plan_of
from mbotune.tuning.programs.allowance import Allowance
from mbotune.tuning.programs.cost_reading import Reading
from mbotune.tuning.programs.supervisor_pool import ProcessResult
from mbotune.tuning.workers.blocks import Worker
from support.synthetic import SyntheticPool, run_synthetic

X = {"x": {"min": 0.0, "max": 1.0, "default": 0.2}}


class Formula:
    """`cost(parameters, instance number, rng)` gives a cost or a time, a mapping with metrics, or None for a crash.

    If it `shares_luck`, all configurations get the same `rng` for a seed, as a real solver's do.
    """

    def __init__(self, cost, objective, shares_luck=False):
        self.cost, self.objective, self.shares_luck, self.seconds = cost, objective, shares_luck, []

    def run(self, configuration, instance, seed, cap, gpus, time_limit):
        rng = random.Random(seed if self.shares_luck else repr((seed, configuration)))
        number = self.cost(configuration, int(instance.name), rng)
        metrics = dict(number) if isinstance(number, dict) else {}
        number = metrics.pop("cost", number)
        limit = min(filter(None, (cap, self.objective.cutoff)), default=None)
        if number is not None and self.objective.is_time:
            number = min(number, limit)
        ended = ProcessResult(int(number is None), "", "", "", 1.0, 1.0)
        result = Allowance(self.objective, limit, None).result(
            ended, "it crashed" if number is None else None, Reading(number).with_metrics(metrics), ""
        )
        self.seconds.append(result.seconds)
        return result


class FormulaPool(SyntheticPool):
    def __init__(self, solver, instances, **options):
        super().__init__(None, **options)
        self.worker = Worker(solver, instances.__getitem__, "formula")

    def solve(self, piece):
        return self.worker.solve([piece]).pieces[0]


def formula_plan(
    cost, instances=12, unseen=0, space=X, shuffle_seed=0, workers=3, solver=None, shares_luck=False, own=None, **keys
):
    """Returns the plan of a formula's study, and its pool. Its instances are numbered from 1. `own` is a sampler."""
    named = [{"name": str(number)} for number in range(1, 1 + instances + unseen)]
    keys |= {"instances": named[:instances], "unseen": named[instances:], "space": space}
    plan = plan_of(StudyDefinition(**keys, solver={"function": "unused:solve"} | (solver or {})), own)
    solver = Formula(cost, plan.header.objective, shares_luck)
    pool = FormulaPool(solver, plan.instances, shuffle_seed=shuffle_seed, workers=workers)
    return dataclasses.replace(plan, solver=solver), pool


def simulate(*arguments, **keys):
    """Returns the finished study of a formula."""
    return run_synthetic(*formula_plan(*arguments, **keys))


def orders_of_magnitude(parameters, instance, rng=None):
    """A time that the instance moves by a factor of 30, and the parameters by one of 1,000. Without `rng`, its mean."""
    distance = sum((value - 0.3 - 0.1 * at) ** 2 for at, value in enumerate(parameters.values()))
    noise = rng.lognormvariate(0, 0.5) if rng else math.exp(0.5**2 / 2)
    return 0.05 * 30 ** (instance * 0.618 % 1) * 1000 ** min(math.sqrt(distance), 1) * noise
