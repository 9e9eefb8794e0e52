"""The one rule that orders a problem's points from best to worst. The search and the analysis both use it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from irsmd_dist.core.arrays import Indices
from irsmd_dist.core.status import Status
from irsmd_dist.results.measures import MEASURES, RANKING_MEASURES, STORED_MEASURES

RELATIVE_TOLERANCE = 1e-3  # the default tolerance, as a share of `f_scale`


class PointOrder(NamedTuple):
    """The order of one problem's points, and the columns and the tolerance that decided it."""

    positions: Indices  # the rows of the points' table, the best first
    within_tolerance: np.ndarray  # a flag for each row, in the table's own order
    feasibility: str  # the column that is held against the tolerance: the gap, or f where f* is unknown
    optimality: str  # the column that orders the points within the tolerance
    tolerance: float
    threshold: float  # the most that `feasibility` may be


def point_means(runs: pd.DataFrame) -> pd.DataFrame:
    """Average each measure over each point's paths that ended `ok`.

    The result has a row for each `point_id`, in the order in which `runs` first names them. It also has `paths`, the
    number of those paths, `share_diverged`, `failed`, and the problem's `f_star`, `h_star` and `f_scale`.
    """
    point, status = runs["point_id"], runs["status"]
    counts = {each: (status == each).groupby(point, sort=False).sum() for each in Status}
    outcomes = {
        "paths": counts[Status.OK],
        # A failed run says nothing about the point, so it counts on neither side.
        "share_diverged": counts[Status.DIVERGED] / (counts[Status.OK] + counts[Status.DIVERGED]),
        "failed": counts[Status.FAILED],
    }
    means = runs[status == Status.OK].groupby("point_id")[list(STORED_MEASURES)].mean()
    of_problem = runs.groupby("point_id")[["f_star", "h_star", "f_scale"]].first()
    return pd.DataFrame(outcomes).join([means, of_problem]).rename_axis("point_id")


def never_diverged(points: pd.DataFrame) -> pd.Series:
    """Flag the points that have a result and no diverged path. Means over the surviving paths would flatter a point."""
    return points["share_diverged"] == 0


def rank_points(points: pd.DataFrame, by: str, tolerance: float | None, least_f: float | None = None) -> PointOrder:
    """Order one problem's points, given as `point_means` gives them, by the measure that `--by` calls `by`.

    First come the points within the tolerance, by that measure; then the others, by feasibility; then those with a
    diverged path, by the share of such paths. Equal points keep their order. Where f* is unknown, the tolerance counts
    from the least f among the points, or from `least_f` if that is lower.
    """
    if tolerance is None:
        scale = points["f_scale"].max()
        tolerance = RELATIVE_TOLERANCE * (float(scale) if scale > 0 else 1.0)
    with_result, sound = points[points["paths"] > 0], never_diverged(points)
    feasibility = "feasibility_gap" if with_result["feasibility_gap"].notna().all() else "f"
    measure = RANKING_MEASURES[by]
    if measure.name == "optimality_gap" and with_result[measure.name].isna().any():
        measure = MEASURES["h"]
    floor = 0.0
    if feasibility == "f":
        floor = (points[sound] if sound.any() else points)["f"].min()
        floor = floor if least_f is None else np.fmin(floor, least_f)
    threshold = float(floor + tolerance)
    within = sound & (points[feasibility] <= threshold)
    eligible = within if measure.needs_tolerance else sound
    cost = measure.as_cost(points[measure.name])
    keys = (
        points["share_diverged"],
        ~eligible,
        cost.where(eligible, points[feasibility]),
        points[feasibility].where(eligible, cost),
    )
    # lexsort is stable, sorts by its last key first, and puts NaN last.
    positions = np.lexsort([key.to_numpy(float) for key in reversed(keys)])
    return PointOrder(positions, within.to_numpy(), feasibility, measure.name, tolerance, threshold)
