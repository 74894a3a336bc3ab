"""The default sampler: Thompson sampling from the search's model, among variations of the best trials.

Optuna's own GPSampler takes every trial to be equally noisy, which trials of 4 and of 400 runs are not.
"""

from collections.abc import Container, Sequence
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial

from mbotune.tuning.definition.space import Assignment, Point, Space
from mbotune.tuning.search.model.gaussian_process import Encoder, GaussianProcess
from mbotune.tuning.storage.run_history import Floats

# More candidates and generations find the model's optimum more surely, at a cubic cost in the driver's time.
_CANDIDATES, _GENERATIONS = 160, 2
_PARENTS = 12  # fewer close in sooner, and more keep several valleys alive
_STEPS = (0.05, 0.15, 0.4, 0.8)  # along an axis; the long ones can reach another valley
_RANDOM_SHARE = 0.1  # of the candidates; more explore, and leave fewer near the best
# After so many trials for each axis, every third is random. More trials at the best add little by then, and these
# keep the model, the report and the dashboard true to the whole space.
_TRIALS_BEFORE_RANDOM, _RANDOM_EVERY = 15, 3


class ThompsonSampler(optuna.samplers.BaseSampler):
    """Proposes the candidate that is best in one draw from the model, and random points until it has a model."""

    def __init__(
        self, space: Space, axes: dict[str, BaseDistribution], tried: Container[Assignment], seed: int
    ) -> None:
        self._space, self._axes, self._tried, self._seed = space, axes, tried, seed
        self._unordered = np.array([isinstance(axis, CategoricalDistribution) for axis in axes.values()])
        self._fitted: tuple[GaussianProcess, Encoder, Sequence[Point]] | None = None
        self._pool: tuple[list[Assignment], Floats, Floats, Floats] | None = None
        self._updates = 0

    def learn(self, model: GaussianProcess, encode: Encoder, best_first: Sequence[Point]) -> None:
        self._fitted, self._pool = (model, encode, best_first[:_PARENTS]), None
        self._updates += 1

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return self._axes

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        rng = np.random.default_rng([self._seed, 0, trial.number])
        point = rng.random(len(self._axes))
        at_random = trial.number > _TRIALS_BEFORE_RANDOM * len(self._axes) and trial.number % _RANDOM_EVERY == 0
        if self._fitted and not at_random:
            self._pool = self._pool or self._candidates(*self._fitted)
            configurations, points, means, factor = self._pool
            drawn = (means + factor @ rng.standard_normal(len(means))).round(6)
            untried = (at for at in np.argsort(drawn, kind="stable") if configurations[at] not in self._tried)
            point = next((points[at] for at in untried), point)
        return {
            name: axis.choices[int(at * len(axis.choices))] if isinstance(axis, CategoricalDistribution) else at
            for (name, axis), at in zip(self._axes.items(), point.tolist(), strict=True)
        }

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        raise NotImplementedError("all axes are sampled jointly")

    def _candidates(
        self, model: GaussianProcess, encode: Encoder, best: Sequence[Point]
    ) -> tuple[list[Assignment], Floats, Floats, Floats]:
        """Returns candidates with their points, their means, and a factor of their covariance."""
        rng = np.random.default_rng([self._seed, 1, self._updates])
        parents = np.array([[point.get(name, 0.5) for name in self._axes] for point in best])
        found: dict[Assignment, Floats] = {}
        for _ in range(_GENERATIONS):
            for point in self._varied(parents, rng):
                if (configuration := self._space.at(dict(zip(self._axes, point.tolist(), strict=True)))) is not None:
                    found.setdefault(configuration, point)
            points = np.reshape(list(found.values()), (len(found), len(self._axes)))
            means, covariance = model.posterior_at(encode(list(found)))
            lower_bounds = (means - np.sqrt(np.maximum(np.diag(covariance), 0))).round(6)
            parents = points[np.argsort(lower_bounds, kind="stable")[:_PARENTS]] if found else parents
        factor = np.linalg.cholesky(covariance + 1e-6 * np.eye(len(found)))
        return list(found), points, means, np.asarray(factor, np.float64)

    def _varied(self, parents: Floats, rng: np.random.Generator) -> Floats:
        """Returns crosses of two parents, the better ones more often, with a few axes changed."""
        shape = (_CANDIDATES, len(self._axes))
        one, other = parents[(rng.random((2, _CANDIDATES)) ** 2 * len(parents)).astype(int)]
        points = np.where(rng.random(shape) < 0.25, other, one)
        moved = points + rng.standard_normal(shape) * rng.choice(_STEPS, (_CANDIDATES, 1))
        changed = np.where(self._unordered, rng.random(shape), moved)
        points = np.where(rng.random(shape) < np.where(self._unordered, 0.12, 0.5), changed, points)
        points = np.where(rng.random((_CANDIDATES, 1)) < _RANDOM_SHARE, rng.random(shape), points)
        return np.asarray(points.clip(0, 0.999999).round(6))
