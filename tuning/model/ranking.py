"""How a search's trials stand: by their own runs, and by the model that pools them."""

import itertools
from collections.abc import Collection, Sequence
from statistics import NormalDist

import numpy as np

from mbotune.tuning.definition.constraints import Constraint
from mbotune.tuning.model.encoding import Encoder
from mbotune.tuning.model.feasibility import CERTAIN, SURE_MARGIN, Feasibility
from mbotune.tuning.model.gaussian_process import GaussianProcess
from mbotune.tuning.model.performance_estimates import Observation, PerformanceEstimator
from mbotune.tuning.objective import MeanCost, Objective
from mbotune.tuning.records.events import Trial

# A rival that would have failed so often at another trial's rate, and never did, is the more reliable.
_FAILURES_EXPECTED = 3
_TARGET_LEVEL = 0.025
_LARGE = 3  # times the mean instance's part of the objective; with less, trials would keep to too few instances
_DECISIVE_LOSSES, _DECISIVE_SIZES = 0.1, 0.5  # shares of the objective


class Ranking:
    """Orders a search's trials by a Gaussian process over their estimates. One that it lacks is infinitely bad.

    `order` has the instances of the search, in the order in which trials meet them. `trials` are those whose runs
    the estimator has already.
    """

    def __init__(
        self, objective: Objective, estimator: PerformanceEstimator, order: list[int], trials: Sequence[Trial] = ()
    ) -> None:
        self.objective, self.estimator, self.order = objective, estimator, order
        self.encode = Encoder(objective.header.space)
        self.model: GaussianProcess | None = None
        self.feasibilities: dict[Constraint, Feasibility] = {}
        self.update(trials)

    def update(
        self, trials: Sequence[Trial], rejected: Collection[int] = (), overdue: Sequence[Observation] = ()
    ) -> None:
        """Fits the models to the runs of these trials, for now with the `overdue`. The `rejected` cannot lead."""
        self.estimates = estimates = self.estimator.estimates(len(trials), overdue)
        self.means = np.full(len(trials), np.inf)
        self.effects = estimates.effects.copy()
        if inside := [trial for trial in trials if trial.point is not None and estimates.runs[trial.number]]:
            known = np.array([trial.number for trial in inside])
            features = self.encode([trial.configuration for trial in inside])
            earlier = self.model.hyperparameters if self.model else None
            self.model = GaussianProcess(self.encode, features, estimates, known, earlier)
            self.means[known] = self.model.means
            self.effects[known] = self.model.as_effects(self.model.means)
            self.means[list(rejected)] = np.inf
        self._update_margins(trials)

    def _update_margins(self, trials: Sequence[Trial]) -> None:
        """Notes the least margin by which each trial keeps a constraint, and whether it surely `keeps` them all."""
        self.margins = np.full(len(trials), CERTAIN)
        self.keeps = np.ones(len(trials), np.bool_)
        deterministic = self.objective.header.traits.deterministic
        for constraint in self.objective.record.bounds:
            earlier = self.feasibilities[constraint].model if constraint in self.feasibilities else None
            hyperparameters = earlier.hyperparameters if earlier else None
            feasibility = Feasibility(constraint, self.estimator, trials, deterministic, self.encode, hyperparameters)
            self.feasibilities[constraint] = feasibility
            self.margins = np.minimum(self.margins, feasibility.margins)
            self.keeps &= feasibility.keeps
        self._doubts = np.where(self.keeps, 0, 1 + np.maximum(SURE_MARGIN - self.margins, 0))

    def most_promising(self) -> list[int]:
        """Returns the trials in the order in which they deserve more runs.

        Under constraints, the best that surely keep them alternate with the best that may turn out to.
        """
        order = [at for at in np.argsort(self.means.round(6), kind="stable").tolist() if self.means[at] < np.inf]
        sure = [at for at in order if self.margins[at] >= SURE_MARGIN]
        likely = [at for at in order if self.margins[at] > 0]
        in_turn = [at for pair in itertools.zip_longest(sure, likely) for at in pair if at is not None]
        others = sorted(order, key=lambda at: -self.margins[at])
        return list(dict.fromkeys([*in_turn, *others]))

    def leaders_times(self) -> dict[int, float]:
        """Returns the leader's expected time on each instance; nothing unless the aim is a mean of times."""
        if not self.objective.record.is_time or self.objective.by_rank or not (leader := self.leaders(1)):
            return {}
        return dict(zip(self.estimator.columns, self.estimates.by_instance(self.effects[leader])[:, 0], strict=True))

    def clearly_reaches(self, number: int, target: float) -> bool:
        """Returns whether a trial's mean is as good as the target, with Bonferroni's correction for all trials."""
        estimates = self.estimates
        errors = NormalDist().inv_cdf(1 - _TARGET_LEVEL / len(estimates.effects))
        with np.errstate(over="ignore", invalid="ignore"):
            worst = estimates.in_measure(estimates.effects[[number]] + errors * estimates.errors[number])[0]
        return bool(self.keeps[number] and self.objective.sign * (worst - target) <= 0)

    def decisive_places(self) -> list[int]:
        """Returns the places in the order of instances that a trial should meet early, as they can decide its fate.

        Those are the instances with rare losses, and the large ones under a mean of plain costs. Either kind must make
        up much of the objective, as trials that all begin on a few instances are tuned to those.
        """
        losses, objective, order = self.estimates.rare_losses, self.objective, self.order
        decisive = set[int]()
        if losses and losses.share > _DECISIVE_LOSSES:
            decisive |= losses.instances
        if isinstance(objective, MeanCost) and not (objective.by_rank or objective.record.is_time):
            sizes = objective.scales_of(order) * objective.weights(order)
            is_large = sizes > _LARGE * sizes.mean()
            if sizes[is_large].sum() > _DECISIVE_SIZES * sizes.sum():
                decisive.update(itertools.compress(order, is_large))
        return [place for place, at in enumerate(order) if at in decisive]

    def best_first(self, numbers: list[int]) -> list[int]:
        """Returns the trials in order. Those that may break a constraint come last, the likeliest to do so at the end.

        Ranks hide how bad a failure is, so by rank, unreliable trials come behind the others too.
        """
        runs, failures = self.estimates.runs, self.estimates.failures
        flawless = max((runs[number] for number in numbers if not failures[number]), default=0)

        def place(number: int) -> tuple[float, bool, float, float]:
            unreliable = self.objective.by_rank and flawless * failures[number] >= _FAILURES_EXPECTED * runs[number] > 0
            return self._doubts[number], bool(unreliable), self.means[number], round(self.effects[number], 9)

        return sorted(numbers, key=place)

    def leaders(self, count: int) -> list[int]:
        """Returns the best `count` trials in the space, best first; trials outside it only if it has none."""
        order = np.lexsort((self.means, self._doubts))
        inside = order[np.isfinite(self.means[order])].tolist()
        return self.best_first(inside[: 4 * count] or np.flatnonzero(self.estimates.runs).tolist())[:count]
