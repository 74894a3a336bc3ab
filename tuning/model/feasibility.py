"""Where in the space a constraint holds, as far as the runs of a search tell.

Each constraint has a Gaussian process of its own over the trials' mean excess, and proposals are drawn from it together
with the objective, as in constrained Thompson sampling (Eriksson and Poloczek 2021).
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from mbotune.tuning.definition.constraints import Constraint
from mbotune.tuning.model.encoding import Encoder
from mbotune.tuning.model.excesses import Excesses
from mbotune.tuning.model.gaussian_process import GaussianProcess, Posterior
from mbotune.tuning.model.kernel import Hyperparameters
from mbotune.tuning.model.performance_estimates import PerformanceEstimator
from mbotune.tuning.model.run_arrays import Flags, Noisy, Whole
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.run_table import Floats

CERTAIN = 1e6  # a margin that leaves no doubt
# The standard deviations by which a trial must keep each constraint to lead. The best trial that seems to keep one is
# likely to have had luck, so fewer would often choose one that breaks it; more keep further from its edge.
SURE_MARGIN = 2.5
_NEAR_SHARE = 2 / 3  # of the runs, that tell where a worst case begins; with all, any far corner would decide it
_CLEAN_SHARE = 0.25  # of the runs, that vouch for a trial in their midst; fewer would go nearer to a rare violation
_SURE_SHARE = 0.15  # of the runs of unbroken trials; if the sure ones have fewer, all are near the bound by nature
_UNLUCKIEST_TRIALS = 3  # whose spread tells how much worse a run may still be; more keep further from the edge


class Feasibility:
    """A model of one constraint, from the runs that an `estimator` has. It has an entry for each of the `trials` in:

    - `margins`: by how many standard deviations the trial keeps the constraint;
    - `keeps`: whether that is sure enough for it to lead;
    - `breaks`: whether it is likely to break the constraint on the search's own instances.

    It has no `model` while no run points to an edge.
    """

    def __init__(
        self,
        constraint: Constraint,
        estimator: PerformanceEstimator,
        trials: Sequence[Trial],
        encode: Encoder,
        earlier: Hyperparameters | None = None,
    ) -> None:
        self._encode, self._earlier = encode, earlier
        self.model: GaussianProcess | None = None
        self.margins = np.full(len(trials), -CERTAIN)
        self.keeps = np.zeros(len(trials), np.bool_)
        self.breaks = np.ones(len(trials), np.bool_)
        if (measured := estimator.metrics.measured(constraint.metric)) is None:
            return
        self._excesses = excesses = Excesses(constraint, measured, len(estimator.columns), estimator.noise)
        inside = [number for number in np.flatnonzero(excesses.runs).tolist() if trials[number].point is not None]
        if not inside:
            return
        self._known = known = np.array(inside)
        self._features = encode([trials[number].configuration for number in known])
        if excesses.binds_every_run:
            self._judge_worst_case()
        else:
            self._judge_mean()

    def _judge_mean(self) -> None:
        """A mean leaves room for new instances. If no trial does, that would only cost, and is not asked for."""
        known, means, allowances = self._known, self._excesses.means(), self._excesses.allowances()
        self._fit_mean(means, allowances)
        if allowances.any() and self.margins.max() < SURE_MARGIN:
            self._fit_mean(means, np.zeros(len(allowances)))
        self.keeps = self.margins >= SURE_MARGIN
        self.breaks[known] = (self.margins[known] < 0) & (means.effects[known] > 0)

    def _fit_mean(self, means: Noisy, allowances: Floats) -> None:
        excesses, known = self._excesses, self._known
        needed = means.effects + allowances
        is_certain = (means.errors == 0) & (needed <= 0)
        # A trial that rests on the bound keeps it as well as any other, so the model gets it as lying well within.
        is_resting = is_certain & (needed == 0)
        if excesses.stops_at_bound:
            is_resting |= ~excesses.has_run_beyond
        model = self._fit(Noisy(np.where(is_resting, np.minimum(needed, -1), needed), means.errors), is_certain)
        self.margins[known] += _overlap(model, allowances[known] / np.hypot(1, needed[known]))

    def _judge_worst_case(self) -> None:
        """A worst case is kept below the mean at which the unluckiest run nearby would have broken it."""
        excesses, known = self._excesses, self._known
        if not excesses.has_run_beyond.any():
            self.margins[known] = CERTAIN
        elif excesses.stops_at_bound:
            self._fit_violations()
        else:
            self._fit_worst_case(excesses.distances)
            runs = excesses.runs[known] * ~excesses.has_run_beyond[known]
            if runs[self.margins[known] >= SURE_MARGIN].sum() < _SURE_SHARE * runs.sum():
                self._fit_violations()
        is_sure, met = self.margins[known] >= SURE_MARGIN, excesses.instances_met[known]
        self.keeps[known] = is_sure & (met >= met[is_sure].max(initial=0))  # one instance may be all that breaks it
        self.breaks[known] = excesses.has_run_beyond[known]

    def _fit_violations(self) -> None:
        """Judges by the runs beyond the bound alone, however near the others come to it."""
        self._fit_worst_case(self._excesses.violations)
        self.margins[self._known] = np.maximum(self.margins[self._known], self._margins_of_clean_surroundings())

    def _fit_worst_case(self, of_runs: Floats) -> None:
        self._worst = self._excesses.largest(of_runs)[self._known]
        self._fit(self._excesses.means_of(of_runs), self._excesses.is_exact)

    def _margins_of_clean_surroundings(self) -> Floats:
        """Returns margins from the runs that lie nearer to each trial than any trial that broke the bound.

        Rare violations are too few for the model to be sure of any place.
        """
        runs, has_broken = self._excesses.runs[self._known], self._excesses.has_run_beyond[self._known]
        distances = cdist(self._features, self._features).round(9)
        to_broken = distances[:, has_broken].min(axis=1, initial=np.inf, keepdims=True)
        clean_share = (distances < to_broken) @ runs / runs.sum()
        return np.where(has_broken, -np.inf, SURE_MARGIN * clean_share / _CLEAN_SHARE).round(6)

    def _fit(self, means: Noisy, is_certain: Flags) -> GaussianProcess:
        """Fits the model, and takes the margins from it, except where a trial's own runs leave no doubt."""
        known = self._known
        # Beyond the usual size, the scale is logarithmic, so that trials far from the bound do not drown those near it.
        noisy = Noisy(np.arcsinh(means.effects).round(9), means.errors / np.hypot(1, means.effects))
        self.model = model = GaussianProcess(self._encode, self._features, noisy, known, self._earlier)
        margins = (self._limits_at(self._features) - model.means) / model.deviations()
        margins[is_certain[known]] = CERTAIN
        margins = np.where(self._excesses.is_ruled_out[known], -CERTAIN - noisy.effects[known], margins)
        self.margins[known] = margins.round(6)
        return model

    def excess_at(self, features: Floats) -> Posterior:
        """Returns how far configurations lie beyond the constraint on the model's scale, and the covariance of that."""
        assert self.model is not None
        posterior = self.model.posterior_at(features)
        return Posterior(posterior.means - self._limits_at(features), posterior.covariance)

    def _limits_at(self, features: Floats) -> Floats:
        """Returns the highest value of the model at which a configuration with these features keeps the constraint."""
        assert self.model is not None
        limits = np.zeros(len(features))
        if self._excesses.binds_every_run:
            runs = self._excesses.runs[self._known]
            nearest = np.argsort(cdist(features, self._features).round(9), axis=1, kind="stable")
            runs_nearer = np.cumsum(runs[nearest], axis=1) - runs[nearest]
            limits = self._lowest_breaking_mean(nearest, runs_nearer < _NEAR_SHARE * runs.sum())
        return self.model.as_means(np.arcsinh(limits))

    def _lowest_breaking_mean(self, trials: Whole, is_near: Flags) -> Floats:
        """Returns for each row of trials the least mean at which a run like theirs could break a worst case.

        The unluckiest run so far is seldom the unluckiest there is. So the spacing of the most extreme values is added
        to it, as for the end of any distribution. A count that rests on its bound has no such spacing.
        """
        assert self.model is not None
        breaking = _breaking_means(np.sinh(self.model.as_effects(self.model.means)), self._worst)
        ascending = np.sort(np.where(is_near, breaking[trials], np.inf), axis=1)
        lowest = ascending[:, 0]
        if (self._worst == 0).any():
            return lowest
        last = np.minimum(is_near.sum(axis=1), _UNLUCKIEST_TRIALS) - 1
        spacing = ascending[np.arange(len(ascending)), last] - lowest
        return np.asarray(lowest - spacing)


def _overlap(model: GaussianProcess, allowances: Floats) -> Floats:
    """Returns the standard deviations by which a sure margin on top of these allowances is more than both need.

    Luck with the runs and luck with the instances are independent, so they add as squares.
    """
    deviations = model.as_effects(model.means + model.deviations()) - model.as_effects(model.means)
    allowed = allowances / np.maximum(deviations, 1e-9)
    return np.asarray((SURE_MARGIN + allowed - np.hypot(SURE_MARGIN, allowed)).round(6))


def _breaking_means(means: Floats, worst: Floats) -> Floats:
    """Returns for each trial the mean at which its worst run would break the constraint, or did.

    A run that is on the bound must rise by the smallest excess that was seen, as a count cannot rise by less than one.
    """
    least_excess = worst[worst > 0].min(initial=np.inf) if (worst == 0).any() else 0.0
    return np.asarray(means + np.maximum(min(least_excess, 1.0) - worst, 0))
