"""The configurations that a study may try, and their place in a unit cube.

Samplers work in the cube, whose axes never change. So a parameter whose bounds depend on others is sampled jointly
with the rest: its coordinate is a fraction of the values allowed.
"""

import graphlib
import random
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

from mbotune.base.errors import InputError, suggestion
from mbotune.base.expressions import Expression
from mbotune.base.values import has_twins, is_same
from mbotune.tuning.definition.domains import Domain
from mbotune.tuning.definition.parameters import Parameter

Point = dict[str, float]
Choice = Callable[[Parameter, Domain | None, dict[str, Any]], Any]  # picks a value, given those of the others so far

_MOST_PARAMETERS = 500
_MOST_DEAD_ENDS = 50_000


class Assignment(dict[str, Any]):
    """A configuration of any solver: the value of each active parameter. It is never changed once made.

    Unlike two dictionaries, two of them differ where one has 1 and the other 1.0 or True.
    """

    _hash = 0

    def __eq__(self, other: object) -> bool:
        if self is other:
            return True
        if not (isinstance(other, dict) and super().__eq__(other)):
            return False
        if not isinstance(other, Assignment):
            return True
        return all(type(value) is type(other[name]) or is_same(value, other[name]) for name, value in self.items())

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:  # type: ignore[override]
        if not self._hash:
            self._hash = hash(frozenset(self.items()))
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return Assignment, (dict(self),)  # a text's hash differs between processes


class Space:
    """The parameters in `table`, less the combinations that the `forbidden` expressions rule out."""

    def __init__(self, table: Mapping[str, Mapping[str, Any]], forbidden: Sequence[str] = ()) -> None:
        if len(table) > _MOST_PARAMETERS:
            raise InputError(f"a space has at most {_MOST_PARAMETERS} parameters")
        lists = {
            name: entry["values"] for name, entry in table.items() if isinstance(entry.get("values"), list | tuple)
        }
        exact = [name for name, values in lists.items() if has_twins(values)]
        self.parameters = {name: Parameter(name, entry, table, exact) for name, entry in table.items()}
        self.forbidden = [Expression(text, table, "forbidden", exact) for text in forbidden]
        self.axes = tuple(name for name, parameter in self.parameters.items() if parameter.varies)
        self.exponents = {name: each.exponent for name, each in self.parameters.items() if each.exponent}
        parents = {name: sorted(parameter.parents) for name, parameter in self.parameters.items()}
        try:
            self.parents_first = [self.parameters[name] for name in graphlib.TopologicalSorter(parents).static_order()]
        except graphlib.CycleError as error:
            raise InputError(f"parameters depend on each other in a circle: {' → '.join(error.args[1])}") from None
        self._varying: dict[str, Parameter] = {}  # the axes and what depends on them, after their parents
        for each in self.parents_first:
            if each.varies or not each.parents.isdisjoint(self._varying):
                self._varying[each.name] = each
        self._independent: dict[str, Domain] = {}  # those of them that always have the same values
        self._dependent: list[Parameter] = []
        for each in self._varying.values():
            if each.fixed_domain and each.when is None and each.tuned_when is None:
                self._independent[each.name] = each.fixed_domain
            else:
                self._dependent.append(each)

    def build(self, choose: Choice) -> Assignment | None:
        """Asks for the value of each active parameter, after those that it depends on. None if `choose` has none."""
        return self._extended({}, self.parents_first, choose)

    def _extended(self, chosen: dict[str, Any], parameters: Iterable[Parameter], choose: Choice) -> Assignment | None:
        for parameter in parameters:
            if parameter.is_active(chosen):
                if (value := choose(parameter, parameter.domain(chosen), chosen)) is None:
                    return None
                chosen[parameter.name] = value
        return self._in_order(chosen)

    @cached_property
    def _constants(self) -> Assignment | None:
        """The values that every point has. Samplers try many points, and most of a solver's parameters may be fixed."""
        fixed = (each for each in self.parents_first if each.name not in self._varying)
        return self._extended({}, fixed, lambda _, domain, __: domain and domain.at(0.0))

    def _in_order(self, chosen: Mapping[str, Any]) -> Assignment:
        return Assignment({name: chosen[name] for name in self.parameters if name in chosen})

    def forbids(self, configuration: Mapping[str, Any]) -> str | None:
        """Returns the rule that the configuration breaks, or None."""
        return next((rule.text for rule in self.forbidden if rule(configuration)), None)

    def at(self, point: Point) -> Assignment | None:
        """Returns the configuration at a point, or None where that is forbidden or leaves a parameter no value."""
        if self._constants is None:
            return None
        independent = {name: domain.at(point.get(name, 0.0)) for name, domain in self._independent.items()}
        configuration = self._extended(
            self._constants | independent,
            self._dependent,
            lambda parameter, domain, _: domain and domain.at(point.get(parameter.name, 0.0)),
        )
        return None if configuration is None or self.forbids(configuration) else configuration

    def nearest(self, values: Mapping[str, Any]) -> Assignment | None:
        """Returns the values moved into their domains, with defaults for the rest. The result may be forbidden."""
        return self.build(
            lambda parameter, domain, _: domain and domain.nearest(given_or_usual(values, parameter, domain))
        )

    def completed(self, values: Mapping[str, Any]) -> Assignment:
        """Returns a user's values with defaults for the rest, less what is inactive. They may lie outside the space."""
        for name in values:
            if name not in self.parameters:
                raise InputError(f"unknown parameter '{name}'.{suggestion(str(name), self.parameters)}")

        def choose(parameter: Parameter, domain: Domain | None, _: object) -> Any:
            if parameter.name in values:
                return parameter.typed(values[parameter.name])
            return domain and domain.nearest(given_or_usual({}, parameter, domain))

        if (configuration := self.build(choose)) is None:
            raise InputError(f"with {dict(values)}, the bounds of another parameter leave it no value")
        return configuration

    def with_exponents(self, values: Mapping[str, Any], given: Mapping[str, Any] | None = None) -> Assignment:
        """Returns a solver's values with the exponents of the active ones, which are zero unless they are `given`."""
        numbers = {name: value for name, value in values.items() if name not in self.exponents}
        for name, exponent in self.exponents.items():
            if exponent.parameter in values and self.parameters[name].is_active(values):
                numbers[name] = self.parameters[name].typed((given or {}).get(name, 0.0))
        return Assignment(numbers)

    def without_implied(self, configuration: Assignment) -> dict[str, Any]:
        """Returns a configuration's values, less those of implied parameters that have their default."""
        defaults = {name: each.default for name, each in self.parameters.items() if each.implied}
        return {name: value for name, value in configuration.items() if name not in defaults or value != defaults[name]}

    def shown(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Returns values for a table or a label, where those that look alike must be told apart."""
        known = self.parameters
        return {name: known[name].shown(value) if name in known else value for name, value in values.items()}

    def __contains__(self, configuration: Assignment) -> bool:
        return self.nearest(configuration) == configuration and not self.forbids(configuration)

    def point_of(self, configuration: Mapping[str, Any]) -> Point:
        """Returns the middle of the configuration's cell, or of the nearest one in the space."""
        inside = self.nearest(configuration) or configuration
        point = {}
        for name in self.axes:
            parameter = self.parameters[name]
            domain = parameter.domain(inside)
            point[name] = domain.place(given_or_usual(inside, parameter, domain)) if domain else 0.5
        return point

    def samples(self, count: int) -> list[Assignment]:
        """Returns the allowed ones among `count` random points, which are the same each time."""
        rng = random.Random(0)
        found = (self.at({name: rng.random() for name in self.axes}) for _ in range(count))
        return [configuration for configuration in found if configuration is not None]

    def __iter__(self) -> Iterator[Assignment]:
        """Yields every allowed configuration. It gives up where nearly all are forbidden."""
        dead_ends = 0
        varying = list(self._varying.values())

        def extend(chosen: dict[str, Any], depth: int) -> Iterator[Assignment]:
            nonlocal dead_ends
            if depth == len(varying):
                dead_ends = dead_ends + 1 if self.forbids(chosen) else 0
                yield from () if dead_ends else (self._in_order(chosen),)
            elif not (parameter := varying[depth]).is_active(chosen):
                yield from extend(chosen, depth + 1)
            elif (domain := parameter.domain(chosen)) is None:
                dead_ends += 1
            else:
                for value in domain.values:
                    if dead_ends > _MOST_DEAD_ENDS:
                        return
                    yield from extend(chosen | {parameter.name: value}, depth + 1)

        if self._constants is None:
            return iter(())
        return extend(dict(self._constants), 0)


def given_or_usual(values: Mapping[str, Any], parameter: Parameter, domain: Domain) -> Any:
    """Returns a parameter's value, or its default, or else the middle of what is ordered, or the first value."""
    value = values.get(parameter.name, parameter.default)
    return domain.at(0.5 * parameter.ordered) if value is None else value
