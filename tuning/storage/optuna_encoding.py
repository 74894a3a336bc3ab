"""How a study's events lie in one Optuna study.

The dashboard's Rename copies trials and user attributes, but no system attribute of the study. So the events are
system attributes of trials, or user attributes of the study while no trial can take them.
"""

import base64
import json
import zlib
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from mbotune import FORMAT_VERSION
from mbotune.base.errors import InputError
from mbotune.tuning.records import Trial
from mbotune.tuning.storage import snapshots
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.distributions import Distributions
from mbotune.tuning.storage.run_history import Event, RunHistory
from mbotune.tuning.storage.snapshots import FORMAT, Snapshot

EVENTS = "mbotune:events:"
NUMBER = "mbotune:number"
LISTING = "mbotune:listing"  # so that a list of studies need not read their runs; None or absent where it is not known
METRIC_NAMES = "study:metric_names"  # Optuna's
PHASE, FINISHED = "phase", "finished"
VIEW_OF = "mbotune group of"  # marks a study that only shows a group's trials, and can be made again
IMPORTANCES = "shares of variance"  # by parameter, the largest first
# The user attributes that are ours. Any other is the user's, and is kept.
_STUDY_ATTRIBUTES = (
    FORMAT,
    VIEW_OF,
    PHASE,
    IMPORTANCES,
    "time left",
    "leader",
    "winner",
    "values",
    "mbotune.published_for_trials",
)
_TRIAL_ATTRIBUTES = ("runs", "role", "rank", "gain", "failed runs")
_VALIDATED = ("validated", "unseen")  # and those that begin so


def holds_study(snapshot: Snapshot | None) -> bool:
    """Returns whether it is a whole study of format 2 or later."""
    return snapshot is not None and FORMAT in snapshot.user_attrs and VIEW_OF not in snapshot.user_attrs


def is_vacant(snapshot: Snapshot | None) -> bool:
    """Returns whether a new study may take its place: it is a view, what a crash left, or nothing but queued trials."""
    if snapshot is None or VIEW_OF in snapshot.user_attrs or "mbotune:group_of" in snapshot.system_attrs:
        return True
    unused = all(trial.state == TrialState.WAITING or NUMBER in trial.system_attrs for trial in snapshot.trials)
    return unused and FORMAT not in snapshot.user_attrs and "mbotune:header" not in snapshot.system_attrs


def numbered_events(snapshot: Snapshot) -> dict[int, Any]:
    """Returns the batches of events by their numbers."""
    holders = [snapshot.user_attrs, *(trial.system_attrs for trial in snapshot.trials)]
    return {int(key[len(EVENTS) :]): each[key] for each in holders for key in each if key.startswith(EVENTS)}


def stored_events(name: str, snapshot: Snapshot) -> list[Event]:
    """Returns a study's events in order, in the format that they were written in. Raises InputError for a newer one."""
    if (found := snapshot.user_attrs[FORMAT]) > FORMAT_VERSION:
        raise InputError(
            f"study '{name}' has format version {found}, and this mbotune reads up to {FORMAT_VERSION}; upgrade mbotune"
        )
    batches = numbered_events(snapshot)
    if 0 not in batches:
        raise InputError(f"study '{name}' was copied without its first trial, which holds its records")
    return [event for number in sorted(batches) for event in _unpacked(batches[number])]


def _packed(events: list[Event]) -> str:
    """Returns a whole study as one short text, which costs next to nothing to read past."""
    return base64.b64encode(zlib.compress(json.dumps(events, separators=(",", ":")).encode(), 1)).decode()


def _unpacked(batch: str | list[Event]) -> list[Event]:
    return json.loads(zlib.decompress(base64.b64decode(batch))) if isinstance(batch, str) else batch


def number_of(trial: FrozenTrial) -> int | None:
    """Returns our number of a trial: None if someone added it through Optuna, and −1 for a mere baseline."""
    number: int | None = trial.system_attrs.get(NUMBER, trial.system_attrs.get("mbotune:trial", {}).get("number"))
    return number


def queued_trials(snapshot: Snapshot | None) -> list[FrozenTrial]:
    return [trial for trial in snapshot.trials if number_of(trial) is None] if snapshot else []


def as_optuna_trial(
    trial: Trial,
    distributions: Distributions,
    state: TrialState = TrialState.RUNNING,
    value: float | None = None,
    attributes: Mapping[str, Any] | None = None,
) -> FrozenTrial:
    shown = distributions.of(trial.configuration)
    return optuna.trial.create_trial(
        state=state,
        value=value,
        params={name: trial.configuration[name] for name in shown},
        distributions=shown,
        user_attrs=({"role": trial.origin} if trial.origin else {}) | dict(attributes or {}),
        system_attrs={NUMBER: trial.number},
    )


def laid_out(
    old: Snapshot | None, trials: Sequence[FrozenTrial], attributes: Mapping[str, Any], history: RunHistory
) -> Snapshot:
    """Returns the study to write: our trials, then the queued ones, with all that users added to `old`."""
    old, is_view = old or Snapshot(), VIEW_OF in attributes
    before = {number_of(trial): trial for trial in old.trials}
    for trial in trials:
        if (earlier := before.get(number_of(trial))) and number_of(trial) != -1:
            _inherit(trial, earlier)
    user_attrs = {
        key: value
        for key, value in old.user_attrs.items()
        if key not in _STUDY_ATTRIBUTES and not key.startswith(EVENTS)
    }
    if not is_view:
        (trials[0].system_attrs if trials else user_attrs)[f"{EVENTS}0"] = _packed(history.take_all_events())
    system_attrs = {
        key: value
        for key, value in old.system_attrs.items()
        if not key.startswith(("mbotune:", "dashboard:plot_data:mbotune-"))
        and value != ""
        # Rename gives every trial an empty note.
        and not (key.endswith(":note_ver") and not old.system_attrs.get(key.replace("note_ver", "note_str:0")))
    }
    return Snapshot(
        dict(attributes) | user_attrs | {FORMAT: FORMAT_VERSION},
        system_attrs | {METRIC_NAMES: [history.header.objective.title]},
        [*trials, *(() if is_view else queued_trials(old))],
        history.header.objective.direction,
    )


def rewrite(backend: Backend, name: str, old: Snapshot | None, new: Snapshot) -> None:
    """Replaces a study. The spare copy leaves out trials that the events can give again, as they are slow to write."""
    noted = {int(found[0]) for key in new.system_attrs if (found := snapshots.OF_A_TRIAL.search(key))}
    kept = [
        trial
        for trial in new.trials
        if trial.system_attrs.keys() != {NUMBER} or trial._trial_id in noted or any(map(_is_users, trial.user_attrs))
    ]
    snapshots.replace(backend, name, old, new, Snapshot(new.user_attrs, new.system_attrs, kept, new.direction))


def _is_users(attribute: str) -> bool:
    return attribute not in _TRIAL_ATTRIBUTES and not attribute.startswith(_VALIDATED)


def _inherit(trial: FrozenTrial, earlier: FrozenTrial) -> None:
    trial._trial_id = earlier._trial_id
    trial.datetime_start = earlier.datetime_start or datetime.now()
    if trial.state.is_finished():
        trial.datetime_complete = earlier.datetime_complete or datetime.now()
    trial.intermediate_values = dict(earlier.intermediate_values)
    for key, value in earlier.user_attrs.items():
        if _is_users(key):
            trial.user_attrs[key] = value
    for key, value in earlier.system_attrs.items():
        if not key.startswith("mbotune:") and key != "fixed_params":
            trial.system_attrs[key] = value
