"""How sure runs make it that a mean is at most zero, where a few rare runs may lie far above the others.

Student's interval trusts that the runs have shown all that can happen, so 25 runs without a violation would prove a
rate of zero. Here its upper end allows for one more spike than was seen, after Fay and Feuer (1997). For rare events,
it then lies close to the exact bound of Clopper and Pearson.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import stdtr, stdtrit

from mbotune.tuning.records.run_table import Floats

LEVEL = 0.05
_SPIKE_SPREAD = 1.5  # widens a normal tail to the exponential one that the rate of an unseen event has


class MeanEvidence(NamedTuple):
    """A mean with its standard error, and what one more `spike` would add to it."""

    mean: float
    error: float
    freedom: int
    spike: float = 0.0

    @classmethod
    def over_seeds(cls, mean: float, by_instance: Sequence[Floats]) -> Self:
        """Returns the evidence on these very instances, each of which has several runs."""
        variance = sum(np.var(own, ddof=1) / len(own) for own in by_instance)
        return cls(mean, math.sqrt(variance) / len(by_instance), sum(len(own) - 1 for own in by_instance))

    @classmethod
    def over_instances(cls, mean: float, by_instance: Sequence[Floats]) -> Self:
        """Returns the evidence on all instances of which these are a sample."""
        means = np.array([own.mean() for own in by_instance])
        return cls(mean, float(means.std(ddof=1)) / math.sqrt(len(means)), len(means) - 1)

    @property
    def low(self) -> float:
        return self.mean - self._errors * self.error

    @property
    def high(self) -> float:
        return self.mean + self.spike + self._errors * self._error_with_spike

    @property
    def confidence(self) -> float:
        """That the true mean is at most zero."""
        if not self._error_with_spike:
            return float(self.mean <= 0)
        return float(stdtr(self.freedom, -(self.mean + self.spike) / self._error_with_spike))

    @property
    def _errors(self) -> float:
        return float(stdtrit(self.freedom, 1 - LEVEL / 2))

    @property
    def _error_with_spike(self) -> float:
        return math.hypot(self.error, _SPIKE_SPREAD * self.spike)
