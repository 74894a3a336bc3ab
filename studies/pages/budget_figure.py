"""Which configuration wins at which budget, as a figure."""

from collections.abc import Sequence

import plotly.graph_objects as go
from plotly.subplots import make_subplots

from mbotune.studies.analysis.by_budget import Standing
from mbotune.studies.analysis.validated import Validated
from mbotune.studies.pages.figures import error_bars, gain_title
from mbotune.studies.pages.style import finish, label, legend_height, lines_for


def budget_figure(result: Validated, standings: Sequence[Standing]) -> go.Figure:
    """Returns each entry's gain over the standard against the budget, so the highest line is the best there."""
    standard = result.standard_entry
    entries = result.distinct_entries
    legend = {entry.name: label(f"{result.all_names(entry)}: {result.entry_label(entry)}") for entry in entries}
    lines = lines_for(list(legend), standard=standard.name)
    figure = make_subplots(1, len(result.sets))
    drawn = []
    for column, where in enumerate(result.sets, 1):
        own = [standing for standing in standings if standing.where == where]
        budgets = [label(standing.budget) for standing in own]
        for entry in entries:
            gains = [result.figure(result.entry_gain(entry, standard, standing.instances)) for standing in own]
            drawn += gains
            figure.add_scatter(
                x=budgets,
                y=[gain.value for gain in gains],
                error_y=error_bars(gains),
                mode="lines+markers",
                line=lines[entry.name],
                name=legend[entry.name],
                legendgroup=label(entry.name),
                showlegend=column == 1,
                row=1,
                col=column,
            )
        figure.update_xaxes(title=f"budget, on the {where} instances", type="category", col=column)
    figure.update_yaxes(title=gain_title(result.objective.gain_scale, drawn), col=1)
    title = f"Gain over {result.header.wording.standard_title} at each budget, with its 95% interval"
    return finish(figure, label(title), legend_room=legend_height(list(legend.values())))
