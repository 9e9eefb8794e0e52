"""Dual coordinate ascent: one row at a time, as IR-SMD reads them.

x follows from w = Aᵀu. By itself that is too stiff, or at μ = 0 undefined, so a proximal term ½ Σ k_j(x_j − y_j)²
is added, and y is moved to x after each pass. The pair then circles its solution, and the mean of the later passes
is far nearer than the last.
"""

from typing import Any, NamedTuple

import numpy as np

from irsmd_dist.core.addresses import doubles_at, int32s_at
from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import inline, kernel
from irsmd_dist.core.sets import Box
from irsmd_dist.core.simd import at_least, at_most, fma, load, store
from irsmd_dist.problems.partial_sums import plain_rows
from irsmd_dist.problems.subgradients import COLUMNS, LENGTH, VALUES, dot
from irsmd_dist.references.conjugates import Coupling, box_of
from irsmd_dist.references.program import Pair, Program

_AVERAGED = 0.4  # of the passes
_PASSES_A_PRICE = 4  # for a ball or a simplex


class Columns(NamedTuple):
    """x = clip(soft(force, l1)·compliance), where force = w + k·y."""

    force: Array
    compliance: Array
    k: Array
    x: Array
    y: Array
    l1: float
    box: Box


def ascend(program: Program, start: Pair, passes: int, balance: float) -> Pair:
    (loss, penalty, domain), matrix = program.objective, program.matrix
    rows = plain_rows(matrix)
    addresses, order = rows.addresses, np.arange(len(loss.b))
    u, w, k = start.u.copy(), start.u @ matrix + program.pull, balance * program.weights(start)
    price = Coupling.at(penalty, domain, start.x, w)
    compliance = 1 / (penalty.mu + price.stiffness + k)
    curvatures = np.maximum(program.squares @ (1 / (penalty.mu + k)), 1e-300)
    state = Columns(
        w - price.shift + k * start.x, compliance, k, start.x.copy(), start.x.copy(), penalty.l1, box_of(domain)
    )

    counted = max(1, int(_AVERAGED * passes))
    total, chunk = (
        Pair(np.zeros_like(start.x), np.zeros_like(u)),
        passes if isinstance(domain, Box) else _PASSES_A_PRICE,
    )
    for first in range(0, passes, chunk):
        _passes(
            loss, addresses, curvatures, order, u, state, first, min(passes, first + chunk), passes - counted, total
        )
        before, price = price, price.adjusted(domain, state.y, compliance)
        state.force[:] -= price.shift - before.shift
        compliance[:] = 1 / (penalty.mu + price.stiffness + k)
    return Pair(total.x / counted, total.u / counted)


@inline
def _respond(state: Columns, j: int, force: float) -> None:
    shrunk = force - at_most(at_least(force, -state.l1), state.l1)
    store(state.force, j, force)
    store(state.x, j, state.box.clip(j, shrunk * load(state.compliance, j)))


@kernel
def _passes(
    loss: Any,
    addresses: Indices,
    curvatures: Array,
    order: Indices,
    u: Array,
    state: Columns,
    first: int,
    last: int,
    counted_from: int,
    total: Pair,
) -> None:
    random = np.uint64(first + 1)
    for turn in range(first, last):
        for j in range(len(state.x)):
            _respond(state, j, state.force[j])
        for i in range(len(order)):
            random = random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            other = np.int64((random >> np.uint64(32)) * np.uint64(i + 1) >> np.uint64(32))
            order[i], order[other] = order[other], order[i]
        for i in range(len(order)):
            row = order[i]
            address = addresses[row]
            new = loss.ascend(row, u[row], dot(address, state.x), curvatures[row])
            change, u[row] = new - u[row], new
            if change != 0.0:
                columns, values = int32s_at(address[COLUMNS]), doubles_at(address[VALUES])
                for p in range(address[LENGTH]):
                    _respond(state, columns[p], fma(change, values[p], load(state.force, columns[p])))
        for j in range(len(state.x)):
            state.force[j] += state.k[j] * (state.x[j] - state.y[j])
            state.y[j] = state.x[j]
        if turn >= counted_from:
            for j in range(len(state.x)):
                total.x[j] += state.x[j]
            for row in range(len(u)):
                total.u[row] += u[row]
