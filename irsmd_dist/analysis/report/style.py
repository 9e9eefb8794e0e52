"""The look that the report's figures share. Figures are plain dicts, because Plotly's classes are slow."""

import html
from typing import Any

from irsmd_dist.analysis.plot_data import COLOURS, AxisScale

Figure = dict[str, Any]

INK, GREY, GRID = "#1c2430", "#8a94a3", "#e8ebf0"
COLOURS_AND_DASHES = [(colour, dash) for dash in ("solid", "dash") for colour in COLOURS]


def literal(text: str) -> str:
    """Escape the user's text, so that Plotly does not read HTML tags in it."""
    return html.escape(text, quote=False)


def axis(title: str = "", scale: AxisScale | None = None, **more: Any) -> dict[str, Any]:
    """Return Plotly's options for one axis in the report's style. `more` adds or overrides options."""
    log: dict[str, Any] = {}
    if scale and scale.log:
        log = {"type": "log", "exponentformat": "power", "minorloglabels": "complete"}
        # Over a few decades Plotly's own ticks are crowded.
        if scale.decades <= 1.8:
            log |= {"tickformat": ".6~g"} | ({"dtick": "D2"} if scale.decades > 0.6 else {})
        elif scale.decades < 7:
            log["dtick"] = 1
    return {
        "title": {"text": literal(title), "standoff": 8},
        "gridcolor": GRID,
        "linecolor": GREY,
        "showline": True,
        "zeroline": False,
        "automargin": True,
        **log,
        **more,
    }


def figure(traces: list[dict[str, Any]], height: int, **layout: Any) -> Figure:
    """Make a Plotly figure in the report's style, from its data series `traces`, height in pixels and layout."""
    shared = {
        "height": height,
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "margin": {"l": 60, "r": 16, "t": 28, "b": 44},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "tracegroupgap": 0},
        "hovermode": "closest",
    }
    return {"data": traces, "layout": shared | layout}


def guide(name: str, x: str | None = None, y: str | None = None, at: float = 0.0) -> dict[str, Any]:
    """Return a dotted line across a Plotly panel at the value `at`, labelled `name`.

    Give the id of a horizontal axis as `x`, such as "x2", for a vertical line, or that of a vertical axis as `y` for a
    horizontal line.
    """
    line = {"type": "line", "line": {"color": GREY, "width": 1.2, "dash": "dot"}}
    label: dict[str, Any] = {"text": name, "font": {"size": 11, "color": "#5b6675"}}
    if x:
        place = {"xref": x, "x0": at, "x1": at, "yref": f"y{x[1:]} domain", "y0": 0, "y1": 1}
        label |= {"textposition": "end", "textangle": 0, "xanchor": "left", "yanchor": "top"}
    else:
        place = {"yref": y, "y0": at, "y1": at, "xref": f"x{str(y)[1:]} domain", "x0": 0, "x1": 1}
        label |= {"textposition": "start", "xanchor": "left", "yanchor": "bottom"}
    return line | place | {"label": label}
