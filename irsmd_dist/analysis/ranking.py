"""The rule that picks the best point of a problem, and how firm that choice is."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from irsmd_dist.analysis.points import half_width, setting_columns, varied
from irsmd_dist.results.manifest import Limits, Manifest
from irsmd_dist.results.measures import MEASURES
from irsmd_dist.results.ranking import never_diverged, rank_points

_NEAR = 3  # a near miss is within this many tolerances, and this many times better

# These move in equal steps, between limits. Any other positive parameter moves by factors.
_LIMITS = {"a": (0.01, 1.0), "b": (0.01, 1.0), "delta": (0.01, 0.49), "r": (-math.inf, 0.99)}
# A start or a budget is not tuned: that more steps do better is no advice.
_NOT_TUNED = ("x0", "batch", "max_iterations", "max_seconds")


@dataclass(frozen=True)
class Edge:
    """The choice has the smallest or largest value of an axis; `low` to `high` continues the grid."""

    axis: str
    largest: bool
    low: float
    high: float


@dataclass(frozen=True)
class Ranking:
    """The points of one problem, best first."""

    problem: str
    points: pd.DataFrame  # their summary, with `rank` and `within_tolerance`
    runs: pd.DataFrame
    settings: Sequence[str]
    feasibility: str  # the column held against the tolerance: the gap, or f where f* is unknown
    optimality: str  # the column to minimise: by default the gap, or h where h* is unknown
    tolerance: float
    threshold: float  # the most that `feasibility` may be
    limits: Mapping[str, Mapping[str, Limits]] = field(default_factory=dict)  # by method and parameter

    @cached_property
    def usable(self) -> pd.DataFrame:
        return self.points[self.points["paths"] > 0]

    @cached_property
    def chosen(self) -> pd.Series:
        """The best point. There is one unless `usable` is empty."""
        return self.points.iloc[0]

    @property
    def heeds_tolerance(self) -> bool:
        return MEASURES[self.optimality].needs_tolerance

    @cached_property
    def is_searched(self) -> bool:
        return bool(self.runs["round"].notna().any())

    @cached_property
    def siblings(self) -> pd.DataFrame:
        """The points of the chosen method."""
        return self.points[self.points["method"] == self.chosen["method"]]

    @cached_property
    def axes(self) -> list[str]:
        several = self.points["method"].nunique() > 1
        return ["method"] * several + varied(self.points, self.settings)

    def axes_of(self, method: str) -> list[str]:
        return self._axes_by_method[method]

    @cached_property
    def _axes_by_method(self) -> dict[str, list[str]]:
        return {method: varied(points, self.settings) for method, points in self.points.groupby("method")}

    def tied_with_runner_up(self) -> bool | None:
        """Whether a paired t-test at 5% fails to part the first two points. None if there is no such test."""
        pair = self.usable.head(2)
        if len(pair) < 2 or not never_diverged(pair).all():
            return None
        eligible = pair["within_tolerance"] | (not self.heeds_tolerance)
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
        return bool(lead.mean() <= half_width(lead.std(), len(lead)))

    def near_miss(self) -> pd.DataFrame:
        """At most one row: the point that a slightly wider tolerance would choose, if it is far better."""
        if self.optimality not in ("optimality_gap", "excess") or not self.chosen["within_tolerance"]:
            return self.points.head(0)
        close = self.points[self.feasibility] <= self.threshold + (_NEAR - 1) * self.tolerance
        better = self.points[self.optimality] * _NEAR < self.chosen[self.optimality]
        return self.points[close & better & never_diverged(self.points)].nsmallest(1, self.optimality)

    def edges(self) -> list[Edge]:
        found, limits = [], self.limits.get(self.chosen["method"], {})
        for axis in [] if self.is_searched else self.axes_of(self.chosen["method"]):
            column = self.siblings[axis]
            if axis not in _NOT_TUNED and pd.api.types.is_numeric_dtype(column):
                found.append(_edge(axis, self.chosen[axis], np.unique(column.dropna()), limits.get(axis, Limits())))
        return [edge for edge in found if edge]


def _edge(axis: str, value: float, values: np.ndarray, limits: Limits) -> Edge | None:
    if len(values) < 2 or value not in (values[0], values[-1]):
        return None
    largest = bool(value == values[-1])
    inner = values[-2] if largest else values[1]
    if axis not in _LIMITS and values[0] > 0:
        beyond = value * np.clip((value / inner) ** 2, 1e-3, 1e3)
    else:
        least, most = _LIMITS.get(axis, (0.0 if values[0] >= 0 else -math.inf, math.inf))
        beyond = min(max(value + 2 * (value - inner), least), most)
    beyond = np.clip(np.round(beyond) if limits.whole else beyond, limits.least, limits.most)
    if beyond <= value if largest else beyond >= value:
        return None
    return Edge(axis, largest, float(min(value, beyond)), float(max(value, beyond)))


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
