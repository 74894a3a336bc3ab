"""A bound on a metric's mean or on its worst case, as a study file writes it."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbotune.tuning.definition.results import COST

_FORM = re.compile(
    r"\s*(?P<statistic>mean|max|min)\s*\((?P<metric>.+)\)\s*(?P<relation><=|>=|==|<|>)"
    r"\s*(?P<bound>[-+]?(\d{1,30}\.?\d*|\.\d+)([eE][-+]?\d{1,2})?)\s*"
)
# Where a count or a flag ends. Only there does a worst run that equals the bound mean that every run does.
_EQUAL_TO = {"max": 0, "min": 1}
_ROUNDING = 1e-12  # the relative error that a mean may owe to floating point


class Constraint(NamedTuple):
    """A constraint. It holds if the mean or the largest of the runs' `excess` is at most zero."""

    text: str
    statistic: str  # mean, max or min
    metric: str
    relation: str
    bound: float

    @property
    def is_worst_case(self) -> bool:
        return self.statistic != "mean"

    @property
    def sign(self) -> int:
        """1 for an upper bound, and −1 for a lower one."""
        return -1 if self.statistic == "min" or self.relation.startswith(">") else 1

    def value_in(self, numbers: Mapping[str, float]) -> float | None:
        """Returns the metric among a run's numbers: NaN if a solved run lacks it, and None if an unsolved one does."""
        return numbers.get(self.metric, math.nan if COST in numbers else None)

    def excess(self, values: Sequence[float] | NDArray[np.float64]) -> NDArray[np.float64]:
        """Returns how far each value lies beyond the bound. One that is no finite number lies infinitely far."""
        bound = self.bound
        if self.relation in ("<", ">"):
            bound = math.nextafter(bound, -self.sign * math.inf)
        excess = self.sign * (np.asarray(values, np.float64) - bound)
        if self.relation == "==":
            excess = np.abs(excess)
        return np.where(np.isfinite(excess), excess, np.inf)

    def excess_of_means(self, means: Sequence[float] | NDArray[np.float64]) -> NDArray[np.float64]:
        """Returns the same for means. One that misses the bound by rounding alone lies on it."""
        is_on_bound = np.isclose(means, self.bound, rtol=_ROUNDING, atol=0)
        return self.excess(np.where(is_on_bound, self.bound, means))


def parse_constraint(text: str) -> Constraint:
    """Returns the constraint in a text such as "mean(gap) <= 0.01". Raises ValueError with the cause if it is none."""
    if not (found := _FORM.fullmatch(text)) or not (metric := found["metric"].strip()) or " and " in metric:
        raise ValueError(f'write one bound an entry, as in "mean(gap) <= 0.01" or "max(violations) == 0", not {text!r}')
    statistic, relation = found["statistic"], found["relation"]
    if (statistic, relation) == ("mean", "=="):
        raise ValueError(f"{text!r}: a noisy mean equals no number; use <= or >=, or max or min for every run")
    if (statistic, relation[0]) in (("max", ">"), ("min", "<")):
        raise ValueError(f"{text!r} bounds the best run; only the mean and the worst run can be bounded")
    return Constraint(text.strip(), statistic, metric, relation, float(found["bound"]))


def parse_new_constraint(text: str) -> Constraint:
    """Returns the same for a study file. It refuses an unclear `==`, which a stored study may still have."""
    constraint = parse_constraint(text)
    if constraint.relation == "==" and constraint.bound != _EQUAL_TO[constraint.statistic]:
        at_most = f"max({constraint.metric}) <= {constraint.bound:.15g}"
        at_least = f"min({constraint.metric}) >= {constraint.bound:.15g}"
        raise ValueError(
            f"{text!r}: == goes only with max(...) == 0 and min(...) == 1; "
            f'write "{at_most}" or "{at_least}", or both if every run must give that value'
        )
    return constraint
