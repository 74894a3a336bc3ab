"""Parameters that follow the features of an instance.

A parameter with `scales_with` gets an exponent for each of its features. On an instance, its value is

    its own value * (feature / the feature's centre) ** exponent * ...

moved to the nearest value that the space allows. In a range that reaches below zero, it is the distance from the lower
end that is scaled. The search tunes own values and exponents as ordinary parameters, and a `Scaling` turns those
*numbers* into the *values* that the solver gets. Numbers whose exponents are all zero are a *constant*, and any others
are a *rule*.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from mbotune.base.checks import is_number
from mbotune.base.errors import InputError
from mbotune.base.power_laws import scaled
from mbotune.tuning.definition.parameters import Exponent, Parameter
from mbotune.tuning.definition.space import Assignment, Space, given_or_usual

_FAR = 2.0  # the factor beyond the features that were met, from which a rule is a guess
_RETREATS = 16  # the steps in which a rule gives way to its constant, where its values would be forbidden
_SIGNIFICANT_DIGITS = 6


class FeatureRange(NamedTuple):
    """What a study's tuning instances have of a feature."""

    centre: float  # at which each parameter has its own value
    least: float
    most: float


class _Blocked(Exception):
    """Values are not allowed, because of the parameters with these `names`."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = list(names)


class Scaling:
    """All that it takes to apply a study's rules, without the study. An export holds it.

    `table` and `forbidden` are the part of the space that the scaled parameters touch.
    """

    def __init__(
        self,
        exponents: Mapping[str, Exponent],
        features: Mapping[str, FeatureRange],
        table: Mapping[str, Mapping[str, Any]],
        forbidden: Sequence[str],
    ) -> None:
        self.exponents = exponents
        self.features = features
        self.table = table
        self.space = Space(table, forbidden)

    @classmethod
    def of(cls, space: Space, table: Mapping[str, Mapping[str, Any]], met: Sequence[Mapping[str, float]]) -> "Scaling":
        """Returns the scaling of a study's space, which was made from `table`. `met` has its instances' features."""
        features = {}
        for exponent in space.exponents.values():
            values = [each[exponent.feature] for each in met]
            features[exponent.feature] = FeatureRange(exponent.centre, min(values), max(values))
        moving = {exponent.parameter for exponent in space.exponents.values()}
        for parameter in space.parents_first:
            if parameter.name not in space.exponents and not parameter.parents.isdisjoint(moving):
                moving.add(parameter.name)
        forbidden = [each for each in space.forbidden if not moving.isdisjoint(each.names)]
        touched = _with_ancestors(space, moving.union(*(each.names for each in forbidden)))
        part = {name: entry for name, entry in table.items() if name in touched}
        return cls(space.exponents, features, part, [each.text for each in forbidden])

    def as_keys(self) -> dict[str, Any]:
        """Returns it as an export has it."""
        return {
            "exponents": {name: {"of": each.parameter, "with": each.feature} for name, each in self.exponents.items()},
            "features": {name: each._asdict() for name, each in self.features.items()},
            "space": dict(self.table),
            "forbidden": [each.text for each in self.space.forbidden],
        }

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> "Scaling":
        """Reads what `as_keys` gave. Raises InputError if that has been damaged."""
        try:
            features = {name: FeatureRange(**each) for name, each in keys["features"].items()}
            exponents = {
                name: Exponent(each["of"], each["with"], features[each["with"]].centre)
                for name, each in keys["exponents"].items()
            }
            is_whole = all(each.parameter in keys["space"] for each in exponents.values())
            if is_whole and all(is_usable(number) for each in features.values() for number in each):
                return cls(exponents, features, keys["space"], keys["forbidden"])
        except (AttributeError, KeyError, TypeError):
            pass
        raise InputError("scaling is not as mbotune has exported it")

    def __reduce__(self) -> tuple[Any, ...]:
        return Scaling.from_keys, (self.as_keys(),)

    def constant(self, numbers: Mapping[str, Any]) -> Assignment:
        """Returns the values at the features' centres, which are the numbers without their exponents."""
        values = {name: value for name, value in numbers.items() if name not in self.exponents}
        if self.used_exponents(numbers):
            for parameter in self.space.parents_first:  # an export leaves out what is implied
                if parameter.implied and parameter.is_active(values):
                    values.setdefault(parameter.name, parameter.default)
        return Assignment(values)

    def used_exponents(self, numbers: Mapping[str, Any]) -> dict[str, float]:
        """Returns the exponents that are not zero. A constant has none."""
        return {name: numbers[name] for name in self.exponents if numbers.get(name)}

    def used_features(self, numbers: Mapping[str, Any]) -> list[str]:
        """Returns the features that the values depend on."""
        return list(dict.fromkeys(self.exponents[name].feature for name in self.used_exponents(numbers)))

    def far_features(self, numbers: Mapping[str, Any], features: Mapping[str, float]) -> list[str]:
        """Returns a phrase for each feature that a rule uses, and that lies far outside those that it was tuned on."""
        phrases = []
        for name in self.used_features(numbers):
            _, least, most = self.features[name]
            if not least / _FAR <= features[name] <= most * _FAR:
                phrases.append(f"{name} is {features[name]:,.10g}, against {least:,.10g} to {most:,.10g}")
        return phrases

    def values(self, numbers: Mapping[str, Any], features: Mapping[str, float]) -> Assignment:
        """Returns the values for an instance with these features. They keep to the space.

        Where they would be forbidden, the parameters in question go back towards their own values until they are not.
        """
        constant = self.constant(numbers)
        powers: dict[str, list[tuple[float, float]]] = {}
        for name, power in self.used_exponents(numbers).items():
            parameter, feature, centre = self.exponents[name]
            powers.setdefault(parameter, []).append((features[feature] / centre, power))
        retreats = Counter[str]()
        while powers:
            try:
                return self._allowed_values(constant, powers, retreats)
            except _Blocked as blocked:
                causes = _with_ancestors(self.space, blocked.names) & powers.keys() or powers.keys()
            retreats.update(causes)
            powers = {name: each for name, each in powers.items() if retreats[name] < _RETREATS}
        return constant

    def _allowed_values(
        self, constant: Assignment, powers: Mapping[str, list[tuple[float, float]]], retreats: Counter[str]
    ) -> Assignment:
        values = dict(constant)
        for parameter in self.space.parents_first:
            name = parameter.name
            is_scaled = name in powers and name in constant
            if not is_scaled and all(values.get(parent) == constant.get(parent) for parent in parameter.parents):
                continue
            if not parameter.is_active(values):
                values.pop(name, None)
                continue
            if (domain := parameter.domain(values)) is None:
                raise _Blocked(parameter.parents)
            if is_scaled:
                strength = 1 - retreats[name] / _RETREATS
                weakened = [(base, strength * power) for base, power in powers[name]]
                values[name] = domain.nearest(_scaled_value(parameter, constant[name], weakened))
            elif name not in constant or domain is not parameter.fixed_domain:
                values[name] = domain.nearest(given_or_usual(constant, parameter, domain))
        for condition in self.space.forbidden:
            if condition(values):
                raise _Blocked(condition.names)
        return Assignment(values)

    def adopted(self, numbers: Mapping[str, Any], other: "Scaling") -> dict[str, Any]:
        """Returns the numbers that come nearest here to those of an `other` scaling, whose centres may differ."""
        centres = {name: each.centre for name, each in {**other.features, **self.features}.items()}
        values = other.values(numbers, centres)
        shared = other.used_exponents(numbers).keys() & self.exponents.keys()
        return values | {name: numbers[name] for name in shared if self.exponents[name].parameter in values}


def is_usable(feature: object) -> bool:
    """Returns whether a feature's value can be raised to any power."""
    return is_number(feature) and 1e-100 < feature < 1e100  # type: ignore[operator]


def origin_of(parameter: Parameter) -> float:
    """Returns the point from which a parameter's value is scaled: zero, or a range's lower end if that is less."""
    return min(parameter.least or 0, 0)


def _scaled_value(parameter: Parameter, value: float, powers: list[tuple[float, float]]) -> float:
    origin = origin_of(parameter)
    result = origin + min(float(scaled(value - origin, powers)), 1e300)
    return result if parameter.is_countable else float(f"{result:.{_SIGNIFICANT_DIGITS}g}")


def _with_ancestors(space: Space, names: Collection[str]) -> set[str]:
    found = set(names)
    for parameter in reversed(space.parents_first):
        if parameter.name in found:
            found |= parameter.parents
    return found
