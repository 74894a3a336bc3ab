"""What a study optimises. The search, the verdict, the dashboard and the export all ask the objective."""

from mbotune.tuning.objective.base import Objective
from mbotune.tuning.objective.deviation import Deviation
from mbotune.tuning.objective.mean_cost import MeanCost, MeanRank
from mbotune.tuning.objective.typical_cost import TypicalCost
from mbotune.tuning.storage.run_history import RunHistory

__all__ = ["MeanCost", "Objective", "objective_of"]

_BY_AGGREGATE = {"mean": MeanCost, "relative": MeanCost, "rank": MeanRank, "typical": TypicalCost}


def objective_of(history: RunHistory, replaying: bool = False) -> Objective:
    """Returns the objective that a study's header describes.

    It knows the stored scales, unless a driver is `replaying` the study and will show it the runs in their order.
    """
    record = history.header.objective
    objective: Objective = (Deviation if record.measure == "deviation" else _BY_AGGREGATE[record.aggregate])(history)
    if not replaying:
        for instance, scale in enumerate(history.outcome.scales if history.outcome else ()):
            objective.observe(instance, [scale or 0.0])
        for piece in history.pieces("reference", history.header.standard):
            objective.observe(piece.instance, history.runs["reference", history.header.standard][piece.instance])
    return objective
