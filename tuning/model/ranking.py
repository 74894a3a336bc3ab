"""How a search's trials stand: by their own runs, and by the model that pools them."""

import itertools
from collections.abc import Collection, Sequence
from statistics import NormalDist

import numpy as np

from mbotune.tuning.definition.constraints import Constraint
from mbotune.tuning.model.aim import Aim, LowestMean
from mbotune.tuning.model.encoding import Encoder
from mbotune.tuning.model.feasibility import CERTAIN, SURE_MARGIN, Feasibility
from mbotune.tuning.model.gaussian_process import GaussianProcess
from mbotune.tuning.model.kernel import Hyperparameters
from mbotune.tuning.model.performance_estimates import Estimates, Observation, PerformanceEstimator
from mbotune.tuning.model.run_arrays import RunArrays
from mbotune.tuning.objective import Objective
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.run_table import Floats

_TARGET_LEVEL = 0.025  # the chance that any trial seems to reach a target which it does not
_DECISIVE_LOSSES = 0.1  # the share of the objective from which rare losses make their instances decisive


class Ranking:
    """Orders a search's trials by a Gaussian process over their estimates. It has an entry for each trial in:

    - `means`: how good it is on the model's scale; infinitely bad if the model lacks it, or it is rejected;
    - `effects`: the same on the scale of the `estimates`, or its own estimate if the model lacks it;
    - `margins`: the fewest standard deviations by which it keeps a constraint;
    - `keeps`: whether it surely keeps them all.

    `order` has the instances of the search, in the order in which trials meet them. `trials` are those whose runs
    the estimator has already.

    The races, the samplers and the validation learn only from here which trials lead. See `FrontRanking`.
    """

    def __init__(
        self, objective: Objective, estimator: PerformanceEstimator, order: list[int], trials: Sequence[Trial] = ()
    ) -> None:
        self.objective = objective
        self.estimator = estimator
        self.order = order
        self.encode = Encoder(objective.header.space)
        self.model: GaussianProcess | None = None
        self.feasibilities: dict[Constraint, Feasibility] = {}
        self.winners = 1  # at most, that the final race ends with
        self.may_rule_out_all = bool(objective.record.constraints)  # finalists, by the final race's runs
        self.update(trials)

    def update(
        self, trials: Sequence[Trial], rejected: Collection[int] = (), overdue: Sequence[Observation] = ()
    ) -> None:
        """Fits the models to the runs of these trials, for now with the `overdue`. The `rejected` cannot lead."""
        self.estimates = self.estimator.estimates(len(trials), overdue)
        self._update_means(trials)
        self.means[list(rejected)] = np.inf
        self._update_margins(trials)

    def _update_means(self, trials: Sequence[Trial]) -> None:
        self.means = np.full(len(trials), np.inf)
        self.effects = self.estimates.effects.copy()
        earlier = self.model.hyperparameters if self.model else None
        if model := model_of(trials, self.estimates, self.encode, earlier):
            self.model = model
            self.means[model.known] = model.means
            self.effects[model.known] = model.as_effects(model.means)

    def _update_margins(self, trials: Sequence[Trial]) -> None:
        self.margins = np.full(len(trials), CERTAIN)
        self.keeps = np.ones(len(trials), np.bool_)
        for constraint in self.objective.record.bounds:
            earlier = self.feasibilities.get(constraint)
            hyperparameters = earlier.model.hyperparameters if earlier and earlier.model else None
            feasibility = Feasibility(constraint, self.estimator, trials, self.encode, hyperparameters)
            self.feasibilities[constraint] = feasibility
            self.margins = np.minimum(self.margins, feasibility.margins)
            self.keeps &= feasibility.keeps
        # Zero for a trial that surely keeps the constraints, and the higher, the likelier it is to break one.
        self._doubts = np.where(self.keeps, 0, 1 + np.maximum(SURE_MARGIN - self.margins, 0))

    @property
    def runs(self) -> RunArrays:
        """The runs that it rests on."""
        return self.estimator.arrays(len(self.means))

    def best_first(self, numbers: list[int]) -> list[int]:
        """Returns the trials in order. Those that may break a constraint come last, by how likely that is."""

        def place(number: int) -> tuple[float, float, float]:
            return self._doubts[number], self.means[number], round(self.effects[number], 9)

        return sorted(numbers, key=place)

    def leaders(self, count: int) -> list[int]:
        """Returns the best `count` trials in the space, best first; trials outside it only if it has none."""
        order = np.lexsort((self.means, self._doubts))
        if inside := order[np.isfinite(self.means[order])].tolist():
            return list(inside[:count])
        with_runs = np.flatnonzero(self.estimates.runs).tolist()
        return self.best_first(with_runs)[:count]

    def finalists(self, count: int) -> list[int]:
        """Returns the trials that enter the final race, where the study asks for `count`."""
        return self.leaders(count)

    def rival_of(self, number: int) -> int | None:
        """Returns the trial that makes this one needless if it is clearly better, or None if there is none."""
        (leader,) = self.leaders(1)
        # A worse trial may yet be the only one that keeps the constraints.
        return leader if leader != number and self.keeps[leader] else None

    def estimated_means(self) -> list[Floats]:
        """Returns each trial's mean in each objective, in the user's own unit and sign."""
        return [self.estimates.in_measure(self.effects)]

    def aim(self) -> Aim | None:
        """Returns what the next trials should be good at, or None while there is no model to tell."""
        if self.model is None:
            return None
        if self.feasibilities:
            return LowestMean(self.model, self.most_promising())
        return LowestMean(self.model, self.model.known[np.argsort(self.model.means, kind="stable")].tolist())

    def most_promising(self) -> list[int]:
        """Returns the trials in the order in which they deserve more runs.

        Under constraints, the best that surely keep them alternate with the best that may turn out to.
        """
        by_mean = np.argsort(self.means.round(6), kind="stable").tolist()
        order = [number for number in by_mean if self.means[number] < np.inf]
        sure = [number for number in order if self.margins[number] >= SURE_MARGIN]
        likely = [number for number in order if self.margins[number] > 0]
        pairs = itertools.zip_longest(sure, likely)
        in_turn = [number for pair in pairs for number in pair if number is not None]
        by_margin = sorted(order, key=lambda number: -self.margins[number])
        return list(dict.fromkeys([*in_turn, *by_margin]))

    def leaders_times(self) -> dict[int, float]:
        """Returns the leader's expected time on each instance; nothing unless the aim is a mean of times."""
        if not self.estimator.fit.estimates_seconds or not (leader := self.leaders(1)):
            return {}
        seconds = self.estimates.by_instance(self.effects[leader]).ravel()
        return dict(zip(self.estimator.columns, seconds, strict=True))

    def clearly_reaches(self, number: int, target: float) -> bool:
        """Returns whether a trial's mean is as good as the target, with Bonferroni's correction for all trials."""
        estimates = self.estimates
        errors = NormalDist().inv_cdf(1 - _TARGET_LEVEL / len(estimates.effects))
        with np.errstate(over="ignore", invalid="ignore"):
            worst_effect = estimates.effects[number] + errors * estimates.errors[number]
            (worst_score,) = estimates.in_measure(np.array([worst_effect]))
        return bool(self.keeps[number] and self.objective.sign * (worst_score - target) <= 0)

    def decisive_places(self) -> list[int]:
        """Returns the places in the order of instances that a trial should meet early, as they can decide its fate.

        Those are the instances with rare losses, and the dominant ones. Without this, a trial can lead that has never
        met the few instances on which it crashes, or the one that makes up most of a plain mean. Either kind must
        weigh in the objective, as trials that all begin on a few instances are tuned to those.
        """
        decisive = self.estimator.fit.dominant_instances(self.order)
        losses = self.estimates.rare_losses
        if losses and losses.share > _DECISIVE_LOSSES:
            decisive |= losses.instances
        return [place for place, instance in enumerate(self.order) if instance in decisive]


def model_of(
    trials: Sequence[Trial], estimates: Estimates, encode: Encoder, earlier: Hyperparameters | None = None
) -> GaussianProcess | None:
    """Returns the model of the trials that lie in the space and have runs, or None if there is none."""
    inside = [trial for trial in trials if trial.point is not None and estimates.runs[trial.number]]
    if not inside:
        return None
    known = np.array([trial.number for trial in inside])
    features = encode([trial.configuration for trial in inside])
    return GaussianProcess(encode, features, estimates.figures, known, earlier, estimates.rare_losses)
