"""How the validation runs of everything that a study compares have converged, if its solver traces runs."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mbotune.studies.analysis.by_budget import instances_by_budget
from mbotune.studies.analysis.statistics import Floats
from mbotune.studies.analysis.validated import Validated
from mbotune.tuning.definition.profile import BUDGET, TIME_OF
from mbotune.tuning.definition.space import Assignment

_NO_SOLUTION_YET = 1000  # times the final cost: a run that is still constructing its start reports a huge one


class Curves(NamedTuple):
    """The mean score of the best solution so far, at even steps of a run. It is NaN while there is none."""

    budget: str | None  # the class of the instances, if each runs with several budgets
    percentages: Floats  # of the run, at each step
    evaluations: Floats | None  # at each step, if all the runs have the same budget
    scores: dict[str, Floats]  # by the names of what is compared


def convergence(result: Validated, where: str) -> list[Curves]:
    """Returns the curves on the tuning or the unseen instances: for each of several budgets, or else for all."""
    instances, records = result.sets[where], result.header.instances
    compared = [member for entry in result.entries for member in entry.members]
    if not all((table == 1).all() for table in result.of_each_entry(where, partial(_are_traced, result)).values()):
        return []
    tables = result.of_each_entry(where, partial(_traced_scores, result))
    parts: Sequence[tuple[str | None, Sequence[int]]] = [(None, instances)]
    if records[instances[0]].variant_of is not None:
        parts = list(instances_by_budget(result, where).items())
    curves = []
    for budget, members in parts:
        rows = np.isin(instances, members)
        scores = {name: table[rows].mean(axis=0) for name, table in tables.items()}
        steps = next(iter(tables.values())).shape[1]
        common = _common_budget(result, members, compared)
        evaluations = None if common is None else np.linspace(0, common, steps)
        curves.append(Curves(budget, np.linspace(0, 100, steps), evaluations, scores))
    return curves


def _are_traced(result: Validated, configuration: Assignment, instances: Sequence[int]) -> Floats:
    """A user's solver gives no curves, and a log that was torn may have lost one."""
    return np.array([[float((configuration, index) in result.history.traces)] for index in instances])


def _traced_scores(result: Validated, configuration: Assignment, instances: Sequence[int]) -> Floats:
    """Returns the mean score of the best solution so far, by [instance][step]."""
    traces = [result.history.traces[configuration, index] for index in instances]
    costs = np.array([np.array(trace.curve, np.float64) / trace.runs for trace in traces])
    is_known = costs <= _NO_SOLUTION_YET * costs[:, -1:]
    return np.where(is_known, result.objective.scores(costs, instances), np.nan)


def _common_budget(result: Validated, instances: Sequence[int], compared: Sequence[Assignment]) -> int | None:
    """Returns the budget of all these runs. A rival that got the winner's time, for one, has another."""
    if any(TIME_OF in configuration or BUDGET in configuration for configuration in compared):
        return None
    of_study = result.header.profile.settings.get(BUDGET)
    first, *others = (result.header.instances[index].budget or of_study for index in instances)
    return first if all(other == first for other in others) else None
