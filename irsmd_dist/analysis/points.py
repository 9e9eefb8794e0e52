"""From runs to points: each point's means over its paths, the settings that vary, and the Pareto front."""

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
    """Return the names of the columns that hold a run's method and settings, in the table of all runs.

    Some methods have parameters of their own. These are listed in `manifest`, the description of the sweep that is
    saved with its results as `sweep.json`.
    """
    has_versions = any(len(sources) > 1 for sources in manifest.own_methods.values())
    names = [*POINT_COLUMNS[:3], "delta", *POINT_COLUMNS[3:], *manifest.parameters]
    return list(dict.fromkeys([*names, "method_digest"] if has_versions else names))


def confidence_half_width(deviation: np.ndarray | float, count: np.ndarray | int) -> np.ndarray:
    """Return half the width of Student's 95% confidence interval for the mean of `count` values.

    `deviation` is their sample standard deviation. For a single value the result is NaN.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return stdtrit(count - 1.0, 0.975) * deviation / np.sqrt(count)


def summarise(runs: pd.DataFrame, manifest: Manifest) -> pd.DataFrame:
    """Condense a table of runs to a row for each choice of settings, with the mean results of its runs.

    Runs that failed or diverged are left out of the means. `manifest` is the content of the results folder's
    `sweep.json`, which says which columns are settings.
    """
    problem = ["problem", "problem_id", *(c for c in runs if c.startswith("problem_") and c != "problem_id")]
    points = runs.drop_duplicates("point_id").set_index("point_id")
    ok = runs[runs["status"] == Status.OK].groupby("point_id")
    means = point_means(runs).join(ok[_COSTS].mean())
    columns = {name: means[name] for name in ("paths", "share_diverged", "failed")}
    for name in dict.fromkeys([*_WITH_INTERVAL, *_COSTS, *STORED_MEASURES]):
        columns[name] = means[name]
        if name in _WITH_INTERVAL:
            columns[f"{name}_ci"] = confidence_half_width(ok[name].std(), ok[name].count())
    parts = [
        points[problem + setting_columns(manifest)],
        pd.DataFrame(columns).reindex(points.index),
        runs.groupby("point_id")[list(_SHARED)].first().reindex(points.index),
    ]
    return pd.concat(parts, axis=1).rename_axis("point_id").reset_index()


def varied(points: pd.DataFrame, settings: Sequence[str]) -> list[str]:
    """Return the names in `settings` for which some method was tried with more than one value.

    `points` has a row for each choice of method and settings. The exponents a and b, with which the step size and the
    regularisation weight decay, can both be computed from one parameter, `delta`. If they were, `delta` is listed in
    their place.
    """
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
    """Return the rows of `points` that no other row beats in both the loss f and the regulariser h, sorted by f.

    Each row has the mean results of one choice of settings, all on one problem. Those that diverged are left out.
    """
    ordered = points[never_diverged(points)].sort_values(["f", "h", "point_id"])
    least_before = ordered["h"].cummin().shift(fill_value=np.inf)
    corners = ordered.loc[ordered["h"] < least_before, ["f", "h"]]
    return ordered.merge(corners, on=["f", "h"])  # equal points do not beat each other
