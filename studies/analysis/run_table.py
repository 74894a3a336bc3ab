"""A study's runs one by one, as its log has them."""

import math
from collections.abc import Container, Iterator
from datetime import UTC, datetime
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mbotune.studies.analysis.run_conditions import RunConditions
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective import objective_of
from mbotune.tuning.records.history import History
from mbotune.tuning.records.runs import Run, RunBlock, RunKey, Withdrawal

_COLUMNS = ("id", "trial", "phase", "instance", "unseen", "seed", "node", "started", "seconds", "status", "cost")
_METRIC_PREFIX = "metric:"


class LoggedRun(NamedTuple):
    """A run with what the log around it tells."""

    id: int
    run: Run
    version: str | None  # of the solver
    withdrawn: str | None = None  # why it does not count


class RunRows(NamedTuple):
    """The table of a study's runs."""

    columns: list[str]
    rows: Iterator[list[Any]]
    metrics: list[str]  # those of the columns that are metrics


def logged_runs(history: History) -> list[LoggedRun]:
    """Returns every call of the solver, in the order in which the results came."""
    runs: list[LoggedRun] = []
    latest: dict[RunKey, int] = {}  # the id of the last run with each key
    version = None
    for record in history.records((Header, Run, RunBlock, Withdrawal)):
        match record:
            case Header():
                version = record.profile.version.files
            case RunBlock():
                for run in _runs_of(record):
                    runs.append(LoggedRun(len(runs) + 1, run, version))
                    latest[run.key] = len(runs)
            case Run() if not record.reused:
                runs.append(LoggedRun(len(runs) + 1, record, version, record.withdrawn))
                if record.counts:
                    latest[record.key] = len(runs)
            case Run():  # a copy is no call, and taking it back takes none back
                latest.pop(record.key, None)
            case Withdrawal() if id := latest.pop(record.key, None):
                runs[id - 1] = runs[id - 1]._replace(withdrawn=record.reason)
    return runs


def _runs_of(block: RunBlock) -> Iterator[Run]:
    """A block is timed as a whole, so each of its runs gets its start and an even share of its seconds."""
    seconds = None if block.seconds is None else round(block.seconds / len(block.costs), 9)
    shared: dict[str, Any] = {"seconds": seconds, "node": block.node, "started": block.started, "origin": block.origin}
    shared["metrics"] = block.metrics
    for step, cost in enumerate(block.costs):
        yield Run(*block.key._replace(number=block.number + step), block.seed + step, cost, **shared)


def run_rows(history: History) -> RunRows:
    """Returns a row for each run: what was asked and what happened, then its metrics, then its conditions."""
    header, runs = history.header, logged_runs(history)
    metrics = sorted({name for each in runs for name in each.run.metrics or ()})
    objective = objective_of(history)
    has_deviations = header.objective.measure == "deviation"
    columns = [*_COLUMNS, objective.name] if has_deviations else [*_COLUMNS]
    of_metrics = metric_columns(metrics, columns)
    columns += of_metrics
    conditions = RunConditions(header, (each.run.configuration for each in runs), taken=columns)
    trials = {
        (group, trial.configuration): trial.number
        for group in (None, *header.groups)
        for trial in history.trials(group)
    }

    def row(logged: LoggedRun) -> list[Any]:
        run, record = logged.run, header.instances[logged.run.instance]
        cost = None if run.cost is None or math.isnan(run.cost) else run.cost
        cells = [
            logged.id,
            trials.get(_trial_key(run)),
            str(run.phase),
            record.name,
            record.unseen,
            run.seed,
            run.node,
            start_of(run),
            run.seconds,
            status_of(logged),
            None if cost is None else record.in_units(cost),
        ]
        if has_deviations:
            cells.append(deviation(run.instance, cost))
        cells += [(run.metrics or {}).get(name) for name in metrics]
        return cells + conditions.cells(run.configuration, run.instance)

    @cache
    def deviation(instance: int, cost: float | None) -> float | None:
        if cost is None or instance not in history.references:  # a study may still be computing that
            return None
        return float(objective.scores(np.array([[cost]]), [instance])[0, 0])

    return RunRows([*columns, *conditions.columns], map(row, runs), of_metrics)


def metric_columns(metrics: list[str], taken: Container[str]) -> list[str]:
    return [_METRIC_PREFIX + name if name in taken else name for name in metrics]


def _trial_key(run: Run) -> tuple[str | None, Assignment]:
    return run.phase.group, run.configuration


def start_of(run: Run) -> str | None:
    """Returns when a run started, in ISO 8601."""
    return None if run.started is None else datetime.fromtimestamp(run.started, UTC).isoformat(timespec="milliseconds")


def status_of(logged: LoggedRun) -> str:
    return "withdrawn" if logged.withdrawn else logged.run.status.value
