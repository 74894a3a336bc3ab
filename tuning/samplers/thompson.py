"""The default sampler: Thompson sampling from the search's model, among variations of the best trials.

Optuna's own GPSampler takes every trial to be equally noisy, which trials of 4 and of 400 runs are not.
"""

from collections.abc import Container, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial

from mbotune.tuning.definition.space import Assignment, Point, Space
from mbotune.tuning.model.encoding import Encoder
from mbotune.tuning.model.feasibility import Feasibility
from mbotune.tuning.model.gaussian_process import GaussianProcess
from mbotune.tuning.records.run_table import Floats

_CANDIDATES = 200  # more find the best of a draw more surely, at a cubic cost in the driver's time
_ELITES = 16  # fewer close in sooner, and more keep several valleys alive
_STEPS = 0.03, 1.0  # the shortest and the longest along an axis; the long ones can reach another valley
_CLIMBS = 2  # towards the model's optimum; more follow the model further, and its errors too
# The fewest and the most standard deviations that a proposal keeps inside a constraint. A trial on the very edge could
# never lead, and the edge moves inwards when a rare bad run shows, so some must lie well within it.
_MARGINS = 1.0, 30.0


class _Posterior(NamedTuple):
    """What a model says of the candidates: their means, and a factor of their covariance."""

    means: Floats
    factor: Floats

    @classmethod
    def of(cls, means: Floats, covariance: Floats) -> Self:
        return cls(means, np.asarray(np.linalg.cholesky(covariance + 1e-6 * np.eye(len(means))), np.float64))

    @property
    def deviations(self) -> Floats:
        return np.asarray(np.linalg.norm(self.factor, axis=1))

    def drawn(self, doubt: float, rng: np.random.Generator) -> Floats:
        return np.asarray((self.means + doubt * self.factor @ rng.standard_normal(len(self.means))).round(6))


class _Candidates(NamedTuple):
    configurations: list[Assignment]
    points: Floats
    objective: _Posterior
    excesses: list[_Posterior]  # over each constraint


def _drawn_excess(pool: _Candidates, doubt: float, rng: np.random.Generator) -> Floats:
    """Returns how far each candidate lies beyond a random margin inside the constraints, in one draw from each."""
    total = np.zeros(len(pool.points))
    for excess in pool.excesses:
        drawn, margin = excess.drawn(doubt, rng), np.exp(rng.uniform(*np.log(_MARGINS)))
        # Where the model is unsure, a wide margin would rule out the very candidates that it could learn from.
        deviations = np.minimum(excess.deviations, np.quantile(excess.deviations, 0.25))
        total += np.maximum(drawn + margin * deviations, 0)
    return total.round(6)


class ThompsonSampler(optuna.samplers.BaseSampler):
    """Proposes the candidate that is best in one draw from the model, and random points until it has a model."""

    def __init__(
        self, space: Space, axes: dict[str, BaseDistribution], tried: Container[Assignment], seed: int
    ) -> None:
        self._space, self._axes, self._tried, self._seed = space, axes, tried, seed
        self._unordered = np.array([isinstance(axis, CategoricalDistribution) for axis in axes.values()])
        self._fitted: tuple[GaussianProcess, Encoder, Sequence[Point]] | None = None
        self._feasibilities: list[Feasibility] = []
        self._pool: _Candidates | None = None
        self._updates = 0

    def learn(
        self, model: GaussianProcess, encode: Encoder, best_first: Sequence[Point], feasibilities: Sequence[Feasibility]
    ) -> None:
        """Takes the present models of the objective and the constraints, and the trials' points from the best on."""
        if best_first:
            self._fitted, self._pool = (model, encode, best_first[:_ELITES]), None
        self._feasibilities = [each for each in feasibilities if each.model]
        self._updates += 1

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return self._axes

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        rng = np.random.default_rng([self._seed, 0, trial.number])
        point = rng.random(len(self._axes))
        if self._fitted:
            pool = self._pool = self._pool or self._candidates(*self._fitted)
            # Some trials take the model at its word, and some doubt it twice as much as it does itself.
            doubt = rng.uniform(0, 2)
            drawn = pool.objective.drawn(doubt, rng)
            excess = _drawn_excess(pool, doubt, rng)
            untried = (at for at in np.lexsort((drawn, excess)) if pool.configurations[at] not in self._tried)
            point = next((pool.points[at] for at in untried), point)
        return {
            name: axis.choices[int(at * len(axis.choices))] if isinstance(axis, CategoricalDistribution) else at
            for (name, axis), at in zip(self._axes.items(), point.tolist(), strict=True)
        }

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        raise NotImplementedError("all axes are sampled jointly")

    def _candidates(self, model: GaussianProcess, encode: Encoder, best: Sequence[Point]) -> _Candidates:
        rng = np.random.default_rng([self._seed, 1, self._updates])
        elites = np.array([[point.get(name, 0.5) for name in self._axes] for point in best])
        points, found = [self._varied(elites, rng)], dict[Assignment, Floats]()
        for _ in range(_CLIMBS):
            varied = self._varied(elites, rng)
            features = encode.approximately(varied)
            firsts = np.unique(model.mean_at(features).round(6), return_index=True)[1]
            firsts = firsts[np.argsort(self._expected_excess(features)[firsts], kind="stable")]
            points.append(elites := varied[firsts[: _ELITES // 2]])
        for point in np.vstack(points):
            if (configuration := self._space.at(dict(zip(self._axes, point.tolist(), strict=True)))) is not None:
                found.setdefault(configuration, point)
        features = encode(list(found))
        objective = _Posterior.of(*model.posterior_at(features))
        excesses = [_Posterior.of(*each.excess_at(features)) for each in self._feasibilities]
        return _Candidates(list(found), np.array(list(found.values())), objective, excesses)

    def _expected_excess(self, features: Floats) -> Floats:
        """Returns how far the models put each point beyond the constraints, which is zero within them."""
        excesses = (np.maximum(each.excess_at(features)[0], 0) for each in self._feasibilities)
        return sum(excesses, np.zeros(len(features))).round(6)

    def _varied(self, elites: Floats, rng: np.random.Generator) -> Floats:
        """Returns variations of the elites. Each has a step of its own, which moves half of its numbers."""
        points = elites[rng.integers(len(elites), size=_CANDIDATES)]
        steps = np.exp(rng.uniform(np.log(_STEPS[0]), np.log(_STEPS[1]), (_CANDIDATES, 1)))
        # Reflected at the ends, where clipped ones would pile up.
        moved = np.abs((points + steps * rng.standard_normal(points.shape) + 1) % 2 - 1)
        changed = np.where(self._unordered, rng.random(points.shape), moved)
        points = np.where(2 * rng.random(points.shape) < np.where(self._unordered, steps, 1), changed, points)
        return np.asarray(points.round(6).clip(0, 0.999999))
