"""Which points a search favours: the parents of its next round, its finalists, and those around the tolerance.

The finalists are in the order of `rank_points`, which the analysis uses too. The parents may be in another order,
because short runs miss the tolerance however well they are tuned.

Each table of points here has the columns of `point_means`, and only points that have a result on all their paths.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from irsmd_dist.core.arrays import Array
from irsmd_dist.results.ranking import PointOrder, rank_points

_CREDIT = 0.7  # the share of the frontier's slope with which a point is rewarded for f that it leaves unused
_STEEP = 1e100  # stands for the frontier's slope where the points do not show it
_TINY = 1e-300  # keeps logarithms finite


class BracketIds(NamedTuple):
    """The ids of two points on either side of the tolerance. The fields are those of `ToleranceBracket`."""

    inside: str | None
    outside: str | None
    crossing: float = 0.5


@dataclass
class Selector:
    """Orders the points of one search by its goal, and remembers the least f that the search has seen."""

    goal: str
    tolerance: float | None
    least_f: float = np.inf  # over all rounds; it stands for f* where that is unknown
    tolerance_is_attainable: bool = False  # whether the last round needed no wider tolerance

    @property
    def trades_f_for_h(self) -> bool:
        """Whether the goal is a low h, which a point can buy by letting its f rise."""
        return self.goal in ("h", "excess")

    @property
    def seeks_boundary(self) -> bool:
        """Whether the best point is one whose f only just meets the tolerance."""
        return self.goal == "h"

    def rank(self, points: pd.DataFrame) -> list[str]:
        """Return the points' ids from best to worst, in the order of `irsmd best`."""
        return list(points.index[self._order(points).positions])

    def rank_as_parents(self, points: pd.DataFrame) -> list[str]:
        """Return the ids of a new round's points, ordered by how promising it is to search on around each.

        Where the goal needs it, the tolerance is widened to what the round's runs can attain, and a point beyond
        that is penalised instead of being dismissed.
        """
        if points.empty:
            self.tolerance_is_attainable = True  # nothing has shown that it is not
            return []
        self.least_f = min(self.least_f, points["f"].min())
        gap = (points["f"] - points["f_star"].fillna(self.least_f)).abs().to_numpy()
        order = self._order(points)
        tolerance = order.tolerance
        widened = max(tolerance, 1.5 * gap.min())
        self.tolerance_is_attainable = widened == tolerance
        if self.trades_f_for_h:
            penalised = self._penalised_h(points["h"].to_numpy(), gap, widened)
        elif self.goal == "gap":
            penalised = _penalised_optimality_gap(points, gap, tolerance)
        else:
            return list(points.index[order.positions])
        return list(points.index[np.argsort(penalised, kind="stable")])

    def bracket(self, points: pd.DataFrame) -> BracketIds | None:
        """Find the two points between which h promises to be least at the tolerance, or None if there are no points.

        One of the two is always the best point.
        """
        if points.empty:
            return None
        order = self._order(points)
        f, h = points[order.feasibility].to_numpy(), points["h"].to_numpy()
        best, ids = order.positions[0], points.index
        if not order.within_tolerance[best]:
            return BracketIds(None, ids[best])
        outside = np.flatnonzero(~order.within_tolerance & (h < h[best]))
        if not len(outside):
            return BracketIds(ids[best], None)
        crossings = (order.threshold - f[best]) / (f[outside] - f[best])
        chosen = np.argmax(crossings * (h[best] - h[outside]))
        return BracketIds(ids[best], ids[outside[chosen]], float(crossings[chosen]))

    def _order(self, points: pd.DataFrame) -> PointOrder:
        """Rank the points by the search's goal and tolerance, with the rule that the analysis uses."""
        return rank_points(points, self.goal, self.tolerance, self.least_f)

    def _penalised_h(self, h: Array, gap: Array, tolerance: float) -> Array:
        """Return each point's h, raised where its f exceeds the tolerance and lowered where its f leaves room.

        The rate of exchange is the slope of the round's own frontier. The reward makes nearness to that frontier
        count for more than the luck of landing just inside the tolerance.
        """
        slope = _frontier_slope(gap, h, tolerance)
        credit = _CREDIT if self.tolerance_is_attainable and slope < _STEEP else 0.0
        return h + slope * (gap - tolerance) * np.where(gap > tolerance, 2 - credit, credit)


def _penalised_optimality_gap(points: pd.DataFrame, gap: Array, tolerance: float) -> Array:
    """Return the logarithm of each point's |h − h*|, plus a penalty where its f exceeds the tolerance.

    h can pass through h* by luck, far from x*. So the squared distance from x* is added, where it is known.
    """
    h, h_star, distance = (points[name].to_numpy(float) for name in ("h", "h_star", "distance"))
    error = np.abs(h - h_star) + np.nan_to_num(distance) ** 2 * np.abs(h_star)
    return np.log(error + _TINY) + 1.5 * np.log(np.maximum(gap, _TINY) / (tolerance or _TINY)).clip(0)


def _frontier_slope(gap: Array, h: Array, tolerance: float) -> float:
    """Return the steepest fall of h per unit of f, from the best point within the tolerance to any well beyond it."""
    within, beyond = gap <= tolerance, gap > 1.5 * tolerance
    if not (within.any() and beyond.any()):
        return _STEEP
    best = np.flatnonzero(within)[np.argmin(h[within])]
    slope = float(np.max((h[best] - h[beyond]) / (gap[beyond] - gap[best])))
    return slope if slope > 0 else _STEEP
