"""How an Optuna study shows one of ours.

The dashboard's Rename copies trials and user attributes, but no system attribute of the study. So a user attribute
names the log, and a finished study carries its packed log in its first trial.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from optuna.trial import FrozenTrial, TrialState

from mbotune import FORMAT_VERSION
from mbotune.tuning.definition.study_name import SPARE
from mbotune.tuning.objective import objective_of
from mbotune.tuning.records.history import History
from mbotune.tuning.storage import snapshots
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.journal import LOG
from mbotune.tuning.storage.remarks import NO_TRIAL, NUMBER, hand_on, number_of, remarks_on
from mbotune.tuning.storage.shown_trials import values_of
from mbotune.tuning.storage.snapshots import FORMAT, VIEW_OF, Snapshot

PACKED_LOG = "mbotune:log"
LOG_SIZE = "mbotune:log size"  # that a finished study was written from
LISTING = "mbotune:listed"  # so that a list of studies need not read a finished one's runs
LEADERS = "mbotune:leaders"  # of an unfinished study: for each, its number and its estimates
FORMER_IDS = "mbotune:former ids"  # of the Optuna studies that it has replaced, the first first
METRIC_NAMES = "study:metric_names"  # Optuna's
PHASE, FINISHED = "phase", "finished"
PROGRESS, TIME_LEFT, STOPPED = "progress", "time left", "stopped"
VERDICT = "mbotune verdict"
WINNER, NO_WINNER = "winner", "none"
_WAITING_REMARKS = "mbotune notes without a trial"
_FORMAT_1_HEADER, _FORMAT_1_GROUP_OF = "mbotune:header", "mbotune:group_of"
IMPORTANCES = "shares of variance"  # by parameter, the largest first
# The user attributes that are ours. Any other is the user's, and is kept.
_STUDY_ATTRIBUTES = (
    FORMAT,
    LOG,
    VIEW_OF,
    VERDICT,
    _WAITING_REMARKS,
    PHASE,
    IMPORTANCES,
    PROGRESS,
    TIME_LEFT,
    "failures",
    "leader",
    WINNER,
    "values",
)


def optuna_name(name: str, group: str | None) -> str:
    return name if group is None else f"{name} [{group}]"


def holds_study(view: Snapshot) -> bool:
    """Returns whether it is the whole view of a study of ours, in any format."""
    return _FORMAT_1_HEADER in view.system_attrs or (view.is_whole and VIEW_OF not in view.user_attrs)


def parent_of(name: str, view: Snapshot) -> str | None:
    """Returns the study whose group a view shows. One that a user has renamed through Optuna is the user's."""
    if _FORMAT_1_GROUP_OF in view.system_attrs:
        return name.rpartition(" [")[0]
    parent: str | None = view.user_attrs.get(VIEW_OF)
    return parent if parent is not None and name.startswith(f"{parent} [") else None


def groups_shown(views: Mapping[str, Snapshot], study: str) -> list[str]:
    """Returns the groups of a study that these views show."""
    names = {name.removesuffix(SPARE) for name, view in views.items() if parent_of(name, view) == study}
    return sorted(name.removeprefix(f"{study} [").removesuffix("]") for name in names)


def is_vacant(name: str, view: Snapshot | None) -> bool:
    """Returns whether a view may be laid out over this one: a group's, what a crash left, or only queued trials."""
    if view is None or parent_of(name, view) is not None:
        return True
    unused = all(trial.state == TrialState.WAITING or NUMBER in trial.system_attrs for trial in view.trials)
    return unused and not view.is_whole and not holds_study(view)


def has_remarks(view: Snapshot) -> bool:
    """Returns whether a user has written anything into a view."""
    has_note = any(key.startswith("dashboard:note_str") and text for key, text in view.system_attrs.items())
    on_trials = _WAITING_REMARKS in view.user_attrs or any(map(remarks_on, view.trials))
    return has_note or on_trials or bool(_users_attributes(view))


def _users_attributes(view: Snapshot) -> dict[str, Any]:
    return {
        key: value
        for key, value in view.user_attrs.items()
        if key not in _STUDY_ATTRIBUTES and not key.startswith(("mbotune:", "mbotune."))
    }


def queued_trials(snapshot: Snapshot | None) -> list[FrozenTrial]:
    return [trial for trial in snapshot.trials if number_of(trial) is None] if snapshot else []


def value_titles(history: History) -> list[str]:
    """Returns the name of each of a trial's values. Once a run is unsolved, the first holds penalties."""
    first = objective_of(history).title
    titles = [f"penalised {first}" if history.runs.failures else first]
    if trade_off := history.header.objective.trade_off:
        titles.append(f"mean {trade_off.metric}")
    return titles


def leader_attribute(history: History, group: str | None) -> dict[str, Any]:
    """Returns the system attribute that names a search's leader, or the points of its front, if its log does."""
    if group not in history.leaders:
        return {}
    objective, leaders = history.header.objective, history.leaders[group].best
    shown = [
        [leader.trial, *(float(f"{value:.6g}") for value in values)]
        for leader in (leaders if objective.trade_off else leaders[:1])
        if (values := values_of(objective, leader.estimate, leader.level))
    ]
    return {LEADERS: shown}


def laid_out(
    old: Snapshot | None, trials: Sequence[FrozenTrial], attributes: Mapping[str, Any], history: History
) -> Snapshot:
    """Returns the study to write: our trials, then the queued ones, with all that users added to `old`."""
    old = old or Snapshot()
    before = {number_of(trial): trial for trial in old.trials}
    for trial in trials:
        if (earlier := before.get(number_of(trial))) and number_of(trial) != NO_TRIAL:
            _inherit_progress(trial, earlier)
    user_attrs = _users_attributes(old)
    if waiting := hand_on(old.trials, old.user_attrs.get(_WAITING_REMARKS, {}), trials):
        user_attrs[_WAITING_REMARKS] = waiting
    system_attrs = {
        key: value
        for key, value in old.system_attrs.items()
        if not key.startswith(("mbotune:", "dashboard:plot_data:mbotune-")) and value != ""
    }
    system_attrs[FORMER_IDS] = [
        *old.system_attrs.get(FORMER_IDS, ()),
        *([old.id] if old.id >= 0 and not old.is_spare else ()),
    ]
    new = Snapshot(
        dict(attributes) | user_attrs | {FORMAT: FORMAT_VERSION},
        system_attrs | {METRIC_NAMES: value_titles(history)},
        list(trials),
        history.header.objective.directions,
    )
    if VIEW_OF not in attributes:
        new.user_attrs[LOG] = history.log.key
        new.trials += queued_trials(old)
    return new


def rewrite(backend: Backend, name: str, old: Snapshot | None, new: Snapshot) -> None:
    """Replaces a study. Its spare leaves out what the log can give again, as that is slow to write."""
    kept = [trial for trial in new.trials if number_of(trial) is None or remarks_on(trial)]
    system_attrs = {key: value for key, value in new.system_attrs.items() if "mbotune" not in key or key == FORMER_IDS}
    with backend.writing():
        snapshots.replace(backend, name, old, new, Snapshot(new.user_attrs, system_attrs, kept, new.directions))
        if new.log:
            backend.logs.note_shown(new.log)


def point_at(backend: Backend, name: str, key: str) -> None:
    """Makes a study's view name this log, if it has a view."""
    with backend.writing():
        view = snapshots.read_or_spare(backend, name, with_trials=False)
        if view and view.is_whole and view.log != key:
            backend.storage().set_study_user_attr(view.id, LOG, key)
            backend.logs.note_shown(key)


def _inherit_progress(trial: FrozenTrial, earlier: FrozenTrial) -> None:
    trial.datetime_start = earlier.datetime_start or datetime.now()
    if trial.state.is_finished():
        trial.datetime_complete = earlier.datetime_complete or datetime.now()
    trial.intermediate_values = dict(earlier.intermediate_values)
