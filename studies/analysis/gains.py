"""One configuration's gain over another, from their validation or ablation runs, with its interval."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mbotune.studies.analysis.ratios import Ratio, rare_loss, ratio_of_means
from mbotune.studies.analysis.statistics import Estimate, Floats, by_instance, on_these_instances
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective import MeanCost, Objective
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import FINAL, VALIDATION, VERDICT_PHASES

GainEstimate = Estimate | Ratio


class GainEstimator:
    """Estimates gains by a study's objective. It learns from the study's stored runs how large a rare loss can be."""

    def __init__(self, history: History, objective: Objective) -> None:
        self._history, self._objective = history, objective

    def estimate(
        self,
        theirs: Floats,
        ours: Floats,
        instances: Sequence[int],
        over_instances: Callable[[Floats], Estimate] | None = None,
        also_seen: Sequence[tuple[Floats, Floats, Sequence[int]]] = (),
    ) -> GainEstimate:
        """Returns the gain of our scores over theirs on `instances`.

        If the instances are a sample, `over_instances` estimates a table's mean, and the same two configurations'
        scores on other instances, `also_seen`, show how unlike the rest a single instance can be.
        """
        objective = self._objective
        gains, base = objective.gains(theirs, ours, instances), objective.base(theirs, ours, instances)
        if base is None:
            return (over_instances or on_these_instances)(gains)
        if objective.by_rank:
            losses = np.full(2, 100 / (len(gains) if over_instances else gains.size))
        else:
            assert isinstance(objective, MeanCost)
            weights = objective.pair_weights(theirs, ours, instances)
            losses = np.array([self._rare_loss(each * weights) for each in (ours, theirs)]) / gains.size
        if over_instances and not objective.by_rank and base.any():
            ratio = gains.mean() / base.mean()
            rests = np.hstack([self._rest(*each, ratio) for each in [(theirs, ours, instances), *also_seen]])
            losses = np.maximum(losses, np.array([rare_loss([-rests]), rare_loss([rests])]) / len(gains))
        costs = objective.sign > 0 and not objective.by_rank and bool((theirs >= 0).all())
        gain = ratio_of_means(gains, base, over_instances or on_these_instances, losses[0], losses[1], costs)
        if objective.by_rank and gain.interval:
            return gain._replace(interval=(max(gain.interval[0], -100), min(gain.interval[1], 100)))
        return gain

    def on_each_instance(self, theirs: Floats, ours: Floats, instances: Sequence[int]) -> list[GainEstimate]:
        """Returns the gain on each instance alone, with the very interval that makes it a win, a tie or a loss."""
        objective = self._objective
        estimates = by_instance(objective.gains(theirs, ours, instances))
        base = objective.base(theirs, ours, instances)
        if base is None:
            return list(estimates)
        least = -100 if objective.by_rank else -math.inf
        saves_at_most_all = objective.by_rank or (objective.sign > 0 and bool((ours >= 0).all()))
        most = 100 if saves_at_most_all else math.inf
        ratios: list[GainEstimate] = []
        for estimate, scale in zip(estimates, base.mean(axis=1).tolist(), strict=True):
            if not scale:  # what is compared with costs nothing here, so there is no percentage of it
                scale = float(base.mean()) or 1.0
            ends = estimate.interval
            interval = ends and (max(ends[0] / scale, least), min(ends[1] / scale, most))
            ratios.append(Ratio(estimate.value / scale, interval, estimate.p_value))
        return ratios

    def _rest(self, theirs: Floats, ours: Floats, instances: Sequence[int], ratio: float) -> Floats:
        """Returns how far each instance's gain is from what the overall ratio would give it."""
        base = self._objective.base(theirs, ours, instances)
        assert base is not None
        return np.asarray((self._objective.gains(theirs, ours, instances) - ratio * base).mean(axis=1))

    def _rare_loss(self, scores: Floats) -> float:
        """Returns the size of a rare loss of the configuration with these weighted scores, in the unit of gains."""
        level = float(np.abs(np.median(scores, axis=1)).mean())
        relative, absolute = self._seen_losses
        return 100 * max(relative * level, absolute)

    @cached_property
    def _seen_losses(self) -> tuple[float, float]:
        """The largest rare loss of a finalist or baseline: as a multiple of its level, and plain where that is 0."""
        objective, history = self._objective, self._history
        assert isinstance(objective, MeanCost)
        validated = _validated(history)
        all_series = [
            series
            for series in history.runs.series()
            if series.phase.kind not in VERDICT_PHASES or series.configuration in validated
        ]
        cells: dict[Assignment, dict[int, list[float]]] = {
            series.configuration: {} for series in all_series if series.phase.kind in (FINAL, VALIDATION)
        }
        for series in sorted(all_series, key=lambda series: str(series.phase)):  # they came in any order
            for runs in history.runs.stretches(*series) if series.configuration in cells else ():
                cells[series.configuration].setdefault(runs.instance, []).extend(runs.costs)
        relative = absolute = 0.0
        for own in cells.values():
            weights, prices = objective.sign * objective.weights(list(own)), objective.prices(list(own))
            losses = [
                weight * np.nan_to_num(costs, nan=price)
                for costs, weight, price in zip(own.values(), weights, prices, strict=True)
            ]
            if level := float(np.mean([abs(np.median(each)) for each in losses])):
                relative = max(relative, rare_loss(losses) / level)
            else:
                absolute = max(absolute, rare_loss(losses))
        return relative, absolute


def _validated(history: History) -> set[Assignment]:
    """Returns what the last verdict compares. What only an earlier one did depends on when the study was stopped."""
    outcome, header = history.outcome, history.outcome_header
    assert outcome is not None and header is not None
    trials = history.trials()
    return {
        *(trials[number].configuration for number in outcome.ranking),
        *(history.trials(group)[number].configuration for group, number in outcome.group_winners.items()),
        *(named.configuration for named in (*header.baselines, *outcome.rivals)),
    }
