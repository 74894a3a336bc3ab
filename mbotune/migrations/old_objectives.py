"""The objectives by which formats 2 and 3 judged a user's solver."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from mbotune.tuning.objective import Objective, objective_of, with_stored_scales
from mbotune.tuning.objective.mean_cost import MeanCost, MeanRank
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import VALIDATION
from mbotune.tuning.records.run_table import Floats


def objective_of_format_3(history: History) -> Objective:
    """Returns the objective as that format had it, with the stored scales."""
    record = history.header.objective
    if record.measure == "deviation":
        return objective_of(history)
    objective = _Format3Rank(history) if record.aggregate == "rank" else _Format3Cost(history)
    return with_stored_scales(objective, history)


class _Format3Cost(MeanCost):
    """A gain took its scales from the defaults alone, however small they were."""

    @property
    def least_scale(self) -> float:
        return 0.0

    def pair_weights(self, theirs: Floats, ours: Floats, instances: Sequence[int]) -> Floats:
        return self.weights(instances)[:, np.newaxis]

    def _marked_prices(self, instances: Sequence[int]) -> Floats:
        return self.prices(instances)[:, np.newaxis]


class _Format3Rank(_Format3Cost, MeanRank):
    """A solved run whose cost equalled the price of an unsolved one was ranked last too."""


class TypicalCost(Objective):
    """Format 2's objective. A gain is the mean over the instances of the cost saved, in %."""

    gain_note = "A gain is the cost saved on an instance, in %, averaged so that each instance counts alike."
    is_stated = False

    def __init__(self, history: History) -> None:
        super().__init__(history)
        assert history.outcome is not None and history.outcome_header is not None
        self._history, self._outcome, self.header = history, history.outcome, history.outcome_header
        self.price_note = "counted as worse than any other run"
        self._price = cache(self._price_on)

    def scores(self, costs: Floats, instances: Sequence[int]) -> Floats:
        scores = costs.copy()
        for row in np.flatnonzero(np.isnan(costs).any(axis=1)).tolist():
            scores[row, np.isnan(costs[row])] = self._price(instances[row])
        return scores

    def gains(self, theirs: Floats, ours: Floats, instances: Sequence[int]) -> Floats:
        return relative_gains(theirs, ours)

    def scales_for_its_prices(self) -> list[float | None]:
        """Returns the scales by which today's objective gives an unsolved run the same price, by instance."""
        outcome = self._outcome
        tuning = outcome.validation_instances or self.header.tuning
        validated = {*tuning, *(outcome.unseen_instances or self.header.unseen)}
        return [
            self._price(instance) / self.record.penalty if instance in validated else None
            for instance in range(len(self.header.instances))
        ]

    def _price_on(self, instance: int) -> float:
        """Returns twice the worst validated cost; for costs that are not positive, as far above it as they reach."""
        history, outcome = self._history, self._outcome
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
