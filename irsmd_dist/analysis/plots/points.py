"""Where the points ended: against the frontier, or as a map over two axes."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Rectangle

from irsmd_dist.analysis import views
from irsmd_dist.analysis.plots.paper import PaperFigure, guide, literal, name_of, set_axis
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.analysis.views import CHOSEN, COLOURS
from irsmd_dist.analysis.words import number, setting_text
from irsmd_dist.results.manifest import StoredReference

_CELL_INCHES = 0.38  # that a value needs
_MOST_TICKS = 8


def frontier(ranking: Ranking, reference: StoredReference, width: float) -> PaperFigure:
    (front, behind), measure = views.cloud(ranking), ranking.feasibility
    x, y = views.cloud_scales(ranking, shown := pd.concat([front, behind]))
    figure = PaperFigure(figsize=(width, 0.85 * width), layout="constrained")
    panel = figure.subplots()
    if (line := views.frontier(reference, x.place(shown[measure]), ranking.threshold, measure, x.log)) is not None:
        line = line[line["h"] > 0] if y.log else line
        panel.plot(line[measure], line["h"], color="black", linewidth=1, label="no point lies below")
    styles = {
        "other points": (behind, {"marker": "o", "color": "0.65", "markersize": 2.5}),
        "Pareto front": (front, {"marker": "s", "color": COLOURS[0], "markersize": 3}),
        "best point": (
            ranking.points.head(1),
            {"marker": "*", "color": CHOSEN, "markersize": 10, "mec": "black", "mew": 0.5},
        ),
    }
    for label, (points, style) in styles.items():
        if len(points):
            panel.plot(x.place(points[measure]), y.place(points["h"]), linestyle="none", label=label, **style)  # type: ignore[arg-type]
    set_axis(panel, "x", name_of(measure), x)
    set_axis(panel, "y", "h", y)
    if x.floor:
        guide(panel, "x", x.floor, "exactly 0")
    if ranking.threshold > 0:
        guide(panel, "x", ranking.threshold, "tolerance")
    if ranking.chosen["h_star"] > 0 or (pd.notna(ranking.chosen["h_star"]) and not y.log):
        guide(panel, "y", ranking.chosen["h_star"], "h*")
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def heat_map(ranking: Ranking, x: str, y: str, measure: str, width: float) -> PaperFigure:
    """A cell is the best point with those two values. Brackets mean outside the tolerance, and × diverged."""
    cells = views.best_cells(ranking, x, y)
    values = cells[measure].where(cells["share_diverged"] == 0).replace(np.inf, np.nan)
    scale = views.scale_for(values)
    shades = cells.assign(value=scale.place(values)).pivot(index="row", columns="column", values="value")
    norm, colours = LogNorm() if scale.log and scale.decades > 1 else Normalize(), colormaps["cividis"]
    figure = PaperFigure(figsize=(width, 0.8 * width), layout="constrained")
    panel = figure.subplots()
    figure.colorbar(panel.pcolormesh(shades.to_numpy(float), norm=norm, cmap=colours), label=name_of(measure))
    is_roomy = shades.shape[1] * _CELL_INCHES <= 0.65 * width and len(shades) <= 14
    for cell, value in zip(cells.to_dict("records"), values, strict=True):
        text = number(value, 2 if scale.decades > 0.5 else 3)
        text = text if cell["within_tolerance"] else f"({text})"
        is_dark = pd.notna(value) and norm(max(value, scale.floor or value)) < 0.5
        text = "×" if cell["share_diverged"] > 0 else text * is_roomy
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
        Rectangle(tuple(cells.iloc[0][["column", "row"]]), 1, 1, fill=False, color=CHOSEN, linewidth=2, clip_on=False)
    )
    for axis, name, place in ((panel.xaxis, x, "column"), (panel.yaxis, y, "row")):
        ticks = cells.groupby(place)[name].first()
        ticks = ticks.iloc[:: -(-len(ticks) // _MOST_TICKS)]
        axis.set_ticks(ticks.index + 0.5, [literal(setting_text(name, value)) for value in ticks])
        axis.set_label_text(literal(name))
    return figure
