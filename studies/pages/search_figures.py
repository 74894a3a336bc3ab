"""The figures of a search: its trials, its progress, its sweeps, and where its runs were unsolved."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from mbotune.studies.analysis.failure_regions import Region
from mbotune.studies.analysis.landscape import Landscape
from mbotune.studies.analysis.statistics import Floats
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.pages.figures import error_bars, score_title
from mbotune.studies.pages.style import MUTED, OTHERS, STANDARD, WINNER, finish, label, logarithmic
from mbotune.tuning.definition.header import Header
from mbotune.tuning.objective import objective_of
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import SEARCH

_MOST_PANELS = 3


def _solved_scores(landscape: Landscape) -> Floats:
    return landscape.of_solved_runs.possible_scores(landscape.of_solved_runs.effects())


def solved_title(history: History) -> str:
    """Returns the title of an axis of such scores, which differ from the verdict's once a run is unsolved."""
    title = objective_of(history).title
    return f"{title},<br>without penalties" if history.runs.failures else title


def _value_axis(header: Header, scores: Floats) -> dict[str, Any]:
    return logarithmic(scores.tolist()) if header.objective.judged_by.spans_magnitudes else {}


def history_figure(history: History, landscape: Landscape, best: Trial | None, role: str) -> go.Figure:
    """Returns the estimate of each trial's solved runs. The `best` is marked with its `role`, such as "winner"."""
    figure, header, scores = go.Figure(), history.header, _solved_scores(landscape)
    runs, failures = landscape.estimates.runs, landscape.estimates.failures
    tried = [trial for trial in landscape.trials if runs[trial.number] > failures[trial.number]]
    flawless, fewest = [trial for trial in tried if not failures[trial.number]], min(runs[runs > 0])
    standard = [trial for trial in tried if trial.configuration == header.standard]
    for name, trials, marker in (
        ("first runs only", [trial for trial in flawless if runs[trial.number] == fewest], {"color": MUTED}),
        ("earned more runs", [trial for trial in flawless if runs[trial.number] > fewest], {"color": WINNER}),
        ("some runs unsolved", [each for each in tried if failures[each.number]], {"color": OTHERS[1], "symbol": "x"}),
        (header.baselines[0].name, standard, {"color": STANDARD, "symbol": "diamond", "size": 12}),
        (role, [best] if best else [], {"color": OTHERS[2], "symbol": "star", "size": 16, "line": {"width": 1}}),
    ):
        figure.add_scatter(
            name=name,
            x=[trial.number for trial in trials],
            y=[float(scores[trial.number]) for trial in trials],
            hovertext=[label(f"{header.label(trial.configuration)}, {runs[trial.number]} runs") for trial in trials],
            mode="markers",
            marker=marker,
        )
    figure.update_xaxes(title="trial", zeroline=False)
    figure.update_yaxes(title=solved_title(history), **_value_axis(header, scores))
    return finish(figure, "Search history, as the model estimates each trial")


def progress_figure(history: History, landscape: Landscape) -> go.Figure:
    """Returns the best trial so far against the runs spent. It judges by all runs, so an early fluke is not best.

    Trials that break a constraint do not count, and those with unsolved runs count only if no trial is without any.
    """
    objective, trials = history.header.objective, landscape.trials
    spent = np.cumsum([history.runs.count(SEARCH, trial.configuration) for trial in trials])
    counting = np.array([trial.point is not None for trial in trials]) & (landscape.estimates.runs > 0)
    counting &= ~landscape.breaks
    if (flawless := counting & (landscape.estimates.failures == 0)).any():
        counting = flawless
    scores = np.where(counting, _solved_scores(landscape), np.nan)
    best_so_far = (np.fmax if objective.direction == "maximize" else np.fmin).accumulate(scores)
    line = {"color": WINNER, "shape": "hv"}
    figure = go.Figure(go.Scatter(x=spent.tolist(), y=best_so_far.tolist(), mode="lines", line=line))
    figure.update_xaxes(title="search runs of the trials so far", rangemode="tozero")
    figure.update_yaxes(title=solved_title(history), **_value_axis(history.header, best_so_far))
    return finish(figure, "Best trial against the runs spent, as the model estimates it at the end", 360)


def sweep_figure(verdict: Verdict) -> go.Figure | None:
    """Returns a panel for each sweep, or None for a joint search."""
    if not (sweeps := verdict.sweeps):
        return None
    header, rows = verdict.header, -(-len(sweeps) // 2)
    numbers = (header.wording.published or {}).get("sweep_figures", {})
    figure = make_subplots(rows, 2, horizontal_spacing=0.15, vertical_spacing=0.45 / rows)
    for index, (parameter, means) in enumerate(sweeps.items()):
        panel = {"row": index // 2 + 1, "col": index % 2 + 1}
        figure.add_scatter(
            x=[label(value) if isinstance(value, str | bool) else value for value in means],
            y=[mean.value for mean in means.values()],
            error_y=error_bars(list(means.values())),
            mode="lines+markers",
            marker={"color": WINNER},
            **panel,
        )
        credit = f" (the paper's Figure {number})" if (number := numbers.get(parameter)) else ""
        figure.update_xaxes(
            title={"text": label(parameter) + credit, "standoff": 6}, **_axis_of(header, parameter, means), **panel
        )
        figure.update_yaxes(title=verdict.objective.noun, **panel)
    bases = (mean.basis for means in sweeps.values() for mean in means.values())
    title = f"One parameter at a time: {score_title(verdict, bases)}, with 95% intervals"
    return finish(figure, title, 340 * rows, showlegend=False)


def _axis_of(header: Header, name: str, values: Iterable[Any]) -> dict[str, Any]:
    """Returns the keys of a parameter's axis. Whole numbers get a linear one, as the paper draws them."""
    parameter = header.space.parameters[name]
    if not parameter.numeric:
        return {"type": "category"}
    return logarithmic(values) if parameter.log and not parameter.whole else {"type": "linear"}


def failure_figure(header: Header, landscape: Landscape, regions: list[Region]) -> go.Figure | None:
    """Returns each trial's share of unsolved runs, against the parameters of the most telling `regions`."""
    if not (names := [region.parameter for region in regions[:_MOST_PANELS]]):
        return None
    figure, estimates = make_subplots(1, len(names), horizontal_spacing=0.08), landscape.estimates
    for column, name in enumerate(names, 1):
        trials = [trial for trial in landscape.trials if name in trial.configuration and estimates.runs[trial.number]]
        values = [header.space.parameters[name].shown(trial.configuration[name]) for trial in trials]
        axis = _axis_of(header, name, values)
        figure.add_scatter(
            x=list(map(label, values)) if axis["type"] == "category" else values,
            y=[100 * int(estimates.failures[each.number]) / int(estimates.runs[each.number]) for each in trials],
            hovertext=[label(header.label(trial.configuration)) for trial in trials],
            mode="markers",
            marker={"color": OTHERS[1], "opacity": 0.6},
            row=1,
            col=column,
        )
        figure.update_xaxes(title=label(name), zeroline=False, row=1, col=column, **axis)
    figure.update_yaxes(range=[-5, 105]).update_yaxes(title="unsolved runs (%)", row=1, col=1)
    return finish(figure, "Where runs are unsolved, with a dot for each trial", 360, showlegend=False)
