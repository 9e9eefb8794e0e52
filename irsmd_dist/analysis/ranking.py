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
    """A range of values to try next for one setting, whose best value was the smallest or the largest one tried."""

    axis: str
    upwards: bool  # whether the best point has the axis' largest value
    low: float
    high: float


@dataclass(frozen=True)
class Ranking:
    """The choices of method and settings that were tried on one problem, sorted from best to worst.

    Each choice is called a point. The table `points` has a row for each, with its mean results, and the table `runs`
    has the runs behind those means.
    """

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
        """A row for each choice of settings with at least one run that neither failed nor diverged, the best first."""
        return self.points[self.points["paths"] > 0]

    @cached_property
    def best(self) -> pd.Series:
        """The row with the best choice of settings and its results. It means little if every run failed or diverged."""
        return self.points.iloc[0]

    @property
    def needs_tolerance(self) -> bool:
        """Whether settings can rank high only if their loss f is within `self.tolerance` of its least value.

        That depends on what they are ranked by: a low regulariser h means nothing while f is high, but a small distance
        to the exact solution counts by itself.
        """
        return MEASURES[self.optimality].needs_tolerance

    @cached_property
    def is_searched(self) -> bool:
        """Whether the settings were chosen by an automatic search, rather than listed by the user in a grid."""
        return bool(self.runs["round"].notna().any())

    @cached_property
    def of_best_method(self) -> pd.DataFrame:
        """A row for each choice of settings that was tried for the winning method, the best first."""
        return self.points[self.points["method"] == self.best["method"]]

    @cached_property
    def axes(self) -> list[str]:
        """The names of the settings that were varied on this problem, starting with "method" if there are several."""
        axes = varied(self.points, self.settings)
        return ["method", *axes] if self.points["method"].nunique() > 1 else axes

    def axes_of(self, method: str) -> list[str]:
        """Return the names of the settings for which more than one value was tried with this method."""
        return self._axes_by_method[method]

    @cached_property
    def _axes_by_method(self) -> dict[str, list[str]]:
        return {method: varied(points, self.settings) for method, points in self.points.groupby("method")}

    def tied_with_runner_up(self) -> bool | None:
        """Return whether the two best choices of settings are statistically tied, by a paired t-test at 5%.

        Runs that saw the same random samples form the pairs. The result is None where no test is possible, as when each
        choice was run only once.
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
        """Find a choice of settings that would have won by far, had its loss f not been slightly too high.

        To win, f must be within `self.tolerance` of its least value, and this allows three times as much. The result is
        a table with the row of that choice, or an empty table.
        """
        if self.optimality not in ("optimality_gap", "excess") or not self.best["within_tolerance"]:
            return self.points.head(0)
        close = self.points[self.feasibility] <= self.threshold + (_NEAR_MISS - 1) * self.tolerance
        better = self.points[self.optimality] * _NEAR_MISS < self.best[self.optimality]
        return self.points[close & better & never_diverged(self.points)].nsmallest(1, self.optimality)

    def grid_extensions(self) -> list[GridExtension]:
        """Suggest a range to try next for each setting whose best value is the smallest or largest in the grid."""
        found, limits = [], self.limits.get(self.best["method"], {})
        for axis in [] if self.is_searched else self.axes_of(self.best["method"]):
            column = self.of_best_method[axis]
            if axis not in _NOT_TUNED and pd.api.types.is_numeric_dtype(column):
                found.append(_extension(axis, self.best[axis], np.unique(column.dropna()), limits.get(axis, Limits())))
        return [extension for extension in found if extension]


def _extension(axis: str, value: float, values: np.ndarray, limits: Limits) -> GridExtension | None:
    """Suggest a range for the setting named `axis` that goes two grid steps beyond its best `value`.

    `values` are the sorted values that were tried, and the range stays within `limits`. The result is None if `value`
    is at neither end of them, or if there is no room beyond it.
    """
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
    """Sort the choices of settings that were tried on one problem from best to worst.

    First come those whose loss f is within `tolerance` of its least value, in order of the result named `by`, such as
    the regulariser "h". The others follow in order of f, and last come those that diverged. `rank_points` has the full
    rules. Ties go by id, so that the order is repeatable.

    `points` has a row of mean results for each choice, `runs` has their runs, and `manifest` is the description of the
    sweep that is saved as `sweep.json`.
    """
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
