"""What a search's runs say of each trial's excess over a bound, before a model pools the trials."""

from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from mbotune.tuning.definition.constraints import Constraint
from mbotune.tuning.model.metric_runs import Measured
from mbotune.tuning.model.noise import Noise
from mbotune.tuning.model.run_arrays import Flags, Noisy, RunArrays
from mbotune.tuning.model.two_way_fit import TwoWayFit
from mbotune.tuning.records.run_table import Floats

_LEAST_ALIKE_RUNS, _ALIKE_SHARE = 12, 0.1  # the runs of trials with a similar mean, which tell a trial's noise
_RUNS_FOR_OWN_NOISE = 8  # at which a trial's own runs count for as much as those
_NEAR_MISSES = 32  # the runs within the bound that are nearest to it
_CHANCE_SHARE = 0.1  # two shares of runs that differ by less are taken to be equal
_STRAY_SHARE = 0.05  # of the runs; so few beyond a bound are strays
_ENOUGH_INSTANCES = 5  # to show their spread
_NEW_INSTANCES_LEVEL = 0.95  # a little above the nine in ten that are aimed at, as hardness is often skewed


class Excesses:
    """The excess of the `measured` runs over a bound, in units of their usual distance from it.

    The search has so many `instances`. An array by trial ends with the last trial that has runs.
    """

    def __init__(self, constraint: Constraint, measured: Measured, instances: int, noise: Noise) -> None:
        self._constraint, self._measured = constraint, measured
        self._instances, self._noise = instances, noise
        self._excess = constraint.excess(measured.values)
        self._size = _usual_size(self._excess)
        self.runs = np.bincount(measured.trial)
        self.instances_met = np.count_nonzero(measured.runs, axis=1)
        self.has_run_beyond: Flags = self.largest(self._excess) > 0
        # Where the best runs merely meet the bound, none makes up for a run beyond it, even in a mean.
        self._is_floor = bool(self._excess.min() == 0)
        self.binds_every_run = constraint.is_worst_case or self._is_floor

    def largest(self, of_runs: Floats) -> Floats:
        """Returns each trial's largest of these values."""
        largest = np.full(len(self.runs), -np.inf)
        np.maximum.at(largest, self._measured.trial, of_runs)
        return largest

    @cached_property
    def is_ruled_out(self) -> Flags:
        """Whether a trial has a run that no other can make up for."""
        if self.binds_every_run:
            return self.has_run_beyond
        return np.asarray(self.largest(self._excess) == np.inf)

    @cached_property
    def stops_at_bound(self) -> bool:
        """Whether runs come up to the bound without crossing it. Nearness to it is then no sign of danger."""
        if self._is_floor:
            return True
        trial, is_within = self._measured.trial, self._excess <= 0
        if not is_within.any():
            return False
        is_near_miss = is_within & (self._excess >= np.sort(self._excess[is_within])[-_NEAR_MISSES:][0])
        if self.binds_every_run:
            # A near miss is no warning if its trial crosses the bound no more often than any other.
            has_crossed = self.has_run_beyond[trial]
            return bool(has_crossed[is_near_miss].mean() <= has_crossed[is_within].mean() + _CHANCE_SHARE)
        of_near_trials = np.isin(trial, trial[is_near_miss])
        share_beyond = (~is_within[of_near_trials]).mean()
        return bool(share_beyond <= _STRAY_SHARE)

    @cached_property
    def distances(self) -> Floats:
        """Each run's excess as a model can take it. An infinite one lies a little above all others."""
        excess = self._excess / self._size
        is_finite = np.isfinite(excess)
        return np.where(is_finite, excess, excess[is_finite].max(initial=0) + 1)

    @cached_property
    def violations(self) -> Floats:
        """Each run's excess as a count of violations: zero within the bound, and at least one beyond."""
        is_beyond = self._excess > 0
        return np.where(is_beyond, np.maximum(self.distances / _usual_size(self.distances[is_beyond]), 1), 0)

    @cached_property
    def is_exact(self) -> Flags:
        """Whether more runs would tell nothing new of a trial."""
        has_met_all = self.instances_met == self._instances
        return np.asarray(has_met_all & self._noise.spares(self._measured))

    def means_of(self, of_runs: Floats) -> Noisy:
        """Returns each trial's mean of these values over all instances, and its standard error."""
        means, errors = _fitted_means(_as_arrays(self._measured, of_runs, self._instances))
        own = np.bincount(self._measured.trial, of_runs) / np.maximum(self.runs, 1)
        return Noisy(np.where(self.is_exact, own, means), np.where(self.is_exact, 0.0, errors))

    def means(self) -> Noisy:
        """Returns the same for the excess itself, from the trial's own mean on each instance that it has met."""
        with np.errstate(invalid="ignore"):
            means = self._constraint.excess_of_means(self._measured.by_instance.mean(axis=1)) / self._size
        means = np.where(self.is_ruled_out, self.largest(self.distances), means)
        return Noisy(means, self.means_of(self.distances).errors)

    def allowances(self) -> Floats:
        """Returns by how much each trial's mean may be higher on new instances, of which these are a sample.

        That is Student's bound, from the spread of its means by instance less the part that seeds explain.
        """
        measured = self._measured
        instances = measured.runs.shape[1]
        if self.binds_every_run or instances < _ENOUGH_INSTANCES:
            return np.zeros(len(self.runs))
        with np.errstate(invalid="ignore"):
            noise = measured.squares.sum(axis=1) / np.maximum(self.runs - self.instances_met, 1)
            of_seeds = noise * np.where(measured.runs > 0, 1 / np.maximum(measured.runs, 1), 0).mean(axis=1)
            variances = np.fmax(measured.by_instance.var(axis=1, ddof=1) - of_seeds, 0)
        errors = np.sqrt(variances / instances) / self._size
        return np.asarray(stdtrit(instances - 1, _NEW_INSTANCES_LEVEL) * errors).round(9)


def _usual_size(excess: Floats) -> float:
    """Returns how far from the bound the runs usually are that are neither on it nor infinitely far."""
    sizes = np.abs(excess[np.isfinite(excess) & (np.abs(excess) > 1e-300)])
    return float(np.median(sizes)) if len(sizes) else 1.0


def _as_arrays(measured: Measured, values: Floats, instances: int) -> RunArrays:
    return RunArrays(
        trial=measured.trial,
        column=measured.column,
        costs=values,
        capped=np.zeros(len(values), np.bool_),
        trials=len(measured.runs),
        instances=list(range(instances)),
        classes=np.zeros(instances, np.int64),
    )


def _fitted_means(table: RunArrays) -> tuple[Floats, Floats]:
    """Returns each trial's mean over all instances, and its standard error.

    The noise of a metric often grows with its size. So a trial's is taken from its own runs, and from those of the
    trials with the most similar means.
    """
    from scipy.ndimage import uniform_filter1d  # slow to import, and only constraints need it

    fit, trial = TwoWayFit(table, table.costs), table.trial
    runs = table.runs_by_trial()
    means = np.nan_to_num(fit.effects) + fit.mean_level
    squares = fit.residuals**2 * runs[trial] / np.maximum(runs[trial] - 1, 1)
    by_mean = np.argsort(means[trial].round(9), kind="stable")
    alike = np.empty(len(trial))
    window = min(max(_LEAST_ALIKE_RUNS, round(_ALIKE_SHARE * len(trial))), len(trial))
    alike[by_mean] = uniform_filter1d(squares[by_mean], window, mode="reflect")
    weight = runs[trial] / (runs[trial] + _RUNS_FOR_OWN_NOISE)
    variances = np.bincount(trial, weight * squares + (1 - weight) * np.maximum(alike, 0), table.trials)
    errors = np.sqrt(variances) / np.maximum(np.bincount(trial, fit.sensitivities[table.column], table.trials), 1e-9)
    return means.round(9), errors.round(9)
