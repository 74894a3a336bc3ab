"""How a study stands now, which its attributes alone do not tell once its driver is gone."""

from typing import Any

from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.journal import LOG
from mbotune.tuning.storage.optuna_encoding import FINISHED, NO_WINNER, PHASE, PROGRESS, STOPPED, TIME_LEFT, WINNER


def present_attributes(backend: Backend, name: str, stored: dict[str, Any]) -> dict[str, Any]:
    """Returns a study's user attributes. One that nobody runs is stopped, and has no cores and no time left."""
    if LOG not in stored or stored.get(PHASE) == FINISHED or TIME_LEFT not in stored:
        return stored
    if stored[PHASE] != STOPPED and backend.is_claimed(name):
        return stored
    attributes = {key: value for key, value in stored.items() if key != TIME_LEFT} | {PHASE: STOPPED}
    if PROGRESS in attributes:
        attributes[PROGRESS] = attributes[PROGRESS].partition(",")[0]
    return attributes


def status_line(attributes: dict[str, Any]) -> str:
    """Returns the present attributes of a study of ours as sentences, and nothing for any other study."""
    if PHASE not in attributes:
        return ""
    if attributes[PHASE] == FINISHED:
        return _finished(attributes.get(WINNER), "winner")
    parts = [", ".join(str(attributes[key]) for key in (PHASE, PROGRESS) if key in attributes)]
    if attributes.get(TIME_LEFT, "unknown") != "unknown":
        parts.append(f"{attributes[TIME_LEFT].partition(',')[0]} left")
    if attributes.get("leader", "none yet") != "none yet":
        parts.append(f"the leader, not yet validated, has {attributes['leader']}")
    if attributes.get("failures", "none") != "none":
        parts.append(f"of the runs, {attributes['failures']}")
    return " ".join(f"{part[0].upper()}{part[1:]}." for part in parts)


def group_status_line(of_study: dict[str, Any], of_group: dict[str, Any]) -> str:
    """Returns the same for a group, which has a leader and a winner of its own."""
    if of_study.get(PHASE) == FINISHED:
        return _finished(of_group.get(WINNER), "winner of this group")
    return status_line({key: value for key, value in of_study.items() if key != "leader"})


def _finished(winner: str | None, title: str) -> str:
    if winner is None:  # as in an evaluation
        return "Finished."
    return f"Finished. There is no {title}." if winner == NO_WINNER else f"Finished. The {title} is {winner}."
