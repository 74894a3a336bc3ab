"""Configurations, and points of the unit cube, as vectors for the model."""

import contextlib
import math
import random
from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mbotune.base.errors import InputError
from mbotune.tuning.definition.domains import Listed
from mbotune.tuning.definition.parameters import Parameter
from mbotune.tuning.definition.space import Assignment, Space
from mbotune.tuning.records.run_table import Floats

_MOST_REMEMBERED = 200_000
# A category with more values gets a random code of this length for each. Codes are nearly as far apart as columns of
# their own would be, which take memory by the square of their number.
_MOST_COLUMNS = 128
_STEPS = 840  # into which `approximately` cuts an axis; lists of up to eight values are cut exactly


class Encoder:
    """Turns configurations into vectors: a number into its place in its range, a category into a column a value."""

    def __init__(self, space: Space) -> None:
        self._space, self._parameters = space, [space.parameters[name] for name in space.axes]
        widths = [1 if each.ordered else min(len(each.values or ()), _MOST_COLUMNS) for each in self._parameters]
        self.axes, self.axis_of_column = len(widths), np.repeat(np.arange(len(widths)), widths)
        self._ordered = np.repeat([each.ordered for each in self._parameters], widths).astype(bool)
        self.axis_of_basis = np.r_[self.axis_of_column[~self._ordered], np.tile(self.axis_of_column[self._ordered], 3)]
        self._rows: dict[Assignment, list[float]] = {}
        self._columns = lru_cache(_MOST_REMEMBERED)(partial(_columns, configuration={}))

    def __call__(self, configurations: Sequence[Assignment]) -> Floats:
        if len(self._rows) > _MOST_REMEMBERED:
            self._rows.clear()
        rows = [self._rows.get(each) or self._rows.setdefault(each, self._row(each)) for each in configurations]
        return np.array(rows).reshape(len(rows), len(self.axis_of_column))

    def basis(self, features: Floats) -> Floats:
        """Returns functions of one parameter each: a category's columns, and Legendre's polynomials of a number."""
        x = 2 * features[:, self._ordered] - 1
        squares = x * x
        polynomials = x, (3 * squares - 1) / 2, (5 * squares - 3) * x / 4
        return np.hstack([math.sqrt(2) * features[:, ~self._ordered], *polynomials])

    def _row(self, configuration: Assignment) -> list[float]:
        row: list[float] = []
        for each in self._parameters:
            value = configuration.get(each.name)
            if isinstance(each.fixed_domain, Listed):  # only these values recur
                row += self._columns(each, value)
            else:
                row += _columns(each, value, configuration)
        return row

    def approximately(self, points: Floats) -> Floats:
        """Returns the vectors of many points at once. It knows conditions, but no moving bound or forbidden rule."""
        steps = (points * _STEPS).astype(np.int64)
        codes = {name: codes[steps[:, at]] for at, (name, (_, codes, _)) in enumerate(self._tables.items())}
        for parameter in self._space.parents_first:
            if parameter.when is not None and parameter.name in codes:
                codes[parameter.name] = np.where(self._holds(parameter, codes), codes[parameter.name], -1)
        return np.hstack([points[:, :0], *(rows[codes[name]] for name, (_, _, rows) in self._tables.items())])

    def _holds(self, parameter: Parameter, codes: dict[str, NDArray[np.int64]]) -> Any:
        """Works the condition out once for each combination of its parents' values."""
        assert parameter.when is not None
        parents = sorted(parameter.when.names)
        if not all(name in codes and self._space.parameters[name].fixed_domain for name in parents):
            return True
        rows, holds = list(zip(*(codes[name].tolist() for name in parents), strict=True)), {}
        for row in set(rows):
            values = {name: self._tables[name][0][at] for name, at in zip(parents, row, strict=True) if at >= 0}
            with contextlib.suppress(InputError):  # no configuration need have these values together
                holds[row] = bool(parameter.when(values))
        return [holds.get(row, True) for row in rows] or True

    @cached_property
    def _tables(self) -> dict[str, tuple[list[Any], NDArray[np.int64], Floats]]:
        """For each axis: its values, the index of the value at each step, and their columns, an inactive one's last."""
        tables, places = {}, ((np.arange(_STEPS) + 0.5) / _STEPS).tolist()
        for each in self._parameters:
            at_steps = list(map(each.fixed_domain.at, places)) if each.fixed_domain else places
            indices = {value: at for at, value in enumerate(dict.fromkeys(at_steps))}
            rows = [_columns(each, value, {}) if each.fixed_domain else [value] for value in indices]
            rows.append(_columns(each, None, {}))
            tables[each.name] = list(indices), np.array([indices[value] for value in at_steps]), np.array(rows)
        return tables


def _code(value: Any) -> list[float]:
    size = 0.0 if value is None else math.sqrt(0.5 / _MOST_COLUMNS)
    return random.Random(repr(value)).choices((-size, size), k=_MOST_COLUMNS)


def _columns(parameter: Parameter, value: Any, configuration: dict[str, Any]) -> list[float]:
    if not parameter.ordered and len(parameter.values or ()) > _MOST_COLUMNS:
        return _code(value)
    if not parameter.ordered:
        return [math.sqrt(0.5) * (value == other) for other in parameter.values or ()]
    if value is None or (domain := parameter.fixed_domain or parameter.domain(configuration)) is None:
        return [0.5]
    if parameter.fixed_domain is None and isinstance(domain, Listed) and not parameter.log:
        return [(domain.index(value) + 1) / (len(domain.values) + 1)]  # as its range may hold few values
    return [domain.place(value)]
