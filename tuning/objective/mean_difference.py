"""The objective of a verdict whose baseline costs nothing, so that no gain is a percentage of it."""

from collections.abc import Sequence

import numpy as np

from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective.mean_cost import ROUNDING, MeanCost
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import VALIDATION
from mbotune.tuning.records.run_table import Floats


class MeanDifference(MeanCost):
    """A gain is the difference of the plain means, in the cost's own unit."""

    gain_decimals = None

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self.gain_unit, self.gain_title, self.gain_scale = self.unit, "Gain", "the objective's own unit"
        self.gain_note = "A baseline's figure is zero, so a gain is no percentage, but the difference of the means."

    def gains(self, theirs: Floats, ours: Floats, instances: Sequence[int]) -> Floats:
        return self.sign * (theirs - ours)

    def base(self, theirs: Floats, ours: Floats, instances: Sequence[int]) -> None:
        return None


def has_zero_baseline(history: History) -> bool:
    """Returns whether a baseline's validation runs on either set of instances cost nothing, beside the winner's."""
    assert history.outcome is not None and history.outcome_header is not None
    header = history.outcome_header
    ranking = history.outcome.ranking if header.is_evaluation else history.outcome.ranking[:1]

    def sizes(configuration: Assignment, instances: Sequence[int]) -> Floats:
        runs = history.runs.by_instance(VALIDATION, configuration)
        return np.abs([cost for at in instances for cost in runs.get(at, ()) if cost is not None])

    for instances in (header.tuning, header.unseen):
        largest = max(np.nansum(sizes(history.trials()[number].configuration, instances)) for number in ranking)
        # A baseline's unsolved run has a price, and makes its sum NaN.
        if any(sizes(named.configuration, instances).sum() < ROUNDING * largest for named in header.baselines):
            return True
    return False
