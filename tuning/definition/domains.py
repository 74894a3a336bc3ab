"""The values that one parameter can take, laid out along an axis from 0 to 1."""

import bisect
import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from mbotune.base.checks import is_number

_SIGNIFICANT_DIGITS = 6
_LISTED_REALS = 33
_MOST_EDGES_KEPT = 2000


class Steps(Sequence[float]):
    """Like `range`, for decimal fractions: 0.1 + 0.2 is 0.3."""

    def __init__(self, start: Decimal, stop: Decimal, step: Decimal) -> None:
        self._start, self._step = start, step
        self._count = int((stop - start) / step) + 1 if stop >= start else 0

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        return float(self._start + range(self._count)[index] * self._step)


class Listed:
    """Each value has a cell of the axis: an equal one, or with `log` one that reaches halfway to the next."""

    def __init__(self, values: Sequence[Any], log: bool) -> None:
        self.values, self._count = values, len(values)
        self._log = log and self._count > 1
        self._rising = not isinstance(values, tuple) or (all(map(is_number, values)) and list(values) == sorted(values))
        if self._log:
            first, second, penultimate, last = (math.log(values[index]) for index in (0, 1, -2, -1))
            self._ends = 2 * first - (first + second) / 2, 2 * last - (penultimate + last) / 2
            kept = self._count <= _MOST_EDGES_KEPT
            self._edges = [self._log_edge(index) for index in range(self._count + 1)] if kept else None

    def _log_edge(self, index: int) -> float:
        if index in (0, self._count):
            return index / self._count
        (low, high), values = self._ends, self.values
        return round(((math.log(values[index - 1]) + math.log(values[index])) / 2 - low) / ((high - low) or 1), 9)

    def at(self, coordinate: float) -> Any:
        if not self._log:
            index = int(coordinate * self._count)
        elif self._edges:
            index = bisect.bisect(self._edges, coordinate) - 1
        else:
            low, high = self._ends
            above = bisect.bisect_left(self.values, math.exp(low + coordinate * (high - low)))
            index = above if self._log_edge(above) <= coordinate else above - 1
        return self.values[min(max(index, 0), self._count - 1)]

    def index(self, value: Any) -> int:
        """Returns the index of the value, or else of the nearest number or the first value."""
        if self._rising and is_number(value):
            above = min(bisect.bisect_left(self.values, value), self._count - 1)
            return above - (above > 0 and value - self.values[above - 1] <= self.values[above] - value)
        return self.values.index(value) if isinstance(self.values, tuple) and value in self.values else 0

    def nearest(self, value: Any) -> Any:
        return self.values[self.index(value)]

    def place(self, value: Any) -> float:
        index = self.index(value)
        if not self._log:
            return (index + 0.5) / self._count
        if self._edges:
            return (self._edges[index] + self._edges[index + 1]) / 2
        return (self._log_edge(index) + self._log_edge(index + 1)) / 2


class Interval:
    """Real numbers. Those that it proposes have six significant digits, counted in its width."""

    def __init__(self, low: float, high: float, log: bool) -> None:
        self._low, self._high, self._log = low, high, log
        self._start, end = (math.log(low), math.log(high)) if log else (low, high)
        self._length = end - self._start
        self._decimals = _decimals(high - low)

    @property
    def values(self) -> Sequence[float]:
        """What stands in for them where all values are to be visited."""
        return sorted({self.at(step / (_LISTED_REALS - 1)) for step in range(_LISTED_REALS)})

    def at(self, coordinate: float) -> float:
        value = self._start + coordinate * self._length
        decimals = self._decimals
        if self._log:
            value = math.exp(value)
            decimals = max(decimals, _decimals(value))
        return self.nearest(round(value, decimals))

    def nearest(self, value: Any) -> float:
        if type(value) is float and self._low <= value <= self._high:  # a search asks this for every candidate
            return value
        return float(min(max(value, self._low), self._high)) if is_number(value) else self._low

    def place(self, value: Any) -> float:
        if not self._length:  # the logarithms of close ends can be equal
            return 0.0
        inside = self.nearest(value)
        return ((math.log(inside) if self._log else inside) - self._start) / self._length


def _decimals(size: float) -> int:
    """Returns the decimal places that give a number of this size its significant digits."""
    return _SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(size))


Domain = Listed | Interval
