"""A study's `[space]` for MBO, as the general table of parameters that the tuner takes."""

import itertools
import math
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from mbotune.base import checks
from mbotune.base.errors import InputError, suggestion
from mbotune.base.expressions import Expression
from mbotune.solver.configuration import (
    ALWAYS_NAMED,
    DEFAULTS,
    DEPENDENT,
    RANGES,
    SCALES,
    SYMBOLS,
    Dependent,
    checked_value,
    has_effect,
    with_full_names,
)
from mbotune.solver.features import BUDGET
from mbotune.solver.own_moves.naming import Moves
from mbotune.solver.problem.maxima import MAX_BUDGET

JOINT_SPACE = {
    "birds": {"min": 3, "max": 41},
    "neighbors": {"min": 2, "max": 20},
    "tours": {"min": 1, "max": 10},
    "shared": {"min": 1, "max": 19},
}
_KEYS = ("min", "max", "step", "values", "log", "when", "scales_with")
_MAX_VALUES = 10_000
_MOST_SHARED = "neighbors - 1"


def parameter_table(
    space: Mapping[str, Any], usual_budget: int | None = None, moves: Moves = ()
) -> dict[str, dict[str, Any]]:
    """Returns the table of every parameter. One that `space` leaves out keeps the paper's value.

    With a `usual_budget`, which the paper's choice runs with, the budget may be among them. `move` may name `moves`.
    """
    if usual_budget and BUDGET in space:
        others = {name: entry for name, entry in space.items() if name != BUDGET}
        if any(isinstance(entry, Mapping) and "scales_with" in entry for entry in space.values()):
            raise InputError("scales_with does not go with a budget that is searched, as a rule follows a given one")
        return parameter_table(others, moves=moves) | {BUDGET: _budget_entry(space[BUDGET], usual_budget)}
    given = {name: _entry(name, entry, moves) for name, entry in with_full_names(space).items()}
    table = {name: given.get(name, {"values": [default]}) for name, default in DEFAULTS.items()}
    _tie_shared_to_neighbors(table, "shared" in given)
    _check_effects(table, given)
    for exponent, name in SCALES.items():
        if exponent in given and "scales_with" in table[name]:
            raise InputError(f"{name} takes scales_with or {exponent}, not both")
    for name, entry in table.items():
        entry["default"] = DEFAULTS[name]
        if name in DEPENDENT:
            entry["when"] = _condition(DEPENDENT[name], table["move"]["values"])
        if name not in ALWAYS_NAMED:
            entry["implied"] = True
    return table


def _condition(dependent: Dependent, mixtures: list[str]) -> str:
    """Returns when a parameter has an effect. `'block' in move` would also hold for a user's move called block_swap."""
    if dependent.option != "move":
        return dependent.condition
    condition = Expression(dependent.condition, ("move", "vns"), "when")
    settings = [{"move": mixture, "vns": False} for mixture in mixtures]
    mistaken = [each["move"] for each in settings if condition(each) and not dependent.holds(each)]
    return f"({dependent.condition}) and (move not in {mistaken} or vns)" if mistaken else dependent.condition


def _budget_entry(entry: Any, default: int) -> dict[str, Any]:
    keys = dict(entry) if isinstance(entry, Mapping) else {"values": entry}
    if keys.keys() - {"step", "log"} not in ({"min", "max"}, {"values"}):
        raise InputError("budget takes values, or min and max; the key budget above the first table is its default")
    if "values" in keys:
        listed = keys["values"] if isinstance(keys["values"], list | tuple | range) else [keys["values"]]
        keys["values"] = sorted({checks.whole(BUDGET, value, 1, MAX_BUDGET) for value in listed})
    else:
        keys |= {end: checks.whole(BUDGET, keys[end], 1, MAX_BUDGET) for end in ("min", "max")} | {"type": "integer"}
    return {"log": True} | keys | {"default": default}


def without_symbols(expression: Any) -> Any:
    """Returns the expression with l, k, t and x spelled out."""
    if not isinstance(expression, str):
        return expression
    return re.sub(r"""'[^']*'|"[^"]*"|[\w.]+""", lambda word: SYMBOLS.get(word[0], word[0]), expression)


def _entry(name: str, entry: Any, moves: Moves) -> dict[str, Any]:
    keys = dict(entry) if isinstance(entry, Mapping) else {"values": entry}
    for key in keys:
        if key == "default":
            raise InputError(f"{name}: MBO's defaults are the paper's choice; compare with others through baselines")
        if key not in _KEYS:
            raise InputError(
                f"{name}: unknown key '{key}'; the keys are {', '.join(_KEYS)}.{suggestion(str(key), _KEYS)}"
            )
    if "values" in keys and keys.keys() & {"min", "max", "step"}:
        raise InputError(f"{name} takes values or a range, not both")
    checked = _listed(name, keys["values"], moves) if "values" in keys else _range(name, keys)
    # The step from 3 to 5 birds matters more than that from 39 to 41.
    from_zero = 0 in (checked.get("min"), *checked.get("values", ()))
    if log := keys.get("log", name in RANGES and name != "shared" and name not in SCALES and not from_zero):
        checked["log"] = log
    if "scales_with" in keys:
        checked["scales_with"] = keys["scales_with"]
    return checked | ({"tuned_when": without_symbols(keys["when"])} if "when" in keys else {})


def _listed(name: str, listed: Any, moves: Moves = ()) -> dict[str, Any]:
    if not isinstance(listed, list | tuple | range):
        listed = [listed]
    if not listed:
        raise InputError(f"the space is empty: {name} has no values")
    values = dict.fromkeys(checked_value(name, value, moves) for value in listed)
    return {"values": sorted(values) if name in RANGES else list(values)}


def _range(name: str, keys: Mapping[str, Any]) -> dict[str, Any]:
    if name not in RANGES:
        raise InputError(f"{name} takes a value or a list, not a range")
    if "min" not in keys or "max" not in keys:
        raise InputError(f"{name}: a range needs min and max")
    whole = isinstance(DEFAULTS[name], int)
    step = keys.get("step", 2 if name == "birds" else 1 if whole else None)
    if step is not None and (type(step) not in (int, int if whole else float) or not 0 < step < math.inf):
        raise InputError(f"{name}: step must be a positive {'whole ' if whole else ''}number, not {step!r}")
    low, high = (keys[end] if isinstance(keys[end], str) else checked_value(name, keys[end]) for end in ("min", "max"))
    if isinstance(low, str) or isinstance(high, str) or step is None:
        return _open_range(name, low, high, step)
    if low > high:
        raise InputError(f"the space is empty: {name} has min {low} above max {high}")
    start, stop, stride = (Decimal(repr(float(number))) for number in (low, high, step))
    count = int((stop - start) / stride) + 1
    if count > _MAX_VALUES:
        raise InputError(f"{name}: the range has {count:,} values, and the limit is {_MAX_VALUES:,}; raise its step")
    return _listed(name, [type(low)(start + index * stride) for index in range(count)])


def _open_range(name: str, low: Any, high: Any, step: float | None) -> dict[str, Any]:
    """One whose values cannot be listed. Bounds that are expressions are kept within what MBO takes."""
    least, most = RANGES[name]
    low = f"max({without_symbols(low)}, {least})" if isinstance(low, str) else low
    high = f"min({without_symbols(high)}, {most})" if isinstance(high, str) else high
    if name == "birds":
        if step is None or step % 2:
            raise InputError("birds must be odd (a leader and two equal wings), so its step must be even")
        low = f"2 * ceil(({low} - 1) / 2) + 1" if isinstance(low, str) else low
    kind = "integer" if isinstance(DEFAULTS[name], int) else "real"
    return {"min": low, "max": high, "type": kind} | ({} if step is None else {"step": step})


def _tie_shared_to_neighbors(table: dict[str, dict[str, Any]], shared_is_given: bool) -> None:
    neighbors, shared = table["neighbors"], table["shared"]
    if not shared_is_given:
        usual = f"min({DEFAULTS['shared']}, {_MOST_SHARED})"
        table["shared"] = {"values": list(range(1, DEFAULTS["shared"] + 1)), "min": usual, "max": usual}
        return
    shared["max"] = f"min({shared['max']}, {_MOST_SHARED})" if "max" in shared else _MOST_SHARED
    if "values" in neighbors and "values" in shared and "tuned_when" not in neighbors | shared:
        least, most = shared["values"][0], neighbors["values"][-1]
        if least >= most:
            raise InputError(
                f"the space is empty: shared is at least {least} and must be less than neighbors, "
                f"which is at most {most}"
            )
        neighbors["values"] = [value for value in neighbors["values"] if value > least]
        shared["values"] = [value for value in shared["values"] if value < most]


def _check_effects(table: dict[str, dict[str, Any]], given: Mapping[str, Any]) -> None:
    options = list(dict.fromkeys(dependent.option for dependent in DEPENDENT.values()))
    values = [table[option].get("values") or [RANGES[option][1]] for option in options]
    settings = [dict(zip(options, each, strict=True)) for each in itertools.product(*values)]
    for name in given:
        if not any(has_effect(name, setting) for setting in settings):
            raise InputError(f"{name} has no effect with the values given for {DEPENDENT[name].option}")
