"""Traces averaged over paths, and what is read off them: slopes, and the cost of reaching the tolerance."""

import numpy as np
import pandas as pd

from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.core.status import Status
from irsmd_dist.results.measures import MEASURES

_COSTS = ["iteration", "rows_read", "seconds"]
METHOD_COSTS = ("rows_read", "seconds", "rows_to_tolerance", "seconds_to_tolerance")  # of `compare_methods`
CURVE_MEASURES = [name for name, measure in MEASURES.items() if measure.in_traces]
_FIT_SPAN = 100  # a slope is fitted from step N/100 on: the first steps say little about the rate


def mean_curves(traces: pd.DataFrame, runs: pd.DataFrame) -> pd.DataFrame:
    """Compute a mean convergence curve for each choice of settings, over its runs that neither failed nor diverged.

    `traces` has a row for each step at which a run was measured, and `runs` has a row for each run. The result has a
    row for each choice of settings (`point_id`) and measured step. Its columns that end in `_low` and `_high` hold the
    least and the largest value among the runs.
    """
    ok = runs.loc[runs["status"] == Status.OK, ["run_id", "point_id"]]
    rows = traces.merge(ok, on="run_id")
    rows = rows.assign(**{name: each.from_columns(rows) for name, each in MEASURES.items() if each.from_columns})
    # Under a time limit, paths are measured at different steps. So their checkpoints are matched by order, and their
    # last ones with each other. A checkpoint that only some paths have is left out, since its mean would jump.
    steps = rows.groupby("run_id")["iteration"]
    slot = steps.rank().mask(rows["iteration"] == steps.transform("max"), np.inf)
    groups = rows.assign(slot=slot).groupby(["point_id", "slot"])
    low, high = groups[CURVE_MEASURES].min().add_suffix("_low"), groups[CURVE_MEASURES].max().add_suffix("_high")
    curves = pd.concat([groups[_COSTS + CURVE_MEASURES].mean(), low, high], axis=1)
    paths = groups.size()
    return curves[paths == paths.groupby("point_id").transform("max")].reset_index().drop(columns="slot")


def slopes(curves: pd.DataFrame) -> pd.Series:
    """Fit the convergence rate of each choice of settings: the slope of log |f − f*| against the log of the step.

    `curves` has, for each choice and each measured step, the mean of |f − f*|, the distance of the loss f from its
    least value. The first hundredth of the steps is ignored, and the slope is NaN if fewer than three positive values
    remain.
    """
    end = curves.groupby("point_id")["iteration"].transform("max")
    tail = curves[(curves["iteration"] * _FIT_SPAN >= end) & (curves["feasibility_gap"] > 0)]
    point = tail["point_id"]
    logs = np.log(tail[["iteration", "feasibility_gap"]])
    centred = logs - logs.groupby(point).transform("mean")
    x, y = centred["iteration"], centred["feasibility_gap"]
    fitted = (x * y).groupby(point).sum() / (x * x).groupby(point).sum()
    return fitted.where(point.groupby(point).size() >= 3)


def best_of_methods(ranking: Ranking) -> pd.DataFrame:
    """Return a row for each method, with its best settings and their results, the best method first."""
    return ranking.points.drop_duplicates("method")


def compare_methods(ranking: Ranking, curves: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each method, with its best settings and what it cost them to bring the loss f down.

    The cost is the data rows read, and the seconds taken, until f came within `ranking.tolerance` of its least value
    and stayed there. It is read off `curves`, the mean convergence curves of those settings.
    """
    best = best_of_methods(ranking)
    own = curves[curves["point_id"].isin(best.loc[best["within_tolerance"], "point_id"])]
    worst_ahead = own[ranking.feasibility][::-1].groupby(own["point_id"]).cummax()[::-1]
    arrival = own[worst_ahead <= ranking.threshold].groupby("point_id")[["rows_read", "seconds"]].first()
    return best.join(arrival.set_axis(["rows_to_tolerance", "seconds_to_tolerance"], axis=1), on="point_id")
