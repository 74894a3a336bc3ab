"""A schedule as a Gantt chart."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import plotly.graph_objects as go
from plotly.colors import qualitative

from mbotune.studies.pages.style import finish, label, page, wrapped

_COLOURS = qualitative.Set3[:8]
_LETTERS_ACROSS = 110  # that fit on the bars of a machine that is never idle, on a screen and on paper
_SHORT_NAME = 4  # characters; a number would be no shorter
_MACHINE_LINE = 22  # characters
_ROW, _LINE = 38, 16  # pixels


class _Bar(NamedTuple):
    job: str
    machine: str
    setup: float
    start: float
    end: float


def with_unit(time: float, unit: str | None) -> str:
    return f"{time:.15g} {unit}" if unit else f"{time:.15g}"


def _numbers_for_names(operations: Sequence[_Bar]) -> dict[str, str]:
    """Returns each job's place in the order, unless every name fits on one of its job's bars."""
    makespan = max(each.end for each in operations)
    jobs = list(dict.fromkeys(each.job for each in operations))
    fitting = {
        each.job
        for each in operations
        if len(str(each.job)) <= _SHORT_NAME
        or len(str(each.job)) * makespan <= _LETTERS_ACROSS * (each.end - each.start)
    }
    return {} if len(fitting) == len(jobs) else {job: str(place) for place, job in enumerate(jobs, 1)}


def order_sentence(schedule: Sequence[Sequence[Any]]) -> str:
    """Returns the order of the jobs, as narrow bars have no room for their names."""
    operations = list(map(_Bar._make, schedule))
    if numbers := _numbers_for_names(operations):
        key = ", ".join(f"{number} = {job}" for job, number in numbers.items())
        return f"A bar has its job's place in the order: {key}."
    return f"The order of the jobs is {', '.join(dict.fromkeys(str(each.job) for each in operations))}."


def gantt_figure(schedule: Sequence[Sequence[Any]], title: str, unit: str | None) -> go.Figure:
    operations = list(map(_Bar._make, schedule))
    rows = {machine: row for row, machine in enumerate(dict.fromkeys(each.machine for each in operations))}
    jobs = {job: place for place, job in enumerate(dict.fromkeys(each.job for each in operations))}
    setups = [each for each in operations if each.setup]
    numbers = _numbers_for_names(operations)
    machines = [wrapped(label(machine), _MACHINE_LINE) for machine in rows]
    figure = go.Figure()
    figure.add_bar(
        name="processing",
        y=[rows[each.machine] for each in operations],
        base=[each.start for each in operations],
        x=[each.end - each.start for each in operations],
        text=[label(numbers.get(each.job, each.job)) for each in operations],
        hovertext=[f"{label(each.job)}: {each.start:.15g} to {each.end:.15g}" for each in operations],
        marker={
            "color": [_COLOURS[jobs[each.job] % len(_COLOURS)] for each in operations],
            "line": {"width": 0.5},
        },
        textposition="inside",
        textangle=0,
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
        ticktext=machines,
        autorange="reversed",
        zeroline=False,
    )
    figure.update_xaxes(title=label(f"time ({unit})" if unit else "time"), rangemode="tozero")
    row = max(_ROW, _LINE * max(machine.count("<br>") + 1 for machine in machines))
    if numbers:  # for a PDF file, which has no page around it
        figure.update_layout(meta={"note": label(order_sentence(schedule))})
    return finish(figure, label(title), max(300, 150 + row * len(rows)), barmode="overlay", showlegend=True)


def gantt_page(operations: Sequence[Sequence[Any]], title: str, unit: str | None) -> str:
    figure = gantt_figure(operations, f"Makespan {with_unit(operations[-1][-1], unit)}", unit)
    return page(title, [("Gantt chart", [figure, order_sentence(operations)])])
