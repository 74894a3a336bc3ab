"""A study's rules in a report."""

from collections.abc import Mapping

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.pages.style import MUTED, OTHERS, STANDARD, WINNER, finish, label, logarithmic
from mbotune.studies.pages.table import Cell, Table
from mbotune.tuning.definition.parameters import Exponent
from mbotune.tuning.definition.scaling import Scaling
from mbotune.tuning.definition.space import Assignment

_POINTS = 120  # of a curve


def formula_table(verdict: Verdict) -> Table | None:
    """Returns the winner's formulas, or None if it is a constant."""
    if (rule := verdict.header.rule(verdict.winner)) is None:
        return None
    rows: list[list[Cell]] = [[name, formula] for name, formula in rule.formulas.items()]
    return Table("The winner's formulas", ("parameter", "formula"), rows)


def rule_figure(verdict: Verdict) -> go.Figure | None:
    """Returns a panel for each parameter and each feature that it scales with, or None if there is none.

    A curve holds the other features at their centres, and a dot is what the winner ran with on an instance.
    """
    if (scaling := verdict.header.scaling) is None:
        return None
    header, exponents = verdict.header, list(scaling.exponents.values())
    columns = min(len(exponents), 2)
    rows = -(-len(exponents) // columns)
    figure = make_subplots(rows, columns, horizontal_spacing=0.15, vertical_spacing=0.3 / rows)
    curves = [("winner", verdict.winner, {"color": WINNER})]
    if rival := verdict.other_kind:
        curves.append((rival.name, rival.configuration, {"color": STANDARD, "dash": "dash"}))
    dots = [("tuning instances", header.tuning, MUTED), ("unseen instances", header.unseen, OTHERS[0])]

    for index, exponent in enumerate(exponents):
        panel = {"row": index // columns + 1, "col": index % columns + 1}
        met = [record.features[exponent.feature] for record in header.instances]
        across = np.geomspace(min(met), max(met), _POINTS).tolist()
        shown: list[float | None] = []
        for name, numbers, line in curves:
            curve = _curve(scaling, numbers, exponent, across)
            figure.add_scatter(x=across, y=curve, mode="lines", line=line, **_in_legend(name, index), **panel)
            shown += curve
        for name, instances, colour in (each for each in dots if each[1]):
            values = [header.values_on(verdict.winner, at).get(exponent.parameter) for at in instances]
            figure.add_scatter(
                x=[met[at] for at in instances],
                y=values,
                hovertext=[label(header.instances[at].name) for at in instances],
                mode="markers",
                marker={"color": colour, "opacity": 0.7},
                **_in_legend(name, index),
                **panel,
            )
            shown += values
        is_log = header.space.parameters[exponent.parameter].log
        down = logarithmic(value for value in shown if value) if is_log else {"type": "linear"}
        figure.update_xaxes(title={"text": label(exponent.feature), "standoff": 6}, **logarithmic(met), **panel)
        figure.update_yaxes(title=label(exponent.parameter), **down, **panel)
    return finish(figure, "How the parameters follow the instance", 140 + 260 * rows)


def _curve(scaling: Scaling, numbers: Assignment, exponent: Exponent, across: list[float]) -> list[float | None]:
    centres = {name: each.centre for name, each in scaling.features.items()}
    return [scaling.values(numbers, centres | {exponent.feature: at}).get(exponent.parameter) for at in across]


def _in_legend(name: str, panel: int) -> Mapping[str, object]:
    """All panels have the same traces, so only the first names them."""
    return {"legendgroup": name, "showlegend": panel == 0, "name": name if panel == 0 else None}
