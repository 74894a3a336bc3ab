"""One entry of a space: how it is checked, and which values it can take beside those of other parameters."""

import json
import math
import re
from collections.abc import Collection, Mapping, Sequence
from decimal import ROUND_CEILING, Decimal
from functools import lru_cache
from typing import Any, NamedTuple

from mbotune.base.checks import is_number, refuse
from mbotune.base.errors import InputError, suggestion
from mbotune.base.expressions import Expression
from mbotune.base.values import Identity, distinct, has_twins, identity, is_among, is_same
from mbotune.tuning.definition.domains import Domain, Interval, Listed, Steps

KEYS = ("values", "ordered", "min", "max", "step", "digits", "type", "log", "default", "when", "scales_with")
MOST_DIGITS = 15
_LARGEST = 1e18
_MOST_STEPS = 2**62
_RESERVED = ("and", "or", "not", "in", "true", "false", "True", "False")


def is_usable_name(name: object) -> bool:
    """Returns whether expressions and commands could tell the name from a number and from their own words."""
    return isinstance(name, str) and name not in _RESERVED and bool(re.fullmatch(r"([^\W\d]|@)[\w.:@-]{0,99}", name))


def as_table(name: str, entry: Any) -> dict[str, Any]:
    """Returns a user's entry as a table. It may have been a bare list or one value."""
    if not isinstance(entry, Mapping):
        return {"values": list(entry) if isinstance(entry, list | tuple | range) else [entry]}
    for key in entry:
        if key not in KEYS:
            raise InputError(
                f"{name}: unknown key '{key}'; the keys are {', '.join(KEYS)}.{suggestion(str(key), KEYS)}"
            )
    return dict(entry)


def spelled(value: Any, among: Sequence[Any] = ()) -> str:
    """Returns a value as a command line gets it, which is never with an exponent.

    A whole number has no point, unless only that tells it from another of the values that it is listed `among`.
    """
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, float):
        return str(value)
    text = format(Decimal(repr(value + 0.0)).normalize(), "f")
    return f"{text}.0" if value.is_integer() and is_among(int(value), among) else text


def _labels(values: Sequence[Any]) -> dict[Identity, str]:
    """Returns a text of its own for each value if any two could be taken for each other, and else nothing."""
    others = [value for value in values if not isinstance(value, str)]
    taken = {text for value in others for text in (spelled(value), str(value).lower())}
    quoted = {value for value in values if isinstance(value, str) and value.lower() in taken}
    if not quoted and not has_twins(others):
        return {}
    return {identity(value): json.dumps(value) if value in quoted else spelled(value, others) for value in values}


class Exponent(NamedTuple):
    """What a parameter stands for that is the exponent of a rule; see `scaling.py`."""

    parameter: str  # that it scales
    feature: str
    centre: float  # the feature's value at which the exponent changes nothing


class Parameter:
    """A list of values or a range of numbers, whose bounds and activity may depend on the other parameters `names`.

    Attributes:
        values: Its list, or None for a range.
        numeric, whole, ordered, log: What kind of values it has, and how they lie along its axis.
        labels: A text for each listed value if some look alike, as 1, 1.0, true and "1" do. It is empty otherwise.
        when: The condition for it to be active.
        fixed_domain: Its values, or None if a bound depends on other parameters.
        parents: The parameters that it depends on.
        tuned_when: Unless this holds, it is active but keeps its default. Only a solver's own profile can set it.
        implied: It is not mentioned while it has its default. Only a solver's own profile can set it.
        scales_with: The features that it follows, each with its centre if the user has given one.
        exponent: What it scales, if it is the exponent of a rule.
    """

    def __init__(
        self, name: str, table: Mapping[str, Any], names: Collection[str], exact: Collection[str] = ()
    ) -> None:
        if not is_usable_name(name):
            raise InputError(f"'{name}' cannot be a parameter's name; use a word of letters, digits and _ . - : @")
        self.name = name
        self._exact = exact  # the parameters that list twins
        for key in ("ordered", "log"):
            if not isinstance(table.get(key, False), bool):
                raise refuse(f"{name}: {key}", "true or false", table[key])
        self.log: bool = table.get("log", False)
        self.implied: bool = table.get("implied", False)
        self.default = table.get("default")
        self.when = self._condition(table, "when", names)
        self.tuned_when = self._condition(table, "tuned_when", names)
        self._low = self._bound(table.get("min"), "min", names)
        self._high = self._bound(table.get("max"), "max", names)
        self._moving = [bound for bound in (self._low, self._high) if isinstance(bound, Expression)]
        expressions = [each for each in (self.when, self.tuned_when, *self._moving) if each]
        self.parents = {parent for each in expressions for parent in each.names}

        self.values: tuple[Any, ...] | None = None
        self.labels: dict[Identity, str] = {}
        if "values" in table:
            self._read_values(table)
        else:
            self._read_range(table)
        self._between = lru_cache(512)(self._domain_between)
        self.fixed_domain = None if self._moving else self._domain_between(self._low, self._high)
        if not self._moving and self.fixed_domain is None:
            raise InputError(f"the space is empty: {name} has no value from {self._low} to {self._high}")
        self.scales_with = self._features(table["scales_with"]) if "scales_with" in table else {}
        self.exponent = Exponent(**table["exponent"]) if "exponent" in table else None

    def _features(self, given: Any) -> dict[str, float | None]:
        key = f"{self.name}: scales_with"
        names = [given] if isinstance(given, str) else given
        if not isinstance(names, list | tuple | Mapping):
            raise refuse(key, 'a list of features, such as ["cities"]', given)
        for name in names:
            if not (is_usable_name(name) and name.isidentifier()):
                raise refuse(f"{key}: a feature's name", "a word of letters, digits and _", name)
        features = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names)
        for name, centre in features.items():
            if centre is not None and not (is_number(centre) and 1 / _LARGEST <= centre <= _LARGEST):
                raise refuse(f"{key}: the centre of {name}", "a number above zero", centre)
        is_rising = self.numeric and self.ordered and list(self.values or ()) == sorted(self.values or ())
        if features and not (is_rising and self.varies):
            raise InputError(f"{key} needs a range of numbers, or a rising list of several")
        return features

    def _condition(self, table: Mapping[str, Any], key: str, names: Collection[str]) -> Expression | None:
        return Expression(table[key], names, f"{self.name}: when", self._exact) if key in table else None

    def _bound(self, bound: Any, key: str, names: Collection[str]) -> Any:
        if isinstance(bound, str):
            return Expression(bound, names, f"{self.name}: {key}", self._exact)
        if bound is not None and not (is_number(bound) and abs(bound) <= _LARGEST):
            raise refuse(f"{self.name}: {key}", f"a number within ±{_LARGEST:g}, or an expression in quotes", bound)
        return bound

    def _read_values(self, table: Mapping[str, Any]) -> None:
        name, values = self.name, table["values"]
        if stray := [key for key in ("step", "digits", "type") if key in table]:
            raise InputError(f"{name}: {stray[0]} belongs to a range, and this has a list of values")
        if not isinstance(values, list | tuple) or not all(isinstance(v, str | bool) or is_number(v) for v in values):
            raise refuse(f"{name}: values", "a list of numbers, texts, true or false", values)
        if not values:
            raise InputError(f"the space is empty: {name} has no values")
        if any(isinstance(value, str) and "\0" in value for value in values):
            raise InputError(f"{name}: a value holds a null character")
        are_numbers = all(map(is_number, values))
        self.numeric = are_numbers and not has_twins(values)  # 1 and 1.0 have no places of their own on an axis
        self.whole = all(type(value) is int for value in values)
        self.ordered: bool = table.get("ordered", self.numeric)
        rising = self.numeric and (self.log or "ordered" not in table)
        self.values = tuple(sorted(set(values)) if rising else distinct(values))
        self.labels = _labels(self.values)
        has_bound = self._low is not None or self._high is not None
        if not are_numbers and (self.log or has_bound):
            raise InputError(f"{name}: log, min and max need values that are numbers")
        if self.log and min(values) <= 0:
            raise InputError(f"{name}: log needs values above zero")
        self.log &= self.numeric

    def _read_range(self, table: Mapping[str, Any]) -> None:
        name, step, digits = self.name, table.get("step"), table.get("digits")
        if self._low is None or self._high is None or "ordered" in table:
            raise InputError(f"{name} needs either values, or both min and max; ordered goes with values")
        if step is not None and not (is_number(step) and step > 0):
            raise refuse(f"{name}: step", "a positive number", step)
        if digits is not None and (type(digits) is not int or not 0 <= digits <= MOST_DIGITS or step):
            raise InputError(f"{name}: digits is a whole number from 0 to {MOST_DIGITS}, and cannot go with step")
        self._step = step
        self._digits = digits
        self.numeric = self.ordered = True
        kind = table.get("type", self._type_by_its_numbers())
        if kind not in ("integer", "real"):
            raise InputError(f'{name} needs type = "integer" or type = "real"')
        self.whole = kind == "integer"
        if self.whole and (digits is not None or (step or 1) % 1):
            raise InputError(f"{name} is an integer, so it takes no digits, and its step must be a whole number")
        if not self._moving and self._low > self._high:
            raise InputError(f"the space is empty: {name} has min {self._low} above max {self._high}")
        if self.log and is_number(self._low) and self._low <= 0:
            raise InputError(f"{name}: log needs a min above zero")

    def _type_by_its_numbers(self) -> str | None:
        """A range is real if it has digits, or if any of its numbers is written with a point."""
        numbers = [each for each in (self._low, self._high, self._step, self.default) if is_number(each)]
        if self._digits is not None or float in map(type, numbers):
            return "real"
        return "integer" if numbers else None

    @property
    def step(self) -> float:
        """The distance between the values of a range that has steps, digits or whole numbers."""
        return float(self._step or 10.0 ** -(self._digits or 0))

    @property
    def is_countable(self) -> bool:
        """Whether its values are listed or lie on steps, and are not just any real numbers."""
        return self.values is not None or self.whole or self._step is not None or self._digits is not None

    @property
    def least(self) -> float | None:
        """The lower end of its numbers, or None if other parameters set that."""
        least = min(self.values) if self.values else self._low
        return least if is_number(least) else None

    @property
    def varies(self) -> bool:
        """Whether there is anything to choose."""
        if self.fixed_domain is not None:
            return isinstance(self.fixed_domain, Interval) or len(self.fixed_domain.values) > 1
        if len(self._moving) == 2 and self._low.text == self._high.text:  # it is derived from other parameters
            return False
        return self.values is None or len(self.values) > 1 or self.tuned_when is not None

    def is_active(self, chosen: Mapping[str, Any]) -> bool:
        """Returns whether it is active. A bound that rests on an inactive parameter makes it inactive, as in irace."""
        if self.when is not None and not self.when(chosen):
            return False
        return all(bound(chosen) is not None for bound in self._moving)

    def domain(self, chosen: Mapping[str, Any]) -> Domain | None:
        """Returns its values, given the parameters that it depends on, or None if they leave it no value."""
        domain = self.fixed_domain or self._between(
            self._worked_out(self._low, chosen), self._worked_out(self._high, chosen)
        )
        if self.tuned_when is not None and not self.tuned_when(chosen):
            kept = self.within_bounds(self.default, chosen)
            return None if kept is None else Listed((kept,), log=False)
        return domain

    def within_bounds(self, value: Any, chosen: Mapping[str, Any]) -> Any:
        """Returns `value`, moved within the bounds that other parameters set, or None if they cross."""
        low = self._worked_out(self._low, chosen) if isinstance(self._low, Expression) else None
        high = self._worked_out(self._high, chosen) if isinstance(self._high, Expression) else None
        if low is not None and value < low:
            value = math.ceil(low) if self.whole else float(low)
        if high is not None and value > high:
            value = math.floor(high) if self.whole else float(high)
        return None if low is not None and value < low else value

    def _worked_out(self, bound: Any, chosen: Mapping[str, Any]) -> Any:
        if not isinstance(bound, Expression):
            return bound
        value = bound(chosen)
        if value is not None and not (is_number(value) and abs(value) <= _LARGEST):
            raise bound.error(f"a bound must be a number within ±{_LARGEST:g}, and this gives {value!r}")
        return value

    def _domain_between(self, low: Any, high: Any) -> Domain | None:
        values: Any
        if self.values is not None:
            values = tuple(v for v in self.values if (low is None or v >= low) and (high is None or v <= high))
        elif low is None or high is None or low > high or (self.log and low <= 0):
            return None
        elif self.whole:
            values = range(math.ceil(low), math.floor(high) + 1, int(self._step or 1))
        elif self._step is None and self._digits is None:
            return Interval(float(low), float(high), self.log) if low < high else Listed((float(low),), log=False)
        else:
            values = self._steps(Decimal(repr(low)), Decimal(repr(high)))
        return Listed(values, self.log) if len(values) else None

    def _steps(self, low: Decimal, high: Decimal) -> Steps:
        """A `step` counts from the lower bound, and `digits` gives round numbers."""
        step = Decimal(repr(self._step)) if self._step else Decimal(1).scaleb(-(self._digits or 0))
        if (high - low) / step > _MOST_STEPS:
            raise InputError(f"{self.name}: the range has too many steps; leave its step or digits out")
        start = low if self._step else (low / step).to_integral_value(ROUND_CEILING) * step
        return Steps(start, high, step)

    def shown(self, value: Any) -> Any:
        """Returns a value for a table, a figure or Optuna: its label if it has one, and else the value itself."""
        return self.labels.get(identity(value), value) if isinstance(value, str | int | float) else value

    def labelled(self, text: str) -> Any:
        """Returns the value that has this label, or None."""
        return next((own for own in self.values or () if self.labels.get(identity(own)) == text), None)

    def typed(self, value: Any) -> Any:
        """Returns `value` as this parameter spells it, if it is of the right kind. It may lie outside the range."""
        if self.values is not None:
            if is_among(value, self.values):
                return next(own for own in self.values if is_same(own, value))
            if isinstance(value, str) and (own := self.labelled(value)) is not None:
                return own
            for own in self.values:
                if _stands_for(value, own):
                    return own
            if not self.numeric:
                known = [spelled(self.shown(each)) for each in self.values]
                raise InputError(
                    f"{self.name} must be one of {', '.join(known)}, not {value!r}.{suggestion(str(value), known)}"
                )
        if not is_number(value) or (self.whole and value % 1):
            raise refuse(self.name, "a whole number" if self.whole else "a number", value)
        return int(value) if self.whole else float(value)


def _stands_for(given: Any, own: Any) -> bool:
    """Returns whether a user's value is a listed one. A number or a truth value may come as text, but 1 is not true."""
    if isinstance(given, str) and not isinstance(own, str):
        return given.lower() in (spelled(own), str(own))
    return bool(own == given) and isinstance(own, bool) == isinstance(given, bool)
