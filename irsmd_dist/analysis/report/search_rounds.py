"""The report's figures of a search's progress, round by round."""

import math
from typing import Any

import pandas as pd

from irsmd_dist.analysis.formatting import measure_label
from irsmd_dist.analysis.plot_data import COLOURS, AxisScale, scale_for
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.analysis.report import style


def round_panels(ranking: Ranking, trials: pd.DataFrame, keys: list[str]) -> list[style.Figure]:
    """Draw how automatic tuning closed in on good settings over its rounds, that is, its successive batches of runs.

    `trials` has a row for each choice of settings that was tried, the best first, and each is drawn as a dot above its
    round. The first panel shows the result that the tuning optimises, and each further panel shows the values of one
    setting named in `keys`.
    """
    lengths = trials.groupby("round")["max_iterations"].max()
    ticks = [f"{index:.0f}<br>{steps:.0e}".replace("e+0", "e").replace("e+", "e") for index, steps in lengths.items()]
    rounds = style.axis("round, and its steps", tickvals=lengths.index.tolist(), ticktext=ticks, tickangle=0)
    return [_panel(trials[trials[name].abs() < math.inf], name, rounds) for name in (ranking.optimality, *keys)]


def _panel(trials: pd.DataFrame, name: str, rounds: dict[str, Any]) -> style.Figure:
    """Plot one result or setting, the column `name` of `trials`, over the course of automatic tuning.

    `trials` has a row for each choice of settings that was tried, the best first. The horizontal axis is the round,
    that is, the batch of runs in which it was tried, and `rounds` holds Plotly's options for that axis. A line joins
    the best of each round.
    """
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
