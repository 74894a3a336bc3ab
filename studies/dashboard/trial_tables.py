"""The tables of our own pages: a study's trials, and a trial's runs."""

import json
from collections.abc import Sequence
from typing import Any

from optuna.trial import FrozenTrial

from mbotune.studies.analysis.run_table import logged_runs, run_rows
from mbotune.studies.dashboard.query import Row, Rows
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.history import History
from mbotune.tuning.storage.remarks import BASELINE, IN_WORDS, METRIC, NO_TRIAL, number_of
from mbotune.tuning.storage.shown_trials import compliance_of

_VALUES = ("value", "trade-off")
_LEADING = ("trial", "role", *_VALUES, IN_WORDS, "gain", "feasible")  # the parameters follow, and then all else
_RUN_COLUMNS = ("id", "phase", "instance", "seed", "node", "started", "seconds", "status", "cost")


def trial_rows(trials: Sequence[FrozenTrial]) -> Rows:
    """Returns a row for each trial. A parameter keeps its name, so another column of that name becomes `trial NAME`."""
    parameters = list(dict.fromkeys(name for trial in trials for name in trial.params))
    facts = list(map(_facts, trials))
    known = list(dict.fromkeys(["trial", *(name for each in facts for name in each)]))
    headings = {name: f"trial {name}" if name in parameters else name for name in known}
    rows = [
        {headings[name]: cell for name, cell in each.items()} | trial.params
        for trial, each in zip(trials, facts, strict=True)
    ]
    leading = [headings[name] for name in _LEADING if name in known]
    others = [headings[name] for name in known if name not in _LEADING]
    metrics = {name.removeprefix(METRIC): headings[name] for name in known if name.startswith(METRIC)}
    means = {f"mean({metric})": heading for metric, heading in metrics.items()}
    return Rows([*leading, *parameters, *others], rows, other_names=metrics | means)


def _facts(trial: FrozenTrial) -> Row:
    """Returns all that a trial has beside its parameters."""
    facts: Row = {"trial": trial.number, "state": trial.state.name.lower()}
    facts.update(zip(_VALUES, trial.values or (), strict=False))
    if compliance := compliance_of(trial):
        facts["feasible"] = compliance.is_feasible
    return facts | {key: _as_cell(value) for key, value in trial.user_attrs.items() if key not in facts}


def _as_cell(attribute: Any) -> Any:
    return json.dumps(attribute) if isinstance(attribute, list | dict) else attribute


def configuration_of(history: History, group: str | None, trial: FrozenTrial) -> Assignment | None:
    """Returns the configuration that an Optuna trial shows, or None if it is only queued."""
    number, trials = number_of(trial), history.trials(group)
    if number == NO_TRIAL:
        baselines = (*history.header.baselines, *(history.outcome.rivals if history.outcome else ()))
        return next((each.configuration for each in baselines if each.name == trial.system_attrs.get(BASELINE)), None)
    return trials[number].configuration if number is not None and number < len(trials) else None


def rows_of_runs(history: History, group: str | None, configuration: Assignment | None) -> Rows:
    """Returns a configuration's runs in the search over a `group`, or over all instances."""
    table = run_rows(history)
    rows = [
        dict(zip(table.columns, cells, strict=True))
        for cells, logged in zip(table.rows, logged_runs(history), strict=True)
        if (logged.run.phase.group, logged.run.configuration) == (group, configuration)
    ]
    return Rows([*_RUN_COLUMNS, *table.metrics], rows)
