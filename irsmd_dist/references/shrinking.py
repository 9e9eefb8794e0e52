"""Plain dual coordinate ascent with shrinking, as in liblinear, for a piecewise linear loss on a box.

Rows whose multipliers are firmly at the end of their range are left out of the following passes. On data that can be
fitted almost perfectly few rows remain, and this is then the quickest solver by far. On other data it crawls.
"""

from typing import Any

import numpy as np

from irsmd_dist.core.addresses import doubles_at, int32s_at
from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import kernel
from irsmd_dist.core.simd import fma, load, store
from irsmd_dist.problems.partial_sums import plain_rows
from irsmd_dist.problems.subgradients import COLUMNS, LENGTH, VALUES, dot
from irsmd_dist.references.ascent import kinks_of, shuffle
from irsmd_dist.references.budget import Budget
from irsmd_dist.references.program import PrimalDual, Program

_ROW_VISITS = 10  # what a row costs apart from its entries, in visits to an entry
_OVER_RELAXATION = 1.6  # each step is this much longer than the exact one. Any factor below 2 converges.
_TOLERANCE = 5e-14  # on the products, in the loss's units
_MILESTONES = {1e-1: 80, 1e-3: 250, 1e-6: 600, _TOLERANCE: 1200}  # it gives up unless each error is met in these passes
_LEAST_PASS = 50_000  # visits. On less data, a pass counts as this long.
_PASSES_A_TURN = {False: 20, True: 4}  # between two looks at the clock, by whether there is a proximal term to move
_LARGE_WEIGHT = 1e4  # times the multiplier that one row needs to move its own product by a unit


def solve_by_shrinking(program: Program, budget: Budget) -> tuple[PrimalDual, float] | None:
    """Return the solution for a very large weight on the loss, and that weight, or None if convergence is too slow.

    An ℓ1 part of h would make the steps tiny, so it gets a proximal term of its own size, whose anchor follows x.
    """
    (loss, separable, _), (m, n) = program.objective, program.matrix.shape
    rows, squares = plain_rows(program.matrix), np.empty(m)
    _squared_norms(rows.addresses, squares)
    unit, l1 = float(program.units.min()), separable.l1 + float(separable.weights.mean())
    stiffness = 2 * l1 / unit
    if not (total := separable.mu + stiffness):
        return None
    loss = loss.weighted(_LARGE_WEIGHT * total * unit**2 / loss.unit)
    is_unbounded = separable.lower.max() == -np.inf and separable.upper.min() == np.inf
    kinks = None if is_unbounded and not l1 else kinks_of(separable, 0.0)
    u, force, x = np.zeros(m), np.zeros(n), np.zeros(n)
    fixed = (
        loss,
        kinks,
        rows.addresses,
        np.maximum(squares / (_OVER_RELAXATION * total), 1e-300),
        1 / total,
        np.arange(m),
    )

    turn, one_pass = _PASSES_A_TURN[bool(l1)], float(max(program.matrix.size + _ROW_VISITS * m, _LEAST_PASS))
    passes, error, anchor = 0, np.inf, np.zeros(n)
    for goal, allowed in _MILESTONES.items():
        while error > goal:
            if passes >= allowed or budget.is_over():
                return None
            passes += turn
            error = _shrinking_passes(*fixed, u, force, x, _TOLERANCE * loss.unit, turn * one_pass) / loss.unit
            if l1:
                force += stiffness * (x - anchor)
                error, anchor = max(error, np.abs(x - anchor).max() / (np.abs(x).max() or 1.0)), x.copy()
    if l1:
        x[np.abs(x / program.units) <= 10 * _TOLERANCE] = 0
    return PrimalDual(x, u), loss.weight


@kernel
def _squared_norms(addresses: Indices, norms: Array) -> None:
    for row in range(len(norms)):
        values, total = doubles_at(addresses[row, VALUES]), 0.0
        for p in range(addresses[row, LENGTH]):
            total = fma(values[p], values[p], total)
        norms[row] = total


@kernel
def _shrinking_passes(
    loss: Any,
    kinks: Any,
    addresses: Indices,
    compliance: Array,
    inverse_mu: float,
    order: Indices,
    u: Array,
    force: Array,
    x: Array,
    tolerance: float,
    visits: float,
) -> float:
    """Make passes until the products are within the tolerance or the visits are used up, and return the largest error.

    `kinks` is None if h is mu/2·‖x‖² on all of Rⁿ. Then x is the force divided by mu, and `force` is not kept.
    """
    if kinks is not None:
        for j in range(len(x)):
            x[j] = kinks.coordinate_at(j, force[j], inverse_mu)
    random, used, active, margin, of_full_pass = np.uint64(1), 0.0, len(order), np.inf, np.inf
    while True:
        random, is_full, worst, i = shuffle(order, active, random), active == len(order), 0.0, 0
        while i < active:
            row = order[i]
            address, old = addresses[row], u[row]
            z = dot(address, x)
            new = loss.ascend(row, old, z, compliance[row])
            used += address[LENGTH] + _ROW_VISITS
            i += 1
            if new != old:
                worst, u[row] = max(worst, abs(new - old) * compliance[row]), new
                columns, values = int32s_at(address[COLUMNS]), doubles_at(address[VALUES])
                used += address[LENGTH]
                if kinks is None:
                    factor = (new - old) * inverse_mu
                    for p in range(address[LENGTH]):
                        store(x, columns[p], fma(factor, values[p], load(x, columns[p])))
                else:
                    for p in range(address[LENGTH]):
                        pushed = fma(new - old, values[p], load(force, columns[p]))
                        store(force, columns[p], pushed)
                        store(x, columns[p], kinks.coordinate_at(columns[p], pushed, inverse_mu))
            elif loss.ascend(row, old, z - margin, compliance[row]) == loss.ascend(
                row, old, z + margin, compliance[row]
            ):
                i, active = i - 1, active - 1
                order[i], order[active] = order[active], row
        if is_full:
            of_full_pass = worst
            if worst <= tolerance or used >= visits:
                return worst
        margin = worst
        if worst <= max(0.1 * of_full_pass, tolerance) or used >= visits:
            active = len(order)
