"""A study as one HTML file, with its tables beside it."""

from pathlib import Path
from typing import Any

from mbotune.base.errors import InputError
from mbotune.base.files import write_atomically
from mbotune.studies.analysis.effects import effects_of
from mbotune.studies.analysis.landscape import Landscape
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.pages import figures, time_figures
from mbotune.studies.pages.comparisons import (
    ablation_table,
    class_table,
    failure_table,
    instance_table,
    timeout_table,
    verdict_tables,
)
from mbotune.studies.pages.sentences import sentences
from mbotune.studies.pages.style import page
from mbotune.studies.pages.table import Cell, Cost, Table
from mbotune.tuning.objective import objective_of
from mbotune.tuning.records import Trial
from mbotune.tuning.search.leaders import leaders_of
from mbotune.tuning.storage.run_history import RunHistory

Sections = list[tuple[str, list[Any]]]  # each has a heading, and sentences, tables or figures


def write_report(verdict: Verdict, path: Path) -> None:
    """Writes the report to `path`. The tables go into the folder `<stem>-tables`, as CSV, Markdown and LaTeX."""
    tables = verdict_tables(verdict)
    opening = [*sentences(verdict), figures.gain_figure(verdict), *tables.values()]
    tables["instances"] = instance_table(verdict)
    if verdict.class_gains:
        tables["classes"] = class_table(verdict)
    if verdict.history.failures:
        tables["failures"] = failure_table(verdict.history)
    times: list[Any] = []
    if verdict.header.objective.is_time:
        tables["timeouts"] = timeout_table(verdict)
        times = [time_figures.solved_figure(verdict), time_figures.time_scatter(verdict), tables["timeouts"]]

    landscape = Landscape(verdict.history)
    modelled: list[Any] = ["The study has too few trials to model its landscape."]
    if effects := effects_of(verdict, landscape):
        shares = [(name, 100 * share) for name, share in (effects.importances | effects.interactions).items()]
        title = "Importances and interactions, by a model of the trials"
        tables["importances"] = Table(title, ("parameters", "% of variance"), shares, 1)
        caveat = (
            "These come from a model of the search's trials, and are a guide, not a validated result. The trials "
            "gather near the best ones, so the figures are surest there, and may understate what happens far from them."
        )
        bars = figures.importance_figure(effects.importances, effects.interactions)
        modelled = [caveat, figures.landscape_figure(verdict, effects), bars]
    ablation: list[Any] = [
        f"There is none: the winner is {verdict.header.profile.standard_title}, or the study had no runs left for it. "
        "The key validation.ablation_runs asks for some."
    ]
    if ablation_figure := figures.ablation_figure(verdict):
        tables["ablation"] = ablation_table(verdict)
        limits = "Where a change moves another parameter's bound, that one moves with it. Forbidden steps are left out."
        ablation = [ablation_figure, tables["ablation"], limits]

    search = _search(verdict.history, landscape, verdict.ranking[0], "winner")

    sections: Sections = [
        ("Verdict", opening),
        ("Times", times),
        ("By instance", [tables.get("classes"), tables["instances"]]),
        ("Failed runs", [tables.get("failures")]),
        ("Search", [*search, figures.sweep_figure(verdict)]),
        ("Cores", [time_figures.core_figure(verdict)]),
        ("Landscape", modelled),
        ("Ablation", ablation),
        ("Convergence", [figures.convergence_figure(verdict)]),
        ("Schedule", [figures.schedule_figure(verdict)]),
        ("Method", _method(verdict)),
    ]
    write_page(path, f"mbotune study: {verdict.history.name}", sections, tables)


def write_provisional_report(history: RunHistory, path: Path) -> None:
    """Writes the report of a study without a verdict: its leaders, and its search so far."""
    objective, trials, leaders = objective_of(history), history.trials(), leaders_of(history)
    if not leaders:
        raise InputError(f"study '{history.name}' has no leader yet; the command that started it resumes it")
    rows: list[list[Cell]] = [
        [rank, each.trial, each.runs, Cost(each.estimate), history.header.label(trials[each.trial].configuration)]
        for rank, each in enumerate(leaders, 1)
    ]
    columns = ("rank", "trial", "runs", f"estimated {objective.column}", "configuration")
    tables = {"leaders": Table("Leaders, not validated", columns, rows)}
    if history.failures:
        tables["failures"] = failure_table(history)
    opening = [
        f"Leader, not validated: {rows[0][-1]}.",
        "The study has not finished. The best of many noisy trials looks better than it is, so these figures are no "
        "results. `mbotune run STUDY --finish RUNS` validates the leader within so many runs.",
    ]
    sections: Sections = [
        ("Leaders", [*opening, tables["leaders"]]),
        ("Failed runs", [tables.get("failures")]),
        ("Search", _search(history, Landscape(history), trials[leaders[0].trial], "leader")),
    ]
    write_page(path, f"mbotune study: {history.name} (unfinished)", sections, tables)


def _search(history: RunHistory, landscape: Landscape, best: Trial, role: str) -> list[Any]:
    advice = "If the best trial still improves near the right end, more runs are likely to find a better one."
    return [figures.progress_figure(history, landscape), advice, figures.history_figure(history, landscape, best, role)]


def write_page(path: Path, title: str, sections: Sections, tables: dict[str, Table]) -> None:
    """Writes the sections as a page, less the items that are None, and the tables beside it."""
    shown = [(heading, [item for item in items if item is not None]) for heading, items in sections]
    write_atomically(path, page(title, shown))
    for name, table in tables.items():
        for suffix, text in (("csv", table.as_csv()), ("md", table.as_markdown()), ("tex", table.as_latex())):
            write_atomically(path.with_name(f"{path.stem}-tables") / f"{name}.{suffix}", text)


def _method(verdict: Verdict) -> list[Any]:
    settings, profile = verdict.header.settings, verdict.header.profile
    how = (
        f"a joint search with the sampler {settings['sampler']}"
        if settings["strategy"] == "joint"
        else "sweeps of one parameter at a time"
    )
    return [
        f"Seed {settings['seed']}; {len(verdict.trials):,} trials by {how}; {profile.description}. "
        "The ranks were fixed before validation, which ran on seeds of its own.",
        "Gains are paired by instance and seed. On the tuning instances the interval covers the choice of seeds; "
        "on unseen or sampled ones it covers the choice of instances too. Intervals are for one comparison each. "
        f"P-values carry Holm's correction for the study's {verdict.tests} comparisons, and those by class one among "
        "themselves. An instance is a tie unless its own interval excludes zero.",
        "Versions: " + ", ".join(f"{package} {version}" for package, version in verdict.header.versions.items()) + ".",
    ]
