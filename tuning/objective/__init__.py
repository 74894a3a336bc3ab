"""What a study optimises. The search, the verdict, the dashboard and the export all ask the objective."""

from mbotune.tuning.objective.base import Objective
from mbotune.tuning.objective.deviation import Deviation
from mbotune.tuning.objective.mean_cost import MeanCost, MeanRank
from mbotune.tuning.objective.mean_difference import MeanDifference, has_zero_baseline
from mbotune.tuning.records.events import Outcome
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import REFERENCE

__all__ = ["MeanCost", "MeanDifference", "Objective", "objective_of", "with_stored_scales"]


def objective_of(history: History, replaying: bool = False) -> Objective:
    """Returns the objective that a study's header describes.

    It knows the stored scales, unless a driver is `replaying` the study and will show it the runs in their order.
    """
    if replaying:
        return _without_scales(history, None)
    return with_stored_scales(_without_scales(history, history.outcome), history)


def with_stored_scales(objective: Objective, history: History) -> Objective:
    """Returns the objective, after showing it the scales of the study's outcome and the runs made for scales."""
    for instance, scale in enumerate(history.outcome.scales if history.outcome else ()):
        objective.observe(instance, [scale or 0.0])
    for instance, costs in sorted(history.runs.by_instance(REFERENCE, history.header.standard).items()):
        objective.observe(instance, costs)
    return objective


def _without_scales(history: History, outcome: Outcome | None) -> Objective:
    record = history.header.objective
    if record.measure == "deviation":
        return Deviation(history)
    if record.aggregate == "rank":
        return MeanRank(history)
    if outcome is not None and has_zero_baseline(history):
        return MeanDifference(history)
    return MeanCost(history)
