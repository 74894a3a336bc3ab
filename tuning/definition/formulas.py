"""A rule as formulas to type into another program. They are Python, with `ceil` and `floor` from `math`."""

import itertools
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from mbotune.tuning.definition.parameters import Parameter, spelled
from mbotune.tuning.definition.scaling import Scaling, origin_of


def power_laws(scaling: Scaling, numbers: Mapping[str, Any]) -> dict[str, str]:
    """Returns the formula of each parameter that follows a feature, before it is rounded and kept within its range."""
    factors: dict[str, list[str]] = {}
    for name, power in scaling.used_exponents(numbers).items():
        parameter, feature, centre = scaling.exponents[name]
        factors.setdefault(parameter, []).append(f"({feature} / {spelled(centre)}) ** {spelled(power)}")
    constant, laws = scaling.constant(numbers), {}
    for name, own in factors.items():
        if name not in constant:  # it is inactive
            continue
        origin = origin_of(scaling.space.parameters[name])
        distance = Decimal(repr(constant[name])) - Decimal(repr(origin))
        product = " * ".join([spelled(float(distance)), *own])
        laws[name] = f"{spelled(origin)} + {product}" if origin else product
    return laws


def formulas(scaling: Scaling, numbers: Mapping[str, Any]) -> dict[str, str]:
    """Returns the whole formula of each parameter, after those that it uses. It gives None for an inactive one."""
    constant, laws = scaling.constant(numbers), power_laws(scaling, numbers)
    moving: dict[str, str] = {}
    for parameter in scaling.space.parents_first:
        if parameter.name in laws or not parameter.parents.isdisjoint(moving):
            entry = scaling.table[parameter.name]
            formula = _formula(parameter, entry, laws.get(parameter.name), constant)
            has_moving_condition = parameter.when is not None and not moving.keys().isdisjoint(parameter.when.names)
            if has_moving_condition:
                moving[parameter.name] = f"({formula}) if {entry['when']} else None"
            elif parameter.name in constant:
                moving[parameter.name] = formula
    return {name: repr(value) for name, value in constant.items() if name not in moving} | moving


def _formula(parameter: Parameter, entry: Mapping[str, Any], law: str | None, constant: Mapping[str, Any]) -> str:
    """Without a `law`, the parameter only keeps to the bounds that others set."""
    value = constant.get(parameter.name, parameter.default)
    if value is None and (domain := parameter.domain(constant)):
        value = domain.at(0.5 * parameter.ordered)
    formula = repr(value)
    if law or parameter.fixed_domain is None:
        formula = _nearest(parameter, entry, law or formula)
    if parameter.tuned_when is None:
        return formula
    return f"({formula}) if {parameter.tuned_when.text} else {parameter.default!r}"


class _Grid(NamedTuple):
    """The values `start`, `start + step` and so on."""

    start: str
    step: str

    def rounded(self, function: str, number: str, shift: str = "") -> str:
        """Returns the formula that takes a number to the grid with `ceil` or `floor`."""
        if self.step == "1" and self.start.lstrip("-").isdecimal():
            return f"{function}({number}{shift})"
        if self.start == "0":
            return f"{self.step} * {function}(({number}) / {self.step}{shift})"
        return f"{self.start} + {self.step} * {function}(({number} - {self.start}) / {self.step}{shift})"


def _nearest(parameter: Parameter, entry: Mapping[str, Any], number: str) -> str:
    """Returns the formula of the parameter's value that is nearest to a number. A tie goes to the lower one."""
    low, high = entry.get("min"), entry.get("max")
    if not parameter.is_countable:
        return f"min(max({number}, {spelled(low)}), {spelled(high)})"
    grid = _grid_of(parameter, entry)
    if grid is None:
        return _nearest_listed(parameter, low, high, number)
    lows, highs = [], []
    if known := parameter.fixed_domain.values if parameter.fixed_domain else parameter.values:
        lows.append(spelled(known[0]))
        highs.append(spelled(known[-1]))
    if parameter.fixed_domain is None:
        # A bound that lies on the grid must stay there, whatever the error of a division.
        slack = "" if parameter.whole else " {} 1e-9"
        if low is not None:
            lows.append(grid.rounded("ceil", spelled(low), slack.format("-")))
        if high is not None:
            highs.append(grid.rounded("floor", spelled(high), slack.format("+")))
    return f"min(max({grid.rounded('ceil', number, ' - 0.5')}, {', '.join(lows)}), {', '.join(highs)})"


def _grid_of(parameter: Parameter, entry: Mapping[str, Any]) -> _Grid | None:
    """Returns None for a list whose values are not evenly spaced."""
    if parameter.values is not None:
        exact = [Decimal(repr(value)) for value in parameter.values]
        steps = {after - before for before, after in itertools.pairwise(exact)}
        return _Grid(spelled(parameter.values[0]), spelled(float(steps.pop()))) if len(steps) == 1 else None
    if "digits" in entry:
        return _Grid("0", spelled(10.0 ** -entry["digits"]))
    low, step = entry["min"], spelled(entry.get("step", 1))
    if parameter.whole and step == "1":
        return _Grid("0", step)
    if parameter.whole and not isinstance(low, int):
        return _Grid(f"ceil({spelled(low)})", step)
    return _Grid(f"({low})" if isinstance(low, str) else spelled(low), step)


def _nearest_listed(parameter: Parameter, low: Any, high: Any, number: str) -> str:
    listed = str(list(parameter.values or ()))
    bounds = [f"each {sign} {spelled(end)}" for sign, end in ((">=", low), ("<=", high)) if end is not None]
    if bounds:
        listed = f"[each for each in {listed} if {' and '.join(bounds)}]"
    return f"min({listed}, key=lambda each: abs(each - ({number})))"
