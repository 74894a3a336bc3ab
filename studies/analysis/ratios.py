"""Gains that are a ratio of two means, with intervals that allow for rare large losses.

The interval is Fieller's: the ratios r for which the mean of `gains − r · base` does not differ from zero. A Student
interval alone is too short where a rare loss has not shown in the sample, or only once. So each end also leaves room
for losses of the size that the study has seen, as an interval for a count of rare events does: three of them if the
sample holds none.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtr, stdtrit

from mbotune.studies.analysis.statistics import LEVEL, Estimate, Floats

_NORMAL_SPREAD = 1.4826  # turns a median absolute deviation into a standard deviation
# In standard deviations: what lies beyond is a rare loss. Less would widen the intervals of well-behaved costs too.
_ORDINARY = 4
# One rare loss makes Welch's rule count a single instance's few runs alone, although the room for losses covers it.
_LEAST_FREEDOM = 8
_CUTS = (0.5, 0.8)  # quantiles; more would show more leads, and each is one more chance of a false one
_FURTHEST = 1e7  # in %; an interval that reaches further is none


class Ratio(NamedTuple):
    """A gain in %. It has no interval if the runs are too few to bound it."""

    value: float
    interval: tuple[float, float] | None
    p_value: float
    widened: bool = False  # whether only the room for rare losses makes the interval include zero

    @property
    def margin(self) -> float | None:
        """The distance to the interval's further end."""
        return self.interval and max(abs(end - self.value) for end in self.interval)


def ratio_of_means(
    gains: Floats,
    base: Floats,
    estimate: Callable[[Floats], Estimate],
    our_loss: float,
    their_loss: float,
    costs: bool = True,
) -> Ratio:
    """Returns mean(gains) / mean(base) with its 95% interval.

    Args:
        gains, base: Paired tables, as an objective gives them.
        estimate: Gives the mean of such a table with its standard error.
        our_loss, their_loss: How far one rare loss of either side would move the mean of `gains`.
        costs: Whether `base` is their positive costs, so that `gains` is 100 times that less ours.
    """
    plain, scale = estimate(gains), float(base.mean())
    if not scale:  # what is compared with costs nothing, so no percentage can be given
        return Ratio(0.0, None if gains.any() else (0.0, 0.0), 1.0)
    if not plain.freedom:
        return Ratio(plain.value / scale, None, 1.0)
    sides = [_Side(gains, base, estimate, -1, our_loss), _Side(gains, base, estimate, 1, their_loss)]
    lower, upper, ours = sides[:1], sides[1:], base - gains / 100
    # One side's large losses only add to the other's lead, but they swell the standard error. So a lead that holds
    # with those losses cut down holds all the more without.
    if positive := costs and bool((ours >= -1e-9 * scale).all()):
        for cut in np.quantile(base, _CUTS) if their_loss else ():
            lower.append(sides[0]._replace(gains=100 * (np.minimum(base, cut) - ours), base=np.minimum(base, cut)))
        for cut in np.quantile(ours, _CUTS) if our_loss else ():
            upper.append(sides[1]._replace(gains=100 * (base - np.minimum(ours, cut))))
    low, high = max(each.end() for each in lower), min(*(each.end() for each in upper), 100 if positive else math.inf)
    if math.isinf(high - low):
        return Ratio(plain.value / scale, None, 1.0)
    p_value = min(each.p_value() for each in (lower if plain.value > 0 else upper))
    return Ratio(plain.value / scale, (low, high), p_value, plain.p_value < LEVEL <= p_value)


class _Side(NamedTuple):
    """The test behind the lower (`sign` −1) or the upper end of an interval. `loss` is the one that threatens it."""

    gains: Floats
    base: Floats
    estimate: Callable[[Floats], Estimate]
    sign: int
    loss: float

    def _statistic(self, ratio: float) -> tuple[float, float, float]:
        """Returns how far the data speak against this ratio, with the standard error and the degrees of freedom."""
        rest = self.estimate(self.gains - ratio * self.base)
        loss = self.loss * (1 if self.sign < 0 else abs(1 - ratio / 100))
        least_freedom = min(_LEAST_FREEDOM, len(self.gains) - 1) if self.loss else 0
        return -self.sign * rest.value - loss, math.hypot(rest.error, loss), max(rest.freedom, least_freedom)

    def _beyond(self, ratio: float) -> float:
        excess, error, freedom = self._statistic(ratio)
        return excess - float(stdtrit(freedom, 1 - LEVEL / 2)) * error

    def end(self) -> float:
        """Returns the end, which is infinite if the runs do not bound the ratio."""
        if not (scale := float(self.base.mean())):
            return self.sign * math.inf
        value = float(self.gains.mean()) / scale
        if self._beyond(value) >= 0:
            return value
        step = max(-self._beyond(value) / scale, 1e-12)
        while self._beyond(value + self.sign * step) < 0:
            if (step := 2 * step) > _FURTHEST:
                return self.sign * math.inf
        return float(brentq(self._beyond, value, value + self.sign * step, xtol=1e-9))

    def p_value(self) -> float:
        """Returns the two-sided p-value of a ratio of zero."""
        excess, error, freedom = self._statistic(0.0)
        return min(2 * float(stdtr(freedom, -excess / error)), 1.0) if error else float(excess <= 0)


def rare_loss(samples: list[Floats]) -> float:
    """Returns how far the worst value of any sample lies beyond what the samples' ordinary noise explains.

    Each sample holds like values, of which the higher are worse. Noise may be constant or grow with a sample's level.
    """
    if not (samples := [each for each in samples if len(each) > 1]):
        return 0.0
    levels = np.array([np.median(np.sort(each)[:-1]) for each in samples])
    steps = [np.abs(np.diff(each)) * _NORMAL_SPREAD / math.sqrt(2) for each in samples]
    relative = [step / abs(level) for step, level in zip(steps, levels, strict=True) if level]
    noise = np.maximum(np.median(np.hstack(steps)), np.median(np.hstack(relative or [0.0])) * np.abs(levels))
    return max(float((np.array([each.max() for each in samples]) - levels - _ORDINARY * noise).max()), 0.0)


def speed_up(gain: float) -> float:
    """Returns how many times as fast a configuration is that saves `gain` % of the time."""
    return 100 / (100 - gain) if gain < 100 else math.inf
