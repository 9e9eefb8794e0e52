"""The report's convergence figures: measures against steps, rows or seconds."""

import math
from collections.abc import Sequence
from itertools import cycle, product
from typing import Any

import pandas as pd

from irsmd_dist.analysis.curves import CURVE_MEASURES
from irsmd_dist.analysis.formatting import measure_label, number
from irsmd_dist.analysis.plot_data import COST_NAMES, AxisScale, proven_line, scale_for, upper_limit
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.analysis.report import style


def gap_panels(
    ranking: Ranking,
    curves: pd.DataFrame,
    names: dict[str, str],
    costs: Sequence[str],
    height: int,
    proven: bool = False,
    measures: Sequence[str] = (),
) -> style.Figure:
    """Draw convergence curves in a grid of panels, for the HTML report.

    There is a row for each quantity in `measures`, by default those that rank the settings, such as the errors in the
    loss f and the regulariser h. There is a column for each horizontal axis in `costs`, such as steps or seconds.
    `names` maps the id of each choice of settings to draw from `curves` to its label. `proven` adds a line with the
    theoretical rate of convergence, and `height` is in pixels.
    """
    shown = curves[curves["point_id"].isin(names)]
    costs = [cost for cost in costs if (shown[cost] > 0).any()] or ["iteration"]  # a log axis has no 0
    by_point = {point: shown[shown["point_id"] == point] for point in names}
    # A measure that is taken only at the end has no curve.
    measures = measures or (ranking.feasibility, ranking.optimality if ranking.optimality in CURVE_MEASURES else "h")
    traces: list[dict[str, Any]] = []
    layout: dict[str, Any] = {"shapes": []}
    for index, (measure, cost) in enumerate(product(measures, costs)):
        suffix = str(index + 1) if index else ""
        where = {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}"}
        mark = ranking.threshold if measure == ranking.feasibility else 0.0
        scale = scale_for(pd.concat([shown[measure], shown[f"{measure}_low"]]), mark)
        for (point, curve), look in zip(by_point.items(), cycle(style.COLOURS_AND_DASHES)):
            drawn = _curve(curve[curve[cost] > 0], cost, measure, scale, *look)
            best = point == ranking.best["point_id"]
            drawn[-1]["line"]["width"], drawn[-1]["zorder"] = (3, 1) if best else (1.5, 0)
            drawn[-1] |= {"name": style.literal(names[point]), "showlegend": not index}
            traces += [trace | where | {"legendgroup": point} for trace in drawn]
        if proven and not index:
            traces += _proven(ranking, by_point[ranking.best["point_id"]])
        if measure == ranking.feasibility and (ranking.threshold > 0 or not scale.log):
            layout["shapes"].append(style.guide("tolerance", y=where["yaxis"], at=ranking.threshold))
        if scale.floor:
            layout["shapes"].append(style.guide("exactly 0", y=where["yaxis"], at=scale.floor))
        lower, first = measure == measures[-1], index % len(costs) == 0
        x_title, y_title = COST_NAMES[cost] if lower else "", measure_label(measure) if first else ""
        layout[f"xaxis{suffix}"] = style.axis(x_title, scale_for(shown.loc[shown[cost] > 0, cost]))
        layout[f"yaxis{suffix}"] = style.axis(y_title, scale, **_limited_range(shown, measure, scale))
    grid = {"rows": len(measures), "columns": len(costs), "pattern": "independent", "xgap": 0.12, "ygap": 0.16}
    return style.figure(traces, height, grid=grid, showlegend=True, **layout)


def _curve(
    curve: pd.DataFrame, cost: str, measure: str, scale: AxisScale, colour: str, dash: str
) -> list[dict[str, Any]]:
    """Return what Plotly needs to draw one convergence curve: the column `measure` against the column `cost`.

    The curve is a mean over runs with the same settings. If they differ, a band that shows their range comes first in
    the list.
    """
    x, low, high = curve[cost].tolist(), curve[f"{measure}_low"], curve[f"{measure}_high"]
    band = {
        "x": x + x[::-1],
        "y": scale.positions(high).tolist() + scale.positions(low).tolist()[::-1],
        "mode": "none",
        "fill": "toself",
        "fillcolor": f"{colour}2b",
        "hoverinfo": "skip",
        "showlegend": False,
    }
    mean = {
        "x": x,
        "y": scale.positions(curve[measure]).tolist(),
        "customdata": curve[measure].tolist(),
        "mode": "lines" if len(x) > 1 else "markers",
        "line": {"color": colour, "dash": dash},
        "hovertemplate": f"%{{customdata:.4g}} after %{{x:.3g}} {COST_NAMES[cost]}",
        "hoverlabel": {"namelength": -1},
    }
    return [band, mean] if (high > low).any() else [mean]


def _proven(ranking: Ranking, curve: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a dashed Plotly line that shows the theoretical convergence rate of the best settings.

    It lies just above their measured `curve`. It comes in a list, which is empty if no rate is proven.
    """
    rate = ranking.best["proven_rate"]
    line = proven_line(curve, rate)
    if line is None:
        return []
    return [
        {
            "x": line["iteration"].tolist(),
            "y": line["feasibility_gap"].tolist(),
            "mode": "lines",
            "line": {"color": style.INK, "width": 1.2, "dash": "dash"},
            "name": f"proven slope, −{number(rate)}",
            "hoverinfo": "skip",
        }
    ]


def _limited_range(shown: pd.DataFrame, measure: str, scale: AxisScale) -> dict[str, Any]:
    """Return Plotly's options for a vertical axis that cuts off a brief spike, or {} if there is no spike.

    `shown` holds the curves, and `measure` is the column that is plotted.
    """
    if (top := upper_limit(shown, measure, scale)) is None:
        return {}
    bottom = scale.positions(shown[f"{measure}_low"]).min()
    return {"range": [math.log10(bottom) - 0.5, math.log10(top)], "dtick": None}
