"""One problem's points in order, with the tests of how firm the choice of the best is."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from irsmd_dist.analysis.points import confidence_half_width, setting_columns, varied
from irsmd_dist.results.manifest import Limits, Manifest
from irsmd_dist.results.measures import MEASURES
from irsmd_dist.results.ranking import never_diverged, rank_points

_NEAR_MISS = 3  # a near miss is within this many tolerances, and this many times better

# These axes are extended by equal steps, within these limits. Any other positive one is extended by factors.
_LIMITS = {"a": (0.01, 1.0), "b": (0.01, 1.0), "delta": (0.01, 0.49), "r": (-math.inf, 0.99)}
# The start and the budget get no advice, because it is no news that more steps do better.
_NOT_TUNED = ("x0", "batch", "max_iterations", "max_seconds")


@dataclass(frozen=True)
class GridExtension:
    """A range of values to try next, on an axis where the best point lies at the edge of the grid."""

    axis: str
    upwards: bool  # whether the best point has the axis' largest value
    low: float
    high: float


@dataclass(frozen=True)
class Ranking:
    """The points of one problem, sorted from best to worst, with their runs."""

    problem: str  # its label
    points: pd.DataFrame  # their summary, with `rank` and `within_tolerance`
    runs: pd.DataFrame
    settings: Sequence[str]  # the columns that tell one point from another
    feasibility: str  # the column held against the tolerance: the gap, or f where f* is unknown
    optimality: str  # the column to minimise: by default the gap, or h where h* is unknown
    tolerance: float
    threshold: float  # the most that `feasibility` may be
    limits: Mapping[str, Mapping[str, Limits]] = field(default_factory=dict)  # by method and parameter

    @cached_property
    def with_results(self) -> pd.DataFrame:
        """The points that have at least one run that ended `ok`, the best first."""
        return self.points[self.points["paths"] > 0]

    @cached_property
    def best(self) -> pd.Series:
        """The first point's row. It is only worth showing if `with_results` is not empty."""
        return self.points.iloc[0]

    @property
    def needs_tolerance(self) -> bool:
        """Whether the measure that orders the points counts only where f is within the tolerance."""
        return MEASURES[self.optimality].needs_tolerance

    @cached_property
    def is_searched(self) -> bool:
        """Whether a search chose these points, and not a grid."""
        return bool(self.runs["round"].notna().any())

    @cached_property
    def of_best_method(self) -> pd.DataFrame:
        """The points that have the same method as the best point."""
        return self.points[self.points["method"] == self.best["method"]]

    @cached_property
    def axes(self) -> list[str]:
        """The settings that vary among these points, starting with "method" if there are several methods."""
        axes = varied(self.points, self.settings)
        return ["method", *axes] if self.points["method"].nunique() > 1 else axes

    def axes_of(self, method: str) -> list[str]:
        """Return the settings that vary among the points of one method."""
        return self._axes_by_method[method]

    @cached_property
    def _axes_by_method(self) -> dict[str, list[str]]:
        return {method: varied(points, self.settings) for method, points in self.points.groupby("method")}

    def tied_with_runner_up(self) -> bool | None:
        """Return whether the best two points are statistically tied, by a paired t-test at 5%.

        The result is None where no test is possible, as with a single path.
        """
        pair = self.with_results.head(2)
        if len(pair) < 2 or not never_diverged(pair).all():
            return None
        eligible = pair["within_tolerance"] | (not self.needs_tolerance)
        if eligible.nunique() > 1:
            return None
        measure = self.optimality if eligible.all() else self.feasibility
        first, second = (
            self.runs[self.runs["point_id"] == point].groupby(["seed", "path"])[measure].mean()
            for point in pair["point_id"]
        )
        lead = MEASURES[measure].as_cost(second - first).replace([np.inf, -np.inf], np.nan).dropna()
        if len(lead) < 2:
            return None
        return bool(lead.mean() <= confidence_half_width(lead.std(), len(lead)))

    def near_miss(self) -> pd.DataFrame:
        """Find a point just outside the tolerance that is far better than the best one. The table has 0 or 1 rows."""
        if self.optimality not in ("optimality_gap", "excess") or not self.best["within_tolerance"]:
            return self.points.head(0)
        close = self.points[self.feasibility] <= self.threshold + (_NEAR_MISS - 1) * self.tolerance
        better = self.points[self.optimality] * _NEAR_MISS < self.best[self.optimality]
        return self.points[close & better & never_diverged(self.points)].nsmallest(1, self.optimality)

    def grid_extensions(self) -> list[GridExtension]:
        """Suggest a range to try on each axis where the best point has the grid's smallest or largest value."""
        found, limits = [], self.limits.get(self.best["method"], {})
        for axis in [] if self.is_searched else self.axes_of(self.best["method"]):
            column = self.of_best_method[axis]
            if axis not in _NOT_TUNED and pd.api.types.is_numeric_dtype(column):
                found.append(_extension(axis, self.best[axis], np.unique(column.dropna()), limits.get(axis, Limits())))
        return [extension for extension in found if extension]


def _extension(axis: str, value: float, values: np.ndarray, limits: Limits) -> GridExtension | None:
    """Continue a sorted axis by two of its steps beyond `value`, or return None if `value` is not at an end."""
    if len(values) < 2 or value not in (values[0], values[-1]):
        return None
    upwards = bool(value == values[-1])
    inner = values[-2] if upwards else values[1]
    if axis not in _LIMITS and values[0] > 0:
        beyond = value * np.clip((value / inner) ** 2, 1e-3, 1e3)
    else:
        least, most = _LIMITS.get(axis, (0.0 if values[0] >= 0 else -math.inf, math.inf))
        beyond = min(max(value + 2 * (value - inner), least), most)
    beyond = np.clip(np.round(beyond) if limits.whole else beyond, limits.least, limits.most)
    if beyond <= value if upwards else beyond >= value:
        return None
    return GridExtension(axis, upwards, float(min(value, beyond)), float(max(value, beyond)))


def rank(points: pd.DataFrame, runs: pd.DataFrame, manifest: Manifest, tolerance: float | None, by: str) -> Ranking:
    """Order one problem's points with `rank_points`. Equal points go by their ids, so that the order is repeatable."""
    points = points.sort_values("point_id")
    order = rank_points(points, by, tolerance)
    ordered = points.assign(within_tolerance=order.within_tolerance).iloc[order.positions]
    ordered = ordered.assign(rank=np.arange(1, len(ordered) + 1)).reset_index(drop=True)
    problem, settings = points["problem"].iloc[0], setting_columns(manifest)
    return Ranking(
        problem,
        ordered,
        runs,
        settings,
        order.feasibility,
        order.optimality,
        order.tolerance,
        order.threshold,
        manifest.limits,
    )
