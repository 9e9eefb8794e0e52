"""The set, and the part of h that is a sum over coordinates: the elastic net and the weighted ℓ1 norm.

Every set is a box with at most one constraint that ties the coordinates together. Once that constraint is replaced by
its Lagrange multiplier, here called its price, each coordinate can be optimised by itself in closed form.
"""

import math
from typing import NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import inline, kernel
from irsmd_dist.core.penalty import ElasticNet
from irsmd_dist.core.sets import Ball, Box, L1Ball, Set, Simplex

# The constraints that tie the coordinates together. The last one is linear, as its box fixes each coordinate's sign.
NO_TIE, L2_AT_MOST, L1_AT_MOST, L1_EQUALS = range(4)


class ProximalStep(NamedTuple):
    """The result of a proximal step on the part of h that is a sum over coordinates, within the set."""

    change: Array  # of x
    slope: Array  # a subgradient of h and the set at the new x
    compliance: Array  # how far each coordinate moves per unit of force, at a fixed price. It is 0 at a kink or bound.
    price: float


class Separable(NamedTuple):
    """The function mu/2·‖x‖² + l1·‖x‖₁ + Σ weights·|x − centre|, on a box with at most one norm constraint.

    That constraint is called the tie, since it ties the coordinates together. Its Lagrange multiplier is its price.
    """

    mu: float
    l1: float
    weights: Array
    centre: Array
    lower: Array
    upper: Array
    tie: int = NO_TIE
    size: float = np.inf  # the bound on the norm that `tie` names

    @classmethod
    def of(cls, penalty: ElasticNet, domain: Set, n: int) -> "Separable":
        """Return the elastic net on a set of n coordinates."""
        if isinstance(domain, Simplex):
            box, tie, size = Box(0.0, np.inf), L1_EQUALS, domain.total
        elif isinstance(domain, Ball | L1Ball):
            box, tie, size = Box(), L2_AT_MOST if isinstance(domain, Ball) else L1_AT_MOST, domain.radius
        else:
            box, tie, size = domain, NO_TIE, np.inf
        lower, upper = (np.full(n, bound, dtype=np.float64) for bound in box)
        return cls(float(penalty.mu), float(penalty.l1), np.zeros(n), np.zeros(n), lower, upper, tie, float(size))

    def set_alone(self) -> "Separable":
        """Return the function 0 on the same set."""
        return self._replace(mu=0.0, l1=0.0, weights=np.zeros(len(self.weights)))

    def on_columns(self, columns: Indices) -> "Separable":
        """Return the function of some coordinates, up to a constant, when the others are 0."""
        return self._replace(**{name: getattr(self, name)[columns] for name in ("weights", "centre", "lower", "upper")})

    def value(self, x: Array) -> float:
        """Return the function's value at a point of the set."""
        return float(self.mu / 2 * (x @ x) + self.l1 * np.abs(x).sum() + self.weights @ np.abs(x - self.centre))

    def slope_bound(self, x: Array) -> Array:
        """Return, for each coordinate, a bound on the size of the function's subgradients at x."""
        return self.mu * np.abs(x) + self.l1 + self.weights

    def norm(self, x: Array) -> float:
        """Return the norm of x that the set limits, or 0 if the set is a plain box."""
        if self.tie == NO_TIE:
            return 0.0
        return math.sqrt(x @ x) if self.tie == L2_AT_MOST else float(np.abs(x).sum())

    def normal(self, x: Array) -> Array:
        """Return the gradient at x of the function that the set's norm constraint limits, ½‖x‖² or ‖x‖₁."""
        return x if self.tie == L2_AT_MOST else np.sign(x)

    def slack(self, x: Array) -> float:
        """Return how far ½‖x‖² or ‖x‖₁ may still rise before x leaves the set. Rounding errors count as 0."""
        norm = self.norm(x)
        if self.tie == NO_TIE or abs(self.size - norm) <= 1e-15 * self.size:
            return 0.0
        return (self.size - norm) * ((self.size + norm) / 2 if self.tie == L2_AT_MOST else 1.0)

    def is_tied(self, price: float) -> bool:
        """Return whether the set's norm constraint is active, given its Lagrange multiplier `price`."""
        return price > 0 or self.tie == L1_EQUALS

    def nearest(self, x: Array) -> Array:
        """Return the projection of x onto the set. Zeros are kept where x misses the set by rounding errors alone."""
        inside = np.minimum(np.maximum(x, self.lower), self.upper)
        for _ in range(3):  # a projection from far away leaves rounding errors of the size of that distance
            excess = self.norm(inside) / self.size - 1
            if self.tie == NO_TIE or (abs(excess) if self.tie == L1_EQUALS else excess) <= 1e-14:
                break
            if abs(excess) <= 1e-9:
                return inside / (1 + excess)
            inside = inside + self.set_alone().step(inside, np.zeros(len(x)), np.ones(len(x))).change
        return inside

    def price_at(self, x: Array, force: Array, errors: Array | None = None, near: float = 1e-3) -> float:
        """Estimate the Lagrange multiplier of the set's norm constraint at x, by weighted least squares.

        `force` is minus the gradient of the rest of the objective, and `errors` are its entries' uncertainties. The
        result is 0 if x is further from the constraint's boundary than the share `near` of its size.
        """
        if self.tie == NO_TIE or self.norm(x) < (1 - near) * self.size:
            return 0.0
        used = np.flatnonzero((x != 0) & ((x != self.centre) | (self.weights == 0)))
        if not len(used):
            return 0.0
        slope = self.mu * x + self.l1 * np.sign(x) + self.weights * np.sign(x - self.centre)
        normal = self.normal(x)[used]
        trust = np.abs(normal) if errors is None else np.abs(normal) / errors[used]
        trust = (trust / trust.max()) ** 2
        price = float(trust @ ((force - slope)[used] / normal) / trust.sum())
        return price if self.tie == L1_EQUALS else max(price, 0.0)

    def step(self, x: Array, force: Array, stiffness: Array, price: float = 0.0) -> ProximalStep:
        """Return the change e that minimises this function at x + e, minus ⟨force, e⟩, plus ½·Σ stiffness·e².

        `price` is a first guess. Working with the change keeps the digits that x + e would lose.
        """
        out = np.empty((3, len(x)))
        price = _priced_step(self, x, force, stiffness, price, self.slack(x), out)
        return ProximalStep(out[0], out[1], out[2], price)

    def least(self, force: Array, errors: Array, x: Array) -> float:
        """Return a lower bound on the least value of this function minus ⟨force, ·⟩ over the set.

        Each force may be changed by its rounding error, in whichever direction keeps the minimiser nearer to x.
        """
        price, boxed, none = 0.0, self, np.zeros(len(x))
        if self.tie != NO_TIE:
            slight = 0.0 if self.mu else 1e-9 * float(np.max(np.abs(force) + self.slope_bound(x))) / self.size
            price = self.step(x, force, none + slight).price
            boxed = self._replace(lower=np.maximum(self.lower, -self.size), upper=np.minimum(self.upper, self.size))
            errors = errors + 1e-15 * abs(price) * np.abs(self.normal(x))
        change = np.empty(len(x))
        _cautious_step(boxed, x, force, errors, price, change)
        if not np.abs(change).max(initial=0) < 1e150:
            return -np.inf
        best = x + change
        value, priced = self.value(best), price * self.slack(best)
        rounding = 1e-15 * (value + np.abs(force) @ np.abs(best) + abs(price) * (self.normal(best) @ best))
        return float(value - force @ best - priced + errors @ (np.abs(change) - np.abs(x)) - rounding)


@inline
def _coordinate_step(
    h: Separable, j: int, x: float, force: float, stiffness: float, price: float
) -> tuple[float, float, float]:
    """Return coordinate j's change, slope and compliance in a proximal step.

    `price` is the Lagrange multiplier of the set's norm constraint, which is held fixed.
    """
    mu = h.mu + price if h.tie == L2_AT_MOST else h.mu
    l1 = h.l1 + price if h.tie >= L1_AT_MOST else h.l1
    total, slope = max(stiffness + mu, 1e-300), mu * x
    if h.lower[j] >= 0.0:
        slope, l1 = slope + l1, 0.0
    elif h.upper[j] <= 0.0:
        slope, l1 = slope - l1, 0.0
    # The two kinks, as changes of x in rising order, with half the jump of the slope at each.
    left, left_jump, right, right_jump = -x, l1, h.centre[j] - x, h.weights[j]
    if right < left:
        left, left_jump, right, right_jump = right, right_jump, left, left_jump
    jumps, low, high = left_jump + right_jump, h.lower[j] - x, h.upper[j] - x
    if left_jump == 0.0:
        left = right
    elif right_jump == 0.0:
        right = left
    if jumps == 0.0 or force - (slope + jumps) > total * right:
        slope += jumps
    elif force - (slope - jumps) < total * left:
        slope -= jumps
    else:
        slope += left_jump - right_jump
        low, high = min(max(left, low), high), min(max(right, low), high)
    change = (force - slope) / total
    if low < change < high:
        return change, slope + mu * change, 1.0 / total
    change = min(max(change, low), high)
    return change, force - stiffness * change, 0.0


@inline
def _step_at_price(
    h: Separable, x: Array, force: Array, stiffness: Array, price: float, out: Array
) -> tuple[float, float]:
    """Fill `out` with the proximal step for a fixed multiplier `price` of the set's norm constraint.

    Return the rise of the constrained function, and how fast that rise falls as the multiplier grows.
    """
    rise = rate = 0.0
    for j in range(len(x)):
        change, out[1, j], out[2, j] = _coordinate_step(h, j, x[j], force[j], stiffness[j], price)
        out[0, j] = change
        if h.tie == L2_AT_MOST:
            rise += change * (x[j] + 0.5 * change)
            rate += out[2, j] * (x[j] + change) ** 2
        else:
            keeps_sign = x[j] * (x[j] + change) > 0.0
            rise += change * math.copysign(1.0, x[j]) if keeps_sign else abs(x[j] + change) - abs(x[j])
            rate += out[2, j]
    return rise, rate


@kernel
def _priced_step(
    h: Separable, x: Array, force: Array, stiffness: Array, price: float, slack: float, out: Array
) -> float:
    """Fill `out` with a proximal step within the set, and return the multiplier of its norm constraint.

    The multiplier is found by Newton's method in a bracket, from the first guess `price`.
    """
    low = high = 0.0
    if h.tie != NO_TIE:
        for j in range(len(x)):
            strongest = abs(force[j]) + stiffness[j] * abs(x[j]) + h.weights[j]
            high = high + strongest / h.size if h.tie == L2_AT_MOST else max(high, strongest)
            if h.tie == L1_EQUALS:
                low = min(low, -(strongest + h.l1 + (stiffness[j] + h.mu) * h.size))
    price, is_zero_open = min(max(price, low), high), h.tie != L1_EQUALS
    for turn in range(300):
        rise, rate = _step_at_price(h, x, force, stiffness, price, out)
        if h.tie == NO_TIE or rise == slack or turn == 299:
            break
        is_zero_open &= price > 0.0 and rise < slack
        low, high = (price, high) if rise > slack else (low, price)
        following = price + (rise - slack) / rate
        if min(abs(following - price), high - low) <= 4e-16 * abs(price):
            break
        if is_zero_open and following <= 0.0:
            following = 0.0
        elif not low < following < high:
            following = 0.5 * (low + high)
        price = following
    return price


@kernel
def _cautious_step(h: Separable, x: Array, force: Array, errors: Array, price: float, change: Array) -> None:
    """Fill `change` with the step from x to the minimiser of h − ⟨force, ·⟩, coordinate by coordinate.

    Each force is changed within its error so that the step is as short as possible.
    """
    for j in range(len(x)):
        up = _coordinate_step(h, j, x[j], force[j] - errors[j], 0.0, price)[0]
        down = _coordinate_step(h, j, x[j], force[j] + errors[j], 0.0, price)[0]
        change[j] = max(up, 0.0) + min(down, 0.0)
