"""What all figures and pages share."""

import html
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import plotly.graph_objects as go
import plotly.io
from plotly.offline import get_plotlyjs

from mbotune.base.files import printable
from mbotune.studies.pages.templates import rendered

# Okabe and Ito's colours, which colour-blind readers can tell apart.
WINNER, STANDARD, MUTED = "#0072B2", "#D55E00", "#B0B0B0"
OTHERS = ("#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("solid", "dash", "dot", "dashdot")
_LEGEND_WIDTH, _LEGEND_LINE = 90, 20  # characters in a line of a legend, and its pixels
_LEAST_LOG_RATIO = 5
_LONGEST_TICK = 48  # characters; a longer label would leave its figure no room
_PHONE_LINE = 36  # characters of a title that fit a phone's width
LETTER = 7  # pixels that a character of a tick takes
_LEAST_PANEL, _TITLE_ROOM = 230, 40  # pixels
_PLOT_OPTIONS = {"displaylogo": False, "showSendToCloud": False}


def label(text: object) -> str:
    """Returns text escaped for Plotly, which reads tags in labels."""
    return html.escape(printable(str(text)), quote=False)


def wrapped(escaped: str, width: int = _PHONE_LINE) -> str:
    """Returns a label in lines of about `width` characters. A line ends after a space or a sign that joins words."""
    lines = [""]
    for word in re.split(r"(?<=[ _+/-])", escaped.replace("<br>", " ")):
        if lines[-1] and len(html.unescape(lines[-1] + word.rstrip())) > width:
            lines.append("")
        lines[-1] += word
    return "<br>".join(line.rstrip() for line in lines)


def longest_line(labels: Iterable[str]) -> int:
    return max((len(html.unescape(line)) for each in labels for line in each.split("<br>")), default=0)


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
    """Returns the figure with the title, the margins and the legend that all have."""
    height += legend_room
    figure.update_layout(
        template="none",  # a template would be stored again with each figure in the dashboard
        height=height,
        title={
            "text": title,
            "x": 0,
            "xref": "paper",
            "y": _title_place(height),
            "yanchor": "top",
            "font": {"size": 15},
        },
        margin={"l": 70, "r": 30, "t": 100 + legend_room, "b": 60},
        legend={"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        **layout,
    )
    for axis in figure.select_xaxes(lambda axis: axis.title.text):
        axis.title.text = wrapped(axis.title.text)
    for axis in (*figure.select_xaxes(), *figure.select_yaxes()):
        axis.automargin = True
    return figure


def _title_place(height: int) -> float:
    return 1 - 34 / height


def as_card(figure: go.Figure, height: int) -> go.Figure:
    """Returns a figure for a card of the dashboard, which is narrow and would cut off a long title."""
    title = {"text": wrapped(figure.layout.title.text), "xref": "container", "x": 0.02, "y": _title_place(height)}
    return figure.update_layout(height=height, title=title)


class Embedded(NamedTuple):
    """A figure as a part of a page. Plotly cuts off a title that does not fit, so the page prints it above."""

    title: str
    html: str
    least_width: int  # pixels; on a narrower screen it scrolls sideways


def embedded(figure: go.Figure, id: str) -> Embedded:
    data = figure.to_dict()
    layout = data["layout"]
    title = html.unescape(layout.pop("title")["text"])
    layout["margin"]["t"] -= _TITLE_ROOM
    layout["height"] -= _TITLE_ROOM
    columns = len({axis.domain for axis in figure.select_xaxes()})
    ticks = longest_line(tick for axis in figure.select_yaxes() for tick in axis.ticktext or ())
    plot = plotly.io.to_html(data, _PLOT_OPTIONS, include_plotlyjs=False, full_html=False, validate=False, div_id=id)
    return Embedded(title, plot, columns * (_LEAST_PANEL + LETTER * ticks))


def page(title: str, sections: list[tuple[str, list[Any]]]) -> str:
    """Returns one HTML file that needs no network. A section holds sentences, tables and figures."""
    filled = [(heading, items) for heading, items in sections if items]
    shown = [(heading, _with_embedded(items, number)) for number, (heading, items) in enumerate(filled, 1)]
    return rendered("page.html.jinja", title=title, sections=shown, plotly=get_plotlyjs())


def _with_embedded(items: list[Any], section: int) -> list[Any]:
    return [
        embedded(item, f"figure-{section}-{place}") if isinstance(item, go.Figure) else item
        for place, item in enumerate(items, 1)
    ]
