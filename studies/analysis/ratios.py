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
    gains: Floats, base: Floats, estimate: Callable[[Floats], Estimate], our_loss: float, their_loss: float
) -> Ratio:
    """Returns mean(gains) / mean(base) with its 95% interval.

    Args:
        gains, base: Paired tables, as an objective gives them.
        estimate: Gives the mean of such a table with its standard error.
        our_loss, their_loss: How far one rare loss of either side would move the mean of `gains`.
    """
    plain, scale = estimate(gains), float(base.mean())
    if not scale:  # what is compared with costs nothing, so no percentage can be given
        return Ratio(0.0, None if gains.any() else (0.0, 0.0), 1.0)
    value = plain.value / scale
    if not plain.freedom:
        return Ratio(value, None, 1.0)
    least_freedom = min(_LEAST_FREEDOM, len(gains) - 1) if our_loss or their_loss else 0

    def beyond(ratio: float, side: int) -> float:
        """Is positive if the ratio lies outside the interval, on its lower (−1) or upper side."""
        rest = estimate(gains - ratio * base)
        loss = our_loss if side < 0 else their_loss * abs(1 - ratio / 100)
        quantile = float(stdtrit(max(rest.freedom, least_freedom), 1 - LEVEL / 2))
        return -side * rest.value - quantile * math.hypot(rest.error, loss) - loss

    def end(side: int) -> float | None:
        if beyond(value, side) >= 0:
            return value
        step = max(-beyond(value, side) / scale, 1e-12)
        while beyond(value + side * step, side) < 0:
            if (step := 2 * step) > _FURTHEST:
                return None
        return float(brentq(beyond, value, value + side * step, (side,), xtol=1e-9))

    low, high = end(-1), end(1)
    if low is None or high is None:
        return Ratio(value, None, 1.0)
    loss = our_loss if value > 0 else their_loss
    error, excess = math.hypot(plain.error, loss), max(abs(plain.value) - loss, 0)
    p_value = 2 * float(stdtr(max(plain.freedom, least_freedom), -excess / error)) if error else float(not excess)
    # No saving exceeds the whole, unless some of our scores lie on the other side of zero.
    high = min(high, 100) if (gains <= 100 * base * (1 + 1e-12)).all() else high
    return Ratio(value, (low, high), p_value, plain.p_value < LEVEL <= p_value)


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
