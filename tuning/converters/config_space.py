"""ConfigSpace's JSON and YAML files, which that library reads, as a study's space."""

import json
import logging
import operator
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from ConfigSpace import ConfigurationSpace, conditions, forbidden, hyperparameters

from mbotune.base.checks import is_number, plain
from mbotune.base.errors import InputError
from mbotune.tuning.converters.smac_space import SmacSpace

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


class _SafeLoader(yaml.SafeLoader):
    """Also reads the tuples that ConfigSpace writes and its own reader refuses."""


def _tuple_as_list(loader: _SafeLoader, node: yaml.SequenceNode) -> list[Any]:
    return loader.construct_sequence(node)


_SafeLoader.add_constructor("tag:yaml.org,2002:python/tuple", _tuple_as_list)


def read_config_space(path: Path, text: str) -> SmacSpace:
    """Returns the space in a file's text. A notice names each prior that is left out."""
    theirs, ours = _loaded(path, text), SmacSpace()
    for parameter in theirs.values():
        ours.add(parameter.name, _entry(parameter))
    if not ours.space:
        raise InputError(f"{path} declares no parameter")
    for condition in theirs.conditions:
        ours.space[ours.names[condition.child.name]]["when"] = _expression(condition, ours.names)
    ours.forbidden = [_expression(clause, ours.names) for clause in theirs.forbidden_clauses]
    return ours


def _loaded(path: Path, text: str) -> ConfigurationSpace:
    try:
        document = json.loads(text) if text.lstrip().startswith("{") else yaml.load(text, _SafeLoader)
        if "hyperparameters" not in document:
            raise ValueError("it has no key 'hyperparameters'. SMAC3 writes them to configspace.json")
        with warnings.catch_warnings(action="ignore"):  # of older files' keys, which it reads all the same
            return ConfigurationSpace.from_serialized_dict(document)
    except Exception as error:  # the library checks little, so a bad file may raise anything
        cause = f"{error} is missing or unknown" if type(error) is KeyError else " ".join(str(error).split())
        raise InputError(f"{path} is no file that ConfigSpace can read: {cause[:300]}") from None


def _value(value: Any) -> Any:
    """Returns a value as a study file can hold it. Any other, such as None, becomes text."""
    value = plain(value)
    return value if isinstance(value, str | bool) or is_number(value) else str(value)


def _entry(parameter: Any) -> dict[str, Any]:
    default = _value(parameter.default_value)
    if isinstance(parameter, hyperparameters.NumericalHyperparameter):
        kind = int if isinstance(parameter, hyperparameters.IntegerHyperparameter) else float
        if not type(parameter).__name__.startswith("Uniform"):
            _log.warning("%s keeps its range, but not its prior distribution", parameter.name)
        entry: dict[str, Any] = {"min": kind(parameter.lower), "max": kind(parameter.upper)}
        if parameter.log:
            entry["log"] = True
        return entry | {"default": kind(default)}
    values = _listed(parameter)
    if getattr(parameter, "weights", None) is not None and len(set(parameter.weights)) > 1:
        _log.warning("%s keeps its values, but not their weights", parameter.name)
    if changed := [value for value in values if _value(value) != plain(value)]:
        _log.warning("%s: the value %r becomes text", parameter.name, changed[0])
    is_ordered = isinstance(parameter, hyperparameters.OrdinalHyperparameter)
    return {"values": list(map(_value, values)), "ordered": is_ordered, "default": default}


def _listed(parameter: Any) -> list[Any]:
    if isinstance(parameter, hyperparameters.Constant):
        return [parameter.value]
    if isinstance(parameter, hyperparameters.OrdinalHyperparameter):
        return list(parameter.sequence)
    return list(parameter.choices)


def _expression(rule: Any, names: dict[str, str]) -> str:
    """Returns a condition or a forbidden clause as an expression. Neither holds if its parameter is inactive."""
    if isinstance(rule, conditions.Conjunction | forbidden.ForbiddenConjunction):
        word = " or " if "OrConjunction" in type(rule).__name__ else " and "
        return word.join(f"({_expression(each, names)})" for each in rule.components)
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
    return f"{names[parameter.name]} {sign} {_value(rule.value)!r}"
