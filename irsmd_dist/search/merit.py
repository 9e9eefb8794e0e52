"""What makes one trial of a round better than another."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.results.ranking import RELATIVE_TOLERANCE

_CREDIT = 0.7  # of the slope, for f that is left unused
_STEEP = 1e100  # the slope where no point shows it


class Figures(NamedTuple):
    """Columns of `runs`, as each point's means over its paths. They are NaN where it has no result."""

    f: Array
    h: Array
    distance: Array
    excess: Array
    decision_cost: Array
    f_star: Array
    h_star: Array
    f_scale: Array


class Edge(NamedTuple):
    """Two points between which the tolerance is crossed. One is None if all lie on the other's side."""

    inside: int | None
    outside: int | None
    share: float = 0.5  # of the way out, at which a straight line crosses it


@dataclass
class Judge:
    goal: str
    tolerance: float | None
    least_f: float = np.inf  # of all rounds
    reached: bool = False  # whether the tolerance was within the last round's reach

    def steering(self, figures: Figures) -> Indices:
        """The points that have a result, those first near which to search on.

        Short runs miss the tolerance, however well they are set. So it is widened to what the round can reach, and
        a point beyond it is not dismissed but pays for its f.
        """
        gap, tolerance = self._gaps(figures)
        reach = max(tolerance, 1.5 * np.fmin.reduce(gap))
        self.reached = reach == tolerance
        if self.goal in ("h", "excess"):
            slope = _slope(gap, figures.h, reach)
            # A point's nearness to the frontier must count for more than its luck in landing just inside the edge.
            credit = _CREDIT * (self.reached and slope < _STEEP)
            merit = figures.h + slope * (gap - reach) * np.where(gap > reach, 2 - credit, credit)
        elif self.goal == "gap":
            # h crosses h* by luck, which the distance does not.
            off = np.abs(figures.h - figures.h_star) + np.nan_to_num(figures.distance) ** 2 * np.abs(figures.h_star)
            merit = np.log(off + 1e-300) + 1.5 * np.log(np.maximum(gap, 1e-300) / (tolerance or 1e-300)).clip(0)
        else:
            return self.final(figures)
        return _ordered(figures, merit)

    def final(self, figures: Figures) -> Indices:
        """In the order of `irsmd best`."""
        gap, tolerance = self._gaps(figures)
        if self.goal in ("distance", "decision_cost"):
            return _ordered(figures, figures.distance if self.goal == "distance" else figures.decision_cost, gap)
        measure = {"h": figures.h, "excess": figures.excess, "gap": np.abs(figures.h - figures.h_star)}[self.goal]
        return _ordered(figures, np.where(gap <= tolerance, measure, np.inf), gap)

    def edge(self, figures: Figures) -> Edge | None:
        """From the best point to the one on the way to which h promises to be least. None without any result."""
        if not len(order := self.final(figures)):
            return None
        (gap, tolerance), best = self._gaps(figures), int(order[0])
        if gap[best] > tolerance:
            return Edge(None, best)
        if not len(lower := np.flatnonzero((gap > tolerance) & (figures.h < figures.h[best]))):
            return Edge(best, None)
        shares = (tolerance - gap[best]) / (gap[lower] - gap[best])
        chosen = np.argmax(shares * (figures.h[best] - figures.h[lower]))
        return Edge(best, int(lower[chosen]), float(shares[chosen]))

    def _gaps(self, figures: Figures) -> tuple[Array, float]:
        self.least_f = float(np.fmin.reduce(figures.f, initial=self.least_f))
        default = RELATIVE_TOLERANCE * np.fmax.reduce(figures.f_scale)
        gap = np.abs(figures.f - np.where(np.isnan(figures.f_star), self.least_f, figures.f_star))
        return gap, default if self.tolerance is None else self.tolerance


def _ordered(figures: Figures, *keys: Array) -> Indices:
    order = np.lexsort(keys[::-1])
    return order[np.isfinite(figures.f[order])]


def _slope(gap: Array, h: Array, reach: float) -> float:
    """How much h the points beyond the reach gain for their f, at the most, against the best point within it."""
    within, beyond = gap <= reach, gap > 1.5 * reach
    if not (within.any() and beyond.any()):
        return _STEEP
    best = np.flatnonzero(within)[np.argmin(h[within])]
    return max(float(np.max((h[best] - h[beyond]) / (gap[beyond] - gap[best]))), 0.0) or _STEEP
