"""Estimates for an objective that is a mean of costs or times.

A model of the logarithms says how hard each instance is. A trial's estimate is then its own plain costs, scaled from
the instances that it met to all of them. So a rare large loss counts in full, and a trial that met every instance has
its measured mean as its estimate.
"""

import numpy as np
from scipy.special import log_ndtr

from mbotune.tuning.objective import MeanCost
from mbotune.tuning.search.model.two_way_fit import Fitted, RunTable, TwoWayFit, seed_effects
from mbotune.tuning.storage.run_history import Floats

_SHORTEST_TIME = 1e-5  # of the cutoff; is added to times, as a solver may report a time of zero


def fit_means(table: RunTable, objective: MeanCost) -> Fitted:
    """Estimates each trial's objective, as the logarithm of its distance above a floor that all runs exceed."""
    record, column, instances = objective.record, table.column, table.instances
    units = np.ones(len(instances)) if record.is_time else objective.scales_of(instances)
    prices = objective.prices(instances)
    losses = objective.sign * np.where(np.isnan(table.costs), prices[column], table.costs) / units[column]
    floor = -_SHORTEST_TIME * (record.cutoff or 0) if record.is_time else _floor_below(losses)
    logs = np.log(losses - floor)
    fit = TwoWayFit(table, logs)
    if table.capped.any():
        logs = np.where(table.capped, np.minimum(_beyond_caps(table, logs, fit), np.log(prices[0] - floor)), logs)
        fit = TwoWayFit(table, logs)
    within, between = _variances(table, logs, fit.residuals)
    logs = logs - seed_effects(table.seed, fit.residuals - _cell_means(table, fit.residuals)[0])

    # By [trial][instance]: the runs, their mean, and what the model expects there, weighted as in the objective.
    shape, cells = (table.trials, len(instances)), table.trial * len(instances) + column
    runs = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
    seen = runs.any(axis=0)
    weights = objective.weights(instances) * units * seen
    weights /= weights.sum()
    measured = np.bincount(cells, np.exp(logs), runs.size).reshape(shape) / np.maximum(runs, 1)
    modelled = np.exp(np.clip(fit.levels + np.outer(fit.effects, fit.sensitivities), logs.min(), logs.max()))
    met = modelled * weights * (runs > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        covered = met.sum(axis=1) / (modelled @ weights)
        shares = (met / met.sum(axis=1, keepdims=True)) ** 2
        variances = within * (shares / np.maximum(runs, 1)).sum(axis=1) + between * shares.sum(axis=1) * (1 - covered)
        effects = np.log(measured @ weights / covered)
    errors = np.where(runs.any(axis=1), np.sqrt(np.maximum(variances, 0)), np.inf)

    best = modelled[np.nanargmin(effects)]
    profile = np.where(seen, best / (best @ weights), 1)[:, np.newaxis]
    return effects, errors, lambda at: objective.sign * units[:, np.newaxis] * (floor + profile * np.exp(at))


def _floor_below(losses: Floats) -> float:
    """Returns a number as far below the least loss as the best quarter reaches above it, or more if those are equal."""
    least = losses.min()
    gap = next(filter(None, np.quantile(losses - least, [0.25, 0.5, 1])), 1.0)
    return float(least - max(gap, 16 * np.spacing(abs(least))))


def _cell_means(table: RunTable, values: Floats) -> tuple[Floats, int]:
    """Returns for each run the mean of `values` over its trial's runs on its instance, and the number of such cells."""
    distinct, cell = np.unique(table.trial * len(table.instances) + table.column, return_inverse=True)
    return (np.bincount(cell, values) / np.bincount(cell))[cell], len(distinct)


def _variances(table: RunTable, logs: Floats, residuals: Floats) -> tuple[float, float]:
    """Returns the variance between seeds, and that of how differently the trials suit the instances."""
    means, cells = _cell_means(table, logs)
    freedom = len(logs) - len(np.unique(table.trial)) - len(np.unique(table.column)) + 1
    total = float(residuals @ residuals / freedom if freedom > 0 else logs.var())
    within = float(((logs - means) ** 2).sum() / (len(logs) - cells)) if len(logs) > cells + 2 else total
    return within, max(total - within, 0.0)


def _beyond_caps(table: RunTable, logs: Floats, fit: TwoWayFit) -> Floats:
    """Returns what each run is expected to take, given that it takes longer than it ran: a normal tail's mean.

    A trial with few finished runs may be much slower than its caps show, so the spread between trials adds to its own.
    """
    finished = np.bincount(table.trial[~table.capped], minlength=table.trials)[table.trial]
    spread = np.sqrt(fit.residuals.var() + np.nanvar(fit.effects) / (1 + finished)) + 1e-6
    score = fit.residuals / spread
    hazard = np.exp(-(score**2) / 2 - log_ndtr(-score)) / np.sqrt(2 * np.pi)
    return np.asarray(logs - fit.residuals + spread * hazard)
