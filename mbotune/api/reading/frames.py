"""A study's trials and runs as pandas' DataFrames."""

from typing import Any

import numpy as np
import pandas as pd

from mbotune.studies.analysis.metrics import repeatable_metric_names
from mbotune.studies.analysis.result_table import result_rows
from mbotune.studies.analysis.run_table import run_rows
from mbotune.tuning.model.performance_estimates import PerformanceEstimator
from mbotune.tuning.objective import objective_of
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import EARLIER, PHASES, SEARCH, phase_named


def trial_frame(history: History) -> pd.DataFrame:
    """Returns a row for each trial, with the search's estimate of it."""
    header, measure, rows = history.header, objective_of(history).name, []
    shown = repeatable_metric_names(history)
    for group in (None, *header.groups):
        trials = history.trials(group)
        estimates = PerformanceEstimator.stored(history, group, [EARLIER, SEARCH]).estimates(len(trials))
        means = np.where(estimates.runs > estimates.failures, estimates.in_measure(estimates.effects), np.nan)
        for trial, runs, mean in zip(trials, estimates.runs, means, strict=True):
            row: dict[str, Any] = {"trial": trial.number, "group": group}
            row["state"] = "PRUNED" if trial.dropped else "COMPLETE"
            row |= {"runs": runs, f"mean_{measure}": mean}
            metrics = estimates.metrics.means(trial.number)
            row |= {f"mean({name})": metrics.get(name) for name in shown}
            values = header.space.shown(header.mentioned(trial.configuration))
            rows.append(row | {f"parameter:{key}" if key in row else key: values[key] for key in values})
    return pd.DataFrame(rows)


def run_frame(history: History) -> pd.DataFrame:
    """Returns the table of `mbotune runs`."""
    table = run_rows(history)
    frame = pd.DataFrame(table.rows, columns=table.columns).astype({"trial": "Int64", "seconds": float})
    return frame.assign(started=pd.to_datetime(frame["started"], utc=True), cost=pd.to_numeric(frame["cost"]))


def result_frame(history: History) -> pd.DataFrame:
    """Returns the runs that count, in a form in which equal studies are equal."""
    header, table = history.header, result_rows(history)
    frame = pd.DataFrame(table.rows, columns=table.columns)
    if header.traits.deterministic:  # timing decides which phase made a call, and which got the copy
        order = (EARLIER, *PHASES)
        places = [order.index(phase_named(phase).kind) for phase in frame["phase"]]
        by_phase = frame.iloc[pd.Series(places, dtype=int).argsort(kind="stable")]
        calls = by_phase.drop_duplicates(["configuration", "instance", "cost", "status"])
        frame = calls.sort_index(ignore_index=True)
    # Measured times would keep the runs of two equal studies from being equal.
    timed = header.objective.compares_times or header.settings.limits.time_budget
    return frame if timed else frame.drop(columns="seconds", errors="ignore")
