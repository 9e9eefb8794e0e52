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
    """The ids of two choices of settings: `inside` gave a loss f within a tolerance of its minimum, `outside` did not.

    Tuning tries settings between the two next. Either may be None. `crossing` is the fraction of the way from the first
    to the second at which f, interpolated linearly, reaches the tolerance.
    """

    inside: str | None
    outside: str | None
    crossing: float = 0.5


@dataclass
class Selector:
    """Ranks the choices of settings that tuning has tried by the measure `goal`, and remembers the least f seen.

    `tolerance` is how far the loss f may be above its minimum and still count as minimised.
    """

    goal: str
    tolerance: float | None
    least_f: float = np.inf  # over all rounds; it stands for f* where that is unknown
    tolerance_is_attainable: bool = False  # whether the last round needed no wider tolerance

    @property
    def trades_f_for_h(self) -> bool:
        """Whether tuning aims for a low regulariser h, which settings can achieve by letting the loss f rise."""
        return self.goal in ("h", "excess")

    @property
    def seeks_boundary(self) -> bool:
        """Whether tuning aims for the least regulariser h among settings whose loss f is within a set tolerance.

        A lower h costs a higher f, so the best settings then lie on the boundary, where f only just meets the
        tolerance.
        """
        return self.goal == "h"

    def rank(self, points: pd.DataFrame) -> list[str]:
        """Return the ids of some choices of settings from best to worst, as the command `irsmd best` ranks them.

        `points` has a row of mean results for each choice.
        """
        return list(points.index[self._order(points).positions])

    def rank_as_parents(self, points: pd.DataFrame) -> list[str]:
        """Return the ids of the settings just tried, ordered by how promising it is to draw new ones near each.

        `points` has a row of mean results for each choice of settings. Short runs may all leave the loss f too far
        above its minimum. So, where the measure tuned for needs it, the tolerance on f is widened to what these runs
        attain, and settings beyond it are penalised instead of being dismissed.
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
        """Find two choices of settings between which to look for the least h whose loss f is still low enough.

        Low enough means within a set tolerance of f's minimum. `points` has a row of mean results for each choice, and
        the result is None if it is empty. One of the two is always the best choice. The other, if there is one, has a
        lower regulariser h but too high an f.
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
        """Rank choices of settings, one in each row of `points`, by the rule that the final reports use too.

        The rule takes the measure that is tuned for, and the tolerance on the loss f.
        """
        return rank_points(points, self.goal, self.tolerance, self.least_f)

    def _penalised_h(self, h: Array, gap: Array, tolerance: float) -> Array:
        """Score choices of settings by their regulariser values `h`, adjusted for their errors in the loss f.

        Lower is better. `gap` holds each choice's distance of f from its minimum. The score is above h where that
        exceeds `tolerance`, and below h where it leaves room. Error in f is converted to h at the rate at which these
        results trade one for the other. So a good trade-off counts for more than the luck of landing just inside the
        tolerance.
        """
        slope = _frontier_slope(gap, h, tolerance)
        credit = _CREDIT if self.tolerance_is_attainable and slope < _STEEP else 0.0
        return h + slope * (gap - tolerance) * np.where(gap > tolerance, 2 - credit, credit)


def _penalised_optimality_gap(points: pd.DataFrame, gap: Array, tolerance: float) -> Array:
    """Score choices of settings by log |h − h*|, plus a penalty if their loss f is too high. Lower is better.

    h* is the value of the regulariser h at the exact solution x*, and `points` has a row of mean results for each
    choice. The penalty applies where `gap`, the distance of f from its minimum, exceeds `tolerance`. h can pass through
    h* by luck, far from x*. So the squared distance from x*, times |h*|, is added to |h − h*| where it is known.
    """
    h, h_star, distance = (points[name].to_numpy(float) for name in ("h", "h_star", "distance"))
    error = np.abs(h - h_star) + np.nan_to_num(distance) ** 2 * np.abs(h_star)
    return np.log(error + _TINY) + 1.5 * np.log(np.maximum(gap, _TINY) / (tolerance or _TINY)).clip(0)


def _frontier_slope(gap: Array, h: Array, tolerance: float) -> float:
    """Estimate how much the regulariser h can fall for each unit by which the loss f rises, from tuning results.

    For each result, `h` has its h, and `gap` the distance of its f from the minimum. The estimate is the steepest slope
    from the result with the least h whose gap is within `tolerance`, to any whose gap is well beyond it. A huge number
    is returned if the results show no such fall.
    """
    within, beyond = gap <= tolerance, gap > 1.5 * tolerance
    if not (within.any() and beyond.any()):
        return _STEEP
    best = np.flatnonzero(within)[np.argmin(h[within])]
    slope = float(np.max((h[best] - h[beyond]) / (gap[beyond] - gap[best])))
    return slope if slope > 0 else _STEEP
