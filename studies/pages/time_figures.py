"""The figures about time: those of a study that tunes for it, and any study's use of its cores."""

import itertools

import numpy as np
import plotly.graph_objects as go

from mbotune.studies.analysis.core_use import core_use
from mbotune.studies.analysis.statistics import Floats
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.pages.style import MUTED, OTHERS, STANDARD, WINNER, finish, label, logarithmic
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.phases import VALIDATION


def _times(verdict: Verdict, configuration: Assignment, where: str) -> Floats:
    """Returns the validation runs' times by [instance][run], with NaN for an unsolved one."""
    instances = verdict.sets[where]
    times = verdict.history.runs.costs(VALIDATION, configuration, instances, verdict.runs(instances))
    return np.asarray(np.maximum(times, 1e-6 * (verdict.header.objective.cutoff or 0)))  # a logarithmic axis has no 0


def solved_figure(verdict: Verdict) -> go.Figure:
    """Returns how many instances the winner and each baseline solve within a time, averaged over the seeds."""
    figure, record = go.Figure(), verdict.header.objective
    colours = itertools.chain([WINNER, STANDARD], itertools.cycle(OTHERS))
    for (name, each), colour in zip([("winner", verdict.winner), *verdict.baselines.items()], colours, strict=False):
        tables = [_times(verdict, each, where) for where in verdict.sets]
        times = np.hstack([table.ravel() for table in tables])
        shares = np.hstack([np.full(table.size, 1 / table.shape[1]) for table in tables])
        order = np.argsort(times)[: np.isfinite(times).sum()]
        solved = [0.0, *shares[order].cumsum().round(6).tolist()]
        x = [*times[order].tolist(), record.cutoff]
        figure.add_scatter(name=label(name), x=x, y=[*solved[1:], solved[-1]], line={"color": colour, "shape": "hv"})
    count = sum(map(len, verdict.sets.values()))
    figure.update_xaxes(
        title=f"{record.judged_by.noun} (s), up to the cutoff", **logarithmic(x for each in figure.data for x in each.x)
    )
    figure.update_yaxes(title=f"instances solved, of {count}", range=[0, 1.03 * count])
    return finish(figure, "Instances solved against time")


def time_scatter(verdict: Verdict) -> go.Figure:
    """Returns the winner's mean time against the standard's on each instance. An unsolved run counts as the cutoff."""
    figure, cutoff, least = go.Figure(), verdict.header.objective.cutoff or 0, np.inf
    for (where, instances), colour in zip(verdict.sets.items(), (WINNER, OTHERS[0]), strict=False):
        theirs, ours = (
            np.nan_to_num(_times(verdict, each, where), nan=cutoff).mean(axis=1)
            for each in (verdict.standard, verdict.winner)
        )
        names, least = [label(verdict.header.instances[at].name) for at in instances], min(least, *theirs, *ours)
        figure.add_scatter(
            name=f"{where} instances",
            x=theirs.tolist(),
            y=ours.tolist(),
            hovertext=names,
            mode="markers",
            marker_color=colour,
        )
    ends = [least / 1.5, cutoff]
    figure.add_scatter(name="equal time", x=ends, y=ends, mode="lines", line={"color": MUTED, "dash": "dash"})
    figure.update_xaxes(title=f"{verdict.header.wording.standard_title} (s)", **logarithmic(ends))
    figure.update_yaxes(title="the winner (s)", **logarithmic(ends))
    return finish(figure, "Mean time on each instance, with an unsolved run at the cutoff", 520)


def core_figure(verdict: Verdict) -> go.Figure | None:
    """Returns the cores in use against the study's time, with a colour for each phase."""
    if (use := core_use(verdict.history)) is None:
        return None
    figure, middles = go.Figure(), (use.seconds[:-1] + use.seconds[1:]) / 2
    for (phase, cores), colour in zip(use.by_phase.items(), itertools.cycle([WINNER, STANDARD, *OTHERS])):
        line = {"color": colour, "width": 0, "shape": "hvh"}
        figure.add_scatter(
            name=phase, x=middles.round(3).tolist(), y=cores.round(2).tolist(), stackgroup="all", line=line
        )
    total = np.sum(list(use.by_phase.values()), axis=0)
    figure.update_xaxes(title="seconds since the first run, without breaks of over a minute")
    figure.update_yaxes(title="cores in use", rangemode="tozero")
    return finish(
        figure, f"Use of cores: {total.mean():.1f} on average, and {total.max():.1f} at the most", 360, showlegend=True
    )
