"""Dual coordinate ascent, which updates one row's multiplier at a time and so works at any size.

x follows from the force Aᵀu. By itself that is too stiff, or at mu = 0 undefined, so a proximal term
½·Σ k_j(x_j − y_j)² is added, and its anchor y is moved to x after each pass. The pair (x, u) then circles its
solution, and the mean of the later passes is far nearer to it than the last pass is.
"""

from typing import Any, NamedTuple

import numpy as np

from irsmd_dist.core.addresses import doubles_at, int32s_at
from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import inline, kernel, method
from irsmd_dist.core.simd import at_least, at_most, fma, load, store
from irsmd_dist.problems.partial_sums import plain_rows
from irsmd_dist.problems.subgradients import COLUMNS, LENGTH, VALUES, dot
from irsmd_dist.references.program import PrimalDual, Program
from irsmd_dist.references.separable import L1_AT_MOST, L1_EQUALS, L2_AT_MOST, NO_TIE, Separable

_AVERAGED = 0.4  # the share of the passes, at the end, whose mean is returned
_PASSES_A_PRICE = 4  # between updates of the price of a ball or a simplex


class OneKink(NamedTuple):
    """The separable h and the box, for the compiled ascent, where h has a kink at 0 alone.

    A field is one number if all columns share it.
    """

    l1: Any
    lower: Any
    upper: Any

    @method
    def coordinate_at(self, j: int, force: float, compliance: float) -> float:
        """Return the x_j in its bounds that minimises x²/(2·compliance) + l1·|x| − force·x."""
        l1 = load(self.l1, j)
        shrunk = force - at_most(at_least(force, -l1), l1)
        return at_most(at_least(shrunk * compliance, load(self.lower, j)), load(self.upper, j))


class TwoKinks(NamedTuple):
    """The separable h and the box, for the compiled ascent, where a weighted ℓ1 norm adds a second kink."""

    left: Array
    right: Array
    outer_slope: Array  # of h's piecewise linear part, to the right of both kinks
    inner_slope: Array  # between the kinks
    lower: Array
    upper: Array

    @method
    def coordinate_at(self, j: int, force: float, compliance: float) -> float:
        """Return the x_j in its bounds that minimises x²/(2·compliance) + h's piecewise linear part − force·x."""
        between = min(max((force - self.inner_slope[j]) * compliance, self.left[j]), self.right[j])
        x = max((force - self.outer_slope[j]) * compliance, min((force + self.outer_slope[j]) * compliance, between))
        return min(max(x, self.lower[j]), self.upper[j])


class ColumnState(NamedTuple):
    """The arrays, with an entry for each coordinate, that dual coordinate ascent updates as it goes."""

    force: Array  # Aᵀu + stiffness·anchor
    compliance: Array  # 1/(mu + stiffness)
    stiffness: Array  # of the proximal term
    x: Array
    anchor: Array


def ascend(program: Program, start: PrimalDual, passes: int, balance: float) -> PrimalDual:
    """Run dual coordinate ascent for some passes over the rows, and return the mean of the later iterates.

    `balance` is a factor on the weights of the proximal term.
    """
    (loss, separable, _), matrix = program.objective, program.matrix
    rows = plain_rows(matrix)
    addresses, order = rows.addresses, np.arange(len(start.u))
    u, stiffness = start.u.copy(), balance * program.stiffness(start)
    force = u @ matrix + program.pull
    price = separable.price_at(start.x, force)
    row_compliance = np.maximum(program.squares @ (1 / (separable.mu + stiffness)), 1e-300)
    state = ColumnState(force + stiffness * start.x, np.empty(len(force)), stiffness, start.x.copy(), start.x.copy())

    averaged = max(1, int(_AVERAGED * passes))
    x_sum, u_sum = np.zeros_like(start.x), np.zeros_like(u)
    chunk = passes if separable.tie == NO_TIE else _PASSES_A_PRICE
    for first in range(0, passes, chunk):
        if first:
            price = separable.step(state.anchor, state.force - stiffness * state.anchor, stiffness, price).price
        state.compliance[:] = 1 / (separable.mu + stiffness + (price if separable.tie == L2_AT_MOST else 0.0))
        shift = price if separable.tie == L1_EQUALS else 0.0  # on a simplex the price is a constant force
        kinks = kinks_of(separable, price if separable.tie == L1_AT_MOST else 0.0)
        turns = first, min(passes, first + chunk), passes - averaged
        state.force[:] -= shift
        _passes(loss, kinks, addresses, row_compliance, order, u, state, *turns, x_sum, u_sum)
        state.force[:] += shift
    return PrimalDual(x_sum / averaged, u_sum / averaged)


def kinks_of(separable: Separable, more_l1: float) -> OneKink | TwoKinks:
    """Convert h's sum over coordinates to the quickest form for compiled code, with `more_l1` added to l1."""
    _, l1, weights, centre, lower, upper, *_ = separable
    l1 += more_l1
    if centre.any():
        inner = np.sign(centre) * (l1 - weights)
        return TwoKinks(np.minimum(centre, 0.0), np.maximum(centre, 0.0), l1 + weights, inner, lower, upper)
    if weights.any() or np.any(lower != lower[0]) or np.any(upper != upper[0]):
        return OneKink(l1 + weights, lower, upper)
    return OneKink(float(l1), float(lower[0]), float(upper[0]))


@inline
def shuffle(order: Indices, count: int, random: Any) -> Any:
    """Shuffle the first `count` entries in place with a linear congruential generator, and return its new state."""
    for i in range(count):
        random = random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        other = np.int64((random >> np.uint64(32)) * np.uint64(i + 1) >> np.uint64(32))
        order[i], order[other] = order[other], order[i]
    return random


@inline
def _set_force(kinks: Any, state: ColumnState, j: int, force: float) -> None:
    store(state.force, j, force)
    store(state.x, j, kinks.coordinate_at(j, force, load(state.compliance, j)))


@kernel
def _passes(
    loss: Any,
    kinks: Any,
    addresses: Indices,
    row_compliance: Array,
    order: Indices,
    u: Array,
    state: ColumnState,
    first: int,
    last: int,
    averaged_from: int,
    x_sum: Array,
    u_sum: Array,
) -> None:
    """Make the passes numbered from `first` to `last`, each in a new order, and add up the later ones' results."""
    random = np.uint64(first + 1)
    for turn in range(first, last):
        for j in range(len(state.x)):
            _set_force(kinks, state, j, state.force[j])
        random = shuffle(order, len(order), random)
        for i in range(len(order)):
            row = order[i]
            address = addresses[row]
            new = loss.ascend(row, u[row], dot(address, state.x), row_compliance[row])
            change, u[row] = new - u[row], new
            if change != 0.0:
                columns, values = int32s_at(address[COLUMNS]), doubles_at(address[VALUES])
                for p in range(address[LENGTH]):
                    _set_force(kinks, state, columns[p], fma(change, values[p], load(state.force, columns[p])))
        for j in range(len(state.x)):
            state.force[j] += state.stiffness[j] * (state.x[j] - state.anchor[j])
            state.anchor[j] = state.x[j]
        if turn >= averaged_from:
            for j in range(len(state.x)):
                x_sum[j] += state.x[j]
            for row in range(len(u)):
                u_sum[row] += u[row]
