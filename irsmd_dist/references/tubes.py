"""Losses that depend only on how far z lies outside an interval, from the dual side as in `losses.py`.

Each but the logistic is of this kind. So is the misfit whose zeros are f's minimisers.
"""

from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.conic import ConicForm
from irsmd_dist.problems.losses import Absolute, Hinge, Huber, Logistic, SquaredHinge
from irsmd_dist.references.losses import LogisticDual


class Tube(NamedTuple):
    """At the distance d it is ½·curvature·d², until its slope has reached `slope`. One of the two may be infinite."""

    low: Array
    high: Array
    curvature: float
    slope: float
    C: float

    def values(self, z: Array) -> Array:
        distance = np.abs(z - np.clip(z, self.low, self.high))
        pull = np.minimum(self.curvature * distance, self.slope) if self.curvature < np.inf else self.slope
        return pull * (distance - pull / (2 * self.curvature))

    def allowed(self, u: Array) -> Array:
        most = self.C * self.slope
        return np.clip(u, np.where(self.high < np.inf, -most, 0.0), np.where(self.low > -np.inf, most, 0.0))

    def gains(self, u: Array) -> Array:
        return u * np.where(u > 0, self.low, np.where(u < 0, self.high, 0.0)) - u**2 / (2 * self.curvature * self.C)

    def cones(self) -> ConicForm:
        """The distance is at most the sum of a quadratic part and a linear one, of which the second is not negative."""
        m, one = len(self.low), sp.eye_array(len(self.low), format="csr")
        edges = np.concatenate([-self.low, self.high])
        sides, parts = np.isfinite(edges), [cost < np.inf for cost in (self.curvature, self.slope)]
        on_z = sp.vstack([sp.vstack([-one, one], format="csr")[sides], sp.csr_array((m * parts[1], m))])
        both = sp.vstack([one, one], format="csr")[sides]
        on_s = sp.block_array([[-both, -both], [None, -one]], format="csr")[: on_z.shape[0]][:, np.repeat(parts, m)]
        linear, quadratic = (
            np.repeat(np.array(costs)[parts], m) * self.C for costs in ([0, self.slope], [self.curvature, 0])
        )
        rhs = np.concatenate([edges[sides], np.zeros(m * parts[1])])
        return ConicForm(on_z, on_s, rhs, [clarabel.NonnegativeConeT(len(rhs))], linear, quadratic)


Weighted = Tube | LogisticDual


def weighted(loss: Any, b: Array, weight: float = 1.0) -> Weighted:
    if isinstance(loss, Logistic):
        return LogisticDual(b, weight)
    if isinstance(loss, Huber):
        return Tube(b, b, 1.0, loss.delta, weight)
    margins = np.where(b > 0, 1.0, -np.inf), np.where(b > 0, np.inf, -1.0)
    low, high = margins if isinstance(loss, Hinge | SquaredHinge) else (b, b)
    curvature, slope = (np.inf, 1.0) if isinstance(loss, Hinge | Absolute) else (2.0, np.inf)
    return Tube(low, high, curvature, slope, weight)


def level_set(loss: Weighted, matrix: Any, z: Array, is_fit: bool) -> tuple[Tube, Any]:
    """A polyhedral loss, and its rows, whose minimisers are those of a smooth loss that is least at the products z.

    All minimisers of a smooth loss share each row's slope. `is_fit` says that the least loss is 0.
    """
    if not isinstance(loss, Tube):
        return Tube(z, z, np.inf, 1.0, 1.0), matrix
    if is_fit:
        return loss._replace(curvature=np.inf, slope=1.0), matrix
    beyond, reach = z - np.clip(z, loss.low, loss.high), loss.slope / loss.curvature
    if reach == np.inf and np.any(loss.low < loss.high):
        return Tube(np.minimum(loss.low, z), np.maximum(loss.high, z), np.inf, 1.0, 1.0), matrix
    # Rows on a straight part may slide along it, as long as their sum does not grow.
    side = np.sign(beyond) * (np.abs(beyond) > reach)
    low = np.select([side > 0, side < 0], [loss.high + reach, -np.inf], z)
    high = np.select([side > 0, side < 0], [np.inf, loss.low - reach], z)
    rows = sp.vstack([matrix, sp.csr_array((side @ matrix)[None])], format="csr")
    return Tube(np.append(low, -np.inf), np.append(high, side @ z), np.inf, 1.0, 1.0), rows
