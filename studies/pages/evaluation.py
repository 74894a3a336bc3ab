"""An evaluation in tables and a report."""

from typing import TYPE_CHECKING

from mbotune.studies.analysis.by_budget import standings
from mbotune.studies.analysis.evaluation import Evaluation
from mbotune.studies.analysis.metrics import metric_names, repeatable_metric_names
from mbotune.studies.analysis.results import growth_note
from mbotune.studies.pages.budgets import budget_tables
from mbotune.studies.pages.cells import GAIN_COLUMNS, WILCOXON, gain_cells, gain_unit
from mbotune.studies.pages.comparisons import failure_table
from mbotune.studies.pages.evaluation_answer import evaluation_answer, evaluation_notes
from mbotune.studies.pages.field_tables import class_mean_tables
from mbotune.studies.pages.findings import finding
from mbotune.studies.pages.method import surroundings
from mbotune.studies.pages.metrics import Rows, metric_tables
from mbotune.studies.pages.table import Cell, Table, counted

if TYPE_CHECKING:
    import plotly.graph_objects as go

    from mbotune.studies.pages.report_files import Report

_SCREEN_ROWS, _SCREEN_WIDTH = 70, 120  # the whole benchmark has 65 rows of sizes and setup levels


def evaluation_tables(evaluation: Evaluation) -> dict[str, Table]:
    """Returns the tables that an evaluation has wherever it is shown. Those by class come only if they fit a screen."""
    by_class = {name: table for name, table in class_mean_tables(evaluation).items() if _is_worth_printing(table)}
    return (
        _main_tables(evaluation)
        | by_class
        | budget_tables(evaluation, standings(evaluation))
        | metric_tables(evaluation, _named(evaluation), repeatable_metric_names(evaluation.history))
    )


def _is_worth_printing(table: Table) -> bool:
    """A single row only repeats the table of means."""
    width = max(map(len, str(table).splitlines()))
    return 1 < len(table.rows) <= _SCREEN_ROWS and width <= _SCREEN_WIDTH


def _main_tables(evaluation: Evaluation) -> dict[str, Table]:
    return {"means": _mean_table(evaluation), "pairs": _pair_table(evaluation)}


def _mean_table(evaluation: Evaluation) -> Table:
    rows: list[list[Cell]] = []
    for entry in evaluation.entries:
        means = [evaluation.mean(on, *entry.members) for on in evaluation.sets.values()]
        rows.append([entry.name, *means, evaluation.entry_label(entry)])
    runs = counted(evaluation.runs(evaluation.first_set), "run")
    title = f"{evaluation.objective.heading}, with {runs} on each instance"
    return Table(title, ("name", *evaluation.sets, "configuration"), rows)


def _pair_table(evaluation: Evaluation) -> Table:
    rows = [
        [pair.entry.name, pair.over.name, pair.where, *gain_cells(evaluation, pair.gain), finding(pair.gain)]
        for pair in evaluation.pairs
    ]
    title = f"Each pair's gain, in {gain_unit(evaluation)}"
    return Table(title, ("name", "over", "instances", *GAIN_COLUMNS, "finding"), rows).without_empty(WILCOXON)


def _named(evaluation: Evaluation) -> Rows:
    return [(named.name, named.configuration) for named in evaluation.header.baselines]


def _instance_table(evaluation: Evaluation) -> Table:
    rows: list[list[Cell]] = []
    for where, instances in evaluation.sets.items():
        for index in instances:
            name = evaluation.header.instances[index].name
            rows.append([name, where, *(evaluation.mean([index], *entry.members) for entry in evaluation.entries)])
    columns = ("instance", "set", *(entry.name for entry in evaluation.entries))
    return Table(f"{evaluation.objective.heading} by instance", columns, rows)


def _member_table(evaluation: Evaluation) -> Table | None:
    rows: list[list[Cell]] = []
    for named in evaluation.header.baselines:
        if named.group is not None:
            means = [evaluation.mean(on, named.configuration) for on in evaluation.sets.values()]
            rows.append([named.group, named.name, *means, evaluation.header.label(named.configuration)])
    columns = ("group", "member", *evaluation.sets, "configuration")
    return Table(f"{evaluation.objective.heading} of each member", columns, rows) if rows else None


def _gain_figure(evaluation: Evaluation) -> "go.Figure":
    from mbotune.studies.pages.figures import gains_by_set

    standard, *others = evaluation.entries
    gains = {
        where: [
            evaluation.figure(pair.gain) for pair in evaluation.pairs if pair.where == where and pair.over is standard
        ]
        for where in evaluation.sets
    }
    title = f"Gain over {evaluation.header.wording.standard_title}"
    return gains_by_set(title, [entry.name for entry in others], gains, evaluation.objective.gain_scale)


def evaluation_report(evaluation: Evaluation) -> "Report":
    """Returns the report of an evaluation."""
    from mbotune.studies.pages.report_files import Report, Sections
    from mbotune.studies.pages.shared_sections import Parts, budget_section, convergence_section, paper_section

    history, parts = evaluation.history, Parts()
    tables = _main_tables(evaluation) | metric_tables(evaluation, _named(evaluation), metric_names(history))
    opening = [
        growth_note(history),
        *evaluation_answer(evaluation),
        parts.figure("gain", _gain_figure(evaluation)),
        *(parts.table(name, table) for name, table in tables.items()),
        *evaluation_notes(evaluation),
    ]
    members = _member_table(evaluation)
    sections: Sections = [
        ("Comparison", opening),
        ("By budget", budget_section(evaluation, parts)),
        ("Tables for a paper", paper_section(evaluation, parts)),
        ("Convergence", convergence_section(evaluation, parts)),
        ("Members of the groups", [parts.table("members", members)] if members else []),
        ("By instance", [parts.table("instances", _instance_table(evaluation))]),
        ("Failed runs", [parts.table("failures", failure_table(history))] if history.runs.failures else []),
        (
            "Method",
            [f"Seed {history.header.settings.seed}; {history.header.wording.description}.", *surroundings(evaluation)],
        ),
    ]
    return Report(f"mbotune evaluation: {history.name}", sections, parts.tables, parts.figures)
