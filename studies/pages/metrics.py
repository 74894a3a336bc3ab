"""Metrics and constraints in sentences and tables."""

import math
from collections.abc import Sequence

from mbotune.studies.analysis.metrics import summary_of
from mbotune.studies.analysis.validated import TUNING, Validated
from mbotune.studies.pages.table import Cell, Cost, Table
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective.constraint_checks import Check, Finding

Rows = Sequence[tuple[str, Assignment]]  # configurations, each with what to call it
_SURE = 0.999


def constraint_sentences(validated: Validated, configuration: Assignment, name: str) -> list[str]:
    """Returns how sure it is that a configuration keeps each constraint, on each set of instances."""
    sentences = []
    for where, instances in validated.sets.items():
        unit = "such instances" if validated.validating(instances).is_sample else "runs"
        for check in validated.checks(configuration, instances):
            opening = f"On the {where} instances, {_finding(check, name)}"
            if check.finding is Finding.BROKEN:
                opening = f"Warning: on the {where} instances, {_finding(check, name)}"
            sentences.append(f"{opening}: {_evidence(check, unit)}.{_unsolved_note(check)}")
    return sentences


def _finding(check: Check, name: str) -> str:
    text = check.constraint.text
    if check.finding is Finding.UNDECIDED:
        return f"the runs cannot tell whether {name} keeps {text}"
    return f"{name} {'keeps' if check.finding is Finding.HOLDS else 'breaks'} {text}"


def _evidence(check: Check, unit: str) -> str:
    if check.value is None:
        return "no solved run gave that metric"
    if check.broken_runs:
        worst = "no number" if math.isnan(check.value) else f"{check.value:z.6g}"
        return f"{check.broken_runs:,} of its {check.runs:,} runs did, the worst with {worst}"
    if check.constraint.is_worst_case:
        worst = f"the worst of {check.runs:,} runs had {check.value:z.6g}"
        if not check.highest_rate:
            return worst
        return f"{worst}. With 95% confidence, under {100 * check.highest_rate:.2g}% of {unit} break it"
    mean = f"the mean is {check.value:z.6g}"
    if check.interval is None:
        return f"{mean}, from too few runs for an interval"
    low, high = check.interval
    if low == high:
        return mean
    figures = f"{mean}, 95% interval {low:z.4g} to {high:z.4g}"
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
        [metric, name, where, *map(Cost, summary)]
        for metric in metrics
        for where, instances in validated.sets.items()
        for name, configuration in configurations
        if (summary := summary_of(validated, configuration, metric, instances))
    ]
    return Table("Metrics of the validation's runs", ("metric", "of", "instances", "mean", "min", "max"), rows)


def constraint_table(validated: Validated, configurations: Rows) -> Table:
    """Returns what the validation says of each configuration and constraint."""
    rows: list[list[Cell]] = []
    for where, instances in validated.sets.items():
        for name, configuration in configurations:
            for check in validated.checks(configuration, instances):
                figures = (check.value, *(check.interval or (None, None)))
                broken = check.broken_runs if check.constraint.is_worst_case or check.broken_runs else None
                cells = [None if each is None or math.isnan(each) else Cost(each) for each in figures]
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
