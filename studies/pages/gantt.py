"""A schedule as a Gantt chart."""

from collections.abc import Sequence
from pathlib import Path

import plotly.graph_objects as go
from plotly.colors import qualitative

from mbotune.files import write_atomically
from mbotune.solver.schedule import Operation
from mbotune.studies.pages.style import finish, label, page

_COLOURS = qualitative.Set3[:8]


def gantt_figure(operations: Sequence[Operation], title: str) -> go.Figure:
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
    figure.update_xaxes(title="time", rangemode="tozero")
    return finish(figure, label(title), max(300, 150 + 38 * len(rows)), barmode="overlay", showlegend=True)


def write_gantt(operations: Sequence[Operation], path: str | Path, *, title: str = "Schedule") -> None:
    """One HTML file that works offline."""
    figure = gantt_figure(operations, f"Makespan {operations[-1].end:.15g}")
    write_atomically(Path(path), page(title, [("Gantt chart", [figure])]))
