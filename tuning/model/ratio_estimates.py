"""Each trial's mean over all instances, from the instances that it met.

It is the ratio estimator of survey sampling (Cochran 1977, Sampling Techniques, chapter 6): a trial's measured total is
divided by the share that those instances have of a good configuration's. So a trial that met every instance has its
measured mean as its estimate. The variance is that of two-stage sampling (chapter 10), with a part from the seeds and
a part from the instances that were left out.
"""

from typing import NamedTuple

import numpy as np

from mbotune.tuning.model.noise import Noise, Variances
from mbotune.tuning.model.ordinary_runs import GOOD
from mbotune.tuning.model.run_arrays import Noisy, RunArrays
from mbotune.tuning.model.two_way_fit import TwoWayFit
from mbotune.tuning.records.run_table import Floats

# Where losses depend on the seed, a trial's own runs count for half at this number, and its region's for the rest.
_RUNS_FOR_OWN_RATE = 32


class Means(NamedTuple):
    """The logarithms of the trials' means, and what they rest on."""

    figures: Noisy
    steadied: Noisy  # for runs without rare losses
    profile: Floats  # what each instance costs a good configuration; its weighted mean is 1
    unmeasured: Floats  # by trial: the share of its objective that its own runs do not settle


def estimate_means(runs: RunArrays, logs: Floats, weights: Floats, ceiling: float, noise: Noise) -> Means:
    """Estimates the means of exp(`logs`), with these `weights` by instance.

    No instance needs to cost a good configuration more than the `ceiling`.
    """
    counts = runs.runs_by_cell()
    measured = runs.by_cell(np.exp(logs)) / np.maximum(counts, 1)
    fit = TwoWayFit(runs, logs)
    variances = noise.parted(_variance(runs, logs, fit.residuals), runs, logs)
    seed_variance = variances.of_seeds

    # An instance on which most trials do badly is not hard if any does well on it, by more than luck.
    best_seen = np.where(counts > 0, measured, np.inf).min(axis=0)
    at_most = np.minimum(best_seen, ceiling) * np.exp(2 * np.sqrt(seed_variance))
    profile = _profile(fit, logs, at_most, weights)
    from_profile = _variance(runs, logs, _departures(runs, logs, profile))
    instance_variance = noise.parted(from_profile, runs, logs).of_instances

    shares = np.where(counts > 0, profile * weights, 0)  # of the objective, by [trial][column]
    covered = shares.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        effects = np.log(measured @ weights / covered)
        squares = (shares / covered[:, np.newaxis]) ** 2
        from_seeds = seed_variance * (squares / np.maximum(counts, 1)).sum(axis=1)
        from_instances = instance_variance * squares.sum(axis=1) * (1 - covered)
    errors = np.where(covered > 0, np.sqrt(np.maximum(from_seeds + from_instances, 0)), np.inf)

    unmet_seeds = _RUNS_FOR_OWN_RATE / (_RUNS_FOR_OWN_RATE + counts.sum(axis=1))
    unmeasured = seed_variance * unmet_seeds + instance_variance * (1 - covered)
    whole = seed_variance + instance_variance
    direct = Noisy(effects, errors)
    modelled = _lognormal_means(fit, logs, weights, seed_variance)
    steadied = _composite(direct, modelled, variances, covered, unmet_seeds)
    return Means(direct, steadied, profile, unmeasured / (whole or 1.0))


def _lognormal_means(fit: TwoWayFit, logs: Floats, weights: Floats, seed_variance: float) -> Noisy:
    """Returns the trials' means as the fit of the logarithms predicts them, with errors by the delta method."""
    predicted = fit.levels + np.outer(fit.effects, fit.sensitivities)  # by [trial][column]
    parts = np.exp(predicted.clip(logs.min(), logs.max())) * weights
    totals = parts.sum(axis=1)
    slope = parts @ fit.sensitivities / totals
    with np.errstate(invalid="ignore"):
        return Noisy(np.log(totals) + seed_variance / 2, slope * fit.errors)


def _composite(direct: Noisy, modelled: Noisy, variances: Variances, covered: Floats, unmet_seeds: Floats) -> Noisy:
    """Moves the mean of a few noisy costs towards the model, as far as seeds explain why the two differ.

    This is the composite estimator of small-area statistics (Rao and Molina 2015, Small Area Estimation, chapter 3).
    It is for noise so wide that one unlucky run decides the mean of a trial's first few.
    """
    has_runs = covered > 0
    squares = (direct.effects - modelled.effects)[has_runs] ** 2
    misfit = np.average(squares, weights=covered[has_runs]) - variances.of_seeds
    whole = variances.of_seeds + max(variances.of_instances, misfit)
    leaning = unmet_seeds * variances.of_seeds / (whole or 1.0)
    with np.errstate(invalid="ignore"):
        return Noisy(
            effects=direct.effects + leaning * (modelled.effects - direct.effects),
            errors=direct.errors + leaning * (modelled.errors - direct.errors),
        )


def _profile(fit: TwoWayFit, logs: Floats, at_most: Floats, weights: Floats) -> Floats:
    """Returns what each instance costs a good configuration, scaled to a weighted mean of 1."""
    good = fit.levels + fit.sensitivities * np.nanquantile(fit.effects, GOOD)
    costs = np.minimum(np.exp(good.clip(logs.min(), logs.max())), at_most)
    return np.where(weights > 0, costs / (costs @ weights), 1)


def _departures(runs: RunArrays, logs: Floats, profile: Floats) -> Floats:
    """Returns how far each run's ratio to the profile lies from its trial's usual one, as a logarithm."""
    ratios = logs - np.log(profile[runs.column])
    usual = runs.by_trial(ratios) / np.maximum(runs.runs_by_trial(), 1)
    return np.asarray(ratios - usual[runs.trial])


def _variance(runs: RunArrays, logs: Floats, residuals: Floats) -> float:
    """Returns the variance of the residuals of a fit with a term for each trial and each instance."""
    freedom = len(logs) - len(np.unique(runs.trial)) - len(np.unique(runs.column)) + 1
    return float(residuals @ residuals / freedom if freedom > 0 else logs.var())
