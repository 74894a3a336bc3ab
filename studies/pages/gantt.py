"""A schedule as a Gantt chart."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import plotly.graph_objects as go
from plotly.colors import qualitative

from mbotune.studies.pages.style import finish, label, page

_COLOURS = qualitative.Set3[:8]


class _Bar(NamedTuple):
    job: str
    machine: str
    setup: float
    start: float
    end: float


def with_unit(time: float, unit: str | None) -> str:
    return f"{time:.15g} {unit}" if unit else f"{time:.15g}"


def order_sentence(schedule: Sequence[Sequence[Any]]) -> str:
    """Returns the order of the jobs, as narrow bars have no room for their names."""
    return f"The order of the jobs is {', '.join(dict.fromkeys(str(_Bar._make(each).job) for each in schedule))}."


def gantt_figure(schedule: Sequence[Sequence[Any]], title: str, unit: str | None) -> go.Figure:
    operations = list(map(_Bar._make, schedule))
    rows = {machine: row for row, machine in enumerate(dict.fromkeys(each.machine for each in operations))}
    jobs = {job: place for place, job in enumerate(dict.fromkeys(each.job for each in operations))}
    setups = [each for each in operations if each.setup]
    figure = go.Figure()
    figure.add_bar(
        name="processing",
        y=[rows[each.machine] for each in operations],
        base=[each.start for each in operations],
        x=[each.end - each.start for each in operations],
        text=[label(each.job) for each in operations],
        hovertext=[f"{label(each.job)}: {each.start:.15g} to {each.end:.15g}" for each in operations],
        marker={
            "color": [_COLOURS[jobs[each.job] % len(_COLOURS)] for each in operations],
            "line": {"width": 0.5},
        },
        textposition="inside",
        insidetextanchor="middle",
    )
    figure.add_bar(
        name="setup",
        y=[rows[each.machine] for each in setups],
        base=[each.start - each.setup for each in setups],
        x=[each.setup for each in setups],
        hovertext=[f"setup for {label(each.job)}: {each.setup:.15g}" for each in setups],
        marker={"color": "#555555"},
        width=0.35,
    )
    figure.update_traces(orientation="h", hoverinfo="text")
    figure.update_yaxes(
        title="machine",
        tickvals=list(rows.values()),
        ticktext=list(map(label, rows)),
        autorange="reversed",
        zeroline=False,
    )
    figure.update_xaxes(title=label(f"time ({unit})" if unit else "time"), rangemode="tozero")
    return finish(figure, label(title), max(300, 150 + 38 * len(rows)), barmode="overlay", showlegend=True)


def gantt_page(operations: Sequence[Sequence[Any]], title: str, unit: str | None) -> str:
    figure = gantt_figure(operations, f"Makespan {with_unit(operations[-1][-1], unit)}", unit)
    return page(title, [("Gantt chart", [figure, order_sentence(operations)])])
