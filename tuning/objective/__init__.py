"""What a study optimises. The search, the verdict, the dashboard and the export all ask the objective."""

from mbotune.base.errors import InputError, suggestion
from mbotune.tuning.objective.base import Objective
from mbotune.tuning.objective.deviation import Deviation
from mbotune.tuning.objective.mean_cost import MeanCost, MeanRank
from mbotune.tuning.objective.mean_difference import MeanDifference, has_zero_baseline
from mbotune.tuning.records.events import Outcome
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import REFERENCE

__all__ = [
    "AGGREGATES",
    "MeanCost",
    "MeanDifference",
    "Objective",
    "check_aggregate",
    "objective_of",
    "with_stored_scales",
]

# The objectives of a user's solver, by the key `aggregate` of `[objective]`.
AGGREGATES: dict[str, type[Objective]] = {
    "relative": MeanCost,
    "mean": MeanCost,
    "rank": MeanRank,
}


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
    if record.measure == "deviation":  # the solver has references, and users do not choose
        return Deviation(history)
    kind = AGGREGATES[record.aggregate]
    if kind is MeanCost and outcome is not None and has_zero_baseline(history):
        return MeanDifference(history)
    return kind(history)


def check_aggregate(name: str | None) -> None:
    """Raises InputError unless a study file may give this as its `aggregate`."""
    if name is not None and name not in AGGREGATES:
        hint = suggestion(name, AGGREGATES)
        raise InputError(f"aggregate must be one of {', '.join(AGGREGATES)}, not '{name}'.{hint}")
