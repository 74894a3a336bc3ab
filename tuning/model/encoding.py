"""Configurations, and points of the unit cube, as vectors of features for the model."""

import contextlib
import math
import operator
import random
from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbotune.base.errors import InputError
from mbotune.base.values import distinct, identity, is_same
from mbotune.tuning.definition.domains import Listed
from mbotune.tuning.definition.parameters import Parameter
from mbotune.tuning.definition.space import Assignment, Space
from mbotune.tuning.model.run_arrays import Whole
from mbotune.tuning.records.run_table import Floats

_MOST_REMEMBERED = 200_000
# A category with more values gets a random code of this length for each. Codes are nearly as far apart as columns of
# their own would be, which take memory by the square of their number.
_MOST_COLUMNS = 128
_STEPS = 840  # into which `approximately` cuts an axis; lists of up to eight values are cut exactly
_POLYNOMIALS = 3  # that a number has in the basis
_INACTIVE = -1  # in place of a value's index


class _AxisTable(NamedTuple):
    """An axis, cut into steps."""

    values: list[Any]  # the distinct ones
    index_at_step: Whole  # into `values`
    columns: Floats  # a row for each value, and a last one for an inactive parameter


class Encoder:
    """Turns configurations into vectors: a number into its place in its range, a category into a column a value."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._parameters = [space.parameters[name] for name in space.axes]
        self.axes = len(self._parameters)

        widths = [_width(each) for each in self._parameters]
        self.axis_of_column = np.repeat(np.arange(self.axes), widths)
        self._is_number = np.repeat([each.ordered for each in self._parameters], widths).astype(bool)  # by column
        of_categories = self.axis_of_column[~self._is_number]
        of_numbers = self.axis_of_column[self._is_number]
        self.axis_of_basis = np.concatenate([of_categories, np.tile(of_numbers, _POLYNOMIALS)])

        self._rows: dict[Assignment, list[float]] = {}
        self._remembered_columns = lru_cache(_MOST_REMEMBERED, typed=True)(partial(_columns, configuration={}))

    def __call__(self, configurations: Sequence[Assignment]) -> Floats:
        """Returns the features, by [configuration][column]."""
        if len(self._rows) > _MOST_REMEMBERED:
            self._rows.clear()
        rows = [self._rows.get(each) or self._new_row(each) for each in configurations]
        return np.array(rows).reshape(len(rows), len(self.axis_of_column))

    def _new_row(self, configuration: Assignment) -> list[float]:
        row: list[float] = []
        for each in self._parameters:
            value = configuration.get(each.name)
            if isinstance(each.fixed_domain, Listed):  # only these values recur
                row += self._remembered_columns(each, value)
            else:
                row += _columns(each, value, configuration)
        self._rows[configuration] = row
        return row

    def basis(self, features: Floats) -> Floats:
        """Returns functions of one parameter each: a category's columns, and Legendre's polynomials of a number."""
        categories = math.sqrt(2) * features[:, ~self._is_number]
        linear = 2 * features[:, self._is_number] - 1
        squares = linear * linear
        quadratic = (3 * squares - 1) / 2
        cubic = (5 * squares - 3) * linear / 4
        return np.hstack([categories, linear, quadratic, cubic])

    def approximately(self, points: Floats) -> Floats:
        """Returns the features of many points at once. It knows conditions, but no moving bound or forbidden rule."""
        steps = (points * _STEPS).astype(np.int64)
        indices = {}  # by parameter: the index of its value at each point
        for axis, (name, table) in enumerate(self._tables.items()):
            indices[name] = table.index_at_step[steps[:, axis]]
        for parameter in self._space.parents_first:
            if parameter.when is not None and parameter.name in indices:
                is_active = self._is_active(parameter, indices)
                indices[parameter.name] = np.where(is_active, indices[parameter.name], _INACTIVE)
        no_columns = np.empty((len(points), 0))  # for a space without axes
        return np.hstack([no_columns, *(table.columns[indices[name]] for name, table in self._tables.items())])

    def _is_active(self, parameter: Parameter, indices: dict[str, Whole]) -> NDArray[np.bool_] | bool:
        """Returns whether a parameter's condition holds at each point. Where that cannot be told, it does."""
        assert parameter.when is not None
        parents = sorted(parameter.when.names)
        if not parents or not all(name in indices and self._space.parameters[name].fixed_domain for name in parents):
            return True
        combinations = list(zip(*(indices[name].tolist() for name in parents), strict=True))
        holds = dict.fromkeys(combinations, True)
        for combination in holds:
            values = {
                name: self._tables[name].values[index]
                for name, index in zip(parents, combination, strict=True)
                if index != _INACTIVE
            }
            with contextlib.suppress(InputError):  # no configuration need have these values together
                holds[combination] = bool(parameter.when(values))
        return np.array([holds[each] for each in combinations])

    @cached_property
    def _tables(self) -> dict[str, _AxisTable]:
        return {each.name: _axis_table(each) for each in self._parameters}


def _axis_table(parameter: Parameter) -> _AxisTable:
    places = ((np.arange(_STEPS) + 0.5) / _STEPS).tolist()
    if domain := parameter.fixed_domain:
        at_steps = [domain.at(place) for place in places]
        values = distinct(at_steps)
        rows = [_columns(parameter, value, {}) for value in values]
    else:  # its bounds move with other parameters, so a place stands for the value
        at_steps = values = places
        rows = [[place] for place in places]
    index_of = {identity(value): index for index, value in enumerate(values)}
    inactive = _columns(parameter, None, {})
    return _AxisTable(values, np.array([index_of[identity(value)] for value in at_steps]), np.array([*rows, inactive]))


def _width(parameter: Parameter) -> int:
    if parameter.ordered:
        return 1
    return min(len(parameter.values or ()), _MOST_COLUMNS)


def _columns(parameter: Parameter, value: Any, configuration: dict[str, Any]) -> list[float]:
    """Returns the features of one parameter's value, which is None if it is inactive."""
    if parameter.ordered:
        return [_place(parameter, value, configuration)]
    values = parameter.values or ()
    if len(values) > _MOST_COLUMNS:
        return _random_code(value)
    is_it = is_same if parameter.labels else operator.eq
    return [math.sqrt(0.5) * is_it(value, other) for other in values]  # so that two values are a distance of 1 apart


def _place(parameter: Parameter, value: Any, configuration: dict[str, Any]) -> float:
    """Returns where a number lies in its range, from 0 to 1. An inactive one lies in the middle."""
    if value is None:
        return 0.5
    domain = parameter.fixed_domain or parameter.domain(configuration)
    if domain is None:
        return 0.5
    if parameter.fixed_domain is None and isinstance(domain, Listed) and not parameter.log:
        return (domain.index(value) + 1) / (len(domain.values) + 1)  # as a moving range may hold few values
    return domain.place(value)


def _random_code(value: Any) -> list[float]:
    size = 0.0 if value is None else math.sqrt(0.5 / _MOST_COLUMNS)
    return random.Random(repr(value)).choices((-size, size), k=_MOST_COLUMNS)
