"""The figures of a study."""

import itertools

import numpy as np
import plotly.graph_objects as go
from plotly.colors import sequential
from plotly.subplots import make_subplots

from mbotune.solver import paper
from mbotune.solver.configuration import PAPER_CHOICE
from mbotune.solver.schedule import Operation
from mbotune.studies.analysis.effects import Effects
from mbotune.studies.analysis.statistics import Estimate, on_these_instances
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.pages.comparisons import change_label
from mbotune.studies.pages.gantt import gantt_figure
from mbotune.studies.pages.style import MUTED, OTHERS, PAPER, WINNER, finish, label

_SHADES = sequential.Viridis
_DEVIATION = "mean deviation (%)"
_GAIN = "gain in points of deviation, with its 95% interval"


def _bars(estimates: list[Estimate]) -> dict[str, object]:
    margins = [estimate.interval[1] - estimate.value if estimate.interval else 0 for estimate in estimates]
    return {"type": "data", "array": margins, "thickness": 1.5}


def gain_figure(verdict: Verdict) -> go.Figure:
    figure = go.Figure()
    for offset, where, colour in zip((-0.12, 0.12), verdict.sets, (WINNER, OTHERS[0]), strict=False):
        gains = [verdict.gains[where, trial.configuration, PAPER_CHOICE].estimate for trial in verdict.ranking]
        figure.add_scatter(
            name=f"{where} instances",
            x=[gain.value for gain in gains],
            y=[rank + offset for rank in range(len(gains))],
            error_x=_bars(gains),
            mode="markers",
            marker={"color": colour, "size": 9},
        )
    names = [f"{rank}: {str(trial.configuration).partition(')')[0]})" for rank, trial in enumerate(verdict.ranking, 1)]
    figure.update_yaxes(
        title="rank",
        tickvals=list(range(len(names))),
        ticktext=names,
        range=[len(names) - 0.5, -0.5],
        zeroline=False,
    )
    figure.update_xaxes(title=_GAIN, rangemode="tozero", zerolinecolor=PAPER, zerolinewidth=2)
    return finish(
        figure, f"Gain over the paper's {PAPER_CHOICE} on fresh seeds", 200 + 40 * len(names), showlegend=True
    )


def history_figure(verdict: Verdict) -> go.Figure:
    figure = go.Figure()
    for name, trials, marker in (
        ("dropped early", [trial for trial in verdict.trials if not trial.complete], {"color": MUTED}),
        ("run in full", [trial for trial in verdict.trials if trial.complete], {"color": WINNER}),
        ("paper's choice", verdict.trials[:1], {"color": PAPER, "symbol": "diamond", "size": 12}),
        (
            "winner",
            verdict.ranking[:1],
            {"color": OTHERS[2], "symbol": "star", "size": 16, "line": {"width": 1}},
        ),
    ):
        figure.add_scatter(
            name=name,
            x=[trial.number for trial in trials],
            y=[round(trial.mean, 3) for trial in trials],
            hovertext=[f"{trial.configuration}, {trial.makespans.size} runs" for trial in trials],
            mode="markers",
            marker=marker,
        )
    figure.update_xaxes(title="trial", zeroline=False).update_yaxes(title=_DEVIATION)
    return finish(figure, "Search history (search seeds: the lowest points owe something to luck)")


def sweep_figure(verdict: Verdict) -> go.Figure:
    sweeps = verdict.outcome.sweeps
    rows = -(-len(sweeps) // 2)
    titles = [
        f"as the paper's Figure {n}" if (n := paper.SWEEP_FIGURES.get(sweep.parameter)) else "" for sweep in sweeps
    ]
    figure = make_subplots(rows, 2, subplot_titles=titles, vertical_spacing=0.35 / rows)
    for index, sweep in enumerate(sweeps):
        trials = [verdict.trials[number] for number in sweep.trials]
        tables = [verdict.stored.deviations(trial.makespans, verdict.header.tuning) for trial in trials]
        panel = {"row": index // 2 + 1, "col": index % 2 + 1}
        figure.add_scatter(
            x=[getattr(trial.configuration, sweep.parameter) for trial in trials],
            y=[trial.mean for trial in trials],
            error_y=_bars([on_these_instances(table) for table in tables]) if tables[0].shape[1] > 1 else None,
            mode="lines+markers",
            marker={"color": WINNER},
            **panel,
        )
        figure.update_xaxes(title=sweep.parameter, **panel).update_yaxes(title=_DEVIATION, **panel)
    return finish(figure, "One parameter at a time, with 95% intervals", 340 * rows, showlegend=False)


def landscape_figure(effects: Effects) -> go.Figure | None:
    slices = effects.slices()
    if not slices:
        return None
    columns = min(3, len(slices))
    rows = -(-len(slices) // columns)
    figure = make_subplots(rows, columns, horizontal_spacing=0.13, vertical_spacing=0.25)
    for index, cut in enumerate(slices):
        panel = {"row": index // columns + 1, "col": index % columns + 1}
        across, down = cut.labels
        figure.add_heatmap(
            x=across, y=down, z=cut.deviations.round(3).tolist(), coloraxis="coloraxis", name="", **panel
        )
        star = {"symbol": "star", "size": 13, "color": "white", "line": {"width": 1, "color": "black"}}
        figure.add_scatter(x=[across[cut.winner[0]]], y=[down[cut.winner[1]]], marker=star, name="winner", **panel)
        for name, ticks, update in zip(cut.names, cut.labels, (figure.update_xaxes, figure.update_yaxes), strict=True):
            title = "shared, as a part of its range" if name == "shared" else name
            update(
                title={"text": title, "standoff": 6},
                type="category",
                range=[-0.5, len(ticks) - 0.5],
                nticks=11,
                **panel,
            )
        if cut.names[0] == "move":
            figure.update_xaxes(tickangle=-35, **panel)
    values = np.concatenate([cut.deviations.ravel() for cut in slices])
    scale = {
        # Most of the colours go to the good end, where the differences that matter are small.
        "colorscale": [[(step / (len(_SHADES) - 1)) ** 2.5, colour] for step, colour in enumerate(_SHADES)],
        "cmin": values.min(),
        "cmax": values.max(),
        "colorbar": {"title": "%"},
    }
    title = "Modelled mean deviation for each pair, the other parameters as in the winner (★)"
    return finish(figure, title, 80 + 370 * rows, coloraxis=scale, showlegend=False)


def importance_figure(effects: Effects) -> go.Figure:
    figure = go.Figure()
    for name, shares, colour in (
        ("alone", effects.importances, WINNER),
        ("in pairs", effects.interactions, OTHERS[0]),
    ):
        figure.add_bar(
            name=name,
            y=list(shares),
            x=[100 * share for share in shares.values()],
            orientation="h",
            marker_color=colour,
        )
    figure.update_xaxes(title="share of the modelled variance over the space (%)").update_yaxes(autorange="reversed")
    height = 170 + 24 * (len(effects.importances) + len(effects.interactions))
    return finish(figure, "Parameter importances and interactions", height)


def ablation_figure(verdict: Verdict) -> go.Figure | None:
    worths = verdict.ablation()
    if not worths:
        return None
    figure = go.Figure()
    for name, estimates, colour in (
        ("this change alone", [worth.alone for worth in worths], OTHERS[3]),
        ("with the changes above it", [worth.so_far for worth in worths], WINNER),
        ("lost if the winner undoes it", [worth.in_winner for worth in worths], OTHERS[2]),
    ):
        figure.add_bar(
            name=name,
            y=[change_label(verdict, worth.step.option) for worth in worths],
            x=[estimate.value for estimate in estimates],
            error_x=_bars(estimates),
            orientation="h",
            marker_color=colour,
        )
    figure.update_xaxes(title=_GAIN).update_yaxes(autorange="reversed")
    return finish(figure, "Ablation from the paper's choice to the winner", 180 + 62 * len(worths))


def convergence_figure(verdict: Verdict) -> go.Figure:
    figure = go.Figure()
    colours = itertools.chain([WINNER, PAPER], itertools.cycle(OTHERS))
    for (name, algorithm), colour in zip(
        [("winner", verdict.winner), *verdict.baselines.items()], colours, strict=False
    ):
        curve = verdict.curve(algorithm)
        evaluations = np.linspace(0, verdict.header.settings["budget"], len(curve))
        known = curve < 1e6  # a constructed start has no order at first
        known[0] = False
        figure.add_scatter(
            name=label(name),
            x=evaluations[known].tolist(),
            y=curve[known].round(3).tolist(),
            line_color=colour,
        )
    figure.update_xaxes(title="evaluations", rangemode="tozero").update_yaxes(
        title=f"best so far: {_DEVIATION}", rangemode="tozero"
    )
    return finish(figure, "Convergence of the validation runs")


def schedule_figure(verdict: Verdict) -> go.Figure:
    record = verdict.header.instances[verdict.outcome.scheduled_instance]
    operations = [Operation(*operation) for operation in verdict.outcome.schedule]
    whole = len(operations) == record.jobs * record.machines
    extent = f"makespan {operations[-1].end:.15g}" if whole else f"the first {len(operations):,} operations"
    return gantt_figure(operations, f"The winner's best validation run on {record.name}: {extent}")
