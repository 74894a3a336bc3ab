"""The few figures of an instance that settings and costs depend on."""

from decimal import Decimal
from typing import NamedTuple

import numpy as np

from mbotune.base.power_laws import scaled
from mbotune.solver.kernel.shop import lane_type
from mbotune.solver.problem.benchmark import LONGEST_SETUP
from mbotune.solver.problem.instance import Instance

FEATURES = ("jobs", "machines", "setups")
BUDGET = "budget"  # the feature that is a run's evaluations
USUAL_JOBS, USUAL_MACHINES = 50, 10
_LEAST_RATIO, _MOST_RATIO = 0.05, 4.0  # a power of the ratio would run away beyond these
_KNOWN: dict[str, tuple["Features", int, int]] = {}  # by fingerprint, with the sums of processing times and setups


class Features(NamedTuple):
    """An instance's size, its ratio of setups, and the width of the numbers that the kernel needs for it."""

    jobs: int
    machines: int
    setup_ratio: float  # the mean setup over the mean processing time
    lane_bytes: int

    @property
    def size(self) -> str:
        return f"{self.jobs}x{self.machines}"

    @property
    def setup_level(self) -> str:
        """The benchmark's level with the nearest ratio."""
        return min(LONGEST_SETUP, key=lambda level: abs(ratio_of(level) - self.setup_ratio))

    def scaled(self, value: float, exponents: tuple[float, ...]) -> Decimal:
        """Returns `value`, which holds for 50 jobs on 10 machines with a ratio of 1, times a power of each feature."""
        bases = (self.jobs / USUAL_JOBS, self.machines / USUAL_MACHINES, self._bounded_ratio)
        return scaled(value, zip(bases, exponents, strict=True))

    def by_name(self) -> dict[str, float]:
        """Returns those that `scales_with` can name, besides the budget."""
        return dict(zip(FEATURES, (self.jobs, self.machines, round(self._bounded_ratio, 3)), strict=True))

    @property
    def _bounded_ratio(self) -> float:
        return min(max(self.setup_ratio, _LEAST_RATIO), _MOST_RATIO)


def ratio_of(level: str) -> float:
    """Returns the setup ratio of a benchmark level, such as SDST50."""
    return (LONGEST_SETUP[level] + 1) / 100


def features_of(instance: Instance) -> Features:
    """Returns the instance's features. They are worked out once for each instance."""
    return _measured(instance)[0]


def mean_times(instance: Instance) -> tuple[float, float]:
    """Returns the mean processing time of an operation, and the mean setup between two different jobs."""
    operations, (_, processing, setups) = instance.jobs * instance.machines, _measured(instance)
    return processing / operations, setups / (operations * max(instance.jobs - 1, 1))


def _measured(instance: Instance) -> tuple[Features, int, int]:
    if instance.fingerprint not in _KNOWN:
        processing, setups = (int(each.sum(dtype=np.int64)) for each in (instance.processing, instance.setup))
        ratio = setups / max(instance.jobs - 1, 1) / max(processing, 1)
        features = Features(instance.jobs, instance.machines, ratio, np.dtype(lane_type(instance)).itemsize)
        _KNOWN[instance.fingerprint] = features, processing, setups
    return _KNOWN[instance.fingerprint]
