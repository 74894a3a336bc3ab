"""Giving a study's space an exponent for each feature that a parameter scales with."""

import logging
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mbotune.base.errors import InputError
from mbotune.tuning.definition.parameters import Parameter, is_usable_name
from mbotune.tuning.definition.profile import InstanceRecord, Named, Profile
from mbotune.tuning.definition.scaling import Scaling
from mbotune.tuning.definition.space import Space

_log = logging.getLogger(__name__)
_STEEPEST, _STEP = 2.0, 0.1  # of an exponent


def features_named(table: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Returns the features that any parameter of a space scales with."""
    return list(dict.fromkeys(name for each in Space(table).parameters.values() for name in each.scales_with))


def with_exponents(profile: Profile, instances: Sequence[InstanceRecord]) -> Profile:
    """Returns a solver's profile with the exponents among its parameters. They come last, and are zero by default."""
    scaled = [each for each in Space(profile.parameters).parameters.values() if each.scales_with]
    if not scaled:
        return profile
    entries: dict[str, dict[str, Any]] = {}
    for parameter in scaled:
        for feature in parameter.scales_with:
            name = f"{parameter.name}_with_{feature}"
            if name in profile.parameters or name in entries or not is_usable_name(name):
                raise InputError(f"{parameter.name}: its exponent would be called {name}, which is taken or too long")
            if feature in profile.parameters:
                raise InputError(f"{parameter.name}: scales_with takes features, and {feature} is a parameter")
            values = [each[feature] for each in _met(instances)]
            entries[name] = _entry(parameter, feature, _centre(feature, scaled, values), len(set(values)) > 1)

    table = profile.parameters | entries
    space, known = Space(table), profile.known

    def as_constant(named: Named) -> Named:
        return replace(named, configuration=space.with_exponents(named.configuration))

    return replace(
        profile,
        parameters=table,
        extremes=(profile.extremes or {}) | dict.fromkeys(entries, (-_STEEPEST, _STEEPEST)),
        known=replace(
            known, standard=known.standard and as_constant(known.standard), others=list(map(as_constant, known.others))
        ),
    )


def scaling_of(
    space: Space, table: Mapping[str, Mapping[str, Any]], instances: Sequence[InstanceRecord]
) -> Scaling | None:
    """Returns the scaling of a study whose space was made from `table`, or None if that has no exponent."""
    return Scaling.of(space, table, _met(instances)) if space.exponents else None


def _met(instances: Sequence[InstanceRecord]) -> list[dict[str, float]]:
    """Returns the features of the tuning instances. An evaluation may have unseen ones alone."""
    return [each.features for each in instances if not each.unseen] or [each.features for each in instances]


def _centre(feature: str, scaled: Sequence[Parameter], values: Sequence[float]) -> float:
    """Around the geometric mean, an exponent tilts a rule without raising it, so the search can tune the two apart."""
    given = {centre for each in scaled if (centre := each.scales_with.get(feature))}
    if len(given) > 1:
        raise InputError(f"scales_with: {feature} has one centre for all parameters, not {min(given)} and {max(given)}")
    return float(given.pop() if given else f"{statistics.geometric_mean(values):.2g}")


def _entry(parameter: Parameter, feature: str, centre: float, varies: bool) -> dict[str, Any]:
    entry = {
        **({"min": -_STEEPEST, "max": _STEEPEST, "step": _STEP} if varies else {"values": [0.0]}),
        "default": 0.0,
        "implied": True,
        "exponent": {"parameter": parameter.name, "feature": feature, "centre": centre},
    }
    conditions = [f"active({parameter.name})"] if parameter.when or not parameter.fixed_domain else []
    if parameter.tuned_when:
        conditions.append(f"({parameter.tuned_when.text})")
    return entry | ({"when": " and ".join(conditions)} if conditions else {})


def warn_of_equal_features(space: Space) -> None:
    """Tells of each feature that a search can learn nothing about."""
    for feature in dict.fromkeys(each.feature for name, each in space.exponents.items() if name not in space.axes):
        _log.warning("scales_with: all tuning instances have the same %s, so no parameter will follow it", feature)
