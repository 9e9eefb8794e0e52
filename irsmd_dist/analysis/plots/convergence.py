"""The convergence figure: measures against steps, rows or seconds."""

from itertools import product
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from irsmd_dist.analysis import plot_data
from irsmd_dist.analysis.curves import best_of_methods, mean_curves
from irsmd_dist.analysis.formatting import measure_label, setting_text
from irsmd_dist.analysis.plots.paper import COLUMN_INCHES, PaperFigure, guide, line_styles, literal, set_axis
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.analysis.selection import missing_measure
from irsmd_dist.analysis.stored import StoredSweep, read_rows
from irsmd_dist.results.measures import MEASURES

_DEFAULT_PANELS = (("feasibility_gap", "f"), ("distance", "optimality_gap", "h"))  # each shows the first that is known
_PANEL_INCHES, _LEGEND_ROW_INCHES = 1.65, 0.16


def convergence(
    results: StoredSweep, ranking: Ranking, cost: str, measures: list[str], lines: list[str], width: float | None
) -> PaperFigure:
    """Draw convergence curves: how the quantities in `measures`, such as the loss f, fall as the runs go on.

    `cost` is the column on the horizontal axis: steps, data rows read or seconds. Each name in `lines` is "method" or a
    setting, and gets panels with a curve for each of its values. A curve is the mean over runs that differ only in
    their random samples, in a band that shows their range. `width` is in inches.
    """
    families = {axis: _lines_for(ranking, axis) for axis in lines}
    runs = ranking.runs[ranking.runs["point_id"].isin([point for names in families.values() for point in names])]
    curves = mean_curves(read_rows(results, "traces", runs["run_id"]), runs)
    measures = measures or [
        next((name for name in names if curves[name].notna().any()), "h") for names in _DEFAULT_PANELS
    ]
    if lacking := [name for name in measures if curves[name].isna().all()]:
        raise missing_measure(results, ranking, lacking[0])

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
            set_axis(
                panel, "x", plot_data.COST_NAMES[cost] if panel is panels[-1] else "", plot_data.scale_for(own[cost])
            )
        _add_legend(panels[0], None if axis == "method" else literal(axis), across)
    return figure


def _add_legend(panel: Axes, title: str | None, across: int) -> None:
    """Put a legend of `across` columns above the panel, filled row by row. Matplotlib would fill it by columns."""
    lines, _ = panel.get_legend_handles_labels()
    handles = [line for column in range(across) for line in lines[column::across]]
    where: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.45, 1), "columnspacing": 1}
    panel.legend(handles=handles, title=title, ncols=across, handlelength=2.6, **where)


def _lines_for(ranking: Ranking, axis: str) -> dict[str, str]:
    """Choose which convergence curves to draw, to compare the values of the setting named `axis`.

    If `axis` is "method", they compare the methods instead. Each curve belongs to one choice of settings, and the
    result maps the id of that choice to its label in the legend.
    """
    points = best_of_methods(ranking) if axis == "method" else plot_data.fullest_line(ranking, axis)
    return {row["point_id"]: setting_text(axis, row[axis]) for row in points[points["paths"] > 0].to_dict("records")}


def _draw(panel: Axes, curves: pd.DataFrame, names: dict[str, str], cost: str, measure: str) -> None:
    """Plot the column `measure` of `curves` against its column `cost`, such as the steps, in one panel.

    `names` maps the id of each choice of settings to draw to its label. Each gets its mean curve, in a band that shows
    the range of its runs.
    """
    scale = plot_data.scale_for(pd.concat([curves[measure], curves[f"{measure}_low"]]))
    scale = plot_data.AxisScale(log=False) if MEASURES[measure].more_is_better else scale
    for (point, name), look in zip(names.items(), line_styles(), strict=False):
        curve = curves[curves["point_id"] == point]
        mean, low, high = (scale.positions(curve[measure + end]) for end in ("", "_low", "_high"))
        panel.plot(curve[cost], mean, label=literal(name), **look)
        panel.fill_between(curve[cost], low, high, color=look["color"], alpha=0.18, linewidth=0)
    set_axis(panel, "y", measure_label(measure), scale)
    panel.set_ylim(top=plot_data.upper_limit(curves, measure, scale))
    if scale.floor:
        guide(panel, "y", scale.floor, "exactly 0")
