"""Estimates for scores that have one scale on all instances and light tails, as deviations from a reference do."""

import numpy as np

from mbotune.tuning.model.fit import Fit, Fitted, alike_on_all
from mbotune.tuning.model.run_arrays import Noisy, RunArrays
from mbotune.tuning.model.two_way_fit import TwoWayFit
from mbotune.tuning.objective import Objective


class ScoreFit(Fit):
    """Fits the scores as they are, so an effect is a mean score, signed so that lower is better."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective

    def __call__(self, runs: RunArrays) -> Fitted:
        instance_of_run = np.array(runs.instances)[runs.column].tolist()
        scores = self._objective.scores(runs.costs[:, np.newaxis], instance_of_run).ravel()
        sign, alike = self._objective.sign, alike_on_all(runs)
        fit = TwoWayFit(runs, sign * scores)
        return Fitted(Noisy(fit.effects + fit.mean_level, fit.errors), lambda effects: alike(sign * effects))
