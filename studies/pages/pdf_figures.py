"""Our Plotly figures as PDF files for a paper, drawn by Matplotlib, as Plotly's own export needs a browser."""

import html
import io
import textwrap
import warnings
from collections import defaultdict
from typing import Any

import matplotlib
import numpy as np
import plotly.graph_objects as go
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

Part = dict[str, Any]  # a trace, an axis or a layout, as Plotly has it

_WIDTH, _PIXELS_AN_INCH = 6.5, 125  # inches; and the scale from a figure's height on a screen
_STYLE: Any = {"font.size": 8, "pdf.fonttype": 42, "axes.spines.top": False, "axes.spines.right": False}
_MARKERS = {"circle": "o", "diamond": "D", "star": "*", "x": "X"}
_STEPS = {"hv": "steps-post", "hvh": "steps-mid"}
_DASHES = {"solid": "-", "dash": "--", "dot": ":", "dashdot": "-."}
_LEGEND_COLUMNS = 4
_LETTERS_ACROSS = 115  # of the texts on bars, over a whole axis
_NOTE_CHARACTERS, _MOST_NOTE_LINES, _NOTE_LINE = 115, 30, 0.12  # the last in inches
_TITLE_CHARACTERS = 85


def as_pdf(figure: go.Figure) -> bytes:
    """Returns a figure of scatter traces, horizontal bars and heat maps as a PDF file."""
    layout, panels = figure.layout.to_plotly_json(), defaultdict[str, list[Part]](list)
    for trace in (each.to_plotly_json() for each in figure.data):
        panels[trace.get("xaxis", "x").removeprefix("x")].append(trace)
    columns = len({tuple(layout.get(f"xaxis{panel}", {}).get("domain", ())) for panel in panels})
    # A name in a script that the font lacks is drawn as boxes.
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore", category=UserWarning):
        note = textwrap.wrap(layout.get("meta", {}).get("note", ""), _NOTE_CHARACTERS, max_lines=_MOST_NOTE_LINES)
        page = Figure((_WIDTH, layout["height"] / _PIXELS_AN_INCH + _NOTE_LINE * len(note)), layout="constrained")
        if note:
            page.supxlabel(_text("\n".join(note)), x=0.01, ha="left", fontsize=7)
        page.suptitle(_text(textwrap.fill(layout["title"]["text"], _TITLE_CHARACTERS)))
        for number, (panel, traces) in enumerate(panels.items(), 1):
            axes = page.add_subplot(-(-len(panels) // columns), columns, number)
            _draw_panel(axes, traces, layout.get(f"xaxis{panel}", {}), layout.get(f"yaxis{panel}", {}), layout)
        if "coloraxis" in layout:
            title, slimness = _title(layout["coloraxis"]["colorbar"]), layout["height"] / 20
            page.colorbar(page.axes[0].collections[0], ax=page.axes, label=title, aspect=slimness)
        if layout.get("showlegend", len(figure.data) > 1):
            longest = max(len(trace.name or "") for trace in figure.data)
            beside = min(max(_TITLE_CHARACTERS // (longest + 1), 1), _LEGEND_COLUMNS)
            place: Any = "outside upper right" if note else "outside lower center"
            page.legend(loc=place, ncols=beside, frameon=False)
        file = io.BytesIO()
        page.savefig(file, format="pdf", metadata={"CreationDate": None})
    return file.getvalue()


def _text(label: object) -> str:
    """Returns a label that was escaped for Plotly as Matplotlib takes it: as text, and not as a formula."""
    return html.unescape(str(label).replace("<br>", "\n")).replace("$", r"\$")


def _title(part: Part) -> str:
    return _text(part.get("title", {}).get("text", ""))


def _numbers(values: Any) -> Any:
    return np.array(values, np.float64)


def _draw_panel(axes: Axes, traces: list[Part], across: Part, down: Part, layout: Part) -> None:
    across, down = _with_places(traces, "x", across), _with_places(traces, "y", down)
    stacked = 0.0
    for place, trace in enumerate(traces):
        is_in_legend = trace.get("name") and len(trace["x"]) and trace.get("showlegend", True)
        name = _text(trace["name"]) if is_in_legend else None
        if trace["type"] == "heatmap":
            _draw_heat_map(axes, trace, layout["coloraxis"])
        elif trace["type"] == "bar":
            is_grouped = layout.get("barmode") != "overlay" and all(each["y"] == trace["y"] for each in traces)
            _draw_bars(axes, trace, name, place if is_grouped else 0, len(traces) if is_grouped else 1)
        elif "stackgroup" in trace:
            top = stacked + _numbers(trace["y"])
            axes.fill_between(trace["x"], stacked, top, step="mid", color=trace["line"]["color"], lw=0, label=name)
            stacked = top
        else:
            _draw_points(axes, trace, name)
    axes.autoscale_view()
    _lay_out_axis(axes, "x", across)
    _lay_out_axis(axes, "y", down)


def _with_places(traces: list[Part], side: str, axis: Part) -> Part:
    """Replaces the names on an axis of categories by their places, and returns the axis with those names as ticks."""
    names = list(dict.fromkeys(value for trace in traces for value in trace[side] if isinstance(value, str)))
    if not names:
        return axis
    for trace in traces:
        trace[side] = list(map(names.index, trace[side]))
    if "tickvals" in axis:
        axis = axis | {"tickvals": [names.index(each) if isinstance(each, str) else each for each in axis["tickvals"]]}
    slant = {"tickangle": -45} if side == "x" and len(names) > 3 else {}
    return {"tickvals": range(len(names)), "ticktext": names} | slant | axis


def _draw_heat_map(axes: Axes, trace: Part, scale: Part) -> None:
    shades = LinearSegmentedColormap.from_list("shades", list(map(tuple, scale["colorscale"])), 1024)
    axes.pcolormesh(
        trace["x"],
        trace["y"],
        _numbers(trace["z"]),
        cmap=shades,
        vmin=scale["cmin"],
        vmax=scale["cmax"],
        edgecolors="face",
        lw=0.2,
    )


def _draw_bars(axes: Axes, trace: Part, name: str | None, place: int, beside: int) -> None:
    """Draws them as one collection, as a schedule has thousands."""
    height = trace.get("width", 0.8) / beside
    middles, starts = _numbers(trace["y"]) + height * (place - (beside - 1) / 2), _numbers(trace.get("base", 0))
    ends = starts + _numbers(trace["x"])
    corners = [(starts, -1), (ends, -1), (ends, 1), (starts, 1)]
    outlines = np.array([np.broadcast_arrays(x, middles + side * height / 2) for x, side in corners]).transpose(2, 0, 1)
    colours = trace["marker"]["color"]
    colours = [_colour(each) for each in colours] if isinstance(colours, list | tuple) else colours
    axes.add_collection(PolyCollection(list(np.nan_to_num(outlines)), facecolors=colours, label=name))
    _draw_intervals(axes, trace | {"x": ends, "y": middles}, "black")
    room = np.full(len(ends), np.inf)
    if trace.get("textposition") == "inside":
        room = _LETTERS_ACROSS * (ends - starts) / (ends.max() or 1)
    texts = map(_text, trace.get("text", ()))
    for text, x, y, letters in zip(texts, np.nan_to_num((starts + ends) / 2), middles, room, strict=False):
        if len(text) <= letters:
            axes.text(x, y, text, ha="center", va="center", fontsize=5)


def _colour(plotly_colour: str) -> tuple[float, ...]:
    return tuple(int(part) / 255 for part in plotly_colour.strip("rgb()").split(","))


def _draw_intervals(axes: Axes, trace: Part, colour: str) -> None:
    for side in "xy":
        if bars := trace.get(f"error_{side}"):
            errors: Any = {f"{side}err": _numbers([bars["arrayminus"], bars["array"]])}
            axes.errorbar(
                _numbers(trace["x"]), _numbers(trace["y"]), fmt="none", color=colour, lw=0.8, capsize=2, **errors
            )


def _draw_points(axes: Axes, trace: Part, name: str | None) -> None:
    line, marker, mode = trace.get("line", {}), trace.get("marker", {}), trace.get("mode", "lines")
    colour, x, y = line.get("color", marker.get("color")), _numbers(trace["x"]), _numbers(trace["y"])
    if "lines" in mode:
        style: Part = {
            "drawstyle": _STEPS.get(line.get("shape"), "default"),
            "linestyle": _DASHES[line.get("dash", "solid")],
        }
        axes.plot(x, y, color=colour, lw=1.2, label=name, **style)
        name = None
    if "markers" in mode:
        symbols = np.broadcast_to(marker.get("symbol", "circle"), len(x))
        for symbol in dict.fromkeys(symbols.tolist()):
            shape, _, variant = symbol.partition("-")
            look = {
                "ms": 0.6 * marker.get("size", 6),
                "alpha": marker.get("opacity"),
                "mfc": "none" if variant else colour,
            }
            edge = "black" if "line" in marker else colour
            axes.plot(
                x[symbols == symbol], y[symbols == symbol], _MARKERS[shape], mec=edge, mew=0.5, label=name, **look
            )
            name = None
    for text, one, other in zip(trace.get("text", ()), x, y, strict=False):
        axes.annotate(_text(text), (one, other), (5, 0), textcoords="offset points", va="center")
    _draw_intervals(axes, trace, colour)


def _lay_out_axis(axes: Axes, side: str, axis: Part) -> None:
    own = axes.xaxis if side == "x" else axes.yaxis
    own.set_label_text(_title(axis))
    if axis.get("type") == "log":
        axes.set(**{f"{side}scale": "log"})
        own.set_minor_locator(NullLocator())
    low, high = axis.get("range", tuple(own.get_view_interval()))
    if "tickvals" in axis:
        slant: Part = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if "tickangle" in axis else {}
        own.set_ticks(list(axis["tickvals"]), list(map(_text, axis["ticktext"])), **slant)
    else:
        own.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    if axis.get("rangemode") == "tozero":
        low, high = min(low, 0), max(high, 0)
    if "zerolinecolor" in axis:
        axes.axvline(0, color=axis["zerolinecolor"], lw=1)
    axes.set(**{f"{side}lim": (high, low) if axis.get("autorange") == "reversed" else (low, high)})
