"""Separating what an instance adds to a run's score from what its configuration adds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbotune.tuning.records.run_table import Floats

Whole = NDArray[np.int64]
# Each trial's effect with its standard error, and a function from effects to scores by [instance][trial].
Fitted = tuple[Floats, Floats, Callable[[Floats], Floats]]

_RIDGE = 0.02  # in runs: ties down trials and instances that share no run with the others; more would bias the rest
_SENSITIVITY_SPREAD = 0.3  # expected within a class; more follows unlike instances sooner, and their noise too
_LEAST_SENSITIVITY = 0.15  # with less, one run on a flat instance could make a trial look excellent


class RunTable(NamedTuple):
    """The runs of a search, with an entry for each in the first five arrays."""

    trial: Whole
    column: Whole  # the place of its instance in `instances`
    seed: Whole  # equal for the runs that share an instance and a seed
    costs: Floats
    capped: NDArray[np.bool_]
    trials: int
    instances: list[int]
    classes: Whole  # by column
    deterministic: bool

    def by_cell(self, values: Floats) -> Floats:
        """Returns the sums of a value of each run, by [trial][column]."""
        cells, shape = self.trial * len(self.instances) + self.column, (self.trials, len(self.instances))
        return np.asarray(np.bincount(cells, values, shape[0] * shape[1]), np.float64).reshape(shape)


class TwoWayFit:
    """Fits score = levels[instance] + sensitivities[instance] · effects[trial] + noise to the runs of a table.

    This is the joint regression of Finlay and Wilkinson (1963), by alternating least squares.
    """

    def __init__(self, table: RunTable, scores: Floats) -> None:
        trial, column, trials, classes, columns = (
            table.trial,
            table.column,
            table.trials,
            table.classes,
            len(table.classes),
        )
        runs, sums = table.by_cell(np.ones(len(scores))), table.by_cell(scores)
        on_column = np.bincount(column, minlength=columns)
        seen = on_column > 0
        self.sensitivities = np.ones(columns)
        for learning in (True, True, False):
            effects = self._fit_levels(runs, sums, on_column)
            self.residuals = scores - self.levels[column] - self.sensitivities[column] * effects[trial]
            if learning:
                self._fit_sensitivities(column, effects[trial], classes, seen)
        self.mean_level = float(self.levels[seen].mean())

        # A ratio, not least squares: that would count the sensitive instances for more than the objective does.
        counts, weights = np.bincount(trial, minlength=trials), runs @ self.sensitivities
        with np.errstate(divide="ignore", invalid="ignore"):
            self.effects: Floats = (sums.sum(axis=1) - runs @ self.levels) / weights
            # Poor trials are noisier, and it is the good ones that must be told apart.
            good = (self.effects <= np.nanmedian(self.effects))[trial] & (counts[trial] > 1)
            freedom = good.sum() - len(np.unique(trial[good])) - seen.sum() * good.mean()
            variance = (self.residuals[good] ** 2).sum() / freedom if freedom >= 1 else scores.var()
            self.errors: Floats = np.where(counts > 0, np.sqrt(variance * counts) / weights, np.inf)

    def _fit_levels(self, runs: Floats, sums: Floats, on_column: Whole) -> Floats:
        """Least squares for levels and effects, with the effects eliminated. Returns the effects."""
        weights, seen = runs @ self.sensitivities**2 + _RIDGE, np.flatnonzero(on_column)
        linked, totals = runs * self.sensitivities, sums @ self.sensitivities
        scaled = linked[:, seen] / np.sqrt(weights)[:, np.newaxis]
        system = np.diag(on_column[seen] + 1e-9) - scaled.T @ scaled
        self.levels: Floats = np.zeros(len(on_column))
        self.levels[seen] = np.linalg.solve(system, (sums.sum(axis=0) - linked.T @ (totals / weights))[seen])
        return np.asarray((totals - linked @ self.levels) / weights)

    def _fit_sensitivities(self, column: Whole, effects: Floats, classes: Whole, seen: NDArray[np.bool_]) -> None:
        """Fits each instance's slope, drawn towards that of its class, and that towards 1."""
        count = len(classes)
        centred = (
            effects - (np.bincount(column, effects, count) / np.maximum(np.bincount(column, None, count), 1))[column]
        )
        spread = np.bincount(column, centred**2, count)
        pull = np.bincount(column, centred * self.residuals, count) + spread * self.sensitivities
        prior = float(self.residuals.var()) / _SENSITIVITY_SPREAD**2 + 1e-12
        of_class = ((np.bincount(classes, pull) + prior) / (np.bincount(classes, spread) + prior))[classes]
        slopes = np.maximum((pull + prior * of_class) / (spread + prior), _LEAST_SENSITIVITY)
        self.sensitivities = slopes / slopes[seen].mean()


def seed_effects(seed: Whole, residuals: Floats) -> Floats:
    """Returns the part of each run's score that all configurations get from its seed."""
    counts, sums = np.bincount(seed), np.bincount(seed, residuals)
    pairs = float((counts * (counts - 1)).sum())
    shared = float((sums**2).sum() - (residuals**2).sum()) / pairs if pairs else 0.0
    if shared <= 0:
        return np.zeros(len(seed))
    own = max(float(residuals.var()) - shared, 0.01 * shared)
    return np.asarray((sums / (counts + own / shared))[seed])
