"""A bound on a metric's mean or on its worst case, as a study file writes it."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_FORM = re.compile(
    r"\s*(?P<statistic>mean|max|min)\s*\((?P<metric>.+)\)\s*(?P<relation><=|>=|==|<|>)"
    r"\s*(?P<bound>[-+]?(\d{1,30}\.?\d*|\.\d+)([eE][-+]?\d{1,2})?)\s*"
)


class Constraint(NamedTuple):
    """A constraint. It holds if the mean or the largest of the runs' `excess` is at most zero."""

    text: str
    metric: str
    is_worst_case: bool
    sign: int  # 1 for an upper bound, and −1 for a lower one
    bound: float

    def excess(self, values: Sequence[float] | NDArray[np.float64]) -> NDArray[np.float64]:
        """Returns how far each value lies beyond the bound."""
        return self.sign * (np.asarray(values, np.float64) - self.bound)


def parse_constraint(text: str) -> Constraint:
    """Returns the constraint in a text such as "mean(gap) <= 0.01". Raises ValueError with the cause if it is none."""
    if not (found := _FORM.fullmatch(text)) or not (metric := found["metric"].strip()) or " and " in metric:
        raise ValueError(f'write one bound an entry, as in "mean(gap) <= 0.01" or "max(violations) == 0", not {text!r}')
    statistic, relation, bound = found["statistic"], found["relation"], float(found["bound"])
    if (statistic, relation) == ("mean", "=="):
        raise ValueError(f"{text!r}: a noisy mean equals no number; use <= or >=, or max or min for every run")
    if (statistic, relation[0]) in (("max", ">"), ("min", "<")):
        raise ValueError(f"{text!r} bounds the best run; only the mean and the worst run can be bounded")
    sign = -1 if statistic == "min" or relation[0] == ">" else 1
    if "=" not in relation:
        bound = math.nextafter(bound, -sign * math.inf)
    return Constraint(text.strip(), metric, statistic != "mean", sign, bound)
