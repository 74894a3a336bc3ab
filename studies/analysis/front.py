"""The validated front of a study with a trade-off, and where the standard lies against it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mbotune.base.figure import Figure, times
from mbotune.studies.analysis.statistics import Estimate, Floats, from_parts
from mbotune.studies.analysis.validated import TUNING
from mbotune.studies.analysis.verdict import Verdict
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective.trade_off import ValidatedLevels, given_values, mean_of
from mbotune.tuning.records.events import Trial

_FINEST_LEVEL = 0.001  # the smallest share of a level that is worth printing


class Place(NamedTuple):
    """Where a configuration lies on one set of instances. It has no level if its runs give no finite one."""

    level: Figure | None
    score: Figure


class Front:
    """The `points` of a verdict's front, from the best level to the best score."""

    def __init__(self, verdict: Verdict) -> None:
        assert verdict.outcome.front and verdict.header.objective.trade_off
        self.verdict = verdict
        self.trade_off = verdict.header.objective.trade_off
        self.points = [verdict.trials[number] for number in verdict.outcome.front.trials]
        self._levels = {
            where: ValidatedLevels(verdict.history, verdict.validating(instances))
            for where, instances in verdict.sets.items()
        }

    def rank(self, point: Trial) -> int:
        """Returns a point's place in the verdict's ranking, from 1."""
        return self.verdict.ranking.index(point) + 1

    def place(self, configuration: Assignment, where: str = TUNING) -> Place:
        """Returns a validated configuration's means. Each interval speaks for what those of the gains speak for."""
        verdict, instances = self.verdict, self.verdict.sets[where]
        scores = verdict.scores(configuration, instances)
        estimate = self._estimate(scores, instances, verdict.needs_sample(instances, configuration))
        score = replace(verdict.mean(instances, configuration), interval=_skewed_interval(estimate, scores))
        if self._levels[where].level(configuration) is None:
            return Place(None, score)
        values = self._levels[where].values(configuration)
        level = self._level_estimate(values, where)
        resolution = max(level.error, _FINEST_LEVEL * abs(level.value))
        basis = verdict.basis_of_metric(self.trade_off.metric, configuration, instances)
        interval = _skewed_interval(level, values)
        return Place(Figure(level.value, basis=basis, interval=interval, resolution=resolution), score)

    def level_ratio(self, configuration: Assignment, where: str = TUNING) -> Figure | None:
        """Returns a level over the standard's, or None unless both are positive. Its interval is from paired runs."""
        levels, standard = self._levels[where], self.verdict.standard
        ours, theirs = levels.level(configuration), levels.level(standard)
        if ours is None or theirs is None or min(ours, theirs) <= 0:
            return None
        shares = levels.values(configuration) / ours - levels.values(standard) / theirs
        margin = None if np.isnan(shares).all() else self._level_estimate(shares, where).margin
        return times(ours / theirs, None if margin is None else _log_symmetric_interval(ours / theirs, margin))

    def is_worse_than_standard(self, configuration: Assignment, where: str) -> bool:
        """Returns whether a level is worse than the standard's by more than chance explains."""
        return self._levels[where].is_worse_than_standard(configuration)

    @cached_property
    def as_good_as_standard(self) -> Trial | None:
        """The point with the best level among those that score at least as well as the standard."""
        verdict = self.verdict
        gains = (verdict.gains[TUNING, point.configuration, verdict.standard] for point in self.points)
        return next((point for point, gain in zip(self.points, gains, strict=True) if gain.estimate.value >= 0), None)

    def _level_estimate(self, table: Floats, where: str) -> Estimate:
        instances = self.verdict.sets[where]
        if self._levels[where].are_exact:
            return Estimate(mean_of(table), error=0.0, freedom=1)
        return self._estimate(table, instances, self.verdict.validating(instances).is_sample)

    def _estimate(self, table: Floats, instances: Sequence[int], as_sample: bool) -> Estimate:
        """Estimates the mean of a table with gaps. The instances are a sample too if any has a single number."""
        rows = given_values(table)
        if as_sample or min(map(len, rows)) == 1:
            met = [instance for instance, row in zip(instances, table, strict=True) if not np.isnan(row).all()]
            return self.verdict.over_instances(met)(np.array([[row.mean()] for row in rows]))
        variances = np.array([row.var(ddof=1) / len(row) for row in rows]) / len(rows) ** 2
        return from_parts(mean_of(table), variances, np.array([len(row) - 1.0 for row in rows]))


def _skewed_interval(estimate: Estimate, table: Floats) -> tuple[float, float] | None:
    """Positive figures such as times have a long upper tail, so their interval is symmetric on a logarithmic scale."""
    if estimate.margin is None or np.nanmin(table) <= 0:
        return estimate.interval
    return _log_symmetric_interval(estimate.value, estimate.margin / estimate.value)


def _log_symmetric_interval(value: float, logarithm: float) -> tuple[float, float]:
    factor = math.exp(min(logarithm, 100))
    return value / factor, value * factor


def front_of(verdict: Verdict) -> Front | None:
    """Returns a verdict's front, or None if its study has no trade-off."""
    return Front(verdict) if verdict.outcome.front else None
