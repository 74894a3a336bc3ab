"""The objective that a study of a user's solver keeps if it began in format 2."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from mbotune.tuning.objective.base import Objective
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import VALIDATION
from mbotune.tuning.records.run_table import Floats


class TypicalCost(Objective):
    """The search compares ranks, and a gain is the mean over the instances of the cost saved, in %."""

    gain_note = "A gain is the cost saved on an instance, in %, averaged so that each instance counts alike."
    price_note = "counted as worse than any other run"
    by_rank = True

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self._history, self._price = history, cache(self._price_on)

    def scores(self, costs: Floats, instances: Sequence[int]) -> Floats:
        scores = costs.copy()
        for row in np.flatnonzero(np.isnan(costs).any(axis=1)).tolist():
            scores[row, np.isnan(costs[row])] = self._price(instances[row])
        return scores

    def gains(self, theirs: Floats, ours: Floats, instances: Sequence[int]) -> Floats:
        return relative_gains(theirs, ours)

    def _price_on(self, instance: int) -> float:
        """Returns twice the worst validated cost; for costs that are not positive, as far above it as they reach."""
        history, outcome = self._history, self._history.outcome
        assert outcome is not None
        ranked = [history.trials()[number].configuration for number in outcome.ranking]
        runs = outcome.unseen_runs if self.header.instances[instance].unseen else outcome.validation_runs
        validated = {*ranked, *(named.configuration for named in self.header.baselines)}
        costs = np.hstack([history.runs.costs(VALIDATION, each, [instance], runs) for each in validated])
        costs = costs[~np.isnan(costs)]
        return float(costs.max() + (np.abs(costs).max() or 1)) if costs.size else 0.0


def relative_gains(theirs: Floats, ours: Floats) -> Floats:
    """Returns our saving on each instance, in % of the larger of the two mean absolute costs.

    The cells are jackknife values: each row has that saving as its mean, and gives its standard error.
    """

    def saving(sums: Floats) -> Floats:
        scale = np.maximum(sums[1], sums[2])
        return np.asarray(100 * np.divide(sums[0], scale, out=np.zeros_like(scale), where=scale > 0))

    parts = np.array([theirs - ours, np.abs(theirs), np.abs(ours)])
    totals = parts.sum(axis=2, keepdims=True)
    without_each = saving(totals - parts).clip(-200, 200)
    return np.asarray(saving(totals) + (ours.shape[1] - 1) * (without_each.mean(axis=1, keepdims=True) - without_each))
