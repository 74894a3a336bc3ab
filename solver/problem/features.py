"""The few figures of an instance that settings and costs depend on."""

from decimal import Context, Decimal
from typing import NamedTuple

import numpy as np

from mbotune.solver.kernel.shop import lane_type
from mbotune.solver.problem.benchmark import LONGEST_SETUP
from mbotune.solver.problem.instance import Instance

FEATURES = ("jobs", "machines", "setups")
_USUAL_JOBS, _USUAL_MACHINES = 50, 10
_LEAST_RATIO, _MOST_RATIO = 0.05, 4.0  # a power of the ratio would run away beyond these
_EXACTLY = Context(prec=20)  # decimal powers are the same on every CPU, and libm's are not
_KNOWN: dict[str, "Features"] = {}


class Features(NamedTuple):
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
        """`value`, which is that for 50 jobs on 10 machines with a ratio of 1, times a power of each feature."""
        ratio = min(max(self.setup_ratio, _LEAST_RATIO), _MOST_RATIO)
        result, bases = Decimal(value), (self.jobs / _USUAL_JOBS, self.machines / _USUAL_MACHINES, ratio)
        for base, exponent in zip(bases, exponents, strict=True):
            result = _EXACTLY.multiply(result, _EXACTLY.power(Decimal(repr(base)), Decimal(repr(exponent))))
        return result


def ratio_of(level: str) -> float:
    return (LONGEST_SETUP[level] + 1) / 100


def features_of(instance: Instance) -> Features:
    if instance.fingerprint not in _KNOWN:
        setups = int(instance.setup.sum(dtype=np.int64)) / max(instance.jobs - 1, 1)
        ratio = setups / max(int(instance.processing.sum(dtype=np.int64)), 1)
        lane_bytes = np.dtype(lane_type(instance)).itemsize
        _KNOWN[instance.fingerprint] = Features(instance.jobs, instance.machines, ratio, lane_bytes)
    return _KNOWN[instance.fingerprint]
