"""Separating what an instance adds to a run's score from what its configuration adds."""

import numpy as np

from mbotune.tuning.model.run_arrays import RunArrays
from mbotune.tuning.records.run_table import Floats

_RIDGE = 0.02  # in runs: ties down trials and instances that share no run with the others; more would bias the rest
_SENSITIVITY_SPREAD = 0.3  # expected within a class; more follows unlike instances sooner, and their noise too
_LEAST_SENSITIVITY = 0.15  # with less, one run on a flat instance could make a trial look excellent
_PASSES = 2  # that fit the sensitivities


class TwoWayFit:
    """Fits score = levels[instance] + sensitivities[instance] · effects[trial] + noise to a score of each run.

    This is the joint regression of Finlay and Wilkinson (1963), by alternating least squares. The sensitivities are
    for instances on which the parameters matter to unlike degrees, such as easy and hard ones.
    """

    def __init__(self, runs: RunArrays, scores: Floats) -> None:
        self._runs = runs
        self._scores = scores
        self._counts = runs.runs_by_cell()
        self._sums = runs.by_cell(scores)
        self._on_column = runs.runs_by_column()
        self._is_met = self._on_column > 0

        self.sensitivities = np.ones(len(runs.instances))
        for _ in range(_PASSES):
            self._fit_sensitivities(self._fit_levels())
        self._fit_levels()
        self.mean_level = float(self.levels[self._is_met].mean())

        # A ratio, not least squares: that would count the sensitive instances for more than the objective does.
        weights = self._counts @ self.sensitivities
        of_trial = runs.runs_by_trial()
        with np.errstate(divide="ignore", invalid="ignore"):
            self.effects: Floats = (self._sums.sum(axis=1) - self._counts @ self.levels) / weights
            self.errors: Floats = np.where(of_trial > 0, np.sqrt(self._noise() * of_trial) / weights, np.inf)

    def _fit_levels(self) -> Floats:
        """Sets the `levels` and `residuals` by least squares, with the effects eliminated. Returns the effects."""
        met = np.flatnonzero(self._is_met)
        weights = self._counts @ self.sensitivities**2 + _RIDGE  # by trial
        totals = self._sums @ self.sensitivities  # by trial
        links = self._counts * self.sensitivities  # by [trial][column]

        scaled = links[:, met] / np.sqrt(weights)[:, np.newaxis]
        system = np.diag(self._on_column[met] + 1e-9) - scaled.T @ scaled
        unexplained = self._sums.sum(axis=0) - links.T @ (totals / weights)
        self.levels: Floats = np.zeros(len(self._on_column))
        self.levels[met] = np.linalg.solve(system, unexplained[met])

        effects = np.asarray((totals - links @ self.levels) / weights)
        trial, column = self._runs.trial, self._runs.column
        self.residuals: Floats = self._scores - self.levels[column] - self.sensitivities[column] * effects[trial]
        return effects

    def _fit_sensitivities(self, effects: Floats) -> None:
        """Fits each instance's slope, drawn towards that of its class, and that towards 1."""
        column, classes = self._runs.column, self._runs.classes
        columns = len(classes)
        of_runs = effects[self._runs.trial]
        usual = np.bincount(column, of_runs, columns) / np.maximum(self._on_column, 1)
        centred = of_runs - usual[column]

        # A slope by least squares alone would be `products / squares`.
        squares = np.bincount(column, centred**2, columns)
        products = np.bincount(column, centred * self.residuals, columns) + squares * self.sensitivities
        prior = float(self.residuals.var()) / _SENSITIVITY_SPREAD**2 + 1e-12
        of_class = (np.bincount(classes, products) + prior) / (np.bincount(classes, squares) + prior)
        slopes = (products + prior * of_class[classes]) / (squares + prior)

        slopes = np.maximum(slopes, _LEAST_SENSITIVITY)
        self.sensitivities = slopes / slopes[self._is_met].mean()

    def _noise(self) -> float:
        """Returns the variance of a run of the better trials. Poor ones are noisier, and need not be told apart."""
        trial = self._runs.trial
        is_good_trial = (self.effects <= np.nanmedian(self.effects)) & (self._runs.runs_by_trial() > 1)
        is_good = is_good_trial[trial]
        freedom = is_good.sum() - is_good_trial.sum() - self._is_met.sum() * is_good.mean()
        if freedom < 1:
            return float(self._scores.var())
        return float((self.residuals[is_good] ** 2).sum() / freedom)
