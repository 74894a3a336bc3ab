"""Where in the space a constraint holds, as far as the runs of a search tell.

Each constraint has a Gaussian process of its own over the trials' mean excess, and proposals are drawn from it together
with the objective, as in constrained Thompson sampling (Eriksson and Poloczek 2021).
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from mbotune.tuning.definition.constraints import Constraint
from mbotune.tuning.records import Trial
from mbotune.tuning.search.model.encoding import Encoder
from mbotune.tuning.search.model.gaussian_process import GaussianProcess, Hyperparameters, Noisy
from mbotune.tuning.search.model.performance_estimates import PerformanceEstimator
from mbotune.tuning.search.model.two_way_fit import RunTable, TwoWayFit, Whole
from mbotune.tuning.storage.run_history import Floats

CERTAIN = 1e6  # a margin that leaves no doubt
_LEAST_ALIKE_RUNS, _ALIKE_SHARE = 12, 0.1  # the runs of trials with a similar mean, which tell a trial's noise
_RUNS_FOR_OWN_NOISE = 8  # at which a trial's own runs count for as much as those
_NEAR_SHARE = 2 / 3  # of the runs, that tell where a worst case begins; with all, any far corner would decide it
_UNLUCKIEST_TRIALS = 3  # whose spread tells how much worse a run may still be; more keep further from the edge


class Feasibility:
    """A model of one constraint, from the runs that an `estimator` has.

    Its *margins* say by how many standard deviations each of the `trials` keeps the constraint. A worst case is kept
    below the mean at which the unluckiest run nearby would have broken it, and never by a trial that has broken it.
    """

    def __init__(
        self,
        constraint: Constraint,
        estimator: PerformanceEstimator,
        trials: Sequence[Trial],
        deterministic: bool,
        encode: Encoder,
        earlier: Hyperparameters | None = None,
    ) -> None:
        self._constraint = constraint
        self.model: GaussianProcess | None = None
        self.margins = np.full(len(trials), -CERTAIN)
        self.instances_met = np.zeros(len(trials), np.int64)
        instances, measured = len(estimator.columns), estimator.metrics.values.get(constraint.metric, [])
        if not (measured := [each for each in measured if trials[each.trial].point is not None]):
            return
        trial, column = (np.array(each, np.int64) for each in list(zip(*measured, strict=True))[:2])
        excess = constraint.excess([each.value for each in measured])
        table = _as_table(trial, column, excess / _usual_size(excess), len(trials), instances)
        self.instances_met = np.count_nonzero(table.by_cell(np.ones(len(trial))), axis=1)
        is_exact = (self.instances_met == instances) & deterministic
        means, errors = _trial_means(table, is_exact)

        # Beyond the usual size, the scale is logarithmic, so that trials far from the bound do not drown those near it.
        known, noisy = np.unique(trial), Noisy(np.arcsinh(means), errors / np.hypot(1, means))
        self._features = encode([trials[number].configuration for number in known])
        self.model = GaussianProcess(encode, self._features, noisy, known, earlier)
        self._runs = np.bincount(trial)[known]
        worst = np.full(len(trials), -np.inf)
        np.maximum.at(worst, trial, table.costs)
        self._has_runs_on_bound = bool((worst == 0).any())
        self._breaking_means = _breaking_means(np.sinh(self.model.as_effects(self.model.means)), worst[known])
        self.margins[known] = (self._limits_at(self._features) - self.model.means) / self.model.deviations()
        if constraint.is_worst_case:
            self.margins[is_exact] = CERTAIN
            self.margins[worst > 0] = -CERTAIN - np.arcsinh(means[worst > 0])
        else:
            is_exact |= (errors == 0) & (means <= 0)
            self.margins[is_exact & (means <= 0)] = CERTAIN
        self.margins = self.margins.round(6)

    def excess_at(self, features: Floats) -> tuple[Floats, Floats]:
        """Returns how far configurations lie beyond the constraint on the model's scale, and the covariance of that."""
        assert self.model is not None
        means, covariance = self.model.posterior_at(features)
        return means - self._limits_at(features), covariance

    def _limits_at(self, features: Floats) -> Floats:
        """Returns the highest value of the model at which a configuration with these features keeps the constraint."""
        assert self.model is not None
        limits = np.zeros(len(features))
        if self._constraint.is_worst_case:
            nearest = np.argsort(cdist(features, self._features).round(9), axis=1, kind="stable")
            runs_nearer = np.cumsum(self._runs[nearest], axis=1) - self._runs[nearest]
            is_near = runs_nearer < _NEAR_SHARE * self._runs.sum()
            limits = self._lowest_breaking_mean(nearest, is_near)
        return self.model.as_means(np.arcsinh(limits))

    def _lowest_breaking_mean(self, trials: Whole, is_near: NDArray[np.bool_]) -> Floats:
        """Returns for each row of trials the least mean at which a run like theirs could break a worst case.

        The unluckiest run so far is seldom the unluckiest there is. So the spacing of the most extreme values is added
        to it, as for the end of any distribution. A count that rests on its bound has no such spacing.
        """
        ascending = np.sort(np.where(is_near, self._breaking_means[trials], np.inf), axis=1)
        lowest = ascending[:, 0]
        if self._has_runs_on_bound:
            return lowest
        last = np.minimum(is_near.sum(axis=1), _UNLUCKIEST_TRIALS) - 1
        spacing = ascending[np.arange(len(ascending)), last] - lowest
        return np.asarray(lowest - spacing)


def _usual_size(excess: Floats) -> float:
    """Returns how far from the bound the runs usually are that are not on it."""
    sizes = np.abs(excess[np.abs(excess) > 1e-300])
    return float(np.median(sizes)) if len(sizes) else 1.0


def _as_table(trial: Whole, column: Whole, values: Floats, trials: int, instances: int) -> RunTable:
    uncapped, one_class = np.zeros(len(trial), np.bool_), np.zeros(instances, np.int64)
    seeds = np.arange(len(trial))
    return RunTable(trial, column, seeds, values, uncapped, trials, list(range(instances)), one_class, False)


def _trial_means(table: RunTable, is_exact: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Returns each trial's mean over all instances, and its standard error.

    The noise of a metric often grows with its size. So a trial's is taken from its own runs, and from those of the
    trials with the most similar means.
    """
    from scipy.ndimage import uniform_filter1d  # slow to import, and only constraints need it

    fit, trial = TwoWayFit(table, table.costs), table.trial
    runs = np.bincount(trial, minlength=table.trials)
    own_means = np.bincount(trial, table.costs, table.trials) / np.maximum(runs, 1)
    means = np.where(is_exact, own_means, np.nan_to_num(fit.effects) + fit.mean_level)
    squares = fit.residuals**2 * runs[trial] / np.maximum(runs[trial] - 1, 1)
    by_mean = np.argsort(means[trial].round(9), kind="stable")
    alike = np.empty(len(trial))
    window = min(max(_LEAST_ALIKE_RUNS, round(_ALIKE_SHARE * len(trial))), len(trial))
    alike[by_mean] = uniform_filter1d(squares[by_mean], window, mode="reflect")
    weight = runs[trial] / (runs[trial] + _RUNS_FOR_OWN_NOISE)
    variances = np.bincount(trial, weight * squares + (1 - weight) * np.maximum(alike, 0), table.trials)
    errors = np.sqrt(variances) / np.maximum(np.bincount(trial, fit.sensitivities[table.column], table.trials), 1e-9)
    return means.round(9), np.where(is_exact, 0.0, errors).round(9)


def _breaking_means(means: Floats, worst: Floats) -> Floats:
    """Returns for each trial the mean at which its worst run would break the constraint, or did.

    A run that is on the bound must rise by the smallest excess that was seen, as a count cannot rise by less than one.
    """
    least_excess = worst[worst > 0].min(initial=np.inf) if (worst == 0).any() else 0.0
    return np.asarray(means + np.maximum(min(least_excess, 1.0) - worst, 0))
