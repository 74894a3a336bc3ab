"""The runs that count, in an order and with columns in which equal studies are equal."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mbotune.studies.analysis.metrics import metric_names
from mbotune.studies.analysis.run_table import RunRows, metric_columns
from mbotune.tuning.definition.results import SECONDS, Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective import objective_of
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import SEARCH, Phase
from mbotune.tuning.records.run_table import Series, StoredRuns
from mbotune.tuning.records.runs import RunKey


def result_rows(history: History) -> RunRows:
    """Returns a row for each run of each phase, with its metrics. That of a user's solver has its status and more."""
    header, objective = history.header, objective_of(history)
    has_deviations = header.objective.measure == "deviation"
    metrics = [name for name in metric_names(history) if name != SECONDS]
    errors = {run.key: run.account for run in history.runs.failures}

    def rows_of(phase: Phase, configuration: Assignment, label: str, runs: StoredRuns) -> Iterator[list[Any]]:
        record = header.instances[runs.instance]
        scores = objective.scores(np.array([runs.costs]), [runs.instance])[0].tolist() if has_deviations else []
        for step, cost in enumerate(runs.costs):
            row = [str(phase), label, record.name, runs.first + step, record.in_units(cost)]
            if has_deviations:
                row.append(math.nan if math.isnan(cost) else scores[step])
            if objective.runs_can_fail:
                error = errors.get(RunKey(phase, configuration, runs.instance, runs.first + step))
                seconds, status = (
                    runs.endings[step] if runs.endings else (math.nan, Status.FAILED if error else Status.OK)
                )
                row += [error, status.value, seconds]
            yield [*row, *(runs.metrics[step].get(name) for name in metrics)]

    def rows() -> Iterator[list[Any]]:
        for phase, configuration in _in_order(history):
            label = header.label(configuration)
            for runs in history.runs.stretches(phase, configuration):
                yield from rows_of(phase, configuration, label, runs)

    columns = ["phase", "configuration", "instance", "run", header.wording.cost]
    if has_deviations:
        columns.append(objective.name)
    if objective.runs_can_fail:
        columns += ["error", "status", SECONDS]
    of_metrics = metric_columns(metrics, columns)
    return RunRows([*columns, *of_metrics], rows(), of_metrics)


def _in_order(history: History) -> list[Series]:
    """Returns the phases and configurations with runs, in an order that the timing of the runs does not decide."""
    header = history.header
    searched = [
        Series(SEARCH.of(group), trial.configuration)
        for group in (None, *header.groups)
        for trial in history.trials(group)
    ]
    others = set(history.runs.series()) - set(searched)
    return [*searched, *sorted(others, key=lambda series: (str(series.phase), header.label(series.configuration)))]
