"""The report's figures of final results: heat maps, the Pareto front, the axes' importance and the solution."""

from typing import Any

import numpy as np
import pandas as pd

from irsmd_dist.analysis.formatting import measure_label, measure_text, number, setting_text
from irsmd_dist.analysis.plot_data import BEST_COLOUR, COLOURS, frontier_line, pareto_scales, scale_for
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.analysis.report import style
from irsmd_dist.analysis.settings_text import point_texts
from irsmd_dist.results.manifest import StoredReference

_SHADES = [[0, "#0b4f86"], [0.5, "#7db8dc"], [1, "#f1f6fb"]]
_MOST_PIXELS = 512  # along a picture's side
_MOST_LABELLED = 8, 14  # columns and rows of a map whose cells have room for their values


def heat_map(ranking: Ranking, cells: pd.DataFrame, x: str, y: str, measure: str) -> style.Figure:
    """Draw a heat map of the result `measure` over the settings named `x` and `y`, for the HTML report.

    `cells` has a row of results for each cell. One case is special: the exponents a and b, with which the step size and
    the regularisation weight decay in IR-SMD (iterative regularized stochastic mirror descent). Their map is drawn to
    scale, and outlines the region in which Amini and Yousefian's Theorem 1 proves convergence.
    """
    xs, ys = cells.groupby("column")[x].first(), cells.groupby("row")[y].first()
    plane = (x, y) == ("a", "b") and ranking.best["method"] == "ir-smd"
    values = cells[measure].where(cells["share_diverged"] == 0).replace(np.inf, np.nan)
    scale = scale_for(values)
    shade = np.log10(scale.positions(values)) if scale.log else values
    roomy = len(xs) <= _MOST_LABELLED[0] and len(ys) <= _MOST_LABELLED[1]
    labels = pd.Series([_cell_text(cell, measure, roomy) for cell in cells.to_dict("records")], cells.index)

    def grid(column: pd.Series) -> pd.DataFrame:
        return cells.assign(value=column).pivot(index="row", columns="column", values="value")

    ticks = np.unique(np.linspace(shade.min(), shade.max(), 4))
    tick_texts = [measure_text(measure, 10**tick if scale.log else tick, short=True) for tick in ticks]
    if scale.floor:
        tick_texts[0] = "0"
    at_x, at_y = (xs, ys) if plane else (xs.index.to_series(), ys.index.to_series())
    trace = {
        "type": "heatmap",
        "x": at_x.tolist(),
        "y": at_y.tolist(),
        "z": grid(shade).to_numpy().tolist(),
        "text": grid(labels).fillna("").to_numpy().tolist(),
        "hovertext": grid(_hover(ranking, cells)).fillna("").to_numpy().tolist(),
        "texttemplate": "%{text}",
        "textfont": {"size": 11},
        "hoverinfo": "text",
        "colorscale": _SHADES,
        "colorbar": {
            "thickness": 10,
            "outlinewidth": 0,
            "tickvals": ticks.tolist(),
            "ticktext": tick_texts,
        },
        "xgap": 2,
        "ygap": 2,
    }
    chosen = cells.iloc[0]
    (x0, x1), (y0, y1) = _extent(at_x, chosen["column"]), _extent(at_y, chosen["row"])
    outline = {"type": "rect", "x0": x0, "x1": x1, "y0": y0, "y1": y1}
    return style.figure(
        [trace, _THEOREM_1] if plane else [trace],
        max(280, min(460, 110 + 30 * len(ys))) + (80 if plane else 0),
        title={"text": measure_label(measure), "font": {"size": 13}},
        shapes=[outline | {"line": {"color": BEST_COLOUR, "width": 3}}],
        xaxis=_map_axis(x, xs, at_x) | (_around(xs, 0.5) if plane else {}),
        yaxis=_map_axis(y, ys, at_y) | (_around(ys, 0.5) if plane else {}),
        showlegend=plane,
    )


# a > 1/2, b > 0 and a + b < 1; a > b follows.
_THEOREM_1 = {
    "x": [0.5, 1, 0.5, 0.5],
    "y": [0, 0, 0.5, 0],
    "mode": "lines",
    "name": "Theorem 1",
    "line": {"color": COLOURS[1], "width": 2, "dash": "dash"},
    "hoverinfo": "skip",
}


def _cell_text(cell: dict[str, Any], measure: str, roomy: bool) -> str:
    if cell["share_diverged"] != 0:
        return "×" if cell["share_diverged"] > 0 else ""
    text = measure_text(measure, cell[measure], short=True) if roomy else " "
    return text if cell["within_tolerance"] else f"({text})"


def _extent(centres: pd.Series, index: int) -> tuple[float, float]:
    """Return where cell number `index` of a heat map starts and ends on one axis, given all the cells' `centres`.

    Plotly puts each edge half-way between two centres.
    """
    padded = np.pad(centres.to_numpy(float), 1, mode="reflect", reflect_type="odd")
    return (padded[index] + padded[index + 1]) / 2, (padded[index + 1] + padded[index + 2]) / 2


def _around(centres: pd.Series, corner: float) -> dict[str, Any]:
    """Return Plotly's range for a heat map's axis, wide enough for the cells at `centres` and the value `corner`.

    The map outlines the region of parameters in which convergence is proven, and `corner` keeps one corner of that
    outline in view. Showing the whole region would dwarf a fine grid of cells.
    """
    low, high = min(_extent(centres, 0)[0], corner), max(_extent(centres, len(centres) - 1)[1], corner)
    return {"range": [low - (high - low) / 10, high + (high - low) / 10]}


def _map_axis(name: str, values: pd.Series, places: pd.Series) -> dict[str, Any]:
    """Return Plotly's options for a heat map's axis, which shows the `values` of the setting `name` at `places`.

    At most 12 of the values get a label.
    """
    step = -(-len(values) // 12)
    texts = [style.literal(setting_text(name, value)) for value in values.iloc[::step]]
    return style.axis(name, tickvals=places.iloc[::step].tolist(), ticktext=texts, showgrid=False)


def _hover(ranking: Ranking, points: pd.DataFrame) -> pd.Series:
    """Write the text that a plot shows when the mouse is over a choice of settings, for each row of `points`.

    It gives the settings and the two results by which they are ranked, by default the errors in the loss f and in the
    regulariser h.
    """
    lines = pd.Series([style.literal(text) for text in point_texts(ranking, points)], points.index, object)
    for measure in (ranking.feasibility, ranking.optimality):
        lines += [f"<br>{measure_label(measure)}: {measure_text(measure, value)}" for value in points[measure]]
    return lines


def pareto(ranking: Ranking, front: pd.DataFrame, behind: pd.DataFrame, reference: StoredReference) -> style.Figure:
    """Draw a scatter plot of the regulariser h against the error in the loss, |f − f*|, for the HTML report.

    Each dot is a choice of settings. `front` has those that no other beats in both, and `behind` has others to show.
    Below them runs a proven lower bound on h, if there is one in `reference`, the record of what is known of the exact
    solution.
    """
    measure, chosen = ranking.feasibility, ranking.points.head(1)
    everything = pd.concat([front, behind])
    x_scale, y_scale = pareto_scales(ranking, everything)

    def dots(name: str, points: pd.DataFrame, mode: str = "markers", **marker: Any) -> dict[str, Any]:
        return {
            "name": name,
            "x": x_scale.positions(points[measure]).tolist(),
            "y": y_scale.positions(points["h"]).tolist(),
            "mode": mode,
            "marker": marker,
            "line": {"shape": "hv", "width": 1.5, "color": marker["color"]},
            "hovertext": _hover(ranking, points).tolist(),
            "hoverinfo": "text",
        }

    traces = [
        dots("other points", behind, color=style.GREY, size=5, opacity=0.55),
        dots("Pareto front", front, "lines+markers", color=COLOURS[0], size=7),
        dots("best point", chosen, color=BEST_COLOUR, size=15, symbol="star"),
    ]
    if (
        line := frontier_line(
            reference, x_scale.positions(everything[measure]), ranking.threshold, measure, x_scale.log
        )
    ) is not None:
        drawn = line[line["h"] > 0] if y_scale.log else line
        curve = {"x": drawn[measure].tolist(), "y": drawn["h"].tolist(), "mode": "lines", "hoverinfo": "skip"}
        traces.insert(0, curve | {"name": "no point lies below", "line": {"color": COLOURS[2], "width": 2.5}})
    shapes = []
    if ranking.threshold > 0 or not x_scale.log:
        shapes.append(style.guide("tolerance", x="x", at=ranking.threshold))
    if x_scale.floor:
        shapes.append(style.guide("exactly 0", x="x", at=x_scale.floor))
    if (h_star := ranking.best["h_star"]) > 0 or (pd.notna(h_star) and not y_scale.log):
        shapes.append(style.guide("h*", y="y", at=h_star))
    return style.figure(
        traces,
        400,
        shapes=shapes,
        xaxis=style.axis(measure_label(measure), x_scale),
        yaxis=style.axis("h", y_scale),
    )


def importance(ranking: Ranking, shares: pd.DataFrame) -> style.Figure:
    """Draw a bar chart of how much each setting matters: the share of the variance in the results that it explains.

    `shares` has a row for each setting, with one share for the error in the loss f, and one for the result by which
    settings are ranked, by default the error in the regulariser h.
    """
    measures = {"feasibility": ranking.feasibility, "optimality": ranking.optimality}
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": measure_label(measure),
            "x": shares[column].fillna(0).tolist(),
            "y": [style.literal(axis) for axis in shares["axis"]],
            "marker": {"color": colour},
            "texttemplate": "%{x:.0%}",
            "textposition": "outside",
            "hoverinfo": "skip",
        }
        for (column, measure), colour in zip(measures.items(), COLOURS, strict=False)
    ]
    return style.figure(
        traces,
        110 + 46 * len(shares),
        xaxis=style.axis("share of the variance", tickformat=".0%", range=[0, 1.08]),
        yaxis=style.axis(type="category", autorange="reversed"),
    )


def bars(entries: pd.DataFrame) -> style.Figure:
    """Draw some entries of a solution x as a bar chart, each labelled with the name of its variable.

    The bars are placed by row number and not by name, since names may repeat.
    """
    places = list(range(len(entries)))
    names = [style.literal(name if len(name) <= 40 else f"{name[:39]}…") for name in entries["feature"]]
    trace = {
        "type": "bar",
        "orientation": "h",
        "x": entries["x"].tolist(),
        "y": places,
        "marker": {"color": [COLOURS[int(value < 0)] for value in entries["x"]]},
        "text": [number(value, 4) for value in entries["x"]],
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "skip",
    }
    traces = [trace | {"name": "solution", "showlegend": False}]
    if "x_star" in entries:
        marker = {"symbol": "line-ns-open", "size": 15, "color": style.INK, "line": {"width": 2.5}}
        traces[0] |= {"textposition": "inside", "insidetextanchor": "start"}
        traces.append(
            {
                "name": "x*",
                "x": entries["x_star"].tolist(),
                "y": places,
                "mode": "markers",
                "marker": marker,
                "hoverinfo": "x",
            }
        )
    return style.figure(
        traces,
        90 + 22 * len(entries),
        showlegend=len(traces) > 1,
        xaxis=style.axis("value", zeroline=True, zerolinecolor=style.GREY),
        yaxis=style.axis(tickvals=places, ticktext=names, range=[len(places) - 0.4, -0.6], showgrid=False),
    )


def picture(name: str, cells: np.ndarray, ends: tuple[float, float]) -> style.Figure:
    """Draw the matrix `cells` as a grey image titled `name`, in which the two values `ends` are black and white.

    Of a large matrix only every few rows and columns are drawn, to keep the web page small.
    """
    step = -(-max(cells.shape) // _MOST_PIXELS)
    shown = [[float(f"{value:.3g}") for value in row] for row in cells[::step, ::step]]
    trace = {"type": "heatmap", "z": shown, "dx": step, "dy": step, "zmin": ends[0], "zmax": ends[1]}
    trace |= {"colorscale": [[0, "black"], [1, "white"]], "colorbar": {"thickness": 10, "outlinewidth": 0}}
    plain = {"visible": False, "constrain": "domain"}
    title = {"text": name, "font": {"size": 13}}
    return style.figure(
        [trace], 420, title=title, xaxis=plain, yaxis=plain | {"autorange": "reversed", "scaleanchor": "x"}
    )


def profile(solution: pd.DataFrame) -> style.Figure:
    """Plot the entries of a solution vector x against their index, over the vector that it should match, if known.

    That is the true x from which the data was generated, or else the exact solution x*.
    """
    known = {"true_x": ("true x", style.GREY, 5)} if "true_x" in solution else {"x_star": ("x*", style.GREY, 5)}
    lines = known | {"x": ("solution", COLOURS[0], 2)}
    traces = [
        {"name": name, "x0": 1, "y": solution[column].tolist(), "line": {"color": colour, "width": width}}
        | {"mode": "lines" if len(solution) > 1 else "markers"}
        for column, (name, colour, width) in lines.items()
        if column in solution
    ]
    return style.figure(traces, 340, xaxis=style.axis("coordinate"), yaxis=style.axis("value"))
