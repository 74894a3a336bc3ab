"""How long runs will take, for a solver that has a cost model."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from statistics import fmean

from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.interface import HasCostModel
from mbotune.tuning.records import Timed


def estimator(plan: Plan) -> Callable[[Assignment, int], float] | None:
    """Of a run's seconds. One instance stands for all of its classes, as the driver asks for every piece."""
    if not isinstance(solver := plan.solver, HasCostModel):
        return None
    firsts: dict[str, int] = {}
    alike = [firsts.setdefault(str(record.classes), index) for index, record in enumerate(plan.header.instances)]
    seconds = lru_cache(2**16)(lambda configuration, at: solver.expected_seconds(configuration, plan.instances[at]))
    return lambda configuration, at: seconds(configuration, alike[at])


def mean_times(plan: Plan, configurations: Iterable[Assignment]) -> list[Timed]:
    """On the tuning instances."""
    solver, instances = plan.solver, [plan.instances[at] for at in plan.header.tuning]
    return [
        Timed(configuration=each, seconds=fmean(solver.expected_seconds(each, one) for one in instances))
        for each in dict.fromkeys(configurations)
        if isinstance(solver, HasCostModel)
    ]
