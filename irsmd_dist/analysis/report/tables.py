"""The report's tables."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from irsmd_dist.analysis.curves import METHOD_COSTS
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.analysis.words import MEASURE_NAMES, SHORT_ID, measure_text, number, setting_text, settings_text
from irsmd_dist.core.status import Status

# Each column has the texts to show and the keys to sort by. The page draws a few rows at a time.
Table = list[dict[str, Any]]


def _column(title: str, values: pd.Series, show: Callable[[Any], str] = number) -> dict[str, Any]:
    keys = values.astype(object).where(values.notna(), None).tolist()
    words = any(isinstance(key, str) for key in keys)
    return {"title": title, "keys": keys, "texts": [show(value) for value in values], "words": words}


def _percent(value: float, digits: int = 0) -> str:
    return "-" if pd.isna(value) else f"{value:.{digits}%}"


def _yes(value: Any) -> str:
    return "-" if pd.isna(value) else "yes" if value else "no"


def _measures(ranking: Ranking, points: pd.DataFrame) -> Table:
    table = []
    for measure in (ranking.feasibility, ranking.optimality):
        table.append(_column(MEASURE_NAMES[measure], points[measure], partial(measure_text, measure)))
        if points[f"{measure}_ci"].notna().any():
            table.append(_column("±\N{NO-BREAK SPACE}95%", points[f"{measure}_ci"], partial(number, digits=2)))
    return [*table, _column("within tolerance", points["within_tolerance"], _yes)]


def point_table(ranking: Ranking, slopes: pd.Series) -> Table:
    points = ranking.points
    optional: list[tuple[str, pd.Series, Callable[[Any], str]]] = [
        *((name, points[name], number) for name in ("distance", "excess") if name != ranking.optimality),
        ("slope", points["point_id"].map(slopes), lambda value: "-" if pd.isna(value) else f"{value:.2f}"),
        ("proven slope", -points["proven_rate"], number),
        ("Theorem\N{NO-BREAK SPACE}1", points["theorem1"], _yes),
        ("non-zeros", points["nonzeros"].round(), partial(setting_text, "")),
        ("held-out loss", points["test_loss"], number),
        ("held-out accuracy", points["test_accuracy"], partial(_percent, digits=2)),
        ("expected cost", points["expected_cost"], partial(number, digits=6)),
        *[("decision cost", points["decision_cost"], partial(number, digits=6))]
        * (ranking.optimality != "decision_cost"),
        ("violation", points["violation"], number),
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
        _column("id", points["point_id"], lambda value: value[:SHORT_ID]),
    ]


def method_table(ranking: Ranking, methods: pd.DataFrame) -> Table:
    best = [settings_text(point, ranking.axes_of(point["method"])) for _, point in methods.iterrows()]
    return [
        _column("method", methods["method"], str),
        _column("its best point", pd.Series(best), str),
        *_measures(ranking, methods),
        *(_column(name.replace("_", " "), methods[name], partial(number, digits=2)) for name in METHOD_COSTS),
    ]


def trouble(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs that did not end ok, grouped by cause: failures first, then the commonest."""
    bad = runs[runs["status"] != Status.OK]
    message = bad["message"].fillna("").astype(str)
    # Divergences that differ only in the step at which they struck have one cause.
    cause = message.mask(bad["status"] == Status.DIVERGED, message.str.replace(r"\d[\d,.e+-]*", "", regex=True))
    groups = bad.assign(message=message).groupby(["status", cause.rename("cause")])
    table = groups.agg(runs=("run_id", "size"), message=("message", "first"), example=("run_id", "first"))
    return table.reset_index().sort_values(["status", "runs"], ascending=False)
