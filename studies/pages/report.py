"""A study as one HTML file."""

from typing import Any

import numpy as np

from mbotune.base.errors import InputError
from mbotune.base.figure import Basis, Figure
from mbotune.studies.analysis.effects import effects_of
from mbotune.studies.analysis.failure_regions import failure_regions
from mbotune.studies.analysis.front import front_of
from mbotune.studies.analysis.landscape import Landscape
from mbotune.studies.analysis.metrics import metric_names
from mbotune.studies.analysis.results import growth_note
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.pages import comparisons, figures, search_figures, time_figures
from mbotune.studies.pages.answer import answer
from mbotune.studies.pages.details import details
from mbotune.studies.pages.front_figure import front_figure
from mbotune.studies.pages.gantt import order_sentence
from mbotune.studies.pages.method import space_table, surroundings
from mbotune.studies.pages.metric_figures import trade_off_figure
from mbotune.studies.pages.metrics import metric_table
from mbotune.studies.pages.report_files import Report, Sections
from mbotune.studies.pages.rules import formula_table, rule_figure
from mbotune.studies.pages.shared_sections import Parts as _Parts
from mbotune.studies.pages.shared_sections import budget_section, convergence_section, paper_section
from mbotune.studies.pages.table import Cell, Table
from mbotune.tuning.model.leaders import leaders_of
from mbotune.tuning.objective import objective_of
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.failures import counted_failures
from mbotune.tuning.records.history import History

_PLACED_APART = ("metrics", "budgets", "budget-winners")  # tables of a verdict that have sections of their own


def report_of(verdict: Verdict) -> Report:
    """Returns the report of a finished study."""
    history, parts, landscape = verdict.history, _Parts(), Landscape(verdict.history)
    of_verdict = {
        name: table for name, table in comparisons.verdict_tables(verdict).items() if name not in _PLACED_APART
    }
    tables = [parts.table(name, table) for name, table in of_verdict.items()]
    by_instance = [parts.table("classes", comparisons.class_table(verdict))] if verdict.class_gains else []
    by_instance.append(parts.table("instances", comparisons.instance_table(verdict)))
    search = _search(history, landscape, verdict.winning_trial, "winner", parts)
    if verdict.sweeps:
        search.append(parts.figure("sweeps", search_figures.sweep_figure(verdict)))
        search.append(parts.table("sweeps", comparisons.sweep_table(verdict)))
    schedule = [parts.figure("schedule", figures.schedule_figure(verdict))]
    if operations := verdict.illustration:
        schedule.append(order_sentence(operations))
    gain = parts.figure("gain", figures.gain_figure(verdict))
    sections: Sections = [
        ("Verdict", [growth_note(history), *answer(verdict).items, *_front(verdict, landscape, parts), gain]),
        ("Details", [*tables, *details(verdict)]),
        ("Rule", _rule(verdict, parts)),
        ("Metrics", _metrics(verdict, landscape, parts)),
        ("Times", _times(verdict, parts)),
        ("By budget", budget_section(verdict, parts) if verdict.has_winner else []),
        ("Tables for a paper", paper_section(verdict, parts) if verdict.has_winner else []),
        ("By instance", by_instance),
        ("Failed runs", _failures(history, landscape, parts)),
        ("Search", search),
        ("Cores", [parts.figure("cores", time_figures.core_figure(verdict))]),
        ("Landscape", _landscape(verdict, landscape, parts)),
        ("Ablation", _ablation(verdict, parts)),
        ("Convergence", convergence_section(verdict, parts)),
        ("Schedule", schedule),
        ("Method", _method(verdict, parts)),
    ]
    return Report(f"mbotune study: {history.name}", sections, parts.tables, parts.figures)


def provisional_report(history: History) -> Report:
    """Returns the report of a study without a verdict: its leaders, and its search so far."""
    objective, trials, leaders = objective_of(history), history.trials(), leaders_of(history)
    if not leaders:
        raise InputError(f"study '{history.name}' has no leader yet; the command that started it resumes it")
    parts, landscape = _Parts(), Landscape(history)
    failing = {run.configuration for run in history.runs.failures}
    rows: list[list[Cell]] = []
    for rank, leader in enumerate(leaders, 1):
        configuration = trials[leader.trial].configuration
        basis = Basis.ESTIMATED | Basis.PENALISED if configuration in failing else Basis.ESTIMATED
        estimate = objective.figure(leader.estimate, basis)
        rows.append([rank, leader.trial, leader.runs, estimate, history.header.label(configuration)])
    columns = ["rank", "trial", "runs", f"estimated {objective.column}", "configuration"]
    if trade_off := history.header.objective.trade_off:
        columns.insert(-1, f"estimated mean {trade_off.metric}")
        for row, each in zip(rows, leaders, strict=True):
            row.insert(-1, None if each.level is None else Figure(each.level, basis=Basis.ESTIMATED))
    opening = [
        f"Leader, not validated: {rows[0][-1]}.",
        "The study has not finished. The best of many noisy trials looks better than it is, so these figures are no "
        "results. The study's command with --finish validates the leader within a given number of runs.",
        parts.table("leaders", Table("Leaders, not validated", columns, rows)),
    ]
    sections: Sections = [
        ("Leaders", opening),
        ("Failed runs", _failures(history, landscape, parts)),
        ("Search", _search(history, landscape, trials[leaders[0].trial], "leader", parts)),
        (
            "Metrics",
            [parts.figure("metrics", trade_off_figure(history, landscape, trials[leaders[0].trial], "leader"))],
        ),
    ]
    return Report(f"mbotune study: {history.name} (unfinished)", sections, parts.tables, parts.figures)


def _rule(verdict: Verdict, parts: _Parts) -> list[Any]:
    if (figure := rule_figure(verdict)) is None:
        return []
    caption = "A curve holds any other feature at its centre. A dot is the value that the winner has on an instance."
    formulas = [parts.table("formulas", table)] if (table := formula_table(verdict)) else []
    return [parts.figure("rule", figure), caption, *formulas]


def _front(verdict: Verdict, landscape: Landscape, parts: _Parts) -> list[Any]:
    front = front_of(verdict)
    return [parts.figure("front", front_figure(front, landscape))] if front else []


def _metrics(verdict: Verdict, landscape: Landscape, parts: _Parts) -> list[Any]:
    """Unlike the verdict's own table, this one always has the seconds."""
    table = metric_table(verdict, verdict.ranks_and_baselines, metric_names(verdict.history))
    figure = trade_off_figure(verdict.history, landscape, verdict.winning_trial, "winner")
    return [parts.figure("metrics", figure), parts.table("metrics", table)] if table.rows else []


def _times(verdict: Verdict, parts: _Parts) -> list[Any]:
    if not verdict.header.objective.is_time:
        return []
    return [
        parts.figure("solved", time_figures.solved_figure(verdict)),
        parts.figure("times", time_figures.time_scatter(verdict)),
        parts.table("timeouts", comparisons.timeout_table(verdict)),
    ]


def _failures(history: History, landscape: Landscape, parts: _Parts) -> list[Any]:
    if not history.runs.failures:
        return []
    with np.errstate(invalid="ignore"):
        rates = landscape.estimates.failures / landscape.estimates.runs
    regions = failure_regions(history.header.space, landscape.trials, rates)
    lines = [
        f"Of the runs, {counted_failures(history.runs.failures)}. The command mbotune runs gives any run's output."
    ]
    for region in (each for each in regions[:1] if each.is_clear):
        value = history.header.space.parameters[region.parameter].shown(region.value)
        lines.append(
            f"Where {region.parameter} {region.relation} {value}, the trials left {region.inside:.0%} of their "
            f"runs unsolved, and elsewhere {region.outside:.0%}."
        )
    figure = parts.figure("failures", search_figures.failure_figure(history.header, landscape, regions))
    return [*lines, figure, parts.table("failures", comparisons.failure_table(history))]


def _search(history: History, landscape: Landscape, best: Trial | None, role: str, parts: _Parts) -> list[Any]:
    if not (landscape.estimates.runs > landscape.estimates.failures).any():
        return ["No run of the search was solved."]
    return [
        parts.figure("progress", search_figures.progress_figure(history, landscape)),
        "If the best trial still improves near the right end, more runs are likely to find a better one.",
        parts.figure("history", search_figures.history_figure(history, landscape, best, role)),
    ]


def _landscape(verdict: Verdict, landscape: Landscape, parts: _Parts) -> list[Any]:
    if not (effects := effects_of(verdict, landscape)):
        return ["The study has too few trials with solved runs to model its landscape."]
    shares = [(name, 100 * share) for name, share in (effects.importances | effects.interactions).items()]
    title = "Importances and interactions, by a model of the trials"
    parts.table("importances", Table(title, ("parameters", "% of variance"), shares, 1))
    caveat = (
        "These come from a model of the search's trials, and are a guide, not a validated result. The trials "
        "gather near the best ones, so the figures are surest there, and may understate what happens far from them."
    )
    if landscape.estimates.failures.any():
        caveat += " The model is of the solved runs, and a region where most runs fail is left blank."
        caveat = f"{caveat} {verdict.objective.measure.unsolved_in_model}".strip()
    return [
        caveat,
        parts.figure("landscape", figures.landscape_figure(verdict, effects)),
        parts.figure("importances", figures.importance_figure(effects.importances, effects.interactions)),
    ]


def _ablation(verdict: Verdict, parts: _Parts) -> list[Any]:
    if (figure := figures.ablation_figure(verdict)) is None:
        return [
            f"There is none: the winner is {verdict.header.wording.standard_title}, or the study had no runs left for "
            "it. The key validation.ablation_runs asks for some."
        ]
    limits = "Where a change moves another parameter's bound, that one moves with it. Forbidden steps are left out."
    return [parts.figure("ablation", figure), parts.table("ablation", comparisons.ablation_table(verdict)), limits]


def _method(verdict: Verdict, parts: _Parts) -> list[Any]:
    settings, profile = verdict.header.settings, verdict.header.profile
    how = (
        f"a joint search with the sampler {settings.sampler}"
        if settings.strategy == "joint"
        else "sweeps of one parameter at a time"
    )
    chosen = "candidates for the front" if verdict.outcome.front else "ranks"
    return [
        f"Seed {settings.seed}; {len(verdict.trials):,} trials by {how}; {profile.wording.description}. "
        f"The {chosen} were fixed before validation, which ran on seeds of its own.",
        parts.table("space", space_table(verdict.header)),
        *(f"Forbidden: {rule}." for rule in settings.forbidden or ()),
        "Gains are paired by instance and seed. On the tuning instances the interval covers the choice of seeds; "
        "on unseen or sampled ones it covers the choice of instances too. Intervals are for one comparison each. "
        f"P-values carry Holm's correction for the study's {verdict.tests} comparisons, and those by class one among "
        "themselves. An instance is a tie unless its own interval excludes zero. With one run on it, the sign decides.",
        *surroundings(verdict),
    ]
