"""The report's figures of a search's progress, round by round."""

import math
from typing import Any

import pandas as pd

from irsmd_dist.analysis.formatting import measure_label
from irsmd_dist.analysis.plot_data import COLOURS, AxisScale, scale_for
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.analysis.report import style


def round_panels(ranking: Ranking, trials: pd.DataFrame, keys: list[str]) -> list[style.Figure]:
    """Draw a panel for the goal and one for each tuned key, with a dot for each point that the search tried.

    `trials` holds those points, the best first.
    """
    lengths = trials.groupby("round")["max_iterations"].max()
    ticks = [f"{index:.0f}<br>{steps:.0e}".replace("e+0", "e").replace("e+", "e") for index, steps in lengths.items()]
    rounds = style.axis("round, and its steps", tickvals=lengths.index.tolist(), ticktext=ticks, tickangle=0)
    return [_panel(trials[trials[name].abs() < math.inf], name, rounds) for name in (ranking.optimality, *keys)]


def _panel(trials: pd.DataFrame, name: str, rounds: dict[str, Any]) -> style.Figure:
    """Draw one column against the rounds, with a line through each round's best point."""
    scale = scale_for(trials[name])
    scale = scale if scale.decades > 1 else AxisScale(log=False)

    def dots(points: pd.DataFrame, mode: str, **marker: Any) -> dict[str, Any]:
        place = {"x": points["round"].tolist(), "y": scale.positions(points[name]).tolist()}
        line = {"color": marker["color"], "width": 1.5}
        return place | {"mode": mode, "marker": marker, "line": line, "hoverinfo": "y"}

    traces = [
        dots(trials, "markers", color=style.GREY, size=5, opacity=0.5),
        dots(trials.drop_duplicates("round").sort_values("round"), "lines+markers", color=COLOURS[0], size=7),
    ]
    values = style.axis(measure_label(name), scale)
    return style.figure(traces, 300, showlegend=False, xaxis=rounds, yaxis=values)
