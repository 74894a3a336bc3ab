"""An evaluation in sentences, tables and a report."""

from typing import TYPE_CHECKING

from mbotune.studies.analysis.by_budget import standings
from mbotune.studies.analysis.evaluation import Evaluation, Pair
from mbotune.studies.analysis.metrics import metric_names, repeatable_metric_names
from mbotune.studies.pages.budgets import budget_tables
from mbotune.studies.pages.cells import GAIN_COLUMNS, WILCOXON, gain_cells, gain_unit, mean_cell
from mbotune.studies.pages.comparisons import failure_table
from mbotune.studies.pages.field_tables import class_mean_tables
from mbotune.studies.pages.method import surroundings
from mbotune.studies.pages.metrics import Rows, constraint_sentences, metric_tables
from mbotune.studies.pages.sentences import judgement, later_verdict_notes
from mbotune.studies.pages.table import Cell, Table, counted
from mbotune.tuning.records.failures import counted_failures

if TYPE_CHECKING:
    import plotly.graph_objects as go

    from mbotune.studies.pages.report_files import Report

_MOST_TOLD = 6  # pairs, on each set of instances; the table has all
_SCREEN_ROWS, _SCREEN_WIDTH = 70, 120  # the whole benchmark has 65 rows of sizes and setup levels


def evaluation_sentences(evaluation: Evaluation) -> list[str]:
    """Returns what an evaluation shows, and what that rests on."""
    lines = []
    for where, instances in evaluation.sets.items():
        pairs = [pair for pair in evaluation.pairs if pair.where == where]
        place = "On " + counted(len(instances), f"{where} instance")
        if len(pairs) <= _MOST_TOLD:
            lines += [f"{place}, {_told(evaluation, pair)}" for pair in pairs]
        else:
            shown = sum(pair.gain.shown for pair in pairs)
            lines.append(f"{place}, a difference was shown for {shown:,} of {len(pairs):,} pairs.")
    for named in evaluation.header.baselines:
        sentences = constraint_sentences(evaluation, named.configuration, named.name)
        lines += [
            each for each in sentences if each.startswith("Warning: ") or len(evaluation.header.baselines) <= _MOST_TOLD
        ]
    if failures := evaluation.history.runs.failures:
        lines.append(
            f"Warning: of the runs, {counted_failures(failures)}. They were {evaluation.objective.price_note}."
        )
    lines += [f"Warning: {note}." for note in evaluation.outcome.node_notes]
    if any(entry.is_group for entry in evaluation.entries):
        lines.append(
            "A group's interval takes its members as a sample, so it speaks for further ones made as they were."
        )
    lines += _scope_notes(evaluation)
    if note := evaluation.objective.gain_note:
        lines.append(note.replace("the winner", "it"))
    lines.append(f"P-values carry Holm's correction for {counted(len(evaluation.pairs), 'comparison')}.")
    return lines + later_verdict_notes(evaluation)


def _scope_notes(evaluation: Evaluation) -> list[str]:
    """Says what the intervals speak for."""
    notes = []
    for where in evaluation.sets:
        gains = [pair.gain for pair in evaluation.pairs if pair.where == where]
        if all(gain.is_over_instances for gain in gains):
            notes.append(f"The intervals on the {where} instances speak for new instances of the same kind.")
        else:
            notes.append(f"The intervals on the {where} instances speak for those alone.")
    if any(pair.gain.choices > 1 for pair in evaluation.pairs if pair.entry.origins or pair.over.origins):
        notes.append(
            "A study's winner is flattered on the instances that it was tuned on, so its p-value there is multiplied "
            "by that study's number of trials."
        )
    if not evaluation.has_all_pairs:
        notes.append("Of so many configurations, each is compared only with the first and with the best.")
    return notes


def _told(evaluation: Evaluation, pair: Pair) -> str:
    instances, objective = evaluation.sets[pair.where], evaluation.objective
    ours, theirs = (objective.text(evaluation.mean_scores(each, instances).mean()) for each in (pair.entry, pair.over))
    words = judgement(evaluation, pair.gain, f"{pair.entry.name} is better.", f"{pair.over.name} is better.")
    if any(each.is_group and len(each.members) == 1 for each in (pair.entry, pair.over)):
        words = "a group of one member gives no interval, so no difference was shown."
    elif pair.on_these and pair.on_these.shown and not pair.gain.shown:
        ahead = pair.entry if pair.on_these.estimate.value > 0 else pair.over
        words += f" On these instances alone, {ahead.name} is ahead beyond the noise of the seeds."
    return f"{objective.mean_prefix}{ours} for {pair.entry.name} against {theirs} for {pair.over.name}: {words}"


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
        means = [mean_cell(evaluation, evaluation.mean_scores(entry, on)) for on in evaluation.sets.values()]
        rows.append([entry.name, *means, evaluation.entry_label(entry)])
    runs = counted(evaluation.runs(evaluation.first_set), "run")
    title = f"{evaluation.header.objective.heading}, with {runs} on each instance"
    return Table(title, ("name", *evaluation.sets, "configuration"), rows)


def _pair_table(evaluation: Evaluation) -> Table:
    rows = [[pair.entry.name, pair.over.name, pair.where, *gain_cells(pair.gain)] for pair in evaluation.pairs]
    title = f"Each pair's gain, in {gain_unit(evaluation)}"
    return Table(title, ("name", "over", "instances", *GAIN_COLUMNS), rows).without_empty(WILCOXON)


def _named(evaluation: Evaluation) -> Rows:
    return [(named.name, named.configuration) for named in evaluation.header.baselines]


def _instance_table(evaluation: Evaluation) -> Table:
    rows: list[list[Cell]] = []
    for where, instances in evaluation.sets.items():
        tables = [evaluation.mean_scores(entry, instances) for entry in evaluation.entries]
        for row, index in enumerate(instances):
            name = evaluation.header.instances[index].name
            rows.append([name, where, *(mean_cell(evaluation, table[row]) for table in tables)])
    columns = ("instance", "set", *(entry.name for entry in evaluation.entries))
    return Table(f"{evaluation.header.objective.heading} by instance", columns, rows)


def _member_table(evaluation: Evaluation) -> Table | None:
    rows: list[list[Cell]] = []
    for named in evaluation.header.baselines:
        if named.group is not None:
            means = [
                mean_cell(evaluation, evaluation.scores(named.configuration, on)) for on in evaluation.sets.values()
            ]
            rows.append([named.group, named.name, *means, evaluation.header.label(named.configuration)])
    columns = ("group", "member", *evaluation.sets, "configuration")
    return Table(f"{evaluation.header.objective.heading} of each member", columns, rows) if rows else None


def _gain_figure(evaluation: Evaluation) -> "go.Figure":
    from mbotune.studies.pages.figures import gains_by_set

    standard, *others = evaluation.entries
    gains = {
        where: [pair.gain.estimate for pair in evaluation.pairs if pair.where == where and pair.over is standard]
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
        *evaluation_sentences(evaluation),
        parts.figure("gain", _gain_figure(evaluation)),
        *(parts.table(name, table) for name, table in tables.items()),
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
