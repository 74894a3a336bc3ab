"""What a study optimises. The search, the verdict, the dashboard and the export all ask the objective."""

from mbotune.tuning.objective.base import Objective
from mbotune.tuning.objective.deviation import Deviation
from mbotune.tuning.objective.typical_cost import TypicalCost
from mbotune.tuning.storage.run_history import RunHistory

__all__ = ["Objective", "objective_of"]


def objective_of(history: RunHistory) -> Objective:
    """Returns the objective that a study's header describes."""
    return Deviation(history) if history.header.objective.measure == "deviation" else TypicalCost(history)
