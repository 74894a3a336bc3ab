"""The validated front, drawn over the search's trials."""

from collections.abc import Sequence
from typing import Any

import plotly.graph_objects as go

from mbotune.studies.analysis.front import Front
from mbotune.studies.analysis.landscape import Landscape
from mbotune.studies.pages.figures import error_bars, score_title
from mbotune.studies.pages.front import level_title
from mbotune.studies.pages.style import MUTED, OTHERS, STANDARD, WINNER, finish, label, logarithmic
from mbotune.tuning.definition.space import Assignment

_BEYOND = 0.5  # of the validated scores' range; trials that are worse by more would squeeze the front


def front_figure(front: Front, landscape: Landscape) -> go.Figure | None:
    """Returns the points and the standard with their intervals on both axes, and the other trials behind them."""
    verdict = front.verdict
    if not front.points:
        return None
    points = [point.configuration for point in front.points]
    standard = [verdict.standard] if front.place(verdict.standard).level else []
    of_points, of_standard = _validated(front, points), _validated(front, standard) if standard else None
    scores = [*of_points["y"], *(of_standard["y"] if of_standard else ())]

    figure = go.Figure()
    trials = _trials(front, landscape, scores)
    figure.add_scatter(name="trials, not validated", mode="markers", marker={"color": MUTED, "size": 5}, **trials)
    figure.add_scatter(name="front", mode="markers", marker={"color": WINNER, "size": 8}, **of_points)
    steps = {"color": WINNER, "shape": "hv", "width": 1}
    figure.add_scatter(name="", showlegend=False, mode="lines", line=steps, x=of_points["x"], y=of_points["y"])
    if of_standard:
        diamond = {"color": STANDARD, "symbol": "diamond", "size": 12}
        figure.add_scatter(name=label(verdict.header.baselines[0].name), mode="markers", marker=diamond, **of_standard)
    star = {"color": OTHERS[2], "symbol": "star", "size": 16, "line": {"width": 1}}
    if verdict.has_feasible_winner:
        figure.add_scatter(name="winner", mode="markers", marker=star, **_validated(front, [verdict.winner]))

    levels = [level for trace in figure.data for level in trace.x]
    figure.update_xaxes(
        title=label(level_title(front)), zeroline=False, **(logarithmic(levels) if min(levels) > 0 else {})
    )
    bases = (front.place(each).score.basis for each in (*points, *standard))
    figure.update_yaxes(title=score_title(verdict, bases), zeroline=False)
    return finish(figure, "The front on fresh seeds, with 95% intervals", 520, showlegend=True)


def _validated(front: Front, configurations: Sequence[Assignment]) -> dict[str, Any]:
    levels, scores = zip(*map(front.place, configurations), strict=True)
    return {
        "x": [level.value for level in levels],
        "y": [score.value for score in scores],
        "error_x": error_bars(levels),
        "error_y": error_bars(scores),
        "hovertext": [label(front.verdict.label(each)) for each in configurations],
    }


def _trials(front: Front, landscape: Landscape, validated_scores: Sequence[float]) -> dict[str, Any]:
    """Returns the search's estimates of the trials that are likely to keep the constraints, and near enough to draw."""
    verdict, scores = front.verdict, landscape.scores()
    losses = [verdict.objective.sign * score for score in validated_scores]
    worst = max(losses) + _BEYOND * ((max(losses) - min(losses)) or abs(max(losses)))
    drawn = {verdict.standard, *(point.configuration for point in front.points)}
    levels = {
        trial.number: level
        for trial in landscape.trials
        if trial.configuration not in drawn
        and not landscape.breaks[trial.number]
        and verdict.objective.sign * scores[trial.number] <= worst
        and (level := landscape.estimates.metrics.level(trial.number)) is not None
    }
    names = (f"trial {number}: {verdict.label(landscape.trials[number].configuration)}" for number in levels)
    return {"x": list(levels.values()), "y": scores[list(levels)].tolist(), "hovertext": list(map(label, names))}
