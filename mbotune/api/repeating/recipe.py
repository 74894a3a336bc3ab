"""The keys that repeat a stored study, with every state that it grew through."""

import fnmatch
import os
from dataclasses import replace
from typing import Any, NamedTuple

from mbotune.api.repeating.caveats import caveats_of
from mbotune.api.repeating.keys import Keys
from mbotune.migrations.old_keys import entries_of, once_asked
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.profile import InstanceRecord
from mbotune.tuning.definition.study_keys import GROWING_KEYS
from mbotune.tuning.records.asked import Asked
from mbotune.tuning.records.events import FINISHED_EARLY, Outcome
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import VALIDATION
from mbotune.tuning.records.turns import Stage
from mbotune.tuning.validation.counts import counts_of, limits_reached


class _State(NamedTuple):
    """What a study was at a verdict, or when it got a larger budget before it had one."""

    asked: Asked
    header: Header
    outcome: Outcome | None


def recipe_of(history: History) -> Asked:
    """Returns what to ask for to get this study's last verdict again, or its first if it has had none."""
    *before, last = _states(history)
    # A search that was finished early went on later as if it never had been.
    before = [state for state in before if not (state.outcome and state.outcome.ended_by == FINISHED_EARLY)]
    keys = _keys_at(last, history, is_only_state=not before)
    if before:
        keys["grown_from"] = [_growing_keys(state, last, history) for state in before]
    verdicts = 1 + sum(state.outcome is not None for state in before)
    grew_on_time = bool(before) and any(state.asked.has_time_limit for state in (*before, last))
    caveats = last.asked.caveats + caveats_of(history, last.asked, verdicts, len(before) + 1, grew_on_time)
    return replace(last.asked, keys=keys, caveats=caveats)


def states_passed(history: History) -> int:
    """Returns how many states a stored study has left behind or finished."""
    return len(_states(history)) - (history.outcome is None)


def _states(history: History) -> list[_State]:
    """Returns the states that a repeat must pass through, up to the last verdict."""
    states: list[_State] = []
    asked: Asked | None = None
    header, has_verdict = history.header, False

    def now(outcome: Outcome | None) -> _State:
        return _State(asked or once_asked(header), header, outcome)

    for record in history.records((Header, Asked, Stage, Outcome)):
        match record:
            case Header():
                has_verdict = has_verdict and record.settings.limits == header.settings.limits
                header = record
            case Asked():
                asked = record
            case Stage() if not has_verdict:
                states.append(now(None))
            case Outcome():
                if states and _is_same_study(states[-1].header, header):  # its runs were made again
                    states.pop()
                states.append(now(record))
                has_verdict = True
    if history.outcome is None:
        return [state for state in states if not _is_same_study(state.header, header)] + [now(None)]
    while states[-1].outcome is None:  # it is being extended
        states.pop()
    return states


def _is_same_study(one: Header, other: Header) -> bool:
    sizes = [(each.settings, len(each.instances), len(each.baselines)) for each in (one, other)]
    return sizes[0] == sizes[1]


def _keys_at(state: _State, history: History, is_only_state: bool) -> Keys:
    """Returns the keys as they were asked for, except where the stored study knows better."""
    header, outcome, settings = state.header, state.outcome, state.header.settings
    keys: Keys = state.asked.keys | {"name": history.name}
    for key in ("instances", "unseen"):
        if key in keys:
            keys[key] = [each for entry in keys[key] for each in _with_own_seeds(entry, header, state.asked.folder)]
    if not settings.repeatable:
        keys["repeatable"] = False
    if header.is_evaluation:  # its seeds follow from its name, and from those of the evaluations before it
        return keys | {"evaluation": keys["evaluation"] | {"seed": history.run_seed(VALIDATION)}}

    # A study keeps a limit that a later command leaves out or lowers, and an export under `start_from` may change.
    keys = {key: value for key, value in keys.items() if key not in type(settings.limits).model_fields}
    keys |= limits_reached(history, header, outcome)
    if settings.start_from:
        keys["start_from"] = [each for each in settings.start_from if not header.space.forbids(each)]
    if history.is_gradual:
        keys["race"] = keys.get("race", {}) | {"gradual": True}
    if outcome and (outcome.ended_by == FINISHED_EARLY or (is_only_state and _may_be_cut_short(state))):
        keys |= counts_of(history, header, outcome)
    return keys


def _may_be_cut_short(state: _State) -> bool:
    """An earlier release did not note whether a command had a time limit, so only its effects tell."""
    outcome, limits = state.outcome, state.header.settings.limits
    shows_it = outcome is not None and (outcome.final_runs is not None or outcome.limit != limits.trials)
    return state.asked.has_time_limit or (state.asked.is_inferred and shows_it)


def _growing_keys(state: _State, last: _State, history: History) -> Keys:
    keys = _keys_at(state, history, is_only_state=False)
    matches_more_now = len(state.header.unseen) < len(last.header.unseen)
    if matches_more_now and state.asked.keys.get("unseen") == last.asked.keys.get("unseen"):
        unseen = [state.header.instances[index] for index in state.header.unseen]
        keys["unseen"] = entries_of(unseen, state.asked.folder)
    return {key: value for key, value in keys.items() if key in GROWING_KEYS}


def _with_own_seeds(entry: Keys, header: Header, folder: str | None) -> list[Keys]:
    """Spells out an entry whose instances have absolute paths in their names, as their seeds follow from those."""
    words = [entry.get("name") or os.path.expanduser(entry.get("file", "")), *entry.get("arguments", ())]
    if "solver" not in header.profile.settings or not any(word.startswith("/") or "=/" in word for word in words):
        return [entry]
    members = [record for record in header.instances if _is_member(record, entry, folder)]
    spelled: list[dict[str, Any]] = []
    for record in members:
        is_pattern = "name" not in entry and os.path.isabs(words[0])
        file = {"file": record.source["instance"]} if is_pattern else {}
        spelled.append(entry | file | {"fingerprint": record.fingerprint})
    return spelled if len(spelled) == 1 or (os.path.isabs(words[0]) and spelled) else [entry]


def _is_member(record: InstanceRecord, entry: Keys, folder: str | None) -> bool:
    source = record.source.get("instance", "")
    if record.source.get("arguments", []) != entry.get("arguments", []):
        return False
    if "file" not in entry:
        return bool(source == entry["name"])
    pattern = os.path.normpath(os.path.join(folder or "", os.path.expanduser(entry["file"])))
    if pattern in (source, os.path.dirname(source)):
        return True
    if "**" in pattern:
        return fnmatch.fnmatchcase(source, pattern.replace("**/", "*"))
    return source.count("/") == pattern.count("/") and fnmatch.fnmatchcase(source, pattern)
