"""How an Optuna study shows one of ours.

The dashboard's Rename copies trials and user attributes, but no system attribute of the study. So a user attribute
names the log, and a finished study carries its packed log in its first trial.
"""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from mbotune import FORMAT_VERSION
from mbotune.tuning.records import Trial
from mbotune.tuning.storage import snapshots
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.distributions import Distributions
from mbotune.tuning.storage.journal import LOG
from mbotune.tuning.storage.run_history import RunHistory
from mbotune.tuning.storage.snapshots import FORMAT, VIEW_OF, Snapshot

NUMBER = "mbotune:number"
PACKED_LOG = "mbotune:log"
LOG_SIZE = "mbotune:log size"  # that a finished study was written from
LISTING = "mbotune:listing"  # so that a list of studies need not read a finished one's runs
LEADER = "mbotune:leader"  # of an unfinished study: its number and its estimate
FORMER_IDS = "mbotune:former ids"  # of the Optuna studies that it has replaced, the first first
METRIC_NAMES = "study:metric_names"  # Optuna's
PHASE, FINISHED = "phase", "finished"
PROGRESS, TIME_LEFT, STOPPED = "progress", "time left", "stopped"
MEASURED, CONSTRAINTS = "measured mean", "constraints"  # of a trial
METRIC = "metric "  # begins the attribute for the mean of a trial's metric
IMPORTANCES = "shares of variance"  # by parameter, the largest first
# The user attributes that are ours. Any other is the user's, and is kept.
_STUDY_ATTRIBUTES = (
    FORMAT,
    LOG,
    VIEW_OF,
    PHASE,
    IMPORTANCES,
    PROGRESS,
    TIME_LEFT,
    "failures",
    "leader",
    "winner",
    "values",
)
_TRIAL_ATTRIBUTES = ("runs", MEASURED, CONSTRAINTS, "role", "rank", "gain", "failed runs")
_BEGINNINGS = ("validated", "unseen", METRIC)  # and those that begin so


def optuna_name(name: str, group: str | None) -> str:
    return name if group is None else f"{name} [{group}]"


def holds_study(snapshot: Snapshot | None) -> bool:
    """Returns whether it is a whole study of format 2 or later."""
    return snapshot is not None and snapshot.is_whole and VIEW_OF not in snapshot.user_attrs


def is_vacant(snapshot: Snapshot | None) -> bool:
    """Returns whether a new study may take its place: it is a view, what a crash left, or nothing but queued trials."""
    if snapshot is None or VIEW_OF in snapshot.user_attrs or "mbotune:group_of" in snapshot.system_attrs:
        return True
    unused = all(trial.state == TrialState.WAITING or NUMBER in trial.system_attrs for trial in snapshot.trials)
    return unused and not snapshot.is_whole and "mbotune:header" not in snapshot.system_attrs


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


def run_attributes(runs: int, measured: float | None, metrics: Mapping[str, float]) -> dict[str, Any]:
    """Returns a trial's attributes for its runs, the mean of the solved ones if it has any, and its metrics' means."""
    means = {METRIC + name: mean for name, mean in metrics.items()}
    if measured is not None and not math.isnan(measured):
        means = {MEASURED: measured} | means
    return {"runs": runs} | {key: float(f"{mean:.6g}") for key, mean in means.items()}


def leader_attribute(history: RunHistory, group: str | None) -> dict[str, Any]:
    """Returns the system attribute that names a search's leader, if its log does."""
    if group not in history.leaders:
        return {}
    leader = history.leaders[group].best[0]
    return {LEADER: [leader.trial, float(f"{leader.estimate:.6g}")]}


def laid_out(
    old: Snapshot | None, trials: Sequence[FrozenTrial], attributes: Mapping[str, Any], history: RunHistory
) -> Snapshot:
    """Returns the study to write: our trials, then the queued ones, with all that users added to `old`."""
    old = old or Snapshot()
    before = {number_of(trial): trial for trial in old.trials}
    for trial in trials:
        if (earlier := before.get(number_of(trial))) and number_of(trial) != -1:
            _inherit(trial, earlier)
    user_attrs = {
        key: value
        for key, value in old.user_attrs.items()
        if key not in _STUDY_ATTRIBUTES and not key.startswith(("mbotune:", "mbotune."))
    }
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
        system_attrs | {METRIC_NAMES: [history.header.objective.title]},
        list(trials),
        history.header.objective.direction,
    )
    if VIEW_OF not in attributes:
        new.user_attrs[LOG] = history.log.key
        new.trials += queued_trials(old)
    return new


def rewrite(backend: Backend, name: str, old: Snapshot | None, new: Snapshot) -> None:
    """Replaces a study. Its spare leaves out what the log can give again, as that is slow to write."""
    ours = {NUMBER, PACKED_LOG}
    kept = [
        trial
        for trial in new.trials
        if number_of(trial) is None or trial.system_attrs.keys() - ours or any(map(_is_users, trial.user_attrs))
    ]
    system_attrs = {key: value for key, value in new.system_attrs.items() if "mbotune" not in key or key == FORMER_IDS}
    snapshots.replace(backend, name, old, new, Snapshot(new.user_attrs, system_attrs, kept, new.direction))


def _is_users(attribute: str) -> bool:
    return attribute not in _TRIAL_ATTRIBUTES and not attribute.startswith(_BEGINNINGS)


def _inherit(trial: FrozenTrial, earlier: FrozenTrial) -> None:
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
