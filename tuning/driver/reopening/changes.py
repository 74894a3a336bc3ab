"""In words, how a study that is asked for differs from the stored one of its name."""

from collections.abc import Iterable, Iterator
from typing import Any

from mbotune.base.values import is_same
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.profile import Named
from mbotune.tuning.definition.schema import SPENT_LIMITS, ValidationTable

_MOST_NAMED = 6


def changes_between(stored: Header, asked: Header) -> list[str]:
    """Returns a phrase for each difference that keeps a study from going on, up to a few. Growth is none."""
    usual = ValidationTable().model_dump() if stored.profile.sizes.validation == "fixed" else {}
    old, new = _as_keys(stored, usual), _as_keys(asked, usual)
    new = _without_growth(old, new, SPENT_LIMITS)
    new["validation"] = _without_growth(old["validation"], new["validation"], new["validation"])
    new["baselines"] = {name: label for name, label in new["baselines"].items() if name in old["baselines"]}
    changes = [*_setting_changes("", old, new), *_instance_changes(stored, asked)]
    if asked.settings.repeatable and not stored.settings.repeatable:  # what timing has decided cannot be replayed
        changes.append("repeatable was false and is now true")
    if len(changes) > _MOST_NAMED:
        return [*changes[:_MOST_NAMED], f"and {len(changes) - _MOST_NAMED} more"]
    return changes


def _as_keys(header: Header, usual_validation: dict[str, Any]) -> dict[str, Any]:
    """Returns what must stay of a study, by the names that its file gives it."""
    settings = header.settings
    keys = vars(settings) | settings.limits.model_dump(include=set(SPENT_LIMITS)) | header.profile.settings
    keys["race"] = settings.race.model_dump()
    keys["validation"] = usual_validation | settings.validation.given()
    keys["baselines"] = {named.name: _described(header, named) for named in header.baselines}
    keys["space"] = {name: _with_type(header, name) for name in header.profile.parameters}
    keys["objective"] = vars(header.objective)
    for free in ("limits", "repeatable"):
        del keys[free]
    return keys


def _with_type(header: Header, name: str) -> dict[str, Any]:
    """Returns a parameter's table. A range may have its type only from how its numbers are written."""
    table, parameter = header.profile.parameters[name], header.space.parameters[name]
    return table if parameter.values else table | {"type": "integer" if parameter.whole else "real"}


def _described(header: Header, named: Named) -> str:
    label = header.label(named.configuration)
    if named.scaling and (rule := header.rule(named.configuration)):
        label = ", ".join(f"{name} = {formula}" for name, formula in rule.formulas.items())
    return label if named.group is None else f"{label} in the group {named.group}"


def _without_growth(old: dict[str, Any], new: dict[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """Returns the new settings with the old values of those `keys` that have grown, or that were not set."""
    return new | {key: old.get(key) for key in keys if (new.get(key) or 0) >= (old.get(key) or 0)}


def _setting_changes(path: str, old: Any, new: Any) -> Iterator[str]:
    """A key that is absent equals one that is None, so later releases can add keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            inner = path if key == "values" else f"{path}.{key}" if path else key
            yield from _setting_changes(inner, old.get(key), new.get(key))
    elif old != new or (path.startswith("space.") and _kinds_differ(old, new)):
        yield f"{path} was {_brief(old)} and is now {_brief(new)}"


def _kinds_differ(old: Any, new: Any) -> bool:
    """Returns whether two equal lists differ all the same, as [1] and [1.0] do."""
    return isinstance(old, list) and not all(map(is_same, old, new))


def _brief(value: Any) -> str:
    if isinstance(value, list) and len(value) > _MOST_NAMED:
        return f"[{value[0]}, {value[1]}, …, {value[-1]}] ({len(value)} values)"
    return "not set" if value is None else str(value)


def _changed_feature(old: dict[str, float], new: dict[str, float]) -> str | None:
    """An evaluation gains features with the rules that are added to it."""
    return next((name for name, value in old.items() if new.get(name, value) != value), None)


def _instance_changes(stored: Header, asked: Header) -> Iterator[str]:
    old, new = ({record.name: record for record in header.instances} for header in (stored, asked))
    for name in old | new:
        if name not in old and new[name].unseen:
            continue
        if name not in old or name not in new:
            yield f"instance {name} was {'added' if name in new else 'removed'}"
        elif old[name].fingerprint != new[name].fingerprint:
            yield f"the numbers of instance {name} changed"
        elif feature := _changed_feature(old[name].features, new[name].features):
            yield f"the feature {feature} of instance {name} changed"
        elif old[name].unseen != new[name].unseen:
            yield f"instance {name} moved between the tuning and the unseen set"
        elif old[name].reference_kind != new[name].reference_kind or (
            # A stored best-known value stays, whatever a later table says.
            new[name].reference_kind == "given" and old[name].reference != new[name].reference
        ):
            yield f"the reference of instance {name} changed"
    before, now = ([header.instances[index].name for index in header.tuning] for header in (stored, asked))
    if set(before) == set(now) and before != now:
        yield "the order of the instances changed"
