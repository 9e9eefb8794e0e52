"""What is known of the frontier, which gives for each value of the loss the least h that attains it."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.references.checker import MEET, TYPICAL, CheckedPoint


class SupportLine(NamedTuple):
    """A lower bound on h in terms of the loss: h(x) ≥ height − slope·loss(x) for every x of the set."""

    height: float
    slope: float


class FrontierBounds:
    """Bounds on the frontier, the least h at each value of the loss: points above it and lines under it.

    The loss here is the sum over the rows. `origin` is a first point, and `least_h` a lower bound on h.
    """

    def __init__(self, origin: CheckedPoint, least_h: float) -> None:
        self.origin = self.least_loss_point = origin
        self.loss_lower = 0.0  # no point has a lower loss
        self.likely_loss_lower = 0.0  # the same, if forces at the level of rounding are 0. It only guides the search.
        self.points, self.lines = [(origin.loss, origin.h)], [SupportLine(least_h, 0.0)]

    def add_point(self, point: CheckedPoint) -> None:
        """Record a point of the set."""
        self.points.append((point.loss, point.h))
        self.least_loss_point = min(
            self.least_loss_point, point, key=lambda each: each.loss + TYPICAL * each.loss_error
        )

    def add_line(self, height: float, slope: float) -> None:
        """Record a lower bound `height` on h + slope·loss."""
        if np.isfinite(height):
            self.lines.append(SupportLine(height, slope))

    def add_loss_bound(self, lower: float, likely: float = 0.0) -> None:
        """Record a proven lower bound on the loss, and perhaps a higher one that is likely to hold."""
        self.loss_lower = max(self.loss_lower, lower)
        self.likely_loss_lower = max(self.likely_loss_lower, lower, likely)

    def least_h(self, losses: Array) -> Array:
        """Return a lower bound on h at each of these values of the loss."""
        heights, slopes = np.array(self.lines).T
        return np.max(heights - slopes * losses[:, None], axis=1)

    def is_least_loss_proven(self) -> bool:
        """Return whether the proven bounds on the least loss have met."""
        return self._meets(self.loss_lower)

    def is_least_loss_found(self) -> bool:
        """Return whether the least loss is likely to have been reached, proven or not."""
        return self._meets(self.likely_loss_lower)

    def _meets(self, lower: float) -> bool:
        """Return whether the best loss has met a lower bound. A bound of 0 is met within the loss's rounding error."""
        best = self.least_loss_point
        zero = min(2 * best.loss_error, 1e-9 * self.origin.loss)
        return best.loss - lower <= MEET * lower + zero

    def highest_lines(self) -> list[SupportLine]:
        """Return the lines that are the highest somewhere, which are the upper hull of the points (slope, height)."""
        return [SupportLine(-y, x) for x, y in _lower_hull([(slope, -height) for height, slope in self.lines])]

    def lowest_points(self) -> list[tuple[float, float]]:
        """Return the corners (loss, h) of the lower convex hull of the points."""
        return _lower_hull(self.points)

    def loose_chords(self, least_loss: float) -> list[tuple[float, float]]:
        """List where the least h at a given loss is poorly bounded, for losses above `least_loss`.

        For each chord between neighbouring points, give its gap to the lower bounds as a share of h, and its slope. The
        widest gap comes first.
        """
        hull, found = self.lowest_points(), []
        small = 0.02 * max(h for _, h in hull)
        for (left, high), (right, low) in pairwise(hull):
            if right > least_loss and high > low:
                slope, losses = (high - low) / (right - left), np.linspace(max(left, least_loss), right, 17)
                chord = high - slope * (losses - left)
                found.append((float(np.max((chord - self.least_h(losses)) / np.maximum(chord, small))), slope))
        return sorted(found, reverse=True)


def _lower_hull(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Return the corners of the lower convex hull of points in the plane, from left to right."""
    hull: list[tuple[float, float]] = []
    for x, y in sorted(points):
        if hull and hull[-1][0] == x:
            continue
        while len(hull) > 1:
            (first_x, first_y), (last_x, last_y) = hull[-2:]
            if (last_y - first_y) * (x - last_x) < (y - last_y) * (last_x - first_x):
                break
            hull.pop()
        hull.append((x, y))
    return hull
