"""Figures of the points' final results: the frontier plot and the heat map."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Rectangle

from irsmd_dist.analysis import plot_data
from irsmd_dist.analysis.formatting import measure_label, measure_text, setting_text
from irsmd_dist.analysis.plot_data import BEST_COLOUR, COLOURS
from irsmd_dist.analysis.plots.paper import PaperFigure, guide, literal, set_axis
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.results.manifest import StoredReference

_CELL_INCHES = 0.38  # the width that a cell needs to show its value
_MOST_TICKS = 8


def frontier(ranking: Ranking, reference: StoredReference, width: float) -> PaperFigure:
    """Draw a scatter plot of the regulariser h against the error in the loss, |f − f*|, for the settings tried.

    Below the dots runs a proven lower bound on h at each loss, if there is one in `reference`, the record of what is
    known of the exact solution. `width` is in inches.
    """
    (front, behind), measure = plot_data.pareto_points(ranking), ranking.feasibility
    x, y = plot_data.pareto_scales(ranking, shown := pd.concat([front, behind]))
    figure = PaperFigure(figsize=(width, 0.85 * width), layout="constrained")
    panel = figure.subplots()
    if (
        line := plot_data.frontier_line(reference, x.positions(shown[measure]), ranking.threshold, measure, x.log)
    ) is not None:
        line = line[line["h"] > 0] if y.log else line
        panel.plot(line[measure], line["h"], color="black", linewidth=1, label="no point lies below")
    styles = {
        "other points": (behind, {"marker": "o", "color": "0.65", "markersize": 2.5}),
        "Pareto front": (front, {"marker": "s", "color": COLOURS[0], "markersize": 3}),
        "best point": (
            ranking.points.head(1),
            {"marker": "*", "color": BEST_COLOUR, "markersize": 10, "mec": "black", "mew": 0.5},
        ),
    }
    for label, (points, style) in styles.items():
        if len(points):
            panel.plot(x.positions(points[measure]), y.positions(points["h"]), linestyle="none", label=label, **style)  # type: ignore[arg-type]
    set_axis(panel, "x", measure_label(measure), x)
    set_axis(panel, "y", "h", y)
    if x.floor:
        guide(panel, "x", x.floor, "exactly 0")
    if ranking.threshold > 0:
        guide(panel, "x", ranking.threshold, "tolerance")
    if ranking.best["h_star"] > 0 or (pd.notna(ranking.best["h_star"]) and not y.log):
        guide(panel, "y", ranking.best["h_star"], "h*")
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def heat_map(ranking: Ranking, x: str, y: str, measure: str, width: float) -> PaperFigure:
    """Draw a heat map of the result `measure` over the settings named `x` and `y`. `width` is in inches.

    Each cell shows the best choice of settings that has its two values. Brackets mean that its loss f is not within the
    tolerance of the least loss, and × that it diverged.
    """
    cells = plot_data.best_cells(ranking, x, y)
    values = cells[measure].where(cells["share_diverged"] == 0).replace(np.inf, np.nan)
    scale = plot_data.scale_for(values)
    shades = cells.assign(value=scale.positions(values)).pivot(index="row", columns="column", values="value")
    norm, colours = LogNorm() if scale.log and scale.decades > 1 else Normalize(), colormaps["cividis"]
    figure = PaperFigure(figsize=(width, 0.8 * width), layout="constrained")
    panel = figure.subplots()
    figure.colorbar(panel.pcolormesh(shades.to_numpy(float), norm=norm, cmap=colours), label=measure_label(measure))
    is_roomy = shades.shape[1] * _CELL_INCHES <= 0.65 * width and len(shades) <= 14
    for cell, value in zip(cells.to_dict("records"), values, strict=True):
        text = measure_text(measure, value, short=True)
        text = text if cell["within_tolerance"] else f"({text})"
        is_dark = pd.notna(value) and norm(max(value, scale.floor or value)) < 0.5
        text = "×" if cell["share_diverged"] > 0 else (text if is_roomy else "")
        panel.text(
            cell["column"] + 0.5,
            cell["row"] + 0.5,
            text,
            color="white" if is_dark else "black",
            ha="center",
            va="center",
            size=6.5,
        )
    panel.add_patch(
        Rectangle(
            tuple(cells.iloc[0][["column", "row"]]), 1, 1, fill=False, color=BEST_COLOUR, linewidth=2, clip_on=False
        )
    )
    for axis, name, place in ((panel.xaxis, x, "column"), (panel.yaxis, y, "row")):
        ticks = cells.groupby(place)[name].first()
        ticks = ticks.iloc[:: -(-len(ticks) // _MOST_TICKS)]
        axis.set_ticks(ticks.index + 0.5, [literal(setting_text(name, value)) for value in ticks])
        axis.set_label_text(literal(name))
    return figure
