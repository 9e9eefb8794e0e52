"""From runs to points: which settings vary, and each point's figures over its paths."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from irsmd_dist.core.status import Status
from irsmd_dist.results.manifest import Manifest
from irsmd_dist.results.measures import STORED_MEASURES
from irsmd_dist.results.ranking import never_diverged, point_means
from irsmd_dist.results.schema import BOUNDS, POINT_COLUMNS

_WITH_INTERVAL = [
    name for name, measure in STORED_MEASURES.items() if measure.ranks or name in ("f", "feasibility_gap")
]
_COSTS = ["iterations", "rows_read", "seconds"]
_SHARED = ("f_star", "h_star", "reference", "f_scale", "theorem1", "theorem2", "proven_rate", *BOUNDS)


def setting_columns(manifest: Manifest) -> list[str]:
    """The columns that tell the points of one problem apart."""
    has_versions = any(len(sources) > 1 for sources in manifest.own_methods.values())
    return list(
        dict.fromkeys(
            [*POINT_COLUMNS[:3], "delta", *POINT_COLUMNS[3:], *manifest.parameters, *["method_digest"] * has_versions]
        )
    )


def half_width(deviation: np.ndarray | float, count: np.ndarray | int) -> np.ndarray:
    """Half of Student's 95% interval for a mean. NaN for a single value."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return stdtrit(count - 1.0, 0.975) * deviation / np.sqrt(count)


def summarise(runs: pd.DataFrame, manifest: Manifest) -> pd.DataFrame:
    """One row a point. Means and intervals are over the paths that ended `ok`."""
    problem = ["problem", "problem_id", *(c for c in runs if c.startswith("problem_") and c != "problem_id")]
    points = runs.drop_duplicates("point_id").set_index("point_id")
    ok = runs[runs["status"] == Status.OK].groupby("point_id")
    means = point_means(runs).join(ok[_COSTS].mean())
    figures = {name: means[name] for name in ("paths", "share_diverged", "failed")}
    for name in dict.fromkeys([*_WITH_INTERVAL, *_COSTS, *STORED_MEASURES]):
        figures[name] = means[name]
        if name in _WITH_INTERVAL:
            figures[f"{name}_ci"] = half_width(ok[name].std(), ok[name].count())
    parts = [
        points[problem + setting_columns(manifest)],
        pd.DataFrame(figures).reindex(points.index),
        runs.groupby("point_id")[list(_SHARED)].first().reindex(points.index),
    ]
    return pd.concat(parts, axis=1).rename_axis("point_id").reset_index()


def varied(points: pd.DataFrame, settings: Sequence[str]) -> list[str]:
    """The axes of these points: the settings that take several values within a method."""
    names = [name for name in settings if name != "method"]
    from_delta = points["delta"].notna()
    tied = from_delta.any() and not (points["a"].notna() & points["b"].notna() & ~from_delta).any()
    if tied:
        points = points.assign(a=points["a"].mask(from_delta), b=points["b"].mask(from_delta))
    else:
        names.remove("delta")
    counts = points.groupby("method")[names].nunique(dropna=False).max()
    return [name for name in names if counts[name] > 1]


def pareto_front(points: pd.DataFrame) -> pd.DataFrame:
    """The points of one problem that no other beats in both mean f and mean h, by rising f."""
    ordered = points[never_diverged(points)].sort_values(["f", "h", "point_id"])
    least_before = ordered["h"].cummin().shift(fill_value=np.inf)
    corners = ordered.loc[ordered["h"] < least_before, ["f", "h"]]
    return ordered.merge(corners, on=["f", "h"])  # equal points do not beat each other
