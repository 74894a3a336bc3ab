"""How alike the Gaussian process expects two configurations' results to be, and learning that from the trials.

A result is the sum of three parts: each parameter's effect alone, which all trials tell about; their interplay, which
only nearby trials do; and what is a trial's own.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from mbotune.tuning.model.encoding import Encoder
from mbotune.tuning.records.run_table import Floats


class Logs(NamedTuple):
    """The logarithms of a kernel's length scales and variances, or another figure for each of those."""

    lengths: Floats  # by axis: how far the interplay reaches
    alone: Floats  # by axis: the variance of its effect alone
    interplay: float
    own: float

    @classmethod
    def from_vector(cls, vector: Floats) -> Self:
        lengths, alone = np.split(vector[:-2], 2)
        interplay, own = vector[-2:]
        return cls(lengths, alone, interplay, own)

    def as_vector(self) -> Floats:
        """Returns them in one row, as the optimiser wants them."""
        return np.concatenate([self.lengths, self.alone, [self.interplay, self.own]])


class Hyperparameters(NamedTuple):
    """A fitted kernel, which the next model can start from."""

    logs: Logs
    trials: int  # that the model had then


class Kernel:
    """The covariance of the results at two sets of features, without each trial's `own_variance`."""

    def __init__(self, encode: Encoder, logs: Logs) -> None:
        self._encode = encode
        self._lengths = np.exp(logs.lengths)[encode.axis_of_column]
        self._alone = np.exp(logs.alone)[encode.axis_of_basis]
        self._interplay = np.exp(logs.interplay)
        self.own_variance = np.exp(logs.own)

    def __call__(self, ones: Floats, others: Floats) -> Floats:
        squares = cdist(ones / self._lengths, others / self._lengths, "sqeuclidean")
        alone = (self._encode.basis(ones) * self._alone) @ self._encode.basis(others).T
        return np.asarray(self._interplay * _matern(squares).correlation + alone)


def likeliest_logs(
    encode: Encoder, features: Floats, targets: Floats, noise: Floats, earlier: Hyperparameters | None
) -> Logs:
    """Returns the kernel that best explains these trials' targets, whose variances from chance are `noise`."""
    axes = encode.axes
    usual = _usual_logs(axes)
    lowest = Logs(lengths=np.full(axes, -3.0), alone=np.full(axes, -12.0), interplay=-5, own=-9)
    highest = Logs(lengths=np.full(axes, 5.0), alone=np.full(axes, 3.0), interplay=5, own=1)
    start = earlier.logs if earlier else usual
    best = minimize(
        _Misfit(encode, features, targets, noise, usual),
        start.as_vector(),
        jac=True,
        method="L-BFGS-B",
        bounds=list(zip(lowest.as_vector(), highest.as_vector(), strict=True)),
        options={"ftol": 1e-4},
    )
    # Rounded, so that the last digits of another CPU's linear algebra are unlikely to change a choice.
    return Logs.from_vector(best.x.round(1))


def _usual_logs(axes: int) -> Logs:
    """Returns the centre of the prior.

    More axes get longer scales, as distances grow with their number (Hvarfner, Hellsten and Nardi 2024).
    """
    count = max(axes, 1)
    return Logs(
        lengths=np.log(np.full(axes, 0.5 * math.sqrt(count))),
        alone=np.log(np.full(axes, 1 / count)),
        interplay=np.log(0.7),
        own=np.log(0.01),
    )


class _Misfit:
    """The negative log posterior of a kernel, under a standard normal prior around the `usual` logarithms."""

    def __init__(self, encode: Encoder, features: Floats, targets: Floats, noise: Floats, usual: Logs) -> None:
        self._targets = targets
        self._noise = noise
        self._usual = usual.as_vector()
        self._basis = encode.basis(features)
        self._axis_of_basis = encode.axis_of_basis
        self._identity = np.eye(len(targets))
        self._squares = np.empty((encode.axes, len(targets) ** 2))  # squared distances, by [axis][pair of trials]
        for axis in range(encode.axes):
            columns = features[:, encode.axis_of_column == axis]
            self._squares[axis] = cdist(columns, columns, "sqeuclidean").ravel()

    def __call__(self, vector: Floats) -> tuple[float, Floats]:
        """Returns the misfit of these logarithms, and its gradient."""
        logs, basis = Logs.from_vector(vector), self._basis
        inverse_squares = np.exp(-2 * logs.lengths)
        alone, interplay, own = np.exp(logs.alone), np.exp(logs.interplay), np.exp(logs.own)

        matern = _matern((inverse_squares @ self._squares).reshape(self._identity.shape))
        of_axes_alone = (basis * alone[self._axis_of_basis]) @ basis.T
        covariance = interplay * matern.correlation + of_axes_alone + np.diag(self._noise + own)
        factor, is_lower = cho_factor(covariance, check_finite=False)
        inverse = cho_solve((factor, is_lower), self._identity, check_finite=False)
        weights = inverse @ self._targets

        of_data = self._targets @ weights / 2 + np.log(np.diag(factor)).sum()
        of_prior = ((vector - self._usual) ** 2).sum() / 2

        pull = inverse - np.outer(weights, weights)  # twice the misfit's derivative by each entry of the covariance
        pull_on_basis = (basis * (pull @ basis)).sum(axis=0)
        gradient = Logs(
            lengths=-interplay * inverse_squares * (self._squares @ (pull * matern.slope).ravel()),
            alone=alone * np.bincount(self._axis_of_basis, pull_on_basis, len(alone)) / 2,
            interplay=interplay * (pull * matern.correlation).sum() / 2,
            own=own * np.trace(pull) / 2,
        )
        return float(of_data + of_prior), gradient.as_vector() + vector - self._usual


class _Matern(NamedTuple):
    correlation: Floats
    slope: Floats  # its derivative by the squared distance


def _matern(squares: Floats) -> _Matern:
    """Returns Matérn's correlation of smoothness 5/2 at these squared distances."""
    distance = np.sqrt(5 * squares)
    decay = np.exp(-distance)
    return _Matern(correlation=(1 + distance + distance**2 / 3) * decay, slope=-5 / 6 * (1 + distance) * decay)
