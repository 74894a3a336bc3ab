"""The keys of a study file that give a study's search and validation the sizes that they came to have."""

from typing import Any

from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.schema import SPENT_LIMITS
from mbotune.tuning.records.events import FINISHED_EARLY, Outcome
from mbotune.tuning.records.history import History
from mbotune.tuning.validation.plan import validation_keys

_LEAST_TRIALS = 2


def limits_reached(history: History, header: Header, outcome: Outcome | None) -> dict[str, Any]:
    """Returns the limits that end a search where it ended, also if a time limit or the user ended it."""
    limits = header.settings.limits
    if outcome is None:
        return limits.model_dump(exclude_none=True)
    trials = outcome.limit
    # Without any limit, a study file would mean the default number of trials.
    has_no_limit = not (trials or any(getattr(limits, key) for key in SPENT_LIMITS))
    if outcome.ended_by == FINISHED_EARLY or (has_no_limit and header.settings.strategy == "joint"):
        of_groups = [len(history.trials(group)) for group in header.groups]
        trials = max(outcome.trials - history.earlier_trials, *of_groups, _LEAST_TRIALS)
    return limits.with_trials(trials).model_dump(exclude_none=True)


def counts_of(history: History, header: Header, outcome: Outcome) -> dict[str, Any]:
    """Returns those limits, with the keys of `[validation]`, and those of `[race]` if a time limit decided any."""
    counts = limits_reached(history, header, outcome) | {"validation": validation_keys(header, outcome)}
    race = header.settings.race.model_dump(exclude_none=True)
    if history.is_gradual:
        race["gradual"] = True
    if outcome.final_runs is not None:
        race["most_final_runs"] = outcome.final_runs
    if history.is_gradual or "most_final_runs" in race:
        counts["race"] = race
    return counts
