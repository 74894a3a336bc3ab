"""ConfigSpace's JSON and YAML files, which that library reads, as a study's space."""

import logging
import operator
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ConfigSpace import conditions, forbidden, hyperparameters

from mbotune.base.checks import is_number, plain, refuse
from mbotune.base.errors import InputError
from mbotune.tuning.converters.config_space_file import load
from mbotune.tuning.converters.smac_space import SmacSpace
from mbotune.tuning.converters.study_parts import name_in_study
from mbotune.tuning.definition.parameters import Parameter

_log = logging.getLogger(__name__)


class _Comparison(NamedTuple):
    sign: str
    holds: Callable[[Any, Any], bool]


# By the part of a class's name that conditions, clauses and relations share.
_COMPARISONS = {
    "Equals": _Comparison("==", operator.eq),
    "NotEquals": _Comparison("!=", operator.ne),
    "LessThan": _Comparison("<", operator.lt),
    "LessThanEquals": _Comparison("<=", operator.le),
    "GreaterThan": _Comparison(">", operator.gt),
    "GreaterThanEquals": _Comparison(">=", operator.ge),
}


def read_config_space(path: Path, text: str) -> SmacSpace:
    """Returns the space in a file's text. A notice names each prior that is left out."""
    theirs, written = load(path, text)
    ours = SmacSpace()
    for parameter in theirs.values():
        ours.add(parameter.name, _entry(parameter, written[parameter.name]))
    if not ours.space:
        raise InputError(f"{path} declares no parameter")
    conditional = {condition.child.name for condition in theirs.conditions}
    for condition in theirs.conditions:
        ours.space[ours.names[condition.child.name]]["when"] = _expression(condition, ours.names, conditional)
    ours.forbidden = [_expression(clause, ours.names, conditional) for clause in theirs.forbidden_clauses]
    return ours


def _value(value: Any) -> Any:
    """Returns a value as a study file can hold it. Any other, such as None, becomes text."""
    value = plain(value)
    return value if isinstance(value, str | bool) or is_number(value) else str(value)


def _range(parameter: Any, written: dict[str, Any]) -> dict[str, Any]:
    """Reads real numbers from the file itself, because ConfigSpace rounds them to 13 decimals."""
    name, is_whole = parameter.name, isinstance(parameter, hyperparameters.IntegerHyperparameter)
    kind = int if is_whole else float
    if not type(parameter).__name__.startswith("Uniform"):
        _log.warning("%s keeps its range, but not its prior distribution", name)

    def number(key: str) -> Any:
        read, own = kind(getattr(parameter, key)), written.get(key)
        if is_whole and own is not None and own != read:
            _log.warning("%s is a whole number, so its %s of %s becomes %d", name, key, own, read)
        return kind(written[key]) if is_number(own) and not is_whole else read

    entry: dict[str, Any] = {"min": number("lower"), "max": number("upper")}
    if (step := written.get("q")) is not None:
        if not (is_number(step) and step > 0 and kind(step) == step):
            raise refuse(f"{name}: q", "a positive whole number" if is_whole else "a positive number", step)
        entry["step"] = kind(step)
    if parameter.log:
        entry["log"] = True
    domain = Parameter(name_in_study(name), entry, ()).fixed_domain
    assert domain is not None
    entry["default"] = domain.nearest(default := number("default_value"))
    if entry["default"] != default and written.get("default_value") is not None:
        _log.warning("%s: the default %s is none of its values, and becomes %s", name, default, entry["default"])
    return entry


def _entry(parameter: Any, written: dict[str, Any]) -> dict[str, Any]:
    if isinstance(parameter, hyperparameters.NumericalHyperparameter):
        return _range(parameter, written)
    if written.get("q") is not None:
        _log.warning("%s is no range, so its q is left out", parameter.name)
    values = _listed(parameter)
    weights = written.get("weights") or written.get("probabilities") or ()
    if not isinstance(weights, list | tuple) or any(each != weights[0] for each in weights):
        _log.warning("%s keeps its values, but not their weights", parameter.name)
    for changed in (value for value in values if _value(value) != plain(value)):
        _log.warning("%s: the value %r becomes text", parameter.name, changed)
    is_ordered = isinstance(parameter, hyperparameters.OrdinalHyperparameter)
    return {"values": list(map(_value, values)), "ordered": is_ordered, "default": _value(parameter.default_value)}


def _listed(parameter: Any) -> list[Any]:
    if isinstance(parameter, hyperparameters.Constant):
        return [parameter.value]
    if isinstance(parameter, hyperparameters.OrdinalHyperparameter):
        return list(parameter.sequence)
    return list(parameter.choices)


def _expression(rule: Any, names: dict[str, str], conditional: set[str]) -> str:
    """Returns a condition or a forbidden clause as an expression. Only != holds for an inactive parameter."""
    if isinstance(rule, conditions.Conjunction | forbidden.ForbiddenConjunction):
        word = " or " if "OrConjunction" in type(rule).__name__ else " and "
        return word.join(f"({_expression(each, names, conditional)})" for each in rule.components)
    kind = type(rule).__name__.removeprefix("Forbidden")
    kind = kind.removesuffix("Condition").removesuffix("Clause").removesuffix("Relation")
    if isinstance(rule, forbidden.ForbiddenRelation):
        return f"{names[rule.left.name]} {_COMPARISONS[kind].sign} {names[rule.right.name]}"
    parameter = rule.parent if isinstance(rule, conditions.Condition) else rule.hyperparameter
    if kind == "In":
        return f"{names[parameter.name]} in {list(map(_value, rule.values))!r}"
    sign, holds = _COMPARISONS[kind]
    if isinstance(parameter, hyperparameters.OrdinalHyperparameter) and sign not in ("==", "!="):
        values = _listed(parameter)  # they are compared by their places
        among = [_value(each) for place, each in enumerate(values) if holds(place, values.index(rule.value))]
        return f"{names[parameter.name]} in {among!r}"
    comparison = f"{names[parameter.name]} {sign} {_value(rule.value)!r}"
    if sign == "!=" and parameter.name in conditional:
        return f"not active({names[parameter.name]}) or {comparison}"
    return comparison
