"""The one rule that orders a problem's points from best to worst. The search and the analysis both use it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from irsmd_dist.core.arrays import Array, Indices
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
    # In NumPy, because a search calls this after every round, and pandas' grouping would take longer than short runs.
    numbers, point_ids = pd.factorize(runs["point_id"])
    status = runs["status"].to_numpy()
    ok = status == Status.OK

    def total(values: np.ndarray) -> Array:
        return np.bincount(numbers, values, minlength=len(point_ids))

    def mean(name: str) -> Array:
        values = _column(runs, name)
        known = ok & ~np.isnan(values)
        return total(np.where(known, values, 0.0)) / total(known)

    def of_problem(name: str) -> Array:
        values = np.full(len(point_ids), np.nan)
        np.fmax.at(values, numbers, _column(runs, name))  # the runs that have a value all have the same one
        return values

    paths, diverged, failed = (
        total(status == each).astype(int) for each in (Status.OK, Status.DIVERGED, Status.FAILED)
    )
    with np.errstate(invalid="ignore"):
        # A failed run says nothing about the point, so it counts on neither side of the share.
        columns: dict[str, Any] = {"paths": paths, "share_diverged": diverged / (paths + diverged), "failed": failed}
        columns |= {name: mean(name) for name in STORED_MEASURES}
    columns |= {name: of_problem(name) for name in ("f_star", "h_star", "f_scale")}
    return pd.DataFrame(columns, index=pd.Index(point_ids, name="point_id"))


def _column(table: pd.DataFrame, name: str) -> Array:
    return table[name].to_numpy(float, na_value=np.nan)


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
        scale = np.fmax.reduce(_column(points, "f_scale"), initial=0.0)
        tolerance = RELATIVE_TOLERANCE * (float(scale) or 1.0)
    has_result, diverged = _column(points, "paths") > 0, _column(points, "share_diverged")
    sound = diverged == 0

    def is_known(name: str) -> bool:
        return not np.isnan(_column(points, name)[has_result]).any()

    feasibility = "feasibility_gap" if is_known("feasibility_gap") else "f"
    measure = RANKING_MEASURES[by]
    if measure.name == "optimality_gap" and not is_known(measure.name):
        measure = MEASURES["h"]
    loss, cost = _column(points, feasibility), measure.as_cost(_column(points, measure.name))
    floor = 0.0
    if feasibility == "f":
        floor = np.fmin.reduce(loss[sound] if sound.any() else loss, initial=np.inf if least_f is None else least_f)
    threshold = float(floor + tolerance)
    within = sound & (loss <= threshold)
    eligible = within if measure.needs_tolerance else sound
    # lexsort is stable, sorts by its last key first, and puts NaN last.
    positions = np.lexsort([np.where(eligible, loss, cost), np.where(eligible, cost, loss), ~eligible, diverged])
    return PointOrder(positions, within, feasibility, measure.name, tolerance, threshold)
