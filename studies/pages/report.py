"""A study as one HTML file, with its tables beside it."""

from pathlib import Path
from typing import Any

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
from mbotune.studies.pages.table import Table


def write_report(verdict: Verdict, path: Path) -> None:
    """Writes the report to `path`. The tables go into the folder `<stem>-tables`, as CSV, Markdown and LaTeX."""
    tables = verdict_tables(verdict)
    opening = [*sentences(verdict), figures.gain_figure(verdict), *tables.values()]
    tables["instances"] = instance_table(verdict)
    if verdict.class_gains:
        tables["classes"] = class_table(verdict)
    if verdict.history.failures:
        tables["failures"] = failure_table(verdict)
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

    advice = "If the best trial still improves near the right end, more runs are likely to find a better one."
    search = [figures.progress_figure(verdict, landscape), advice, figures.history_figure(verdict, landscape)]

    sections: list[tuple[str, list[Any]]] = [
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
    shown = [(heading, [item for item in items if item is not None]) for heading, items in sections]
    write_atomically(path, page(f"mbotune study: {verdict.history.name}", shown))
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
