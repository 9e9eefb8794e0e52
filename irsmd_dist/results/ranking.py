"""The one rule that orders a problem's points from best to worst. The search and the analysis both use it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.status import Status
from irsmd_dist.results.measures import MEASURES, RANKING_MEASURES, STORED_MEASURES

RELATIVE_TOLERANCE = 1e-3  # the default tolerance, as a share of `f_scale`


class PointOrder(NamedTuple):
    """A ranking, from best to worst, of the choices of method and settings that were tried on one problem.

    It also names the two columns of results that decided the order, and gives the tolerance: how far the loss f may lie
    above its least value and still count as minimised.
    """

    positions: Indices  # the rows of the points' table, the best first
    within_tolerance: np.ndarray  # a flag for each row, in the table's own order
    feasibility: str  # the column that is held against the tolerance: the gap, or f where f* is unknown
    optimality: str  # the column that orders the points within the tolerance
    tolerance: float
    threshold: float  # the most that `feasibility` may be


def point_means(runs: pd.DataFrame) -> pd.DataFrame:
    """Average f, h and the other measures over the repeated runs of each choice of method and settings.

    `runs` has a row for each run, and only those that neither failed nor diverged are averaged. The result has a row
    for each choice, indexed by its id `point_id`, in the order in which `runs` first names them. It also has the
    columns `paths`, the number of runs averaged; `share_diverged`, the fraction that diverged; `failed`, the number of
    failed runs; the optimal values `f_star` and `h_star`; and `f_scale`, a typical size of f.
    """
    # In NumPy, because a search calls this after every round, and pandas' grouping would take longer than short runs.
    numbers, point_ids = pd.factorize(runs["point_id"])
    status = runs["status"].to_numpy()
    ok = status == Status.OK

    def total(values: np.ndarray) -> np.ndarray:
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
    """Flag the rows of `points`, each a choice of settings, that have a result and no run that diverged.

    An average over only the runs that survived would flatter the other settings.
    """
    return points["share_diverged"] == 0


def rank_points(points: pd.DataFrame, by: str, tolerance: float | None, least_f: float | None = None) -> PointOrder:
    """Rank the choices of method and settings that were tried on one problem, from best to worst.

    `points` has a row for each choice, with its runs' averages, from `point_means`. First come the choices whose loss f
    is within `tolerance` of the optimal f*, ordered by the measure that `by` names, such as "gap" for |h − h*|, the
    error in the regulariser. Then come the others, by how near f is to f*, and last those with a run that diverged, by
    the share of such runs. Ties keep their order.

    The tolerance plays no part in the order if `by` is "distance" (from the exact solution) or "decision_cost" (of a
    two-stage program's first decision). Where f* is unknown, the tolerance counts from the least f among the choices,
    or from `least_f` if that is lower.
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
