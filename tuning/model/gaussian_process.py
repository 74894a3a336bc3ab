"""A smooth model of the trials' effects over a space: a Gaussian process that knows how noisy each trial is."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.model.encoding import Encoder
from mbotune.tuning.model.kernel import Hyperparameters, Kernel, likeliest_logs
from mbotune.tuning.model.rare_losses import LossRegions, RareLosses
from mbotune.tuning.model.run_arrays import Noisy, Whole
from mbotune.tuning.records.run_table import Floats

# Trials that set the hyperparameters, and trials that the model holds. More are more exact, at a cubic cost in time.
_MOST_FOR_HYPERPARAMETERS = 200
_MOST_TO_HOLD = 600
_GROWTH_TO_REFIT = 1.3  # the factor by which the trials must have grown, before the hyperparameters are fitted again
_EVEN_DEPTH = 100  # times the range of the effects; over so short a stretch, a logarithm is a straight line


class Posterior(NamedTuple):
    """What a model believes of some configurations, on its own scale."""

    means: Floats
    covariance: Floats


class GaussianProcess:
    """A model of the trials `known`, which lie in the space and have runs. `features` has a row for each of them.

    Its own scale is the standardised logarithm of an effect's height above a floor just below the best trial. So far
    worse trials do not drown the small differences near the top. `means` has what the model and a trial's own runs
    together say of each known trial.

    With `rare_losses`, it smooths the ordinary runs alone, and adds the losses by region.
    """

    def __init__(
        self,
        encode: Encoder,
        features: Floats,
        figures: Noisy,
        known: Whole,
        earlier: Hyperparameters | None = None,
        rare_losses: RareLosses | None = None,
    ) -> None:
        self._encode = encode
        self.known = known
        self._regions: LossRegions | None = None
        if rare_losses and rare_losses.exposed[known].any():
            self._regions = LossRegions(features, rare_losses, known)
            figures = rare_losses.ordinary

        effects, errors = figures.effects[known], figures.errors[known]
        self._choose_scale(effects, errors)
        targets = self.as_means(effects)
        self._noise = (errors / (effects - self._floor + errors) / self._spread) ** 2 + 1e-6  # variances
        best_first = np.argsort(targets + np.sqrt(self._noise), kind="stable")

        if earlier is None or len(known) > _GROWTH_TO_REFIT * earlier.trials:
            few = _best_and_spread(best_first, _MOST_FOR_HYPERPARAMETERS)
            logs = likeliest_logs(encode, features[few], targets[few], self._noise[few], earlier)
            self.hyperparameters = Hyperparameters(logs, trials=len(known))
        else:
            self.hyperparameters = earlier
        self._kernel = Kernel(encode, self.hyperparameters.logs)

        self._held = _best_and_spread(best_first, _MOST_TO_HOLD)
        self._inputs = features[self._held]
        of_each_alone = np.diag(self._noise[self._held] + self._kernel.own_variance)
        self._factor = np.linalg.cholesky(self._kernel(self._inputs, self._inputs) + of_each_alone)
        self._weights = cho_solve((self._factor, True), targets[self._held])
        self.means = self._means_of_trials(features, targets)

    def _choose_scale(self, effects: Floats, errors: Floats) -> None:
        self._floor = effects.min() - self._depth(effects, errors)
        heights = np.log(effects - self._floor)
        self._centre = float(heights.mean())
        self._spread = float(heights.std()) or 1.0

    def _depth(self, effects: Floats, errors: Floats) -> float:
        """Puts the floor as far below the best trial as the median one is above it, and well beyond the noise."""
        return max(4 * float(np.median(errors)), float(np.median(effects) - effects.min()), 1e-9)

    def _means_of_trials(self, features: Floats, targets: Floats) -> Floats:
        means = targets.copy()
        means[self._held] -= self._noise[self._held] * self._weights
        # A trial that the model does not hold is as bad as its own runs or its place say, whichever is worse.
        others = np.setdiff1d(np.arange(len(targets)), self._held)
        means[others] = np.maximum(means[others], self._smooth_mean_at(features[others]))
        if self._regions:
            means = self._plus(means, self._regions.of_trials)
        return means.round(9)

    def as_effects(self, means: Floats) -> Floats:
        """Returns values of the model's own scale as effects."""
        return np.asarray(self._floor + np.exp(self._centre + self._spread * means))

    def as_means(self, effects: Floats) -> Floats:
        """Returns effects on the model's own scale. One below all that the model can give is far below zero."""
        heights = np.log(np.maximum(effects - self._floor, 1e-300))
        return np.asarray((heights - self._centre) / self._spread)

    def deviations(self) -> Floats:
        """Returns the standard deviation of each of `means`."""
        inverse = solve_triangular(self._factor, np.eye(len(self._held)), lower=True, check_finite=False)
        variances = self._noise.copy()
        variances[self._held] -= variances[self._held] ** 2 * (inverse**2).sum(axis=0)
        return np.asarray(np.sqrt(np.maximum(variances, 1e-12)))

    def expected_effects(self, configurations: Sequence[Assignment]) -> Floats:
        """Returns the model's mean for configurations that need not have been tried."""
        return self.as_effects(self.mean_at(self._encode(configurations)))

    def mean_at(self, features: Floats) -> Floats:
        """Returns the same at these features, on the model's own scale."""
        return self._with_losses(self._smooth_mean_at(features), features)

    def posterior_at(self, features: Floats) -> Posterior:
        """Returns the means at these features, with the covariance of their smooth part."""
        across = self._kernel(self._inputs, features)
        explained = solve_triangular(self._factor, across, lower=True, check_finite=False)
        return Posterior(
            means=self._with_losses(across.T @ self._weights, features),
            covariance=self._kernel(features, features) - explained.T @ explained,
        )

    def _smooth_mean_at(self, features: Floats) -> Floats:
        return np.asarray(self._kernel(features, self._inputs) @ self._weights)

    def _with_losses(self, means: Floats, features: Floats) -> Floats:
        if self._regions is None:
            return means
        return self._plus(means, self._regions.at(features))

    def _plus(self, means: Floats, excess: Floats) -> Floats:
        """Adds an excess to the plain costs that these means stand for; the effects are their logarithms."""
        effects = self.as_effects(means)
        return self.as_means(effects + np.log1p(excess * np.exp(-effects)))


class EvenGaussianProcess(GaussianProcess):
    """A model for a figure whose whole range matters, so its scale is all but linear."""

    def _depth(self, effects: Floats, errors: Floats) -> float:
        return max(_EVEN_DEPTH * float(np.ptp(effects) + np.median(errors)), 1e-9)


def _best_and_spread(best_first: Whole, most: int) -> Whole:
    """Returns at most `most` of the indices: half are the best, and half are spread over the rest."""
    if len(best_first) <= most:
        return np.sort(best_first)
    half = most // 2
    spread = np.linspace(half, len(best_first) - 1, most - half).round().astype(np.int64)
    return np.sort(np.concatenate([best_first[:half], best_first[spread]]))
