"""In words, how a study that is asked for differs from the stored one of its name."""

from collections.abc import Iterable, Iterator
from typing import Any

from mbotune.tuning.definition.header import LIMITS, Header, Named
from mbotune.tuning.definition.schema import Validation

_MOST_NAMED = 6


def changes_between(stored: Header, asked: Header) -> list[str]:
    """Returns a phrase for each difference that keeps a study from going on, up to a few. Growth is none."""
    usual = Validation().model_dump() if stored.profile.validation_rule == "fixed" else {}
    old, new = (_compared(each) | {"validation": usual | each.settings["validation"]} for each in (stored, asked))
    new["validation"] = _without_growth(old["validation"], new["validation"], new["validation"])
    new["baselines"] = {name: label for name, label in new["baselines"].items() if name in old["baselines"]}
    changes = [*_setting_changes("", old, _without_growth(old, new, LIMITS)), *_instance_changes(stored, asked)]
    rest = len(changes) - _MOST_NAMED
    return changes[:_MOST_NAMED] + ([f"and {rest} more"] if rest > 0 else [])


def _compared(header: Header) -> dict[str, Any]:
    baselines = {named.name: _described(header, named) for named in header.baselines}
    free = dict.fromkeys(("repeatable", "target"))
    tables = {"space": header.profile.parameters, "objective": header.objective.model_dump()}
    return header.settings | header.profile.settings | {"baselines": baselines} | free | tables


def _described(header: Header, named: Named) -> str:
    label = header.label(named.configuration)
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
    elif old != new:
        yield f"{path} was {_brief(old)} and is now {_brief(new)}"


def _brief(value: Any) -> str:
    if isinstance(value, list) and len(value) > _MOST_NAMED:
        return f"[{value[0]}, {value[1]}, …, {value[-1]}] ({len(value)} values)"
    return "not set" if value is None else str(value)


def _instance_changes(stored: Header, asked: Header) -> Iterator[str]:
    old, new = ({record.name: record for record in header.instances} for header in (stored, asked))
    for name in old | new:
        if name not in old and new[name].unseen:
            continue
        if name not in old or name not in new:
            yield f"instance {name} was {'added' if name in new else 'removed'}"
        elif old[name].fingerprint != new[name].fingerprint:
            yield f"the numbers of instance {name} changed"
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
