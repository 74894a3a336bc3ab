"""A study as one HTML file, with its tables beside it."""

from pathlib import Path
from typing import Any

from mbotune.files import write_atomically
from mbotune.studies.analysis.effects import effects_of
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.pages import figures
from mbotune.studies.pages.comparisons import ablation_table, instance_table, verdict_tables
from mbotune.studies.pages.style import page
from mbotune.studies.pages.wording import sentences


def write_report(verdict: Verdict, path: Path) -> None:
    """The tables go into the folder `<stem>-tables`, as CSV, Markdown and LaTeX."""
    tables = verdict_tables(verdict)
    opening = [*sentences(verdict), figures.gain_figure(verdict), *tables.values()]
    tables["instances"] = instance_table(verdict)

    landscape: list[Any] = ["The study has too few trials to model its landscape."]
    if effects := effects_of(verdict):
        tables["importances"] = effects.table()
        caveat = "These come from a Gaussian process fitted to the search's trials: a guide, not a validated result."
        landscape = [caveat, figures.landscape_figure(effects), figures.importance_figure(effects)]
    ablation: list[Any] = ["There is none: the winner is the paper's choice, or ablation_runs is 0."]
    if ablation_figure := figures.ablation_figure(verdict):
        tables["ablation"] = ablation_table(verdict)
        ablation = [
            ablation_figure,
            tables["ablation"],
            "Where a step leaves too few neighbors, shared falls to neighbors − 1.",
        ]

    sections: list[tuple[str, list[Any]]] = [
        ("Verdict", opening),
        ("By instance", [tables["instances"]]),
        (
            "Search",
            [
                figures.history_figure(verdict),
                figures.sweep_figure(verdict) if verdict.outcome.sweeps else None,
            ],
        ),
        ("Landscape", landscape),
        ("Ablation", ablation),
        ("Convergence", [figures.convergence_figure(verdict)]),
        ("Schedule", [figures.schedule_figure(verdict)]),
        ("Method", _method(verdict)),
    ]
    shown = [(heading, [item for item in items if item is not None]) for heading, items in sections]
    write_atomically(path, page(f"mbotune study: {verdict.stored.name}", shown))
    for name, table in tables.items():
        for suffix, text in (("csv", table.as_csv()), ("md", table.as_markdown()), ("tex", table.as_latex())):
            write_atomically(path.with_name(f"{path.stem}-tables") / f"{name}.{suffix}", text)


def _method(verdict: Verdict) -> list[Any]:
    settings = verdict.header.settings
    how = (
        f"a joint search with the sampler {settings['sampler']}"
        if settings["strategy"] == "joint"
        else "sweeps of one parameter at a time"
    )
    return [
        f"Seed {settings['seed']}; {len(verdict.trials):,} trials by {how}; {settings['budget']:,} evaluations a run. "
        "The ranks were fixed before validation, which ran on seeds of its own.",
        "Gains are paired by instance and seed. On the tuning instances the interval covers the choice of seeds; "
        "on unseen ones the instance is the unit. Intervals are for one comparison each; p-values carry Holm's "
        f"correction for all {verdict.tests} comparisons of the study. "
        "An instance is a tie unless its own interval excludes zero.",
        "Versions: " + ", ".join(f"{package} {version}" for package, version in verdict.header.versions.items()) + ".",
    ]
