"""What users write on trials in Optuna: notes and attributes. It is handed on when a view is written anew."""

import re
from collections.abc import Sequence
from typing import Any, TypedDict

from optuna.trial import FrozenTrial

NUMBER = "mbotune:number"  # the system attribute with our number of a trial
NO_TRIAL = -1  # the number of a baseline that the search did not try
BASELINE = "mbotune:baseline"  # the system attribute with the name of a baseline
MEASURED, IN_WORDS = "measured mean", "value in words"
RUNS, FAILED, CAPPED = "runs", "failed runs", "capped runs"
CONSTRAINTS = "constraints"  # a user attribute in words, and Optuna's system attribute
METRIC = "metric "  # begins the attribute for the mean of a trial's metric
# The user attributes of a trial that are ours.
_OURS = (RUNS, FAILED, CAPPED, MEASURED, IN_WORDS, CONSTRAINTS, "role", "rank", "gain")
_OUR_FIGURES = re.compile(
    rf"{METRIC}.+|(validated|unseen) (penalised )?(gain|gain, 95% interval|cost|deviation|score|(\w+ )?time)"
)


class Remarks(TypedDict):
    """A user's attributes of one trial. Its note is among the system attributes."""

    user_attrs: dict[str, Any]
    system_attrs: dict[str, Any]


def number_of(trial: FrozenTrial) -> int | None:
    """Returns our number of a trial, or None if someone added it through Optuna."""
    number: int | None = trial.system_attrs.get(NUMBER, trial.system_attrs.get("mbotune:trial", {}).get("number"))
    return number


def remarks_on(trial: FrozenTrial) -> Remarks | None:
    """Returns what users have written on a trial, or None if that is nothing."""
    user_attrs = {
        key: value for key, value in trial.user_attrs.items() if key not in _OURS and not _OUR_FIGURES.fullmatch(key)
    }
    system_attrs = {
        key: value
        for key, value in trial.system_attrs.items()
        if not key.startswith("mbotune:") and key not in ("fixed_params", CONSTRAINTS)
    }
    if not user_attrs and not system_attrs:
        return None
    return Remarks(user_attrs=user_attrs, system_attrs=system_attrs)


def labels_of(trial: FrozenTrial) -> list[str]:
    """Returns what a trial is known by in every view of its study. A baseline's place changes as the study grows."""
    labels = []
    if number_of(trial) not in (None, NO_TRIAL):
        labels.append(f"trial {number_of(trial)}")
    if BASELINE in trial.system_attrs:
        labels.append(f"baseline {trial.system_attrs[BASELINE]}")
    return labels


def hand_on(
    old_trials: Sequence[FrozenTrial], waiting: dict[str, Remarks], new_trials: Sequence[FrozenTrial]
) -> dict[str, Remarks]:
    """Gives the new trials the remarks on the old ones, and those that were `waiting` for a trial, by its label.

    Returns those that wait now. A baseline's do so while its study grows, as only a verdict shows the baselines.
    """
    waiting = dict(waiting)
    for trial in old_trials:
        if (labels := labels_of(trial)) and (remarks := remarks_on(trial)):
            waiting[labels[0]] = remarks
    for trial in new_trials:
        if label := next((each for each in labels_of(trial) if each in waiting), None):
            remarks = waiting.pop(label)
            trial.user_attrs |= remarks["user_attrs"]
            trial.system_attrs |= remarks["system_attrs"]
    return waiting
