"""Estimates for an objective that is a mean of costs or times.

A model of the logarithms says how hard each instance is. A trial's estimate is then its own plain costs, scaled from
the instances that it met to all of them. So a rare large loss counts in full, and a trial that met every instance has
its measured mean as its estimate.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from mbotune.tuning.model.ordinary_runs import GOOD, group_quantiles, without_rare_losses
from mbotune.tuning.model.rare_losses import RareLosses
from mbotune.tuning.model.two_way_fit import Fitted, RunTable, TwoWayFit
from mbotune.tuning.objective import MeanCost
from mbotune.tuning.records.run_table import Floats

# The floor's greatest depth, in spreads of the losses. Less makes differences near the best count more, and noise too.
_SPREADS = 10
_SHORTEST_TIME = 1e-5  # of the cutoff; is added to times, as a solver may report a time of zero
# Where losses depend on the seed, a trial's own runs count for half at this number, and its region's for the rest.
_RUNS_FOR_OWN_RATE = 32


class _Estimate(NamedTuple):
    effects: Floats
    errors: Floats


class _Means(NamedTuple):
    effects: Floats
    errors: Floats
    steadied: _Estimate  # for runs without rare losses
    profile: Floats  # what each instance costs a good configuration; its weighted mean is 1
    unmeasured: Floats  # by trial: the share of its objective that its own runs do not settle


def fit_means(table: RunTable, objective: MeanCost) -> tuple[Fitted, RareLosses | None]:
    """Estimates each trial's objective, as the logarithm of its distance above a floor that all runs exceed.

    If some runs are rare large losses, it also returns them apart from the ordinary runs.
    """
    record, column, instances = objective.record, table.column, table.instances
    units = np.ones(len(instances)) if record.is_time else objective.scales_of(instances)
    weights = objective.weights(instances) * units * (np.bincount(column, minlength=len(instances)) > 0)
    weights /= weights.sum()
    is_pooled = table.deterministic and record.aggregate == "relative" and not record.is_time
    if is_pooled:
        units = np.maximum(_pooled_scales(table, units), objective.least_scale)
    prices = objective.prices(instances)
    losses = objective.sign * np.where(np.isnan(table.costs), prices[column], table.costs) / units[column]
    floor = -_SHORTEST_TIME * (record.cutoff or 0) if record.is_time else _floor_below(losses)
    logs = np.log(losses - floor)
    if table.capped.any():
        beyond = np.minimum(_beyond_caps(table, logs, TwoWayFit(table, logs)), np.log(prices[0] - floor))
        logs = np.where(table.capped, beyond, logs)
    # The defaults' runs for the scales show that no instance need cost more than its scale.
    ceiling = 1 - floor if not (record.is_time or is_pooled) and floor < 1 else np.inf

    means, rare = _means(table, logs, weights, ceiling), None
    if (ordinary_logs := without_rare_losses(table, logs, weights, ceiling)) is not None:
        ordinary = _means(table, ordinary_logs, weights, ceiling)
        counts = np.bincount(table.trial, ordinary_logs < logs, table.trials).astype(np.float64)
        excess = np.maximum(np.exp(means.effects) - np.exp(ordinary.effects), 0) * (counts > 0)
        prone = np.unique(column[ordinary_logs < logs])
        exposed = np.bincount(table.trial, np.isin(column, prone), table.trials).astype(np.float64)
        on = {instances[at] for at in prone.tolist()}
        rare = RareLosses(*ordinary.steadied, counts, exposed, excess, means.unmeasured, on, table.deterministic)
    scale = objective.sign * units[:, np.newaxis]
    effects, errors = (means.effects, means.errors) if rare else means.steadied
    return (
        effects,
        np.nan_to_num(errors, nan=np.inf),
        lambda at: scale * (floor + np.outer(means.profile, np.exp(at))),
    ), rare


def _pooled_scales(table: RunTable, scales: Floats) -> Floats:
    """Returns scales that all trials' costs have a say in.

    A deterministic solver's scale is the very cost of its defaults, which would look perfectly steady beside the rest.
    """
    sizes = np.abs(table.costs) / scales[table.column]
    logs = np.log(np.where(sizes > 0, sizes, np.nan))
    levels = group_quantiles(table.column, logs - group_quantiles(table.trial, logs, 0.5), 0.5)
    pooled = scales.copy()
    pooled[table.column] = scales[table.column] * np.exp(np.nan_to_num(levels))
    return pooled


def _means(table: RunTable, logs: Floats, weights: Floats, ceiling: float) -> _Means:
    """Estimates the logarithm of each trial's weighted mean over all instances, from the instances that it met.

    It is the ratio estimator of survey sampling (Cochran 1977, Sampling Techniques, chapter 6): a trial's measured
    total is divided by the share that those instances have of a good configuration's. Its variance is that of
    two-stage sampling (chapter 10), with a part from the seeds and a part from the instances that were left out.
    """
    fit = TwoWayFit(table, logs)
    within, unexplained = _variances(table, logs, fit.residuals)
    runs = table.by_cell(np.ones(len(logs)))
    measured = table.by_cell(np.exp(logs)) / np.maximum(runs, 1)
    best_seen = np.minimum(np.where(runs > 0, measured, np.inf).min(axis=0), ceiling)
    profile = _profile(fit, logs, best_seen * np.exp(2 * np.sqrt(within)), weights)
    between = _variance_between_instances(table, logs, profile)

    met = np.where(runs > 0, profile * weights, 0)
    covered = met.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        effects = np.log(measured @ weights / covered)
        squared_shares = (met / covered[:, np.newaxis]) ** 2
        of_seeds = within * (squared_shares / np.maximum(runs, 1)).sum(axis=1)
        of_instances = between * squared_shares.sum(axis=1) * (1 - covered)
    errors = np.where(covered > 0, np.sqrt(np.maximum(of_seeds + of_instances, 0)), np.inf)

    by_seed = _RUNS_FOR_OWN_RATE / (_RUNS_FOR_OWN_RATE + runs.sum(axis=1))
    unmeasured = (within * by_seed + between * (1 - covered)) / _nonzero(within + between)
    modelled = _lognormal_means(fit, logs, weights, within)
    misfit = np.average((effects - modelled.effects)[covered > 0] ** 2, weights=covered[covered > 0]) - within
    leaning = by_seed * within / _nonzero(within + max(unexplained, misfit))
    return _Means(effects, errors, _composite(_Estimate(effects, errors), modelled, leaning), profile, unmeasured)


def _nonzero(divisor: float) -> float:
    return divisor if divisor else 1.0


def _profile(fit: TwoWayFit, logs: Floats, most: Floats, weights: Floats) -> Floats:
    """Returns what each instance costs a good configuration, scaled to a weighted mean of 1.

    That is at `most` a given cost: an instance on which most trials do badly is not hard if any does well on it.
    """
    good = fit.levels + fit.sensitivities * np.nanquantile(fit.effects, GOOD)
    profile = np.minimum(np.exp(good.clip(logs.min(), logs.max())), most)
    return np.where(weights > 0, profile / (profile @ weights), 1)


def _variance_between_instances(table: RunTable, logs: Floats, profile: Floats) -> float:
    """Returns how much a trial's ratio to the profile varies from instance to instance, beyond what seeds explain."""
    ratios = logs - np.log(profile[table.column])
    runs = np.bincount(table.trial, minlength=table.trials)
    of_trials = np.bincount(table.trial, ratios, table.trials) / np.maximum(runs, 1)
    return _variances(table, logs, ratios - of_trials[table.trial])[1]


def _lognormal_means(fit: TwoWayFit, logs: Floats, weights: Floats, within: float) -> _Estimate:
    """Returns the trials' means as the model of the logarithms predicts them, with errors by the delta method."""
    parts = np.exp(np.clip(fit.levels + np.outer(fit.effects, fit.sensitivities), logs.min(), logs.max())) * weights
    slope = parts @ fit.sensitivities / parts.sum(axis=1)
    with np.errstate(invalid="ignore"):
        return _Estimate(np.log(parts.sum(axis=1)) + within / 2, slope * fit.errors)


def _composite(direct: _Estimate, modelled: _Estimate, leaning: Floats) -> _Estimate:
    """Moves the mean of a few noisy costs towards the model, by the share `leaning`.

    This is the composite estimator of small-area statistics (Rao and Molina 2015, Small Area Estimation, chapter 3).
    """
    with np.errstate(invalid="ignore"):
        return _Estimate(*(own + leaning * (other - own) for own, other in zip(direct, modelled, strict=True)))


def _floor_below(losses: Floats) -> float:
    """Returns a number below all losses: zero for positive ones, unless they lie close together far above it."""
    least = losses.min()
    near, far = (next(filter(None, np.quantile(losses - least, [share, 0.9, 1])), 1.0) for share in (0.25, 0.75))
    gap = max(near, min(abs(least), _SPREADS * far))
    return float(least - max(gap, 16 * np.spacing(abs(least))))


def _variances(table: RunTable, logs: Floats, residuals: Floats) -> tuple[float, float]:
    """Returns the variance between seeds, and that of how differently the trials suit the instances."""
    runs = table.by_cell(np.ones(len(logs)))
    means, cells = (table.by_cell(logs) / np.maximum(runs, 1))[table.trial, table.column], int(np.count_nonzero(runs))
    freedom = len(logs) - len(np.unique(table.trial)) - len(np.unique(table.column)) + 1
    total = float(residuals @ residuals / freedom if freedom > 0 else logs.var())
    within = float(((logs - means) ** 2).sum() / (len(logs) - cells)) if len(logs) > cells + 2 else total
    return (0.0, total) if table.deterministic else (within, max(total - within, 0.0))


def _beyond_caps(table: RunTable, logs: Floats, fit: TwoWayFit) -> Floats:
    """Returns what each run is expected to take, given that it takes longer than it ran: a normal tail's mean.

    This is one step of Schmee and Hahn's (1979) regression with censored data. A trial with few finished runs may be
    much slower than its caps show, so the spread between trials adds to its own.
    """
    finished = np.bincount(table.trial[~table.capped], minlength=table.trials)[table.trial]
    spread = np.sqrt(fit.residuals.var() + np.nanvar(fit.effects) / (1 + finished)) + 1e-6
    score = fit.residuals / spread
    hazard = np.exp(-(score**2) / 2 - log_ndtr(-score)) / np.sqrt(2 * np.pi)
    return np.asarray(logs - fit.residuals + spread * hazard)
