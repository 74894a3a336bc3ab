"""The figures of a study."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

import numpy as np
import plotly.graph_objects as go
from plotly.colors import sequential
from plotly.subplots import make_subplots

from mbotune.base.figure import Basis, Figure
from mbotune.studies.analysis.effects import Effects
from mbotune.studies.analysis.validated import Validated
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.pages.comparisons import change_label
from mbotune.studies.pages.gantt import gantt_figure, with_unit
from mbotune.studies.pages.style import (
    LETTER,
    OTHERS,
    STANDARD,
    WINNER,
    finish,
    label,
    longest_line,
    shortened,
    wrapped,
)

_SHADES = sequential.Viridis
_LONGEST_BESIDE = {3: 8, 2: 20, 1: math.inf}  # by the number of panels in a row, the characters of a tick
_PAGE_WIDTH, _PANEL_HEIGHT, _AXIS_ROOM = 900, 290, 70  # pixels
_MOST_NUMBERS = 11  # on an axis
_NUMBER = re.compile(r"[-+.0-9e]+")


def error_bars(estimates: Sequence[Figure | None]) -> dict[str, object]:
    """Returns the intervals as Plotly's error bars. An estimate without one gets no bar."""
    sides = [
        [abs(end - each.value) for end in each.interval] if each and each.interval else [None, None]
        for each in estimates
    ]
    below, above = map(list, zip(*sides, strict=True))
    return {"type": "data", "symmetric": False, "array": above, "arrayminus": below, "thickness": 1.5}


def _missing_intervals(estimates: Sequence[Figure | None]) -> list[str]:
    """Returns what to write beside each estimate."""
    return ["no interval" if each and each.interval is None else "" for each in estimates]


def gain_title(scale: str, gains: Iterable[Figure | None]) -> str:
    """Returns the title of an axis of gains, which says so if any of them is penalised."""
    if any(gain and Basis.PENALISED in gain.basis for gain in gains):
        return f"penalised gain in {scale}"
    return f"gain in {scale}"


def score_title(result: Validated, bases: Iterable[Basis]) -> str:
    """Returns the title of an axis of mean scores, likewise."""
    title = result.objective.title
    return f"penalised {title}" if any(Basis.PENALISED in basis for basis in bases) else title


def _gain_axis(scale: str, gains: Iterable[Figure | None]) -> str:
    return f"{gain_title(scale, gains)}, with its 95% interval"


def gain_figure(verdict: Verdict) -> go.Figure:
    gains = {
        where: [
            verdict.figure(verdict.gains[where, trial.configuration, verdict.standard]) for trial in verdict.ranking
        ]
        for where in verdict.sets
    }
    names = [f"{rank}: trial {trial.number}" for rank, trial in enumerate(verdict.ranking, 1)]
    title = f"Gain over {verdict.standard_label} on fresh seeds"
    return gains_by_set(title, names, gains, verdict.objective.gain_scale).update_yaxes(title="rank")


def gains_by_set(title: str, names: list[str], gains: Mapping[str, Sequence[Figure]], scale: str) -> go.Figure:
    """Returns a row for each name, with its gain on each set of instances."""
    figure = go.Figure()
    for offset, (where, own), colour in zip((-0.12, 0.12), gains.items(), (WINNER, OTHERS[0]), strict=False):
        figure.add_scatter(
            name=f"{where} instances",
            x=[gain.value for gain in own],
            y=[row + offset for row in range(len(own))],
            error_x=error_bars(own),
            text=_missing_intervals(own),
            textposition="middle right",
            cliponaxis=False,
            mode="markers+text",
            marker={
                "color": colour,
                "size": 9,
                "symbol": ["circle" if gain.interval else "circle-open" for gain in own],
            },
        )
    rows = {
        "tickvals": list(range(len(names))),
        "ticktext": [wrapped(label(name), 26) for name in shortened(names)],
        "range": [len(names) - 0.5, -0.5],
    }
    figure.update_yaxes(zeroline=False, **rows)
    figure.update_xaxes(
        title=_gain_axis(scale, chain(*gains.values())), rangemode="tozero", zerolinecolor=STANDARD, zerolinewidth=2
    )
    return finish(figure, label(title), 200 + 40 * len(names), showlegend=True)


def landscape_figure(verdict: Verdict, effects: Effects) -> go.Figure | None:
    slices = effects.slices()
    if all(np.isnan(cut.scores).all() for cut in slices):
        return None
    longest = longest_line(shortened([tick for cut in slices for ticks in cut.labels for tick in ticks]))
    columns = min(next(count for count, most in _LONGEST_BESIDE.items() if longest <= most), len(slices))
    rows, room = -(-len(slices) // columns), LETTER * longest
    below = _AXIS_ROOM + room // 2  # the labels are slanted
    height = 80 + (_PANEL_HEIGHT + below) * rows
    figure = make_subplots(
        rows, columns, horizontal_spacing=(_AXIS_ROOM + room) / _PAGE_WIDTH, vertical_spacing=below / (height - below)
    )
    for index, cut in enumerate(slices):
        panel = {"row": index // columns + 1, "col": index % columns + 1}
        across, down = ([label(tick) for tick in ticks] for ticks in cut.labels)
        figure.add_heatmap(x=across, y=down, z=cut.scores.tolist(), coloraxis="coloraxis", name="", **panel)
        if verdict.has_feasible_winner:
            star = {"symbol": "star", "size": 13, "color": "white", "line": {"width": 1, "color": "black"}}
            figure.add_scatter(
                x=[across[cut.winner[0]]], y=[down[cut.winner[1]]], mode="markers", marker=star, name="winner", **panel
            )
        figure.update_xaxes(**_slice_axis(cut.titles[0], cut.labels[0]), **panel)
        figure.update_yaxes(**_slice_axis(cut.titles[1], cut.labels[1]), **panel)
        if max(map(len, across)) > 3:
            figure.update_xaxes(tickangle=-35, **panel)
    values = np.concatenate([cut.scores.ravel() for cut in slices])
    shades = [[(step / (len(_SHADES) - 1)) ** 2.5, colour] for step, colour in enumerate(_SHADES)]
    scale = {
        # Most of the colours go to the good end, where the differences that matter are small.
        "colorscale": shades if verdict.objective.sign > 0 else [[1 - place, colour] for place, colour in shades[::-1]],
        "cmin": np.nanmin(values),
        "cmax": np.nanmax(values),
        "colorbar": {"title": verdict.objective.unit.strip() or verdict.objective.noun},
    }
    centre = "the winner (★)" if verdict.has_feasible_winner else "rank 1"
    title = f"Modelled {verdict.objective.title} for each pair, the other parameters as in {centre}"
    return finish(figure, title, height, coloraxis=scale, showlegend=False)


def _slice_axis(title: str, labels: list[str]) -> dict[str, object]:
    """Every name has its tick. Of many numbers, every other one is enough."""
    are_many_numbers = len(labels) > _MOST_NUMBERS and all(_NUMBER.fullmatch(each) for each in labels)
    step = 2 if are_many_numbers else 1
    return {
        "title": {"text": wrapped(label(title)), "standoff": 6},
        "type": "category",
        "range": [-0.5, len(labels) - 0.5],
        "tickvals": list(map(label, labels))[::step],
        "ticktext": list(map(label, shortened(labels)))[::step],
    }


def importance_figure(alone: dict[str, float], in_pairs: dict[str, float] | None = None) -> go.Figure:
    figure = go.Figure()
    for name, shares, colour in (("alone", alone, WINNER), ("in pairs", in_pairs, OTHERS[0])):
        if shares:
            x = [100 * share for share in shares.values()]
            figure.add_bar(name=name, y=list(map(label, shares)), x=x, orientation="h", marker_color=colour)
    ticks = list(map(label, shortened([*alone, *(in_pairs or ())])))
    figure.update_xaxes(title="share of the modelled variance (%)")
    figure.update_yaxes(autorange="reversed", type="category", tickvals=list(range(len(ticks))), ticktext=ticks)
    return finish(figure, "Importances, surest near the best trials", 170 + 24 * (len(alone) + len(in_pairs or ())))


def ablation_figure(verdict: Verdict) -> go.Figure | None:
    if not (gains := verdict.ablation()):
        return None
    figure = go.Figure()
    changes = [change_label(verdict, gain.step.parameter) for gain in gains]
    for name, estimates, colour in (
        ("this change alone", [gain.alone for gain in gains], OTHERS[3]),
        ("with the changes above it", [gain.so_far for gain in gains], WINNER),
        ("lost if the winner undoes it", [gain.in_winner for gain in gains], OTHERS[2]),
    ):
        figure.add_bar(
            name=name,
            y=list(map(label, changes)),
            x=[estimate and estimate.value for estimate in estimates],
            error_x=error_bars(estimates),
            text=_missing_intervals(estimates),
            cliponaxis=False,
            orientation="h",
            marker_color=colour,
        )
    # A long label would leave no room for the bars; the table and the hover text have it whole.
    ticks = [wrapped(label(change), 26) for change in shortened(changes)]
    figure.update_xaxes(title=_gain_axis(verdict.objective.gain_scale, chain(*(gain[1:] for gain in gains))))
    figure.update_yaxes(autorange="reversed", tickvals=list(range(len(ticks))), ticktext=ticks)
    title = label(f"Ablation from {verdict.header.wording.standard_title} to the winner")
    return finish(figure, title, 205 + 62 * len(gains)).update_layout(margin_t=125)  # for a legend of three lines


def schedule_figure(verdict: Verdict) -> go.Figure | None:
    if not (operations := verdict.illustration):
        return None
    record = verdict.header.instances[verdict.header.illustrated]
    whole = len(operations) == record.work
    extent = (
        f"makespan {with_unit(operations[-1][-1], record.unit)}"
        if whole
        else f"the first {len(operations):,} operations"
    )
    return gantt_figure(operations, f"The winner's best validation run on {record.name}: {extent}", record.unit)
