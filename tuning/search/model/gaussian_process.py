"""A smooth model of the trials' effects over a space: a Gaussian process that knows how noisy each trial is."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from mbotune.tuning.definition.domains import Listed
from mbotune.tuning.definition.space import Assignment, Space
from mbotune.tuning.search.model.performance_estimates import Estimates
from mbotune.tuning.search.model.rare_losses import LossRegions
from mbotune.tuning.search.model.two_way_fit import Whole
from mbotune.tuning.storage.run_history import Floats

# Trials that set the length scales, and trials that the model holds. More are more exact, at a cubic cost in time.
_MOST_FOR_HYPERPARAMETERS, _MOST_TO_FIT = 200, 600
_MOST_REMEMBERED = 200_000


class Encoder:
    """Turns configurations into vectors: a number into its place in its range, a category into a column a value."""

    def __init__(self, space: Space) -> None:
        self._parameters = [space.parameters[name] for name in space.axes]
        widths = [1 if each.ordered else len(each.values or ()) for each in self._parameters]
        self.axes, self.axis_of_column = len(widths), np.repeat(np.arange(len(widths)), widths)
        self._rows: dict[Assignment, list[float]] = {}

    def __call__(self, configurations: Sequence[Assignment]) -> Floats:
        if len(self._rows) > _MOST_REMEMBERED:
            self._rows.clear()
        rows = [self._rows.get(each) or self._rows.setdefault(each, self._row(each)) for each in configurations]
        return np.array(rows).reshape(len(rows), len(self.axis_of_column))

    def _row(self, configuration: Assignment) -> list[float]:
        row: list[float] = []
        for parameter in self._parameters:
            value = configuration.get(parameter.name)
            if not parameter.ordered:
                row += [math.sqrt(0.5) * (value == other) for other in parameter.values or ()]
            elif value is None or (domain := parameter.fixed_domain or parameter.domain(configuration)) is None:
                row.append(0.5)
            elif parameter.fixed_domain is None and isinstance(domain, Listed) and not parameter.log:
                row.append((domain.index(value) + 1) / (len(domain.values) + 1))  # as its range may hold few values
            else:
                row.append(domain.place(value))
        return row


class Hyperparameters(NamedTuple):
    """Logarithms of each axis's length scale, of the smooth part's variance, and of what is each trial's own."""

    logs: Floats
    trials: int  # that it was fitted to


class GaussianProcess:
    """A model of the trials `known`, which lie in the space and have runs. `features` has a row for each of them.

    It works on a logarithmic scale above the best trial, so that far worse trials do not drown the small differences
    near the top. If the estimates have rare losses, it smooths the ordinary runs, and adds the losses by region.
    """

    def __init__(
        self,
        encode: Encoder,
        features: Floats,
        estimates: Estimates,
        known: Whole,
        earlier: Hyperparameters | None = None,
    ) -> None:
        self._encode, self.known = encode, known
        losses = estimates.rare_losses
        self._regions = LossRegions(features, losses, known) if losses and losses.exposed[known].any() else None
        smoothed = losses if losses and self._regions else estimates
        effects, errors = smoothed.effects[known], smoothed.errors[known]
        depth = max(4 * float(np.median(errors)), float(np.median(effects) - effects.min()), 1e-9)
        self._floor = effects.min() - depth
        heights = np.log(effects - self._floor)
        self._centre, self._scale = float(heights.mean()), float(heights.std()) or 1.0
        targets = (heights - self._centre) / self._scale
        noise = (errors / (effects - self._floor + errors) / self._scale) ** 2 + 1e-6

        best_first = np.argsort(targets + np.sqrt(noise), kind="stable")
        if earlier is None or len(known) > 1.3 * earlier.trials:
            few = _best_and_spread(best_first, _MOST_FOR_HYPERPARAMETERS)
            earlier = Hyperparameters(
                self._likeliest_hyperparameters(features[few], targets[few], noise[few], earlier), len(known)
            )
        self.hyperparameters = earlier
        self._lengths = np.exp(earlier.logs[:-2])[encode.axis_of_column]
        self._height, self._own = np.exp(earlier.logs[-2:])

        kept = _best_and_spread(best_first, _MOST_TO_FIT)
        self._inputs = features[kept]
        covariance = self._covariance(self._inputs, self._inputs) + np.diag(noise[kept] + self._own)
        self._factor = np.linalg.cholesky(covariance)
        inverse = cho_solve((self._factor, True), np.eye(len(kept)))
        self._weights = inverse @ targets[kept]

        # What the model and a trial's own runs together say of it.
        self.means, self.spreads = targets.copy(), np.sqrt(noise)
        self.means[kept] -= noise[kept] * self._weights
        self.spreads[kept] = np.sqrt(np.maximum(noise[kept] - noise[kept] ** 2 * np.diag(inverse), 1e-12))
        left_out = np.setdiff1d(best_first, kept)
        self.means[left_out] = np.maximum(self.means[left_out], self._smooth_mean_at(features[left_out]))
        self.means = (self._plus(self.means, self._regions.of_trials) if self._regions else self.means).round(9)

    def as_effects(self, means: Floats) -> Floats:
        """Returns values of the model's own scale as effects."""
        return np.asarray(self._floor + np.exp(self._centre + self._scale * means))

    def _smooth_mean_at(self, features: Floats) -> Floats:
        return np.asarray(self._covariance(features, self._inputs) @ self._weights)

    def expected_effects(self, configurations: Sequence[Assignment]) -> Floats:
        """Returns the model's mean for configurations that need not have been tried."""
        features = self._encode(configurations)
        return self.as_effects(self._with_losses(self._smooth_mean_at(features), features))

    def _with_losses(self, means: Floats, features: Floats) -> Floats:
        return self._plus(means, self._regions.at(features)) if self._regions else means

    def _plus(self, means: Floats, excess: Floats) -> Floats:
        effects = self.as_effects(means)
        effects = effects + np.log1p(excess * np.exp(-effects))
        return np.asarray((np.log(effects - self._floor) - self._centre) / self._scale)

    def posterior_at(self, features: Floats) -> tuple[Floats, Floats]:
        """Returns the mean and the covariance of the smooth part at these features."""
        across = self._covariance(self._inputs, features)
        explained = solve_triangular(self._factor, across, lower=True, check_finite=False)
        return self._with_losses(across.T @ self._weights, features), self._covariance(
            features, features
        ) - explained.T @ explained

    def _covariance(self, ones: Floats, others: Floats) -> Floats:
        squares = cdist(ones / self._lengths, others / self._lengths, "sqeuclidean")
        return np.asarray(self._height * _matern(squares)[0])

    def _likeliest_hyperparameters(
        self, features: Floats, targets: Floats, noise: Floats, earlier: Hyperparameters | None
    ) -> Floats:
        axes = self._encode.axes
        parts = [features[:, self._encode.axis_of_column == axis] for axis in range(axes)]
        squares = np.array([cdist(part, part, "sqeuclidean") for part in parts]).reshape(axes, len(targets) ** 2)
        # Longer scales for more axes, as distances grow with their number (Hvarfner, Hellsten and Nardi 2024).
        usual = np.log([0.5 * math.sqrt(max(axes, 1))] * axes + [1.5, 0.01])
        identity = np.eye(len(targets))

        def negative_log_posterior(logs: Floats) -> tuple[float, Floats]:
            inverse_squares, (height, own) = np.exp(-2 * logs[:-2]), np.exp(logs[-2:])
            correlation, slope = _matern((inverse_squares @ squares).reshape(identity.shape))
            factor = cho_factor(height * correlation + np.diag(noise + own), check_finite=False)
            inverse = cho_solve(factor, identity, check_finite=False)
            weights = inverse @ targets
            pull = inverse - np.outer(weights, weights)
            gradient = [
                *(-height * inverse_squares * (squares @ (pull * slope).ravel())),
                height * (pull * correlation).sum() / 2,
                own * np.trace(pull) / 2,
            ]
            value = targets @ weights / 2 + np.log(np.diag(factor[0])).sum() + ((logs - usual) ** 2).sum() / 2
            return float(value), np.array(gradient) + logs - usual

        start, bounds = usual if earlier is None else earlier.logs, [(-3, 5)] * (axes + 1) + [(-9, 1)]
        best = minimize(
            negative_log_posterior, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-4}
        )
        # Rounded, so that the last digits of another CPU's linear algebra are unlikely to change a choice.
        return np.asarray(best.x.round(1))


def _matern(squares: Floats) -> tuple[Floats, Floats]:
    """Matérn 5/2 of squared distances, and its derivative by them."""
    distance = np.sqrt(5 * squares)
    decay = np.exp(-distance)
    return (1 + distance + distance**2 / 3) * decay, -5 / 6 * (1 + distance) * decay


def _best_and_spread(best_first: Whole, most: int) -> Whole:
    """Returns at most `most` of the indices: half are the best, and half are spread over the rest."""
    if len(best_first) <= most:
        return np.sort(best_first)
    others = np.linspace(most // 2, len(best_first) - 1, most - most // 2).round().astype(np.int64)
    return np.sort(best_first[np.r_[: most // 2, others]])
