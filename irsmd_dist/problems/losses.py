"""The built-in losses ℓ(z, b), where z = a·x is a data row's product with x and b is that row's target.

Each class has `value`, which is ℓ, and `derivative`, which is a subgradient of ℓ with respect to z. Both run inside
compiled kernels, on one number or on a vector of lanes. `conjugate` gives the same loss, for the rows with these
targets, in the form from which references are proven. A loss without that method gets no reference.
"""

from typing import Any, NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.jit import Stateless, method
from irsmd_dist.core.simd import Lanes, absolute, at_least, at_most, copysign, exp, log, where
from irsmd_dist.problems.conjugates import Conjugate, IntervalLoss, LogisticConjugate


class Hinge(Stateless):
    """The hinge loss max(0, 1 − bz) of a score z and a label b. At bz = 1 the subgradient is taken to be 0."""

    @method
    def value(self, z: Lanes, b: float) -> Lanes:
        return at_least(1.0 - b * z, 0.0)

    @method
    def derivative(self, z: Lanes, b: float) -> Lanes:
        return where(b * z < 1.0, -b, 0.0)

    def conjugate(self, targets: Array) -> Conjugate:
        return IntervalLoss.of_margins(targets, slope=1.0)


class Logistic(Stateless):
    """The logistic loss log(1 + e^(−bz)) of a score z and a label b = ±1."""

    @method
    def value(self, z: Lanes, b: float) -> Lanes:
        small = exp(-absolute(z))
        # log(1 + small), corrected for the digits that the sum loses.
        rounded = 1.0 + small
        return at_least(-b * z, 0.0) + (log(rounded) + (small - (rounded - 1.0)) / rounded)

    @method
    def derivative(self, z: Lanes, b: float) -> Lanes:
        return -b / (1.0 + exp(b * z))

    def conjugate(self, targets: Array) -> Conjugate:
        return LogisticConjugate(np.array(targets))


class Squared(Stateless):
    """The squared loss (z − b)² of a prediction z and a target b."""

    @method
    def value(self, z: Lanes, b: float) -> Lanes:
        return (z - b) * (z - b)

    @method
    def derivative(self, z: Lanes, b: float) -> Lanes:
        return 2.0 * (z - b)

    def conjugate(self, targets: Array) -> Conjugate:
        return IntervalLoss.of_residuals(targets, curvature=2.0)


class Absolute(Stateless):
    """The absolute loss |z − b| of a prediction z and a target b. At z = b the subgradient is taken to be 0."""

    @method
    def value(self, z: Lanes, b: float) -> Lanes:
        return absolute(z - b)

    @method
    def derivative(self, z: Lanes, b: float) -> Lanes:
        return where(z == b, 0.0, copysign(1.0, z - b))

    def conjugate(self, targets: Array) -> Conjugate:
        return IntervalLoss.of_residuals(targets, slope=1.0)


class Huber(NamedTuple):
    """The Huber loss of a prediction z and a target b: ½(z − b)² if |z − b| ≤ δ, and otherwise δ(|z − b| − δ/2)."""

    delta: float = 1.0

    @method
    def value(self, z: Lanes, b: float) -> Lanes:
        inside = at_most(absolute(z - b), self.delta)
        return inside * (absolute(z - b) - 0.5 * inside)

    @method
    def derivative(self, z: Lanes, b: float) -> Lanes:
        return at_most(at_least(z - b, -self.delta), self.delta)

    def conjugate(self, targets: Array) -> Conjugate:
        return IntervalLoss.of_residuals(targets, curvature=1.0, slope=float(self.delta))


class SquaredHinge(Stateless):
    """The squared hinge loss max(0, 1 − bz)² of a score z and a label b = ±1."""

    @method
    def value(self, z: Lanes, b: float) -> Lanes:
        shortfall = at_least(1.0 - b * z, 0.0)
        return shortfall * shortfall

    @method
    def derivative(self, z: Lanes, b: float) -> Lanes:
        return -2.0 * b * at_least(1.0 - b * z, 0.0)

    def conjugate(self, targets: Array) -> Conjugate:
        return IntervalLoss.of_margins(targets, curvature=2.0)


class ConstraintViolation(Stateless):
    """The amount max(0, z − b) by which the constraint z ≤ b is violated, used as a loss in two-stage programs."""

    @method
    def value(self, z: Lanes, b: float) -> Lanes:
        return at_least(z - b, 0.0)

    @method
    def derivative(self, z: Lanes, b: float) -> Lanes:
        return where(z > b, 1.0, 0.0)


class LinearCost(Stateless):
    """The linear cost z + b of one scenario of a two-stage program, written as a loss to reuse the losses' code.

    z = a·x is the product of the scenario's cost vector a with x, and b is the cost's constant.
    """

    @method
    def value(self, z: Lanes, b: float) -> Lanes:
        return z + b

    @method
    def derivative(self, z: Lanes, b: float) -> Lanes:
        return where(z == z, 1.0, z)  # 1, except that NaN is passed on


class CorrectPrediction(Stateless):
    """Counts correct predictions, for the test accuracy: 1 if the score z has the sign of the label b, otherwise 0.

    A score of 0 predicts the label −1. There is no derivative, since nothing minimises this count.
    """

    @method
    def value(self, z: Lanes, b: float) -> Lanes:
        return where(where(z > 0.0, b, -b) > 0.0, 1.0, 0.0)


class LossKind(NamedTuple):
    """A loss function with its properties, such as whether it is for classification and how smooth it is."""

    loss: Any  # an object with the compiled methods `value` and `derivative`
    classifies: bool  # whether the targets are the class labels −1 and 1
    curvature: float | None  # an upper bound on the second derivative ℓ″, or None if the loss has a kink
    vanishes_at_infinity: bool = False  # whether the loss tends to 0 without reaching it, so f may have no minimiser


LOSSES = {
    "hinge": LossKind(Hinge(), classifies=True, curvature=None),
    "logistic": LossKind(Logistic(), classifies=True, curvature=0.25, vanishes_at_infinity=True),
    "squared": LossKind(Squared(), classifies=False, curvature=2.0),
    "absolute": LossKind(Absolute(), classifies=False, curvature=None),
    "huber": LossKind(Huber(), classifies=False, curvature=1.0),
    "squared-hinge": LossKind(SquaredHinge(), classifies=True, curvature=2.0),
}
