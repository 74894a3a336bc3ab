"""One configuration's gain over another, from their validation or ablation runs, with its interval."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mbotune.studies.analysis.ratios import Ratio, rare_loss, ratio_of_means
from mbotune.studies.analysis.statistics import Estimate, Floats, by_instance, on_these_instances
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective import MeanCost, MeanDifference, Objective
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import FINAL, VALIDATION, VERDICT_PHASES

GainEstimate = Estimate | Ratio
OverInstances = Callable[[Floats], Estimate]  # estimates a table's mean, with the instances as a sample


class Paired(NamedTuple):
    """Two configurations' scores on the same instances and seeds, by [instance][run]."""

    theirs: Floats
    ours: Floats
    instances: Sequence[int]


class _Losses(NamedTuple):
    """What a bad run that has not been seen would add to each side's mean, in the unit of gains."""

    ours: float
    theirs: float


def gain_estimator(history: History, objective: Objective) -> "GainEstimator":
    """Returns the estimator that suits an objective."""
    if objective.by_rank:
        return _ShareOfRuns(objective)
    if isinstance(objective, MeanCost) and not isinstance(objective, MeanDifference):
        return _ShareOfCost(history, objective)
    return GainEstimator(objective)


class GainEstimator:
    """Estimates a gain that is the plain mean of the runs' gains."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective

    def estimate(
        self, paired: Paired, over_instances: OverInstances | None = None, also_seen: Sequence[Paired] = ()
    ) -> GainEstimate:
        """Returns the gain of our scores over theirs.

        If the instances are a sample, the same two configurations' scores on other instances, `also_seen`, show how
        unlike the rest a single instance can be.
        """
        return (over_instances or on_these_instances)(self._objective.gains(*paired))

    def on_each_instance(self, paired: Paired) -> Sequence[GainEstimate]:
        """Returns the gain on each instance alone, with the very interval that makes it a win, a tie or a loss."""
        return by_instance(self._objective.gains(*paired))

    def _base(self, paired: Paired) -> Floats:
        base = self._objective.base(*paired)
        assert base is not None  # a share is one of something
        return base

    def _shares(self, paired: Paired, least: float, most: float) -> list[Ratio]:
        """Returns each instance's gain as a share of its base. No interval passes the two bounds."""
        estimates, base = by_instance(self._objective.gains(*paired)), self._base(paired)
        shares = []
        for estimate, scale in zip(estimates, base.mean(axis=1).tolist(), strict=True):
            if not scale:  # what is compared with costs nothing here, so there is no percentage of it
                scale = float(base.mean()) or 1.0
            ends = estimate.interval
            interval = ends and (max(ends[0] / scale, least), min(ends[1] / scale, most))
            shares.append(Ratio(estimate.value / scale, interval, estimate.p_value))
        return shares


class _ShareOfRuns(GainEstimator):
    """Estimates the share of the runs that are won, less those that are lost. The worst surprise is one more loss."""

    def estimate(
        self, paired: Paired, over_instances: OverInstances | None = None, also_seen: Sequence[Paired] = ()
    ) -> Ratio:
        gains = self._objective.gains(*paired)
        loss = 100 / (len(gains) if over_instances else gains.size)
        gain = ratio_of_means(gains, self._base(paired), over_instances or on_these_instances, loss, loss, costs=False)
        if gain.interval:
            return gain._replace(interval=(max(gain.interval[0], -100), min(gain.interval[1], 100)))
        return gain

    def on_each_instance(self, paired: Paired) -> list[Ratio]:
        return self._shares(paired, least=-100, most=100)


class _ShareOfCost(GainEstimator):
    """Estimates the share of a cost that is saved. It learns from the stored runs how large a rare loss can be."""

    _objective: MeanCost

    def __init__(self, history: History, objective: MeanCost) -> None:
        super().__init__(objective)
        self._history = history

    def estimate(
        self, paired: Paired, over_instances: OverInstances | None = None, also_seen: Sequence[Paired] = ()
    ) -> Ratio:
        gains, base = self._objective.gains(*paired), self._base(paired)
        losses = self._of_bad_run(paired)
        if over_instances and base.any():
            of_instance = self._of_bad_instance(paired, also_seen, gains.mean() / base.mean())
            losses = _Losses(*np.maximum(losses, of_instance))
        mean_of = over_instances or on_these_instances
        return ratio_of_means(gains, base, mean_of, losses.ours, losses.theirs, self._are_costs(paired.theirs))

    def on_each_instance(self, paired: Paired) -> list[Ratio]:
        most = 100 if self._are_costs(paired.ours) else math.inf  # no more than all can be saved
        return self._shares(paired, -math.inf, most)

    def _are_costs(self, scores: Floats) -> bool:
        return self._objective.sign > 0 and bool((scores >= 0).all())

    def _of_bad_run(self, paired: Paired) -> _Losses:
        weights, runs = self._objective.pair_weights(*paired), paired.ours.size
        return _Losses(
            ours=self._rare_loss(paired.ours * weights) / runs,
            theirs=self._rare_loss(paired.theirs * weights) / runs,
        )

    def _of_bad_instance(self, paired: Paired, also_seen: Sequence[Paired], ratio: float) -> _Losses:
        rests = np.hstack([self._rest(each, ratio) for each in (paired, *also_seen)])
        instances = len(paired.instances)
        return _Losses(ours=rare_loss([-rests]) / instances, theirs=rare_loss([rests]) / instances)

    def _rest(self, paired: Paired, ratio: float) -> Floats:
        """Returns how far each instance's gain is from what the overall ratio would give it."""
        return np.asarray((self._objective.gains(*paired) - ratio * self._base(paired)).mean(axis=1))

    def _rare_loss(self, scores: Floats) -> float:
        """Returns the size of a rare loss of the configuration with these weighted scores, in the unit of gains."""
        level = float(np.abs(np.median(scores, axis=1)).mean())
        relative, absolute = self._seen_losses
        return 100 * max(relative * level, absolute)

    @cached_property
    def _seen_losses(self) -> tuple[float, float]:
        """The largest rare loss of a finalist or baseline: as a multiple of its level, and plain where that is 0."""
        objective, history = self._objective, self._history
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
            if series.configuration not in cells:
                continue
            for instance, held in sorted(history.runs.by_instance(*series).items()):
                if made := [cost for cost in held if cost is not None]:
                    cells[series.configuration].setdefault(instance, []).extend(made)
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
