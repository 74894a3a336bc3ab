"""What all figures and pages share."""

import html
import itertools
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from mbotune.base.files import printable

# Okabe and Ito's colours, which colour-blind readers can tell apart.
WINNER, STANDARD, MUTED = "#0072B2", "#D55E00", "#B0B0B0"
OTHERS = ("#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("solid", "dash", "dot", "dashdot")
_LEGEND_WIDTH, _LEGEND_LINE = 90, 20  # characters in a line of a legend, and its pixels
_LEAST_LOG_RATIO = 5
_LONGEST_TICK = 32  # characters; a longer label would leave its figure no room


def label(text: object) -> str:
    """Returns text escaped for Plotly, which reads tags in labels."""
    return html.escape(printable(str(text)), quote=False)


def shortened(names: Sequence[str]) -> list[str]:
    """Returns the names with the middle of long ones left out, except where two would then look the same."""
    half = _LONGEST_TICK // 2
    short = [name if len(name) <= _LONGEST_TICK else f"{name[:half]}…{name[1 - half :]}" for name in names]
    return [cut if short.count(cut) == 1 else name for name, cut in zip(names, short, strict=True)]


def logarithmic(values: Iterable[float]) -> dict[str, Any]:
    """Returns the keys of a logarithmic axis for these values, or of a linear one if they lie close together.

    The ticks are our own, as Plotly labels 0.02 as 2, and a millionth as 1μ.
    """
    positive = [value for value in values if 0 < value < math.inf]
    if not positive or max(positive) < _LEAST_LOG_RATIO * min(positive):
        return {"type": "linear"}
    powers = range(math.floor(math.log10(min(positive))), math.ceil(math.log10(max(positive))) + 1)
    factors = (1, 2, 5) if len(powers) <= 4 else (1,)
    ticks = [float(f"{factor}e{power}") for power in powers[:: len(powers) // 6 + 1] for factor in factors]
    return {"type": "log", "tickvals": ticks, "ticktext": [f"{tick:g}" for tick in ticks]}


def lines_for(names: Sequence[str], standard: str) -> dict[str, dict[str, str]]:
    """Returns a colour and a dash for each name's line. The standard has the colour that it has in every figure."""
    looks = itertools.cycle(itertools.product(_DASHES, (WINNER, *OTHERS, "#000000")))
    others = [name for name in names if name != standard]
    lines = {name: {"color": colour, "dash": dash} for name, (dash, colour) in zip(others, looks, strict=False)}
    return lines | {standard: {"color": STANDARD, "dash": "solid"}}


def legend_height(names: Sequence[str]) -> int:
    """Returns about how many pixels a legend of these names needs beyond its first line."""
    in_a_line = max(_LEGEND_WIDTH // (max(map(len, names)) + 6), 1)
    return _LEGEND_LINE * (math.ceil(len(names) / in_a_line) - 1)


def finish(figure: go.Figure, title: str, height: int = 420, legend_room: int = 0, **layout: Any) -> go.Figure:
    figure.update_layout(
        template="none",  # a template would be stored again with each figure in the dashboard
        title={"text": title, "x": 0, "xref": "paper", "yanchor": "top", "font": {"size": 15}},
        margin={"l": 70, "r": 30, "t": 100 + legend_room, "b": 60},
        legend={"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        **layout,
    )
    return resized(figure, height + legend_room).update_xaxes(automargin=True).update_yaxes(automargin=True)


def resized(figure: go.Figure, height: int) -> go.Figure:
    return figure.update_layout(height=height, title_y=1 - 34 / height)


def page(title: str, sections: list[tuple[str, list[Any]]]) -> str:
    """Returns one HTML file that needs no network. A section holds sentences, tables and figures."""
    return rendered("page.html.jinja", title=title, sections=sections, plotly=get_plotlyjs())


def rendered(template: str, folder: Path = Path(__file__).parent, **content: Any) -> str:
    """Returns a template of this `folder`, filled in. Every text is escaped."""
    import jinja2  # a study's figures need none

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(folder), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.tests["figure"] = lambda item: isinstance(item, go.Figure)
    return environment.get_template(template).render(**content)
