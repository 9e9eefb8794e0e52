"""The losses in the form that duality needs, from which references are proven.

A row's weighted loss is the highest of the lines gain(u) − u·z ≤ weight·ℓ(z, b). The number u is the row's multiplier,
its line touches the loss where u = −weight·ℓ′(z), and −gain(−u) is the convex conjugate of the weighted loss.
Each object here holds the targets of all its rows. Only `ascend` runs in a compiled kernel.
"""

import math
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from scipy.special import entr, expit

from irsmd_dist.core.arrays import Array, Indices, Mask
from irsmd_dist.core.jit import method

_NEAR_KINK = 0.25  # a row whose product is this many units from a kink, or fewer, may soon change its multiplier


class Conjugate(Protocol):
    """A loss on many data rows, in the dual form that the exact solvers need.

    z stands for the products Ax, and u for the rows' dual variables, called multipliers. A class that implements this
    must be a NamedTuple, so that compiled code can use it.
    """

    @property
    def weight(self) -> float:
        """The factor by which the loss is multiplied."""

    @property
    def unit(self) -> float:
        """A typical size of the product z = a·x of a data row with x."""

    @property
    def is_polyhedral(self) -> bool:
        """Whether the loss is piecewise linear."""

    def weighted(self, weight: float) -> Self:
        """Return the same loss with another weight."""

    def on_rows(self, rows: Indices) -> Self:
        """Return the same loss on some of the rows."""

    def normalised(self, z: Array) -> Self:
        """Return a multiple of the loss whose derivatives do not all underflow at the products z = Ax."""

    def values(self, z: Array) -> Array:
        """Return each row's loss at the products z = Ax, without the weight."""

    def multipliers(self, z: Array) -> Array:
        """Return each row's dual variable u = −weight·ℓ′(z) at the products z = Ax."""

    def allowed(self, u: Array) -> Array:
        """Clip the dual variables u to the range in which the loss's conjugate is finite."""

    def gains(self, u: Array) -> Array:
        """Return each row's gain, which is the least value of weight·ℓ(z) + u·z over all z."""

    def softness(self, z: Array) -> Array:
        """Return 1/(weight·ℓ″) for each row on the curved part of its loss. It is 0 for a kink."""

    def most_stiffness(self, z: Array, compliance: Array) -> Array:
        """Return a bound on the second derivative of each row's smoothed loss near the products z = Ax.

        `compliance` is each row's amount of smoothing, as in `respond`.
        """

    def respond(self, u: Array, z: Array, change: Array, compliance: Array) -> tuple[Array, Array]:
        """Return the dual variables at the products z + change, and the smoothed loss's second derivatives.

        A loss with kinks is smoothed by a proximal step from the dual variables u, with the weights `compliance`. The
        change is passed by itself because adding it to z would round it.
        """

    def ascend(self, row: int, u: float, z: float, compliance: float) -> float:
        """Return one row's new dual variable: the v that maximises gain(v) − z·v − compliance/2·(v − u)²."""

    def touching(self, u: Array, z: Array, error: Array) -> tuple[Array, Array]:
        """Return, for each row, the ends of the interval of products at which −u is a slope of the loss.

        z is one such product. A u within `error` of the slope of a straight piece counts as having that slope.
        """

    def is_saturated(self, u: Array) -> Mask:
        """Return which dual variables u are at or near their limit, and so grow with the loss's weight."""

    def is_at_rest(self, z: Array, u: Array) -> Mask:
        """Return which rows are so far from a kink that their dual variable u is unlikely to change soon."""


class IntervalLoss(NamedTuple):
    """The dual form of a loss that depends only on the distance d from z = a·x to an interval [low, high].

    The loss is ½·curvature·d² until its slope has reached `most_slope`, and goes on straight from there. An infinite
    curvature gives a kink. If the slope is infinite too, the loss is the constraint low ≤ z ≤ high.
    """

    low: Array
    high: Array
    curvature: float
    most_slope: float
    unit: float = 1.0
    weight: float = 1.0

    @classmethod
    def of_margins(cls, labels: Array, curvature: float = np.inf, slope: float = np.inf) -> "IntervalLoss":
        """Return the loss on the amount by which the margin label·z falls short of 1."""
        return cls(np.where(labels > 0, 1.0, -np.inf), np.where(labels > 0, np.inf, -1.0), curvature, slope)

    @classmethod
    def of_residuals(cls, targets: Array, curvature: float = np.inf, slope: float = np.inf) -> "IntervalLoss":
        """Return the loss on the residual |z − target|."""
        targets = np.array(targets, dtype=np.float64)
        return cls(targets, targets, curvature, slope, math.sqrt(np.mean(targets**2)) or 1.0)

    @property
    def is_polyhedral(self) -> bool:
        return self.curvature == np.inf

    def weighted(self, weight: float) -> "IntervalLoss":
        return self._replace(weight=float(weight))

    def on_rows(self, rows: Indices) -> "IntervalLoss":
        return self._replace(low=self.low[rows], high=self.high[rows])

    def normalised(self, z: Array) -> "IntervalLoss":
        return self

    def _shortfall(self, z: Array) -> Array:
        """Return the signed step that takes each z into its interval."""
        return np.minimum(np.maximum(z, self.low), self.high) - z

    def values(self, z: Array) -> Array:
        distance = np.abs(self._shortfall(z))
        if self.is_polyhedral:
            return distance * self.most_slope if self.most_slope < np.inf else distance
        pull = np.minimum(self.curvature * distance, self.most_slope)
        return pull * (distance - pull / (2 * self.curvature))

    def multipliers(self, z: Array) -> Array:
        shortfall = self._shortfall(z)
        if self.is_polyhedral:
            return np.sign(shortfall) * (self.weight * self.most_slope)
        return self.weight * np.clip(self.curvature * shortfall, -self.most_slope, self.most_slope)

    def allowed(self, u: Array) -> Array:
        most = self.weight * self.most_slope
        return np.clip(u, np.where(self.high < np.inf, -most, 0.0), np.where(self.low > -np.inf, most, 0.0))

    def gains(self, u: Array) -> Array:
        edges = np.where(u > 0, self.low, np.where(u < 0, self.high, 0.0))
        return u * (edges - u / (2 * self.curvature * self.weight))

    def softness(self, z: Array) -> Array:
        return np.full(len(z), 1 / (self.curvature * self.weight))

    def most_stiffness(self, z: Array, compliance: Array) -> Array:
        return 1 / (compliance + 1 / (self.curvature * self.weight))

    def respond(self, u: Array, z: Array, change: Array, compliance: Array) -> tuple[Array, Array]:
        stiffness, anchor, most = (
            self.most_stiffness(z, compliance),
            compliance * u - change,
            self.weight * self.most_slope,
        )
        up, down = (self.low - z) + anchor, (self.high - z) + anchor
        new = (np.maximum(up, 0.0) + np.minimum(down, 0.0)) * stiffness
        is_free = ((up >= 0) | (down <= 0)) & (np.abs(new) < most)
        return np.minimum(np.maximum(new, -most), most), stiffness * is_free

    @method
    def ascend(self, row: int, u: float, z: float, compliance: float) -> float:
        anchor, most = compliance * u - z, self.weight * self.most_slope
        push = max(self.low[row] + anchor, 0.0) + min(self.high[row] + anchor, 0.0)
        return min(max(push / (compliance + 1.0 / (self.curvature * self.weight)), -most), most)

    def touching(self, u: Array, z: Array, error: Array) -> tuple[Array, Array]:
        most, shift = self.weight * self.most_slope, u / (self.curvature * self.weight)
        low = np.where(u > error, self.low, np.where(u < -error, self.high, self.low)) - shift
        high = np.where(u < -error, self.high, np.where(u > error, self.low, self.high)) - shift
        if most == np.inf:
            return low, high
        return np.where(u >= most - error, -np.inf, low), np.where(u <= error - most, np.inf, high)

    def is_saturated(self, u: Array) -> Mask:
        return np.abs(u) >= 0.999 * self.weight * self.most_slope

    def is_at_rest(self, z: Array, u: Array) -> Mask:
        near = _NEAR_KINK * self.unit
        is_inside = (u == 0) & (z > self.low + near) & (z < self.high - near)
        is_far = np.sign(u) * self._shortfall(z) > 4 * near + self.most_slope / self.curvature
        return is_inside | (is_far & (np.abs(u) >= self.weight * self.most_slope))


class LogisticConjugate(NamedTuple):
    """The logistic loss in dual form. A row's dual variable is label·weight·p, for a probability p.

    Where all margins are large the dual variables would underflow, so they are multiplied by e^`log_scale`.
    """

    labels: Array
    weight: float = 1.0
    log_scale: float = 0.0
    unit: float = 1.0

    @property
    def is_polyhedral(self) -> bool:
        return False

    def weighted(self, weight: float) -> "LogisticConjugate":
        return self._replace(weight=float(weight))

    def on_rows(self, rows: Indices) -> "LogisticConjugate":
        return self._replace(labels=self.labels[rows])

    def normalised(self, z: Array) -> "LogisticConjugate":
        # A whole number, so that rounding in z does not change it. Margins are often whole, hence the offset.
        return self._replace(log_scale=max(0.0, float(np.floor(np.min(self.labels * z) - 0.37))))

    def values(self, z: Array) -> Array:
        return np.logaddexp(0, -self.labels * z)

    def multipliers(self, z: Array) -> Array:
        return self.weight * self.labels * np.exp(self.log_scale - np.logaddexp(0, self.labels * z))

    def allowed(self, u: Array) -> Array:
        return self.labels * np.clip(self.labels * u, 0, self.weight)

    def gains(self, u: Array) -> Array:
        p = np.minimum(np.abs(u) / self.weight, 1 - 1e-16)
        return self.weight * (entr(p) - (1 - p) * np.log1p(-p))

    def softness(self, z: Array) -> Array:
        return 1 / np.maximum(np.abs(self.multipliers(z)) * expit(self.labels * z), 1e-300)

    def most_stiffness(self, z: Array, compliance: Array) -> Array:
        return np.abs(self.multipliers(z))

    def respond(self, u: Array, z: Array, change: Array, compliance: Array) -> tuple[Array, Array]:
        margin, rise = self.labels * z, self.labels * change
        fit = expit(margin)
        nearby = self.multipliers(z) / (1 + fit * np.expm1(rise))
        new = np.where(np.abs(rise) < 1, nearby, self.multipliers(z + change))
        return new, np.abs(new) * expit(margin + rise)

    @method
    def ascend(self, row: int, u: float, z: float, compliance: float) -> float:
        # Newton's method on t = logit p, within a bracket that is halved where a step would leave it.
        label = self.labels[row]
        alpha, margin = label * u, label * z
        low, high, t = -margin - compliance * (self.weight - alpha), -margin + compliance * alpha, -margin
        if 0.0 < alpha < self.weight:
            t = min(max(math.log(alpha / (self.weight - alpha)), low), high)
        p = 1.0 / (1.0 + math.exp(-t))
        for _ in range(60):
            error = t + margin + compliance * (self.weight * p - alpha)
            if abs(error) < 1e-10:
                break
            low, high = (low, t) if error > 0.0 else (t, high)
            t -= error / (1.0 + compliance * self.weight * p * (1.0 - p))
            t = t if low < t < high else 0.5 * (low + high)
            p = 1.0 / (1.0 + math.exp(-t))
        return label * self.weight * p

    def touching(self, u: Array, z: Array, error: Array) -> tuple[Array, Array]:
        return z, z

    def is_saturated(self, u: Array) -> Mask:
        return np.abs(u) >= 0.4 * self.weight

    def is_at_rest(self, z: Array, u: Array) -> Mask:
        return np.zeros(len(z), dtype=bool)


def has_conjugate(loss: Any) -> bool:
    """Return whether a loss states its conjugate. One inherited from a loss with another value does not count."""
    for kind in type(loss).__mro__:
        if "conjugate" in vars(kind) or "value" in vars(kind):
            return "conjugate" in vars(kind)
    return False
