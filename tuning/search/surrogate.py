"""A smooth model of mean deviation over a space: a Gaussian process that knows how noisy each trial is."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from mbotune.tuning.definition.space import Assignment, Space
from mbotune.tuning.search.racing import Deviations

Floats = NDArray[np.float64]

_MOST_TO_SHAPE = 250  # trials that set the length scales
_MOST_TO_FIT = 2000


def run_variance(deviations: Sequence[Deviations]) -> float:
    """Of one run within its instance, pooled over the trials."""
    freedom = sum(table.size - len(table) for table in deviations)
    if freedom == 0:  # one run an instance: use what neither the trial nor the instance explains
        table = np.hstack(deviations)
        return float((table - table.mean(axis=0) - table.mean(axis=1, keepdims=True)).var())
    return float(sum(table.var(axis=1).sum() * table.shape[1] for table in deviations) / freedom)


class Surrogate:
    def __init__(self, space: Space, configurations: Sequence[Assignment], deviations: Sequence[Deviations]) -> None:
        self._space = space
        means = np.array([table.mean() for table in deviations])
        errors = np.sqrt(run_variance(deviations) / np.array([table.size for table in deviations]))
        # On a log scale above the best, far worse trials do not drown the small differences near the top.
        self._floor = means.min() - max(4 * float(np.median(errors)), float(np.median(means) - means.min()), 1e-6)
        heights = np.log(means - self._floor)
        self._centre, self._scale = heights.mean(), heights.std() or 1.0
        targets = (heights - self._centre) / self._scale
        noise = (errors / (means - self._floor + errors) / self._scale) ** 2 + 1e-4

        kept = _spread(len(means), _MOST_TO_FIT)
        self._axis_of_column = np.array(
            [axis for axis, name in enumerate(space.axes) for _ in self._columns(name)], int
        )
        self._known = self._features(configurations)[kept]
        few = _spread(len(kept), _MOST_TO_SHAPE)
        self._lengths, self._height = self._shape(self._known[few], targets[kept][few], noise[kept][few])
        covariance = self._covariance(self._known) + np.diag(noise[kept])
        self._weights = cho_solve(cho_factor(covariance), targets[kept])

    def predict(self, configurations: Sequence[Assignment]) -> Floats:
        targets = self._covariance(self._features(configurations)) @ self._weights
        return np.asarray(self._floor + np.exp(self._centre + self._scale * targets))

    def _columns(self, name: str) -> range:
        return range(1 if self._space.parameters[name].ordered else len(self._space.parameters[name].values or ()))

    def _features(self, configurations: Sequence[Assignment]) -> Floats:
        rows = []
        for configuration in configurations:
            row: list[float] = []
            for name, value in self._space.point_of(configuration).items():
                if not (parameter := self._space.parameters[name]).ordered:
                    columns = self._columns(name)
                    row += [0.5 * (column == int(value * len(columns))) for column in columns]
                elif parameter.fixed_domain is None and (domain := parameter.domain(configuration)):
                    row.append((domain.values.index(configuration[name]) + 1) / (len(domain.values) + 1))
                else:
                    row.append(value if name in configuration else 0.5)
            rows.append(row)
        return np.array(rows)

    def _covariance(self, features: Floats) -> Floats:
        lengths = self._lengths[self._axis_of_column]
        return self._height * _matern(cdist(features / lengths, self._known / lengths, "sqeuclidean"))[0]

    def _shape(self, features: Floats, targets: Floats, noise: Floats) -> tuple[Floats, float]:
        """The most probable length scale of each axis, and height, under a log-normal prior around 1."""
        axes = len(self._space.axes)
        parts = [features[:, self._axis_of_column == axis] for axis in range(axes)]
        squares = np.array([cdist(part, part, "sqeuclidean") for part in parts])

        def surprise(logs: Floats) -> tuple[float, Floats]:
            inverse_squares, height = np.exp(-2 * logs[:-1]), np.exp(logs[-1])
            correlation, slope = _matern(np.tensordot(inverse_squares, squares, 1))
            factor = cho_factor(height * correlation + np.diag(noise))
            weights = cho_solve(factor, targets)
            pull = height * (cho_solve(factor, np.eye(len(targets))) - np.outer(weights, weights))
            gradient = [
                *(-inverse_squares * np.tensordot(squares, pull * slope)),
                (pull * correlation).sum() / 2,
            ]
            value = targets @ weights / 2 + np.log(np.diag(factor[0])).sum() + logs @ logs / 2
            return float(value), np.array(gradient) + logs

        best = minimize(surprise, np.zeros(axes + 1), jac=True, method="L-BFGS-B", bounds=[(-3, 4)] * (axes + 1))
        # Rounded, so that the last digits of another CPU's linear algebra are unlikely to change a choice.
        scales = np.exp(best.x.round(1))
        return scales[:-1], float(scales[-1])


def _matern(squares: Floats) -> tuple[Floats, Floats]:
    """Matérn 5/2 of squared distances, and its derivative by them."""
    distance = np.sqrt(5 * squares)
    decay = np.exp(-distance)
    return (1 + distance + distance**2 / 3) * decay, -5 / 6 * (1 + distance) * decay


def _spread(count: int, most: int) -> NDArray[np.int64]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
