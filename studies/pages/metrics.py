"""Metrics and constraints in sentences and tables."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from mbotune.base.figure import Basis, Figure
from mbotune.studies.analysis.metrics import MetricSummary, summary_of
from mbotune.studies.analysis.validated import TUNING, Validated
from mbotune.studies.pages.cells import interval_cells
from mbotune.studies.pages.table import Cell, Table
from mbotune.tuning.definition.measures import Time
from mbotune.tuning.definition.results import SECONDS
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective.constraint_checks import Check, Finding

Rows = Sequence[tuple[str, Assignment]]  # configurations, each with what to call it
_SURE = 0.999
_SHARE_OF_RANGE = 0.01  # to which the mean of a metric is shown


def kept_constraints(validated: Validated, configuration: Assignment) -> list[str]:
    """Returns the constraints that a configuration is shown to keep on every set of instances."""
    by_set = [validated.checks(configuration, instances) for instances in validated.sets.values()]
    return [
        checks[0].constraint.text
        for checks in zip(*by_set, strict=True)
        if all(check.finding is Finding.HOLDS for check in checks)
    ]


def constraint_warnings(validated: Validated, configuration: Assignment, name: str) -> Iterator[str]:
    """Yields the text of a warning for each constraint that a configuration is not shown to keep."""
    by_set = [validated.checks(configuration, instances) for instances in validated.sets.values()]
    for checks in zip(*by_set, strict=True):
        of_sets = list(zip(validated.sets, checks, strict=True))
        broken = [(where, check) for where, check in of_sets if check.finding is Finding.BROKEN]
        undecided = [(where, check) for where, check in of_sets if check.finding is Finding.UNDECIDED]
        for where, check in broken or undecided[:1]:
            yield f"on the {where} instances, {_told(validated, where, check, name)}"


def constraint_evidence(validated: Validated, configuration: Assignment, name: str) -> Iterator[str]:
    """Yields how sure it is that a configuration keeps each constraint, on each set of instances."""
    for where, instances in validated.sets.items():
        for check in validated.checks(configuration, instances):
            yield f"On the {where} instances, {_told(validated, where, check, name)}"


def _told(validated: Validated, where: str, check: Check, name: str) -> str:
    unit = "such instances" if validated.validating(validated.sets[where]).is_sample else "runs"
    return f"{_finding(check, name)}: {_evidence(check, unit)}.{_unsolved_note(check)}"


def _figure(check: Check) -> Figure | None:
    """Returns a check's value, with the digits that tell it from the bound."""
    if check.value is None or math.isnan(check.value):
        return None
    resolution = _measured(check.constraint.metric, check.value).resolution
    if check.interval:
        resolution = max(resolution, (check.interval[1] - check.interval[0]) / 4)
    return Figure(check.value, interval=check.interval, resolution=resolution).beside(Figure(check.constraint.bound))


def _finding(check: Check, name: str) -> str:
    text = check.constraint.text
    if check.finding is Finding.UNDECIDED:
        return f"the runs cannot tell whether {name} keeps {text}"
    return f"{name} {'keeps' if check.finding is Finding.HOLDS else 'breaks'} {text}"


def _evidence(check: Check, unit: str) -> str:
    if check.value is None:
        return "no solved run gave that metric"
    figure = _figure(check)
    if check.broken_runs:
        return f"{check.broken_runs:,} of its {check.runs:,} runs did, the worst with {figure or 'no number'}"
    assert figure is not None
    if check.constraint.is_worst_case:
        worst = f"the worst of {check.runs:,} runs had {figure}"
        if not check.highest_rate:
            return worst
        return f"{worst}. With 95% confidence, under {100 * check.highest_rate:.2g}% of {unit} break it"
    figures = f"the mean is {figure.with_interval}"
    if check.interval is None:
        return f"{figures}, from too few runs for an interval"
    if check.interval[0] == check.interval[1]:
        return figures
    if check.confidence is None:
        return figures
    confidence = f"{check.confidence:.1%}"
    if not 1 - _SURE <= check.confidence <= _SURE:
        confidence = f"over {_SURE:.1%}" if check.confidence > _SURE else f"under {1 - _SURE:.1%}"
    return f"{figures}. The confidence that it holds is {confidence}"


def _unsolved_note(check: Check) -> str:
    if check.finding is not Finding.UNDECIDED or not (check.runs and check.unsolved_runs):
        return ""
    return f" Unsolved runs give no {check.constraint.metric}, and it had {check.unsolved_runs:,}."


def metric_table(validated: Validated, configurations: Rows, metrics: Sequence[str]) -> Table:
    """Returns each configuration's mean, least and greatest value of these metrics."""
    rows: list[list[Cell]] = [
        [metric, name, where, *_summary_cells(metric, summary, validated.basis_of_metric(metric, each, instances))]
        for metric in metrics
        for where, instances in validated.sets.items()
        for name, each in configurations
        if (summary := summary_of(validated, each, metric, instances))
    ]
    return Table("Metrics of the validation's runs", ("metric", "of", "instances", "mean", "min", "max"), rows)


def _measured(metric: str, value: float) -> Figure:
    return Figure(value, resolution=Time.finest * abs(value) if metric == SECONDS else 0.0)


def _summary_cells(metric: str, summary: MetricSummary, basis: Basis) -> list[Cell]:
    mean, least, most = (_measured(metric, value) for value in summary)
    resolution = max(mean.resolution, (summary.max - summary.min) * _SHARE_OF_RANGE)
    return [replace(mean, basis=basis, resolution=resolution), least, replace(most, basis=basis)]


def constraint_table(validated: Validated, configurations: Rows) -> Table:
    """Returns what the validation says of each configuration and constraint."""
    rows: list[list[Cell]] = []
    for where, instances in validated.sets.items():
        for name, configuration in configurations:
            for check in validated.checks(configuration, instances):
                broken = check.broken_runs if check.constraint.is_worst_case or check.broken_runs else None
                cells = interval_cells(_figure(check))
                rows.append([check.constraint.text, name, where, check.finding.value, *cells, broken])
    rows.sort(key=lambda row: (str(row[0]), row[2] != TUNING))
    columns = ("constraint", "of", "instances", "finding", "value", "95% low", "95% high", "broken runs")
    return Table("Constraints", columns, rows)


def metric_tables(validated: Validated, configurations: Rows, metrics: Sequence[str]) -> dict[str, Table]:
    """Returns those of the two tables that the study has anything for."""
    tables = {
        "constraints": constraint_table(validated, configurations),
        "metrics": metric_table(validated, configurations, metrics),
    }
    return {name: table for name, table in tables.items() if table.rows}
