"""Fitting a configuration's rules to what single runs have shown."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbotune.tuning.definition.domains import Domain
from mbotune.tuning.definition.scaling import origin_of
from mbotune.tuning.definition.space import Assignment, Point
from mbotune.tuning.model.value_model import ValueModel
from mbotune.tuning.records.run_table import Floats

_PLACES = np.linspace(0.0, 0.999999, 25)  # along a parameter's axis, at which the model is asked
# The standard errors by which an exponent's gain must be above zero. A gain of one equals a slope of two,
# as the gain is quadratic in the slope.
_LEAST_LEAD = 1.0


class _Axis(NamedTuple):
    """Some of a domain's values, rising, and their places."""

    values: Floats
    places: Floats


@lru_cache(1024)
def _axis_of(domain: Domain) -> _Axis:
    values = sorted({domain.at(place) for place in _PLACES.tolist()})
    return _Axis(np.array(values, np.float64), np.array([domain.place(value) for value in values]))


class RuleFitter:
    """Changes the numbers of a `configuration` to those that one draw from the model likes best.

    It takes one exponent at a time, and leaves it at zero unless the runs clearly speak for another. With
    `moves_values`, a parameter's own value may change along with its exponents.
    """

    def __init__(
        self, model: ValueModel, configuration: Assignment, moves_values: bool, rng: np.random.Generator
    ) -> None:
        self._model = model
        self._terms = model.terms
        self._space = model.terms.header.space
        self._numbers = dict(configuration)
        self._moves_values = moves_values
        self._weights = model.drawn_weights(rng)
        self._rng = rng
        self._values = [self._terms.values_on(configuration, index) for index in self._terms.sample]
        self._places = self._terms.of(configuration)

    def fitted(self) -> Point:
        """Returns the point of the fitted numbers."""
        names = [name for name in self._space.exponents if name in self._numbers and name in self._space.axes]
        for index in self._rng.permutation(len(names)).tolist():
            self._fit(names[index])
        return self._space.point_of(self._numbers)

    def _fit(self, exponent: str) -> None:
        name, feature, _ = self._space.exponents[exponent]
        parameter, column = self._space.parameters[name], self._terms.columns[name]
        own_domain = parameter.domain(self._numbers)
        of_exponent = self._space.parameters[exponent].fixed_domain
        if own_domain is None or of_exponent is None:
            return
        own_values = _axis_of(own_domain).values if self._moves_values else np.array([self._numbers[name]])
        powers = np.array(list(of_exponent.values))
        origin, scores = origin_of(parameter), self._scores_along(column)

        places = np.empty((len(self._values), len(own_values), len(powers)))
        total = np.zeros(places.shape[1:])
        for row, values in enumerate(self._values):
            factors = self._factor_of_others(exponent, row) * self._ratio(feature, row) ** powers
            axis = _axis_of((name in values and parameter.domain(values)) or own_domain)
            places[row] = np.interp(origin + np.outer(own_values - origin, factors), axis.values, axis.places)
            total += self._terms.shares[row] * np.interp(places[row], _PLACES, scores[row])

        total = total.round(6) + 1e-7 * np.abs(powers)  # of equal rules, the flattest
        best = np.unravel_index(total.argmin(), total.shape)
        zero = powers.tolist().index(0)
        flat = total[:, zero].argmin(), zero
        as_best, as_flat = (self._with_column(column, places[:, own, power]) for own, power in (best, flat))
        own, power = best if self._model.prefers(as_best, as_flat, _LEAST_LEAD) else flat
        self._places = self._with_column(column, places[:, own, power])
        self._numbers[name] = own_domain.nearest(float(own_values[own]))
        self._numbers[exponent] = float(powers[power])

    def _scores_along(self, column: int) -> Floats:
        """Returns the score at each place of one parameter, with the others as they are, by [instance][place]."""
        places = np.repeat(self._places, len(_PLACES), axis=0)
        places[:, column] = np.tile(_PLACES, len(self._places))
        instances = np.repeat(self._terms.sample, len(_PLACES)).tolist()
        return np.asarray(self._terms(places, instances) @ self._weights).reshape(len(self._places), -1)

    def _ratio(self, feature: str, row: int) -> float:
        header = self._terms.header
        assert header.scaling is not None
        return header.instances[self._terms.sample[row]].features[feature] / header.scaling.features[feature].centre

    def _factor_of_others(self, exponent: str, row: int) -> float:
        """Returns what the same parameter's other exponents multiply it by on an instance."""
        factor = 1.0
        for name, other in self._space.exponents.items():
            if name != exponent and other.parameter == self._space.exponents[exponent].parameter:
                factor *= self._ratio(other.feature, row) ** self._numbers[name]
        return factor

    def _with_column(self, column: int, places: Floats) -> Floats:
        changed = self._places.copy()
        changed[:, column] = places
        return changed
