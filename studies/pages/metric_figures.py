"""Each metric against the objective, so that a trade-off can be seen."""

import plotly.graph_objects as go
from plotly.subplots import make_subplots

from mbotune.studies.analysis.landscape import Landscape
from mbotune.studies.analysis.metrics import metric_names
from mbotune.studies.pages.search_figures import solved_title
from mbotune.studies.pages.style import MUTED, OTHERS, STANDARD, WINNER, finish, label, logarithmic
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.history import History

_MOST_PANELS = 12


def trade_off_figure(history: History, landscape: Landscape, best: Trial | None, role: str) -> go.Figure | None:
    """Returns a panel for each metric, with a point for each trial and a line for each bound.

    A panel shows the statistic that is constrained, and else the mean, as if each trial had met all instances. The
    `best` trial, if there is one, is marked with its `role`.
    """
    header, solved = history.header, landscape.of_solved_runs
    bounds: dict[tuple[str, str], list[float]] = {}
    for constraint in header.objective.bounds:
        bounds.setdefault((constraint.metric, constraint.statistic), []).append(constraint.bound)
    covered = {header.objective.judged_by.metric, *(metric for metric, _ in bounds)}
    panels = [*bounds, *((name, "mean") for name in metric_names(history) if name not in covered)][:_MOST_PANELS]
    if not panels or not (solved.estimates.runs > solved.estimates.failures).any():
        return None
    scores = solved.possible_scores(solved.effects())
    standard = [trial for trial in landscape.trials if trial.configuration == header.standard]
    kinds = (
        ("trials", [each for each in landscape.trials if not landscape.breaks[each.number]], {"color": WINNER}),
        (
            "likely to break a constraint",
            [each for each in landscape.trials if landscape.breaks[each.number]],
            {"color": MUTED},
        ),
        (header.baselines[0].name, standard, {"color": STANDARD, "symbol": "diamond", "size": 12}),
        (role, [best] if best else [], {"color": OTHERS[2], "symbol": "star", "size": 16, "line": {"width": 1}}),
    )
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure = make_subplots(rows, columns, horizontal_spacing=0.15, vertical_spacing=0.3 / rows)
    for index, (metric, statistic) in enumerate(panels):
        panel = {"row": index // columns + 1, "col": index % columns + 1}
        values = {
            trial.number: value
            for trial in landscape.trials
            if (value := landscape.estimates.metrics.figure(trial.number, metric, statistic)) is not None
        }
        for name, trials, marker in kinds:
            shown = [trial for trial in trials if trial.number in values]
            figure.add_scatter(
                name=name if index == 0 else "",
                showlegend=index == 0 and bool(shown),
                x=[values[trial.number] for trial in shown],
                y=[float(scores[trial.number]) for trial in shown],
                hovertext=[label(f"trial {trial.number}: {header.label(trial.configuration)}") for trial in shown],
                mode="markers",
                marker=marker,
                **panel,
            )
        heights = [float(scores[number]) for number in values]
        for bound in bounds.get((metric, statistic), []) if heights else ():
            ends = [min(heights), max(heights)]
            line = {"color": STANDARD, "dash": "dash"}
            figure.add_scatter(x=[bound, bound], y=ends, mode="lines", line=line, name="", showlegend=False, **panel)
        places = [*values.values(), *bounds.get((metric, statistic), [])]
        axis = logarithmic(places) if min(places, default=0) > 0 else {}
        figure.update_xaxes(title=label(f"{statistic} of {metric}"), zeroline=False, **axis, **panel)
        figure.update_yaxes(title=solved_title(history), zeroline=False, **panel)
    return finish(figure, "Each trial's metrics against the objective", 160 + 280 * rows, showlegend=True)
