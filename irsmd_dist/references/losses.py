"""The losses from the dual side.

A row's weighted loss is the highest of the lines  gain(u) − u·z ≤ C·ℓ(z, b),  which touches it at u = −C·ℓ′(z).
Each class holds its rows' targets b and the weight C. Only `ascend` runs in a kernel.
"""

import math
from typing import NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp
from scipy.special import entr, expit

from irsmd_dist.core.arrays import Array, Mask
from irsmd_dist.core.conic import ConicForm
from irsmd_dist.core.jit import method
from irsmd_dist.problems.losses import Hinge, Logistic, Squared

_NEAR = 0.25  # to the hinge's corner, for a row to be in a working set


class Tangent(NamedTuple):
    """Newton's equation dz + softness·du = residual for the `free` rows. The others' multipliers are final."""

    u: Array
    free: Mask
    residual: Array
    softness: Array


class HingeDual(NamedTuple):
    """u = bα, with α from 0 to C."""

    b: Array
    C: float

    def values(self, z: Array) -> Array:
        return np.maximum(1 - self.b * z, 0)

    def multipliers(self, z: Array) -> Array:
        return self.C * self.b * (self.b * z < 1)

    def allowed(self, u: Array) -> Array:
        return self.b * np.clip(self.b * u, 0, self.C)

    def gains(self, u: Array) -> Array:
        return self.b * u

    def unit(self) -> float:
        """A typical size of z."""
        return 1.0

    def at_rest(self, z: Array, u: Array) -> Mask:
        """Rows whose multipliers are unlikely to move soon."""
        alpha, margin = self.b * u, self.b * z
        return ((alpha <= 0) & (margin > 1 + _NEAR)) | ((alpha >= self.C) & (margin < 1 - 4 * _NEAR))

    def saturated(self, u: Array) -> Mask:
        """Rows whose multipliers grow in proportion to C."""
        return np.abs(u) >= 0.999 * self.C

    def tangent(self, z: Array, u: Array, steps: Array) -> Tangent:
        trial = self.b * u + steps * (1 - self.b * z)
        free = (trial > 0) & (trial < self.C)
        return Tangent(np.where(free, u, self.b * self.C * (trial > 0)), free, self.b - z, np.zeros(len(z)))

    def cones(self) -> ConicForm:
        m = len(self.b)
        on_z = sp.coo_array((-self.b, (np.arange(m), np.arange(m))), shape=(2 * m, m))
        on_s = sp.coo_array((-np.ones(2 * m), (np.arange(2 * m), np.tile(np.arange(m), 2))))
        rhs, cones = np.repeat([-1.0, 0.0], m), [clarabel.NonnegativeConeT(2 * m)]
        return ConicForm(on_z, on_s, rhs, cones, np.full(m, self.C), np.zeros(m))

    @method
    def ascend(self, row: int, u: float, z: float, curvature: float) -> float:
        """The v with the highest  gain(v) − z·v − curvature/2·(v − u)²."""
        b = self.b[row]
        return b * min(max(b * u + (1.0 - b * z) / curvature, 0.0), self.C)


class SquaredDual(NamedTuple):
    """An infinite C pins z to b."""

    b: Array
    C: float

    def values(self, z: Array) -> Array:
        return (z - self.b) ** 2

    def multipliers(self, z: Array) -> Array:
        return 2 * self.C * (self.b - z)

    def curvatures(self, z: Array) -> Array:
        """ℓ″."""
        return np.full(len(z), 2.0)

    def allowed(self, u: Array) -> Array:
        return u

    def gains(self, u: Array) -> Array:
        return u * (self.b - u / (4 * self.C))

    def unit(self) -> float:
        return float(np.linalg.norm(self.b)) / math.sqrt(max(len(self.b), 1)) or 1.0

    def at_rest(self, z: Array, u: Array) -> Mask:
        return np.zeros(len(z), dtype=bool)

    def saturated(self, u: Array) -> Mask:
        return np.zeros(len(u), dtype=bool)

    def tangent(self, z: Array, u: Array, steps: Array) -> Tangent:
        softness = np.full(len(z), 0.5 / self.C)
        return Tangent(u, np.ones(len(z), dtype=bool), self.b - z - softness * u, softness)

    def cones(self) -> ConicForm:
        m, unit = len(self.b), self.unit()
        residuals = m if np.inf > self.C else 0
        on_z, on_s = sp.eye_array(m) / unit, -sp.eye_array(m, format="csc")[:, :residuals]
        quadratic = np.full(residuals, 2 * self.C * unit**2)
        return ConicForm(on_z, on_s, self.b / unit, [clarabel.ZeroConeT(m)], np.zeros(residuals), quadratic)

    @method
    def ascend(self, row: int, u: float, z: float, curvature: float) -> float:
        softness = 0.5 / self.C
        return u + (self.b[row] - z - softness * u) / (curvature + softness)


class LogisticDual(NamedTuple):
    """u = bCp, with p a probability. The gain is C times its entropy."""

    b: Array
    C: float

    def values(self, z: Array) -> Array:
        return np.logaddexp(0, -self.b * z)

    def multipliers(self, z: Array) -> Array:
        return self.C * self.b * expit(-self.b * z)

    def curvatures(self, z: Array) -> Array:
        return np.maximum(expit(z) * expit(-z), 1e-150)

    def allowed(self, u: Array) -> Array:
        return self.b * np.clip(self.b * u, 0, self.C)

    def gains(self, u: Array) -> Array:
        p = np.minimum(np.abs(u) / self.C, 1 - 1e-16)
        return self.C * (entr(p) - (1 - p) * np.log1p(-p))

    def unit(self) -> float:
        return 1.0

    def at_rest(self, z: Array, u: Array) -> Mask:
        return np.zeros(len(z), dtype=bool)

    def saturated(self, u: Array) -> Mask:
        return np.abs(u) >= 0.4 * self.C

    def tangent(self, z: Array, u: Array, steps: Array) -> Tangent:
        softness = 1 / (self.C * self.curvatures(z))
        return Tangent(self.multipliers(z), np.ones(len(z), dtype=bool), np.zeros(len(z)), softness)

    def cones(self) -> ConicForm:
        """s = (t, p, q) with e^(−t) ≤ p, e^(−bz − t) ≤ q and p + q ≤ 1."""
        m = len(self.b)
        row = np.arange(m)
        first, second, ones = m + 6 * row, m + 6 * row + 3, np.ones(m)
        t, p, q = row, m + row, 2 * m + row
        entries = [(row, p, ones), (row, q, ones), (first, t, ones), (first + 2, p, -ones)]
        entries += [(second, t, ones), (second + 2, q, -ones)]
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        on_z = sp.coo_array((self.b, (second, row)), shape=(7 * m, m))
        rhs = np.concatenate([ones, np.tile([0.0, 1.0, 0.0], 2 * m)])
        cones = [clarabel.NonnegativeConeT(m), *[clarabel.ExponentialConeT()] * (2 * m)]
        linear = np.repeat([self.C, 0.0, 0.0], m)
        return ConicForm(on_z, sp.coo_array((values, (rows, columns))), rhs, cones, linear, np.zeros(3 * m))

    @method
    def ascend(self, row: int, u: float, z: float, curvature: float) -> float:
        """Newton's method on t = logit p, within a bracket that it halves where a step would leave it."""
        b = self.b[row]
        alpha, margin = b * u, b * z
        low, high, t = -margin - curvature * (self.C - alpha), -margin + curvature * alpha, -margin
        if 0.0 < alpha < self.C:
            t = min(max(math.log(alpha / (self.C - alpha)), low), high)
        p = 1.0 / (1.0 + math.exp(-t))
        for _ in range(60):
            error = t + margin + curvature * (self.C * p - alpha)
            if abs(error) < 1e-10:
                break
            low, high = (low, t) if error > 0.0 else (t, high)
            t -= error / (1.0 + curvature * self.C * p * (1.0 - p))
            t = t if low < t < high else 0.5 * (low + high)
            p = 1.0 / (1.0 + math.exp(-t))
        return b * self.C * p


Dual = HingeDual | SquaredDual | LogisticDual
DUALS: dict[type, type[Dual]] = {Hinge: HingeDual, Squared: SquaredDual, Logistic: LogisticDual}
