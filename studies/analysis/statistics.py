"""Estimates from tables of [instance][run]. Intervals are two-sided Student intervals at 95%."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr, stdtrit

Floats = NDArray[np.float64]

LEVEL = 0.05


class Estimate(NamedTuple):
    """A mean with its Student interval."""

    value: float
    error: float  # standard
    freedom: float  # 0: there is no interval

    @property
    def margin(self) -> float | None:
        return float(stdtrit(self.freedom, 1 - LEVEL / 2)) * self.error if self.freedom else None

    @property
    def interval(self) -> tuple[float, float] | None:
        return None if (margin := self.margin) is None else (self.value - margin, self.value + margin)

    @property
    def p_value(self) -> float:
        """The p-value of the hypothesis that the true value is zero."""
        if not self.freedom or not self.value:
            return 1.0
        return 2 * float(stdtr(self.freedom, -abs(self.value) / self.error)) if self.error else 0.0


def from_parts(value: float, variances: Floats, freedoms: Floats) -> Estimate:
    """Returns the estimate of a sum of independent parts, with Welch's degrees of freedom."""
    total = float(variances.sum())
    freedom = 1 / float(((variances / total) ** 2 / freedoms).sum()) if total else float(freedoms.sum())
    return Estimate(value, math.sqrt(total), freedom)


def on_these_instances(table: Floats) -> Estimate:
    """Estimates the mean over exactly these instances: only the seeds are a sample.

    With one run on each, as a deterministic solver has, the instances are the sample.
    """
    instances, runs = table.shape
    if runs == 1:
        return on_such_instances(table, [0] * instances, range(instances))
    variances = table.var(axis=1, ddof=1) / (runs * instances**2)
    return from_parts(float(table.mean()), variances, np.full(instances, runs - 1.0))


def on_such_instances(table: Floats, strata: Sequence[Hashable], units: Sequence[Hashable]) -> Estimate:
    """Estimates the mean over instances like these, with the same share of each stratum.

    The strata are fixed, so differences between them are no noise. The units are the sample, however many instances
    and runs each has; one may reach into several strata. Each stratum needs two units for there to be an interval.
    """
    means = table.mean(axis=1)
    deviations, reach = defaultdict[Hashable, float](float), defaultdict[Hashable, set[Hashable]](set)
    for stratum in dict.fromkeys(strata):
        rows = [row for row, each in enumerate(strata) if each == stratum]
        if (count := len({units[row] for row in rows})) < 2:
            return Estimate(float(means.mean()), 0.0, 0)
        for row, deviation in zip(rows, means[rows] - means[rows].mean(), strict=True):
            deviations[units[row]] += deviation * math.sqrt(count / (count - 1)) / len(means)
            reach[units[row]].add(stratum)
    alike = defaultdict[frozenset[Hashable], list[float]](list)
    for unit, deviation in deviations.items():
        alike[frozenset(reach[unit])].append(deviation**2)
    variances, counts = np.array([(sum(squares), len(squares)) for squares in alike.values()]).T
    return from_parts(float(means.mean()), variances, np.maximum(counts - 1, 1))


def by_instance(gains: Floats) -> list[Estimate]:
    """Estimates the mean on each instance alone."""
    return [on_these_instances(row[None]) for row in gains]


def wins_ties_losses(gains: Floats) -> tuple[int, int, int]:
    """Counts the instances that are won, tied and lost.

    One is a tie unless its own interval excludes zero. A single run gives no interval, so its sign decides.
    """
    signs = [np.sign(each.value) if each.p_value < LEVEL or not each.freedom else 0 for each in by_instance(gains)]
    return signs.count(1), signs.count(0), signs.count(-1)


def holm(p_values: Sequence[float]) -> list[float]:
    """Returns the p-values, corrected so that the chance of any false claim among them stays at the level."""
    corrected, highest = [0.0] * len(p_values), 0.0
    for place, index in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        corrected[index] = highest = min(1.0, max(highest, (len(p_values) - place) * p_values[index]))
    return corrected
