"""The rule that picks the best point of a problem, and how firm that choice is."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from irsmd_dist.analysis.points import half_width, is_sound, setting_columns, varied
from irsmd_dist.results.manifest import Limits, Manifest
from irsmd_dist.results.schema import RELATIVE_TOLERANCE

_REGARDLESS = ("distance", "decision_cost")  # a point that is good by these is good whatever its f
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
        return self.optimality not in _REGARDLESS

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
        if len(pair) < 2 or not is_sound(pair).all():
            return None
        eligible = pair["within_tolerance"] | (not self.heeds_tolerance)
        if eligible.nunique() > 1:
            return None
        measure = self.optimality if eligible.all() else self.feasibility
        first, second = (
            self.runs[self.runs["point_id"] == point].groupby(["seed", "path"])[measure].mean()
            for point in pair["point_id"]
        )
        lead = (second - first).replace([np.inf, -np.inf], np.nan).dropna()
        if len(lead) < 2:
            return None
        return bool(lead.mean() <= half_width(lead.std(), len(lead)))

    def near_miss(self) -> pd.DataFrame:
        """At most one row: the point that a slightly wider tolerance would choose, if it is far better."""
        if self.optimality in ("h", *_REGARDLESS) or not self.chosen["within_tolerance"]:
            return self.points.head(0)
        close = self.points[self.feasibility] <= self.threshold + (_NEAR - 1) * self.tolerance
        better = self.points[self.optimality] * _NEAR < self.chosen[self.optimality]
        return self.points[close & better & is_sound(self.points)].nsmallest(1, self.optimality)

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
    """Order one problem's points.

    First come those within the tolerance, by optimality; then the others, by feasibility; then those with
    a diverged path, by the share of such paths.
    """
    if tolerance is None:
        scale = points["f_scale"].max()
        tolerance = RELATIVE_TOLERANCE * (float(scale) if scale > 0 else 1.0)
    usable, sound = points[points["paths"] > 0], is_sound(points)
    feasibility = "feasibility_gap" if usable["feasibility_gap"].notna().all() else "f"
    optimality = "optimality_gap" if usable["optimality_gap"].notna().all() else "h"
    optimality = optimality if by == "gap" else by
    floor = (points[sound] if sound.any() else points)["f"].min() if feasibility == "f" else 0.0
    threshold = float(floor + tolerance)
    within = sound & (points[feasibility] <= threshold)
    eligible = sound if by in _REGARDLESS else within
    keys = pd.DataFrame(
        {
            "diverged": points["share_diverged"],
            "outside": ~eligible,
            "deciding": points[optimality].where(eligible, points[feasibility]),
            "other": points[feasibility].where(eligible, points[optimality]),
            "id": points["point_id"],
        }
    )
    ordered = points.assign(within_tolerance=within).loc[keys.sort_values(list(keys)).index]
    ordered = ordered.assign(rank=np.arange(1, len(ordered) + 1)).reset_index(drop=True)
    problem, settings = points["problem"].iloc[0], setting_columns(manifest)
    return Ranking(problem, ordered, runs, settings, feasibility, optimality, tolerance, threshold, manifest.limits)
