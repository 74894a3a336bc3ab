"""Estimates for an objective that is a mean of costs or times.

An effect is the logarithm of a trial's mean height above a floor that all runs exceed. As it is the logarithm of a
mean, and not a mean of logarithms, a rare large loss counts in full.
"""

import itertools
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr

from mbotune.tuning.model.fit import Fit, Fitted
from mbotune.tuning.model.noise import Noise
from mbotune.tuning.model.ordinary_runs import group_quantiles, without_rare_losses
from mbotune.tuning.model.rare_losses import RareLosses
from mbotune.tuning.model.ratio_estimates import Means, estimate_means
from mbotune.tuning.model.run_arrays import Noisy, RunArrays
from mbotune.tuning.model.two_way_fit import TwoWayFit
from mbotune.tuning.objective import MeanCost
from mbotune.tuning.records.run_table import Floats

# The floor's greatest depth, in spreads of the losses. Less makes differences near the best count more, and noise too.
_SPREADS = 10
_SHORTEST_TIME = 1e-5  # of the cutoff; is added to times, as a solver may report a time of zero
_LARGE = 3  # times the mean instance's part of the objective; with less, trials would keep to too few instances
_DOMINANT = 0.5  # the share of the objective that the large instances must have together


class MeanFit(Fit):
    """What costs and times share. A run's loss is its score in its instance's unit, signed so that lower is better."""

    def __init__(self, objective: MeanCost, noise: Noise) -> None:
        self._objective = objective
        self._noise = noise

    @abstractmethod
    def _units(self, instances: Sequence[int]) -> Floats:
        """Returns what each instance's scores are divided by."""

    @abstractmethod
    def _floor(self, losses: Floats) -> float:
        """Returns a number below all losses."""

    @abstractmethod
    def _ceiling(self, floor: float) -> float:
        """Returns the greatest height above the floor that any instance needs to cost a good configuration."""

    def _corrected(self, units: Floats, runs: RunArrays) -> Floats:
        """Returns the units in the light of the search's runs."""
        return units

    def __call__(self, runs: RunArrays) -> Fitted:
        objective, column = self._objective, runs.column
        units = self._units(runs.instances)
        weights = objective.weights(runs.instances) * units * (runs.runs_by_column() > 0)
        weights /= weights.sum()
        units = self._corrected(units, runs)

        prices = objective.prices(runs.instances)
        scores = np.where(np.isnan(runs.costs), prices[column], runs.costs)
        losses = objective.sign * scores / units[column]
        floor = self._floor(losses)
        logs = np.log(losses - floor)
        if runs.capped.any():
            at_most = np.log(prices[column] - floor)
            logs = np.where(runs.capped, np.minimum(_beyond_caps(runs, logs), at_most), logs)

        ceiling = self._ceiling(floor)
        means = estimate_means(runs, logs, weights, ceiling, self._noise)

        def by_instance(effects: Floats) -> Floats:
            heights = np.outer(means.profile, np.exp(effects))
            return np.asarray(objective.sign * units[:, np.newaxis] * (floor + heights))

        rare_losses = _rare_losses(runs, logs, weights, ceiling, self._noise, means)
        figures = means.figures if rare_losses else means.steadied  # steadying would make a loss count for less
        errors = np.nan_to_num(figures.errors, nan=np.inf)
        return Fitted(Noisy(figures.effects, errors), by_instance, rare_losses)


class TimeFit(MeanFit):
    """Times have one unit and a natural zero."""

    estimates_seconds = True

    def __init__(self, objective: MeanCost, noise: Noise, cutoff: float) -> None:
        super().__init__(objective, noise)
        self._cutoff = cutoff

    def _units(self, instances: Sequence[int]) -> Floats:
        return np.ones(len(instances))

    def _floor(self, losses: Floats) -> float:
        return -_SHORTEST_TIME * self._cutoff

    def _ceiling(self, floor: float) -> float:
        return np.inf


class CostFit(MeanFit):
    """Costs may have any sign and size, so each instance's are taken in units of its scale."""

    def _units(self, instances: Sequence[int]) -> Floats:
        return self._objective.scales_of(instances)

    def _floor(self, losses: Floats) -> float:
        """That is zero for positive losses, unless they lie close together far above it."""
        least = losses.min()
        near = _first_gap(losses - least, share=0.25)
        far = _first_gap(losses - least, share=0.75)
        depth = max(near, min(abs(least), _SPREADS * far))
        against_rounding = 16 * np.spacing(abs(least))
        return float(least - max(depth, against_rounding))

    def _ceiling(self, floor: float) -> float:
        """The defaults' runs show that no instance needs to cost more than its scale.

        Without this, an instance on which the first trials all crash would pass for a hard one.
        """
        return 1 - floor if floor < 1 else np.inf

    def dominant_instances(self, instances: Sequence[int]) -> set[int]:
        sizes = self._objective.scales_of(instances) * self._objective.weights(instances)
        is_large = sizes > _LARGE * sizes.mean()
        if sizes[is_large].sum() > _DOMINANT * sizes.sum():
            return set(itertools.compress(instances, is_large))
        return set()


class PooledCostFit(CostFit):
    """A deterministic solver's scale is the very cost of its defaults, which would then look perfectly steady.

    So where costs count relative to the scales, all trials' costs have a say in an instance's unit.
    """

    def _corrected(self, units: Floats, runs: RunArrays) -> Floats:
        sizes = np.abs(runs.costs) / units[runs.column]
        logs = np.log(np.where(sizes > 0, sizes, np.nan))
        for_trial = logs - group_quantiles(runs.trial, logs, 0.5)
        levels = group_quantiles(runs.column, for_trial, 0.5)
        pooled = units.copy()
        pooled[runs.column] = units[runs.column] * np.exp(np.nan_to_num(levels))
        return np.maximum(pooled, self._objective.least_scale)

    def _ceiling(self, floor: float) -> float:
        return np.inf


def _first_gap(gaps: Floats, share: float) -> float:
    """Returns a quantile of the gaps, or a higher one if that is zero, or 1 if all are."""
    for gap in np.quantile(gaps, [share, 0.9, 1]):
        if gap:
            return float(gap)
    return 1.0


def _rare_losses(
    runs: RunArrays, logs: Floats, weights: Floats, ceiling: float, noise: Noise, means: Means
) -> RareLosses | None:
    """Takes the `means` apart into ordinary runs and rare losses, if there are any."""
    ordinary_logs = without_rare_losses(runs, logs, weights, ceiling)
    if ordinary_logs is None:
        return None
    ordinary = estimate_means(runs, ordinary_logs, weights, ceiling, noise)
    is_loss = ordinary_logs < logs
    counts = runs.by_trial(is_loss)
    excess = np.maximum(np.exp(means.figures.effects) - np.exp(ordinary.figures.effects), 0)
    columns = np.unique(runs.column[is_loss])
    return RareLosses(
        ordinary=ordinary.steadied,
        counts=counts,
        exposed=runs.by_trial(np.isin(runs.column, columns)),
        excess=excess * (counts > 0),
        unmeasured=means.unmeasured,
        instances={runs.instances[column] for column in columns.tolist()},
        can_be_luck=not noise.one_run_settles,
    )


def _beyond_caps(runs: RunArrays, logs: Floats) -> Floats:
    """Returns what each run is expected to take, given that it takes longer than it ran: a normal tail's mean.

    This is one step of Schmee and Hahn's (1979) regression with censored data. A trial with few finished runs may be
    much slower than its caps show, so the spread between trials adds to its own. Without it, every slow trial
    would seem only as slow as its cap.
    """
    fit = TwoWayFit(runs, logs)
    finished = runs.by_trial(~runs.capped)[runs.trial]
    spread = np.sqrt(fit.residuals.var() + np.nanvar(fit.effects) / (1 + finished)) + 1e-6
    score = fit.residuals / spread
    hazard = np.exp(-(score**2) / 2 - log_ndtr(-score)) / np.sqrt(2 * np.pi)
    return np.asarray(logs - fit.residuals + spread * hazard)
