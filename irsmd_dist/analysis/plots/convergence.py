"""Measures against steps, rows or seconds: a line for each method, or for each value of an axis."""

from itertools import product
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from irsmd_dist.analysis import views
from irsmd_dist.analysis.curves import best_of_methods, mean_curves
from irsmd_dist.analysis.plots.paper import COLUMN_INCHES, PaperFigure, guide, literal, looks, name_of, set_axis
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.analysis.results import Results, read_rows
from irsmd_dist.analysis.words import setting_text
from irsmd_dist.core.errors import InputError

_USUAL = (("feasibility_gap", "f"), ("distance", "optimality_gap", "h"))  # of each, the first that is known
_PANEL_INCHES, _LEGEND_ROW_INCHES = 1.65, 0.16


def convergence(
    results: Results, ranking: Ranking, cost: str, measures: list[str], lines: list[str], width: float | None
) -> PaperFigure:
    """Each of `lines` gets a legend over its measures' panels. A line is the mean over paths, in their range's band."""
    families = {axis: _family(ranking, axis) for axis in lines}
    runs = ranking.runs[ranking.runs["point_id"].isin([point for names in families.values() for point in names])]
    curves = mean_curves(read_rows(results, "traces", runs["run_id"]), runs)
    measures = measures or [next((name for name in names if curves[name].notna().any()), "h") for names in _USUAL]
    if lacking := [name for name in measures if curves[name].isna().all()]:
        cure = "It needs test data." if lacking[0].startswith("test") else "It needs a reference."
        raise InputError(f'{results.folder}: the traces of "{ranking.problem}" have no {lacking[0]}. {cure}')

    columns = min(len(lines), 2)
    rows, width = -(-len(lines) // columns), width or COLUMN_INCHES * columns
    longest = max(len(name) for names in families.values() for name in names.values())
    across = max(1, int((width / columns - 0.2) / (0.45 + 0.055 * longest)))
    legend_rows = max(-(-len(names) // across) + (axis != "method") for axis, names in families.items())
    height = _PANEL_INCHES * len(measures) + _LEGEND_ROW_INCHES * legend_rows + 0.3
    figure = PaperFigure(figsize=(width, rows * height), layout="constrained")
    grid = figure.add_gridspec(rows * len(measures), columns)
    for (row, column), (axis, names) in zip(product(range(rows), range(columns)), families.items(), strict=False):
        panels = [figure.add_subplot(grid[row * len(measures) + at, column]) for at in range(len(measures))]
        own = curves[curves["point_id"].isin(names) & (curves[cost] > 0)]
        for panel, measure in zip(panels, measures, strict=True):
            _draw(panel, own, names, cost, measure)
            set_axis(panel, "x", views.COST_NAMES[cost] * (panel is panels[-1]), views.scale_for(own[cost]))
        _add_legend(panels[0], None if axis == "method" else literal(axis), across)
    return figure


def _add_legend(panel: Axes, title: str | None, across: int) -> None:
    """Above the panel, to be read along its rows. Matplotlib fills a legend column by column."""
    lines, _ = panel.get_legend_handles_labels()
    handles = [line for column in range(across) for line in lines[column::across]]
    where: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.45, 1), "columnspacing": 1}
    panel.legend(handles=handles, title=title, ncols=across, handlelength=2.6, **where)


def _family(ranking: Ranking, axis: str) -> dict[str, str]:
    """The points to draw, each with its label."""
    points = best_of_methods(ranking) if axis == "method" else views.longest_line(ranking, axis)
    return {row["point_id"]: setting_text(axis, row[axis]) for row in points[points["paths"] > 0].to_dict("records")}


def _draw(panel: Axes, curves: pd.DataFrame, names: dict[str, str], cost: str, measure: str) -> None:
    scale = views.scale_for(pd.concat([curves[measure], curves[f"{measure}_low"]]))
    scale = views.Scale(log=False) if measure == "test_accuracy" else scale
    for (point, name), look in zip(names.items(), looks(), strict=False):
        curve = curves[curves["point_id"] == point]
        mean, low, high = (scale.place(curve[measure + end]) for end in ("", "_low", "_high"))
        panel.plot(curve[cost], mean, label=literal(name), **look)
        panel.fill_between(curve[cost], low, high, color=look["color"], alpha=0.18, linewidth=0)
    set_axis(panel, "y", name_of(measure), scale)
    panel.set_ylim(top=views.ceiling(curves, measure, scale))
    if scale.floor:
        guide(panel, "y", scale.floor, "exactly 0")
