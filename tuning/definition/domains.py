"""The values that one parameter can take, laid out along an axis from 0 to 1."""

import bisect
import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from mbotune.base.checks import is_number
from mbotune.base.values import has_twins, identity

_SIGNIFICANT_DIGITS = 6
_LISTED_REALS = 33
_MOST_EDGES_KEPT = 2000


class Steps(Sequence[float]):
    """Like `range`, for decimal fractions: 0.1 + 0.2 is 0.3."""

    def __init__(self, start: Decimal, stop: Decimal, step: Decimal) -> None:
        self._start = start
        self._step = step
        self._count = int((stop - start) / step) + 1 if stop >= start else 0

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        return float(self._start + range(self._count)[index] * self._step)


class _EqualCells:
    """Divides the axis into equal cells, one for each of so many values."""

    def __init__(self, count: int) -> None:
        self._count = count

    def index_at(self, coordinate: float) -> int:
        return int(coordinate * self._count)

    def middle(self, index: int) -> float:
        return (index + 0.5) / self._count


class _LogCells:
    """Divides the axis into cells that reach halfway from each value to the next, on a logarithmic scale."""

    def __init__(self, values: Sequence[float]) -> None:
        self._values = values
        first, second, penultimate, last = (math.log(values[index]) for index in (0, 1, -2, -1))
        # The outer cells reach as far outwards as inwards.
        self._low = 2 * first - (first + second) / 2
        self._high = 2 * last - (penultimate + last) / 2
        self._edges: list[float] = []
        if len(values) <= _MOST_EDGES_KEPT:
            self._edges = [self._edge(index) for index in range(len(values) + 1)]

    def _edge(self, index: int) -> float:
        """Returns where the cell of this index begins."""
        if self._edges:
            return self._edges[index]
        if index in (0, len(self._values)):
            return index / len(self._values)
        halfway = (math.log(self._values[index - 1]) + math.log(self._values[index])) / 2
        return round((halfway - self._low) / ((self._high - self._low) or 1), 9)

    def index_at(self, coordinate: float) -> int:
        if self._edges:
            return bisect.bisect(self._edges, coordinate) - 1
        value = math.exp(self._low + coordinate * (self._high - self._low))
        above = bisect.bisect_left(self._values, value)
        return above if self._edge(above) <= coordinate else above - 1

    def middle(self, index: int) -> float:
        return (self._edge(index) + self._edge(index + 1)) / 2


class Listed:
    """Values that can be counted: a user's list, whole numbers or steps. Each has a cell of the axis."""

    def __init__(self, values: Sequence[Any], log: bool) -> None:
        self.values = values
        self._count = len(values)
        self._cells = _LogCells(values) if log and self._count > 1 else _EqualCells(self._count)
        is_range = not isinstance(values, tuple)
        self._rising = is_range or (all(map(is_number, values)) and list(values) == sorted(values))
        self._twins = {} if is_range or not has_twins(values) else {identity(v): at for at, v in enumerate(values)}

    def at(self, coordinate: float) -> Any:
        """Returns the value at a place on the axis."""
        index = self._cells.index_at(coordinate)
        return self.values[min(max(index, 0), self._count - 1)]

    def index(self, value: Any) -> int:
        """Returns the index of the value, or else of the nearest number or the first value."""
        if self._twins and identity(value) in self._twins:
            return self._twins[identity(value)]
        if self._rising and is_number(value):
            above = min(bisect.bisect_left(self.values, value), self._count - 1)
            if above > 0 and value - self.values[above - 1] <= self.values[above] - value:
                return above - 1
            return above
        if isinstance(self.values, tuple) and value in self.values:
            return self.values.index(value)
        return 0

    def nearest(self, value: Any) -> Any:
        return self.values[self.index(value)]

    def place(self, value: Any) -> float:
        """Returns the place of a value on the axis."""
        return self._cells.middle(self.index(value))


class Interval:
    """Real numbers. Those that it proposes have six significant digits, counted in its width."""

    def __init__(self, low: float, high: float, log: bool) -> None:
        self.low, self.high, self._log = low, high, log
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
        if type(value) is float and self.low <= value <= self.high:  # a search asks this for every candidate
            return value
        return float(min(max(value, self.low), self.high)) if is_number(value) else self.low

    def place(self, value: Any) -> float:
        if not self._length:  # the logarithms of close ends can be equal
            return 0.0
        inside = self.nearest(value)
        return ((math.log(inside) if self._log else inside) - self._start) / self._length


def _decimals(size: float) -> int:
    """Returns the decimal places that give a number of this size its significant digits."""
    return _SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(size))


Domain = Listed | Interval
