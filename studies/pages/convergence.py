"""How the runs of everything compared have converged, as a figure and as a table."""

import math

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from mbotune.studies.analysis.convergence import Curves, convergence
from mbotune.studies.analysis.validated import Validated
from mbotune.studies.pages.style import finish, label, legend_height, lines_for
from mbotune.studies.pages.table import Cell, Table

_PANELS_IN_A_ROW = 3


def convergence_figure(result: Validated, where: str) -> go.Figure | None:
    """Returns a curve for each entry on the tuning or the unseen instances, with a panel for each budget."""
    if not (panels := convergence(result, where)):
        return None
    columns = min(len(panels), _PANELS_IN_A_ROW)
    rows = math.ceil(len(panels) / columns)
    figure = make_subplots(rows, columns)
    legend = _legend(result, panels[0])
    lines = lines_for(list(legend), standard=result.header.baselines[0].name)
    for number, curves in enumerate(panels):
        panel = {"row": number // columns + 1, "col": number % columns + 1}
        steps = curves.percentages if curves.evaluations is None else curves.evaluations
        for name, text in legend.items():
            is_drawn = ~np.isnan(curves.scores[name])
            is_drawn[0] = False  # the point before any evaluation would squeeze the rest
            figure.add_scatter(
                x=steps[is_drawn].tolist(),
                y=curves.scores[name][is_drawn].round(3).tolist(),
                mode="lines",
                line=lines[name],
                name=text,
                legendgroup=text,
                showlegend=number == 0,
                **panel,
            )
        figure.update_xaxes(title=label(_steps_title(curves)), rangemode="tozero", **panel)
    figure.update_yaxes(title=f"best so far: {result.objective.title}", col=1)
    title = f"Convergence of the validation runs on the {where} instances"
    return finish(figure, title, 120 + 300 * rows, legend_room=legend_height(list(legend.values())))


def _legend(result: Validated, curves: Curves) -> dict[str, str]:
    """Returns the legend's text for each curve that is drawn. Entries that are the same share one."""
    joined = {entry.name: result.all_names(entry) for entry in result.distinct_entries}
    hidden = {entry.name for entry in result.entries} - joined.keys()
    return {name: label(joined.get(name, name)) for name in curves.scores if name not in hidden}


def _steps_title(curves: Curves) -> str:
    unit = "% of the run" if curves.evaluations is None else "evaluations"
    return unit if curves.budget is None else f"{unit} (budget {curves.budget})"


def convergence_table(result: Validated, where: str) -> Table | None:
    """Returns the numbers of the figure, with a row for each step of a run."""
    if not (panels := convergence(result, where)):
        return None
    rows: list[list[Cell]] = []
    for curves in panels:
        for step, percentage in enumerate(curves.percentages):
            evaluations = None if curves.evaluations is None else int(curves.evaluations[step])
            scores = [None if math.isnan(own[step]) else float(own[step]) for own in curves.scores.values()]
            rows.append([curves.budget, round(percentage), evaluations, *scores])
    title = f"{result.objective.heading} of the best solution so far, on the {where} instances"
    table = Table(title, ("budget", "% of the run", "evaluations", *panels[0].scores), rows)
    return table.without_empty("budget", "evaluations")
