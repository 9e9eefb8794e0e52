"""The report's tables."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from irsmd_dist.analysis.curves import METHOD_COSTS
from irsmd_dist.analysis.formatting import (
    SHORT_ID_LENGTH,
    interval_text,
    measure_label,
    measure_text,
    number,
    setting_text,
    settings_text,
)
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.core.status import Status
from irsmd_dist.results.measures import MEASURES, STORED_MEASURES

# Each column has the texts to show and the keys to sort by. The page draws a few rows at a time.
TableColumns = list[dict[str, Any]]


def _column(title: str, values: pd.Series, show: Callable[[Any], str] = number) -> dict[str, Any]:
    """Make one column of a sortable table in the HTML report: its `values` to sort by, and their texts to display.

    The function `show` writes a value as text.
    """
    keys = values.astype(object).where(values.notna(), None).tolist()
    words = any(isinstance(key, str) for key in keys)
    return {"title": title, "keys": keys, "texts": [show(value) for value in values], "words": words}


def _percent(value: float) -> str:
    return "-" if pd.isna(value) else f"{value:.0%}"


def _yes_or_no(value: Any) -> str:
    return "-" if pd.isna(value) else "yes" if value else "no"


def _measures(ranking: Ranking, points: pd.DataFrame) -> TableColumns:
    """Make the columns of an HTML table that show how well each choice of settings in `points` did.

    They hold the two results by which settings are ranked, by default the errors |f − f*| in the loss and |h − h*| in
    the regulariser. Each is followed by its 95% confidence interval, and a last column says whether f is within
    `ranking.tolerance` of its least value.
    """
    table = []
    for measure in (ranking.feasibility, ranking.optimality):
        table.append(_column(measure_label(measure), points[measure], partial(measure_text, measure)))
        if points[f"{measure}_ci"].notna().any():
            table.append(_column("±\N{NO-BREAK SPACE}95%", points[f"{measure}_ci"], partial(interval_text, measure)))
    return [*table, _column("within tolerance", points["within_tolerance"], _yes_or_no)]


def point_table(ranking: Ranking, slopes: pd.Series) -> TableColumns:
    """Make the report's table with a row for each choice of settings that was tried on a problem, the best first.

    `slopes` has the fitted convergence rate of each choice, by its id.
    """
    points = ranking.points
    # Of f and h and their gaps, the table has only those that rank the points.
    left_out = (ranking.optimality, "f", "h", "feasibility_gap", "optimality_gap")
    others = [name for name in STORED_MEASURES if name not in left_out]
    optional: list[tuple[str, pd.Series, Callable[[Any], str]]] = [
        *((MEASURES[name].label, points[name], partial(measure_text, name)) for name in others),
        ("slope", points["point_id"].map(slopes), lambda value: "-" if pd.isna(value) else f"{value:.2f}"),
        ("proven slope", -points["proven_rate"], number),
        ("Theorem\N{NO-BREAK SPACE}1", points["theorem1"], _yes_or_no),
        ("seconds", points["seconds"], partial(number, digits=2)),
    ]
    if (points["share_diverged"] > 0).any():
        optional.append(("diverged", points["share_diverged"], _percent))
    if points["paths"].nunique() > 1:
        optional.append(("ok paths", points["paths"], str))
    return [
        _column("rank", points["rank"], str),
        *(_column(axis, points[axis], partial(setting_text, axis)) for axis in ranking.axes),
        *_measures(ranking, points),
        *(_column(title, values, show) for title, values, show in optional if values.notna().any()),
        _column("id", points["point_id"], lambda value: value[:SHORT_ID_LENGTH]),
    ]


def method_table(ranking: Ranking, methods: pd.DataFrame) -> TableColumns:
    """Make the report's table that compares the methods. `methods` has each one's best settings and their results."""
    best = [settings_text(point, ranking.axes_of(point["method"])) for _, point in methods.iterrows()]
    return [
        _column("method", methods["method"], str),
        _column("its best point", pd.Series(best), str),
        *_measures(ranking, methods),
        *(_column(name.replace("_", " "), methods[name], partial(number, digits=2)) for name in METHOD_COSTS),
    ]


def trouble(runs: pd.DataFrame) -> pd.DataFrame:
    """Count the runs that failed or diverged, in a table with a row for each cause.

    Failures come before divergences, and within each the commonest cause comes first.
    """
    bad = runs[runs["status"] != Status.OK]
    message = bad["message"].fillna("").astype(str)
    # Divergences that differ only in the step at which they struck have one cause.
    cause = message.mask(bad["status"] == Status.DIVERGED, message.str.replace(r"\d[\d,.e+-]*", "", regex=True))
    groups = bad.assign(message=message).groupby(["status", cause.rename("cause")])
    table = groups.agg(runs=("run_id", "size"), message=("message", "first"), example=("run_id", "first"))
    return table.reset_index().sort_values(["status", "runs"], ascending=False)
