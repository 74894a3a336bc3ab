"""A smooth model of the trials' effects over a space: a Gaussian process that knows how noisy each trial is.

It is the sum of each parameter's effect alone, which all trials tell about, and of a part for their interplay, which
only nearby trials do.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.model.encoding import Encoder
from mbotune.tuning.model.performance_estimates import Estimates
from mbotune.tuning.model.rare_losses import LossRegions
from mbotune.tuning.model.two_way_fit import Whole
from mbotune.tuning.records.run_table import Floats

# Trials that set the length scales, and trials that the model holds. More are more exact, at a cubic cost in time.
_MOST_FOR_HYPERPARAMETERS, _MOST_TO_FIT = 200, 600


class Hyperparameters(NamedTuple):
    """Logarithms: of each axis's length scale; of the variances of each axis alone, the interplay and a trial."""

    logs: Floats
    trials: int  # that it was fitted to


class Noisy(NamedTuple):
    """A figure for each trial with its standard error, which is all that the model needs of `Estimates`."""

    effects: Floats
    errors: Floats
    rare_losses: None = None


class GaussianProcess:
    """A model of the trials `known`, which lie in the space and have runs. `features` has a row for each of them.

    It works on a logarithmic scale above the best trial, so that far worse trials do not drown the small differences
    near the top. If the estimates have rare losses, it smooths the ordinary runs, and adds the losses by region.
    """

    def __init__(
        self,
        encode: Encoder,
        features: Floats,
        estimates: Estimates | Noisy,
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
        self._lengths = np.exp(earlier.logs[: encode.axes])[encode.axis_of_column]
        self._alone = np.exp(earlier.logs[encode.axes : -2])[encode.axis_of_basis]
        self._height, self._own = np.exp(earlier.logs[-2:])

        kept = _best_and_spread(best_first, _MOST_TO_FIT)
        self._inputs, self._kept, self._noise = features[kept], kept, noise
        covariance = self._covariance(self._inputs, self._inputs) + np.diag(noise[kept] + self._own)
        self._factor = np.linalg.cholesky(covariance)
        self._weights = cho_solve((self._factor, True), targets[kept])

        # What the model and a trial's own runs together say of it.
        self.means = targets.copy()
        self.means[kept] -= noise[kept] * self._weights
        left_out = np.setdiff1d(best_first, kept)
        self.means[left_out] = np.maximum(self.means[left_out], self._smooth_mean_at(features[left_out]))
        self.means = (self._plus(self.means, self._regions.of_trials) if self._regions else self.means).round(9)

    def as_effects(self, means: Floats) -> Floats:
        """Returns values of the model's own scale as effects."""
        return np.asarray(self._floor + np.exp(self._centre + self._scale * means))

    def as_means(self, effects: Floats) -> Floats:
        """Returns effects on the model's own scale. One below all that the model can give is far below zero."""
        return np.asarray((np.log(np.maximum(effects - self._floor, 1e-300)) - self._centre) / self._scale)

    def deviations(self) -> Floats:
        """Returns the standard deviation of each of `means`."""
        variances, kept = self._noise.copy(), self._kept
        inverse = solve_triangular(self._factor, np.eye(len(kept)), lower=True, check_finite=False)
        variances[kept] -= variances[kept] ** 2 * (inverse**2).sum(axis=0)
        return np.asarray(np.sqrt(np.maximum(variances, 1e-12)))

    def _smooth_mean_at(self, features: Floats) -> Floats:
        return np.asarray(self._covariance(features, self._inputs) @ self._weights)

    def expected_effects(self, configurations: Sequence[Assignment]) -> Floats:
        """Returns the model's mean for configurations that need not have been tried."""
        return self.as_effects(self.mean_at(self._encode(configurations)))

    def mean_at(self, features: Floats) -> Floats:
        """Returns the same at these features, on the model's own scale."""
        return self._with_losses(self._smooth_mean_at(features), features)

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
        alone = (self._encode.basis(ones) * self._alone) @ self._encode.basis(others).T
        return np.asarray(self._height * _matern(squares)[0] + alone)

    def _likeliest_hyperparameters(
        self, features: Floats, targets: Floats, noise: Floats, earlier: Hyperparameters | None
    ) -> Floats:
        axes = self._encode.axes
        parts = [features[:, self._encode.axis_of_column == axis] for axis in range(axes)]
        squares = np.array([cdist(part, part, "sqeuclidean") for part in parts]).reshape(axes, len(targets) ** 2)
        # Longer scales for more axes, as distances grow with their number (Hvarfner, Hellsten and Nardi 2024).
        usual = np.log([0.5 * math.sqrt(max(axes, 1))] * axes + [1 / max(axes, 1)] * axes + [0.7, 0.01])
        basis, axis_of = self._encode.basis(features), self._encode.axis_of_basis
        identity = np.eye(len(targets))

        def negative_log_posterior(logs: Floats) -> tuple[float, Floats]:
            inverse_squares, alone, (height, own) = np.exp(-2 * logs[:axes]), np.exp(logs[axes:-2]), np.exp(logs[-2:])
            correlation, slope = _matern((inverse_squares @ squares).reshape(identity.shape))
            covariance = height * correlation + (basis * alone[axis_of]) @ basis.T + np.diag(noise + own)
            factor = cho_factor(covariance, check_finite=False)
            inverse = cho_solve(factor, identity, check_finite=False)
            weights = inverse @ targets
            pull = inverse - np.outer(weights, weights)
            gradient = [
                *(-height * inverse_squares * (squares @ (pull * slope).ravel())),
                *(alone * np.bincount(axis_of, (basis * (pull @ basis)).sum(axis=0), axes) / 2),
                height * (pull * correlation).sum() / 2,
                own * np.trace(pull) / 2,
            ]
            value = targets @ weights / 2 + np.log(np.diag(factor[0])).sum() + ((logs - usual) ** 2).sum() / 2
            return float(value), np.array(gradient) + logs - usual

        start = usual if earlier is None else earlier.logs
        bounds = [(-3, 5)] * axes + [(-12, 3)] * axes + [(-5, 5), (-9, 1)]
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
