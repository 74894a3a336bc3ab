"""Estimates for an objective that is a mean of costs or times.

A model of the logarithms says how hard each instance is. A trial's estimate is then its own plain costs, scaled from
the instances that it met to all of them. So a rare large loss counts in full, and a trial that met every instance has
its measured mean as its estimate.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from mbotune.tuning.objective import MeanCost
from mbotune.tuning.search.model.rare_losses import RareLosses
from mbotune.tuning.search.model.two_way_fit import Fitted, RunTable, TwoWayFit, Whole
from mbotune.tuning.storage.run_history import Floats

_GOOD = 0.1  # the quantile of the trials whose costs are the pattern; less is nearer to the winner's, and noisier
_SLIGHT = 0.1  # times the mean instance's part of the objective; a loss on a slighter instance decides nothing
# The floor's greatest depth, in spreads of the losses. Less makes differences near the best count more, and noise too.
_SPREADS = 10
_SHORTEST_TIME = 1e-5  # of the cutoff; is added to times, as a solver may report a time of zero
# A run is a rare loss if it lies so many deviations above its trial's better runs, and this factor. Less would take
# ordinary noise for losses, and more would leave losses to the smooth model, which cannot follow them.
_RARE_DEVIATIONS, _RARE_FACTOR = 6, 2
# Where losses depend on the seed, a trial's own runs count for half at this number, and its region's for the rest.
_RUNS_FOR_OWN_RATE = 32


class _Means(NamedTuple):
    effects: Floats
    errors: Floats
    steadied: tuple[Floats, Floats]  # effects and errors, for runs without rare losses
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
    prices = objective.prices(instances)
    losses = objective.sign * np.where(np.isnan(table.costs), prices[column], table.costs) / units[column]
    floor = -_SHORTEST_TIME * (record.cutoff or 0) if record.is_time else _floor_below(losses)
    logs = np.log(losses - floor)
    if table.capped.any():
        beyond = np.minimum(_beyond_caps(table, logs, TwoWayFit(table, logs)), np.log(prices[0] - floor))
        logs = np.where(table.capped, beyond, logs)
    # The defaults' runs for the scales show that no instance need cost more than its scale.
    ceiling = 1 - floor if not record.is_time and floor < 1 else np.inf

    means, rare = _means(table, logs, weights, ceiling), None
    if (ordinary_logs := _without_rare_losses(table, logs, weights, ceiling)) is not None:
        ordinary = _means(table, ordinary_logs, weights, ceiling)
        counts = np.bincount(table.trial, ordinary_logs < logs, table.trials).astype(np.float64)
        excess = np.maximum(np.exp(means.effects) - np.exp(ordinary.effects), 0) * (counts > 0)
        prone = np.unique(column[ordinary_logs < logs])
        exposed = np.bincount(table.trial, np.isin(column, prone), table.trials).astype(np.float64)
        on = {instances[at] for at in prone.tolist()}
        rare = RareLosses(*ordinary.steadied, counts, exposed, excess, means.unmeasured, on)
    scale = objective.sign * units[:, np.newaxis]
    effects, errors = (means.effects, means.errors) if rare else means.steadied
    return (
        effects,
        np.nan_to_num(errors, nan=np.inf),
        lambda at: scale * (floor + np.outer(means.profile, np.exp(at))),
    ), rare


def _means(table: RunTable, logs: Floats, weights: Floats, ceiling: float) -> _Means:
    fit = TwoWayFit(table, logs)
    within, unexplained = _variances(table, logs, fit.residuals)
    runs = table.by_cell(np.ones(len(logs)))
    measured = table.by_cell(np.exp(logs)) / np.maximum(runs, 1)

    # An instance on which most trials do badly is not hard for a good one if any trial does well on it.
    best_seen = np.minimum(np.where(runs > 0, measured, np.inf).min(axis=0), ceiling)
    good = fit.levels + fit.sensitivities * np.nanquantile(fit.effects, _GOOD)
    profile = np.minimum(np.exp(good.clip(logs.min(), logs.max())), best_seen * np.exp(2 * np.sqrt(within)))
    profile = np.where(weights > 0, profile / (profile @ weights), 1)

    levels = logs - np.log(profile[table.column])
    of_trials = np.bincount(table.trial, levels, table.trials) / np.maximum(runs.sum(axis=1), 1)
    between = _variances(table, logs, levels - of_trials[table.trial])[1]
    met = profile * weights * (runs > 0)
    covered = met.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = (met / covered[:, np.newaxis]) ** 2
        variances = within * (shares / np.maximum(runs, 1)).sum(axis=1) + between * shares.sum(axis=1) * (1 - covered)
        effects = np.log(measured @ weights / covered)
    errors = np.where(covered > 0, np.sqrt(np.maximum(variances, 0)), np.inf)
    by_seed = _RUNS_FOR_OWN_RATE / (_RUNS_FOR_OWN_RATE + runs.sum(axis=1))
    unmeasured = (within * by_seed + between * (1 - covered)) / (within + between or 1)

    # The mean of a few noisy costs is a poor estimate, so it leans on the logarithms' model while that explains them.
    parts = np.exp(np.clip(fit.levels + np.outer(fit.effects, fit.sensitivities), logs.min(), logs.max())) * weights
    modelled, slope = np.log(parts.sum(axis=1)) + within / 2, parts @ fit.sensitivities / parts.sum(axis=1)
    misfit = np.average((effects - modelled)[covered > 0] ** 2, weights=covered[covered > 0]) - within
    leaning = by_seed * within / (within + max(unexplained, misfit) or 1)
    with np.errstate(invalid="ignore"):
        steadied = effects + leaning * (modelled - effects), errors + leaning * (slope * fit.errors - errors)
    return _Means(effects, errors, steadied, profile, unmeasured)


def _without_rare_losses(table: RunTable, logs: Floats, weights: Floats, ceiling: float) -> Floats | None:
    """Returns the logarithms with each rare loss moved to what its trial usually costs, or None if there is none.

    Trials and instances get their levels from low quantiles, as most of a trial's first few runs may be losses.
    """
    trial, column = table.trial, table.column
    matters = weights[column] > _SLIGHT * weights[weights > 0].mean()
    solved = np.where(np.isnan(table.costs) | ~matters, np.nan, logs)
    of_trial = _quantiles(trial, solved, 0.25)
    for _ in range(2):
        of_instance = _quantiles(column, logs - of_trial, _GOOD)
        of_instance = np.fmin(of_instance, np.log(ceiling) - np.nanquantile(np.r_[of_trial, logs.min()], _GOOD))
        of_trial = _quantiles(trial, solved - of_instance, 0.25)
    above = np.nan_to_num(logs - of_instance - of_trial) * matters
    steps = np.abs(above[~np.isclose(above, 0) & ~np.isnan(solved)])
    deviation = 2 * np.quantile(steps, 0.25) if len(steps) else 0.0  # roughly, for normal noise
    rare = above > max(_RARE_DEVIATIONS * deviation, np.log(_RARE_FACTOR))
    return np.where(rare, logs - above + above[~rare].mean(), logs) if rare.any() else None


def _quantiles(group: Whole, values: Floats, share: float) -> Floats:
    """Returns for each value the quantile of its group, rounded down to a member. NaNs count for nothing."""
    sizes, known = np.bincount(group), np.bincount(group, ~np.isnan(values))
    places = np.cumsum(sizes) - sizes + (np.maximum(known - 1, 0) * share).astype(np.int64)
    return np.asarray(values[np.lexsort((values, group))][places[group]])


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

    A trial with few finished runs may be much slower than its caps show, so the spread between trials adds to its own.
    """
    finished = np.bincount(table.trial[~table.capped], minlength=table.trials)[table.trial]
    spread = np.sqrt(fit.residuals.var() + np.nanvar(fit.effects) / (1 + finished)) + 1e-6
    score = fit.residuals / spread
    hazard = np.exp(-(score**2) / 2 - log_ndtr(-score)) / np.sqrt(2 * np.pi)
    return np.asarray(logs - fit.residuals + spread * hazard)
