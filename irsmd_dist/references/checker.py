"""The checker, which alone decides what is proven. It trusts no solver, and reads the user's own rows.

A proof has two steps. First, multipliers u show that x minimises f: each belongs to its row's product, and their
forces Aᵀu push x only against the boundary of the set. By complementary slackness the same u describes all the
minimisers, as an interval for each product and a face of the set. Second, other multipliers bound h from below on
those minimisers. If h is strongly convex, the gap between that bound and h(x) bounds the distance from x to x*.

Every tolerance is a share of the numbers that the tested sum is made of, so none depends on the units of a row, a
column, f or h. Data that differ only in their last three digits cannot be told apart: ties that close count as ties.
"""

from typing import NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Array, Mask
from irsmd_dist.problems.conjugates import IntervalLoss
from irsmd_dist.references.program import Objective, PrimalDual
from irsmd_dist.references.rows import ShardedRows
from irsmd_dist.references.separable import L1_AT_MOST, L1_EQUALS, L2_AT_MOST, NO_TIE, Separable

ROUNDING = 1e-13  # a sum of products is known to this share of the sum of their sizes
TYPICAL = (
    0.01  # the share of that tolerance which the rounding of one sum really takes up, about 10 units in the last place
)
MEET = 1e-6  # bounds on a value prove it when they differ by this share of it, or less
NEAR = 1e-3  # x counts as x* when its distance from x* is proven to be this share of its length, or less
_VISIBLE = 1e-11  # a row whose force is a smaller share than this of each sum that it enters is hidden by rounding
_DECISIVE = 1e-9  # only a force of this share of its sum, or more, is relied on to narrow down the minimisers
_TINY = 1e-250  # below this, sums have lost terms to underflow


class CheckedPoint(NamedTuple):
    """A vector x of the set, with the products Ax, the summed loss and h, and their rounding errors."""

    x: Array
    z: Array  # Ax
    z_errors: Array  # how far rounding may have moved each product
    loss: float  # the sum of the rows' losses, without their weight
    loss_error: float
    h: float
    sure_loss: float  # the part of `loss` from rows whose own rounding errors cannot account for their loss


class CheckedDual(NamedTuple):
    """Dual variables, with the lower bound `value` that they prove for h(x) + weight·Σ ℓ on the whole set."""

    u: Array
    term_multipliers: Array | None
    force: Array  # Aᵀu
    value: float


class Minimisers(NamedTuple):
    """A proof that `point` minimises f, and a polyhedron, or a part of a ball, that holds all of f's minimisers."""

    point: CheckedPoint
    u: Array
    intervals: IntervalLoss  # in which the products lie
    face: Separable  # h's separable part, on the face of the set in which x lies
    force_errors: Array  # how far the true gradient of f may be from balanced, along each coordinate
    is_weak: Mask  # the rows whose a·x is fixed only by the loss's curvature, since their dual variable is tiny
    has_hidden_rows: bool  # whether some row's force is lost in rounding, in which case the proof does not hold
    ball_error: float | None  # if f presses x against a ball, which makes it the only minimiser: the error of x


class SolutionBounds(NamedTuple):
    """A minimiser of f, with bounds on h* and on its own distance from x*."""

    point: CheckedPoint
    h_lower: float
    h_upper: float
    rounding: float  # the part of the bounds' difference that rounding errors alone account for
    distance: float  # infinite unless h is strongly convex
    is_proven: bool  # whether the bounds on h* have met
    is_unique: bool  # whether the distance is small too


def check_point(rows: ShardedRows, objective: Objective, x: Array) -> CheckedPoint:
    """Move x into the set, and evaluate the loss and h there."""
    loss, x = objective.loss, objective.separable.nearest(x)
    z, sizes = rows.products(x)
    values, errors = loss.values(z), ROUNDING * (sizes + np.abs(rows.targets)) + _TINY
    row_errors = np.maximum(loss.values(z - errors), loss.values(z + errors)) - values
    error, sure_loss = row_errors.sum() + 2e-14 * values.sum(), values[values > 2 * row_errors].sum()
    return CheckedPoint(x, z, errors, float(values.sum()), float(error), objective.h(x), float(sure_loss))


def check_dual(rows: ShardedRows, objective: Objective, proposal: PrimalDual) -> CheckedDual:
    """Compute the lower bound on loss plus h that the proposed dual variables prove, by weak duality."""
    (loss, separable, term), x = objective, proposal.x
    # What should be 0 must be exactly 0, or the forces on a column that only such rows touch would never cancel.
    u = loss.allowed(np.where(np.abs(proposal.u) > 1e-16 * np.abs(proposal.u).max(), proposal.u, 0.0))
    row_force, sizes = rows.combination(u)
    height, force = 0.0, row_force
    if term:
        given = proposal.term_multipliers
        height, term_force, term_sizes = term.minorant(np.zeros(term.matrix.shape[0]) if given is None else given, x)
        force, sizes = force + term_force, sizes + term_sizes
    # With a quadratic part the bound changes smoothly with the force, so only its real rounding needs an allowance.
    errors = (TYPICAL if separable.mu else 1.0) * ROUNDING * sizes + 1e-15 * separable.slope_bound(x)

    def bound(share: float) -> float:
        # Each function is non-negative, so a share of its minorant is a minorant too.
        gains = loss.gains(share * u)
        rounding = 1e-15 * (np.abs(gains).sum() + abs(height))
        return float(gains.sum() + share * height + separable.least(share * force, errors, x) - rounding)

    value = bound(1.0)
    if value == -np.inf:
        # Without a quadratic part, no force may exceed the slope of h in a direction in which the set is unbounded.
        is_open = np.where(force > 0, separable.upper, -separable.lower) == np.inf
        shares = (separable.l1 + separable.weights + errors)[is_open] / np.abs(force[is_open])
        value = bound(float(np.fmin.reduce(shares, initial=1.0)) * (1 - 1e-15))
    return CheckedDual(u, proposal.term_multipliers, row_force, value if value == value else -np.inf)


def check_least_loss(rows: ShardedRows, objective: Objective, u: Array) -> float:
    """Return the lower bound on the summed loss that the dual variables u prove, allowing for rounding.

    A gradient that rounding has hidden could act over the whole width of the set, so on an unbounded set this bound is
    usually 0.
    """
    loss, separable, _ = objective.without_h()
    u = loss.allowed(u)
    force, sizes = rows.combination(u)
    errors, gains = TYPICAL * ROUNDING * sizes, loss.gains(u)
    if separable.tie == NO_TIE:
        corners = [(force + sign * errors) * bound for sign in (-1, 1) for bound in (separable.lower, separable.upper)]
        rest = -np.nan_to_num(corners, posinf=np.inf).max(axis=0).sum()  # no force times no bound is 0
    else:
        rest = separable.least(force, 0 * force, separable.nearest(0 * force)) - separable.size * np.linalg.norm(errors)
    return float(np.fmax(gains.sum() + rest - 1e-15 * np.abs(gains).sum(), 0.0))


def check_minimiser(rows: ShardedRows, objective: Objective, point: CheckedPoint, u: Array) -> Minimisers | None:
    """Describe all of f's minimisers if the dual variables u prove that the point is one, or return None."""
    x, z, separable = point.x, point.z, objective.separable
    loss = objective.loss.weighted(1.0).normalised(z)
    lowest, highest = loss.multipliers(z + point.z_errors), loss.multipliers(z - point.z_errors)
    if not np.all(
        (lowest - ROUNDING * np.abs(lowest) - 1e-290 <= u) & (u <= highest + ROUNDING * np.abs(highest) + 1e-290)
    ):
        return None

    force, sizes = rows.combination(u)
    sizes += _TINY
    price = separable.set_alone().price_at(x, force, sizes, ROUNDING)
    # How hard f pushes each coordinate up and down, beyond what the boundary of the set holds back.
    if separable.tie == L2_AT_MOST:
        up, down, sizes = force - price * x, price * x - force, sizes + price * np.abs(x)
    else:
        up, down = force - np.where(x < 0, -price, price), -force - np.where(x > 0, -price, price)
        sizes += sizes[x != 0].min() if separable.is_tied(price) else 0.0
    up[x >= separable.upper], down[x <= separable.lower] = -np.inf, -np.inf
    if not np.all(np.maximum(up, down) <= ROUNDING * sizes):
        return None

    # A coordinate cannot move in a direction in which f decisively rises.
    lower = np.where(down < -_DECISIVE * sizes, x, separable.lower)
    upper = np.where(up < -_DECISIVE * sizes, x, separable.upper)
    is_free, tie = lower < upper, separable.tie
    if tie == L1_AT_MOST and np.all(price > 2 * _DECISIVE * sizes[is_free]):
        lower, upper, tie = np.where(x > 0, 0.0, lower), np.where(x < 0, 0.0, upper), L1_EQUALS
    imbalance = np.maximum(np.maximum(up, down), 0.0)
    force_errors, ball_error = (imbalance + 4e-15 * sizes) * is_free, None
    if tie == L2_AT_MOST and price * separable.size > _DECISIVE * np.linalg.norm(sizes):
        ball_error = 2 * float(np.linalg.norm(force_errors)) / price

    # A row's influence is how much a unit of its dual variable changes the gradient of f, relative to the gradient's
    # terms. A dual variable far below 1/influence is therefore lost in rounding.
    influence, softness = rows.products(is_free / sizes)[1], loss.softness(z)
    by_force = _DECISIVE / influence
    low, high = loss.touching(u, z, np.fmin(by_force, _DECISIVE / ROUNDING * point.z_errors / softness))
    is_held, has_loss = low == high, (lowest > 0) | (highest < 0)
    is_hidden = has_loss & ~is_held & (influence > 0) & (np.abs(u) * influence < _VISIBLE)
    is_weak = is_held & np.not_equal(*loss.touching(u, z, by_force))
    intervals = IntervalLoss(low, high, np.inf, np.inf, loss.unit)
    face = separable._replace(lower=lower, upper=upper, tie=tie if is_free.any() else NO_TIE)
    return Minimisers(point, u, intervals, face, force_errors, is_weak, bool(is_hidden.any()), ball_error)


def check_solution(
    rows: ShardedRows,
    objective: Objective,
    minimisers: Minimisers,
    errors: Array,
    proposal: PrimalDual | None,
    mu: float,
) -> SolutionBounds | None:
    """Bound h* and the distance from a proposed x to x*. Return None if that x is not proven to minimise f.

    `errors` says how far rounding may have moved the minimisers along each coordinate, and `mu` is h's modulus of
    strong convexity. Pass no proposal if f has only one minimiser.
    """
    point = minimisers.point
    if proposal is None:
        lower, missed, distance, force = point.h, 0.0, 0.0 if mu else np.inf, np.zeros(len(errors))
    else:
        if proposal.x is not point.x:
            point = check_point(rows, objective, proposal.x)
            if check_minimiser(rows, objective, point, minimisers.u) is None:
                return None
        among = Objective(minimisers.intervals, minimisers.face, objective.term)
        dual = check_dual(rows, among, proposal._replace(x=point.x))
        # The point may miss the intervals by rounding errors, and the multipliers say what that is worth in h.
        missed = float(np.abs(dual.u) @ (minimisers.intervals.values(point.z) + TYPICAL * point.z_errors))
        lower, force = min(dual.value, point.h), dual.force
        gap = float(abs(point.h - dual.value) + missed)
        distance = 2 * np.sqrt(2 * gap / mu) if mu else np.inf
    slopes = objective.h_slopes(point.x)
    shift = float((slopes + np.abs(force)) @ errors)
    lower, upper = max(lower - shift, 0.0), point.h + shift + missed
    distance += float(np.linalg.norm(errors))

    # Bounds on an h* of 0 cannot agree to a share of it. They agree to h's rounding error, at x or at a typical point.
    units = objective.units(rows.peaks)
    steps = objective.h_slopes(units) * units
    zero = 100 * ROUNDING * float(slopes @ np.abs(point.x) + (steps[steps > 0].min() if steps.any() else 0.0))
    is_proven = upper - lower <= MEET * lower or upper <= zero
    is_unique = is_proven and distance <= NEAR * float(np.linalg.norm(point.x) or units.min())
    rounding = 2 * shift + 100 * missed + ROUNDING * point.h
    return SolutionBounds(point, lower, upper, rounding, float(distance), bool(is_proven), bool(is_unique))
