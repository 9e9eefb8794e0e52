"""The optimum of a two-stage linear program, from its extensive form, which holds all scenarios in one program."""

import clarabel
import numpy as np
import scipy.sparse as sp

from irsmd_dist.core.arrays import Array, Matrix
from irsmd_dist.core.conic import clarabel_solution, set_cones
from irsmd_dist.core.penalty import ElasticNet
from irsmd_dist.core.sets import Box
from irsmd_dist.problems.recourse import row_norms
from irsmd_dist.problems.two_stage_linear import LinearTwoStage, constraints_of, cost_of
from irsmd_dist.references.budget import Budget
from irsmd_dist.references.checker import MEET, NEAR
from irsmd_dist.references.reference import Reference
from irsmd_dist.references.separable import Separable

# A row's violation, and a reduced cost's, count as 0 up to these shares of the numbers that they are made of.
_FEASIBLE, _BALANCED = 1e-9, 1e-7


class _Unsolved(Exception):
    """The solver found no optimum. The message gives the reason."""


def solve_two_stage(problem: LinearTwoStage, budget: Budget) -> Reference:
    """Solve the extensive form, and check the answer by a primal and a dual value."""
    program, chances, units, box = problem.program, problem.probabilities, problem.ranges, problem.domain
    assert isinstance(box, Box)
    matrix, targets = constraints_of(program).extensive(program, 0, problem.samples)
    costs, constants = cost_of(program).extensive(program, 0, problem.samples)
    cost, constant = chances @ costs, float(chances @ constants)
    penalty = ElasticNet(problem.penalty.mu / problem.cost_scale, 0.0)

    norms = row_norms(matrix, units)
    scaled = sp.diags_array(1 / norms) @ matrix @ sp.diags_array(units)
    scale = problem.cost_scale * problem.samples  # so that a scenario's costs are not lost among the tolerances
    weights = np.repeat(chances, len(targets) // problem.samples)  # of the rows, in f

    def solved(cost: Array, box: Box) -> tuple[Array, Array]:
        """Return the solution for these costs and bounds, and the price of each constraint."""
        solver, bounds = _quadratic if penalty.mu else _linear, Box(box.lower / units, box.upper / units)
        x, prices = solver(scale * penalty.mu * units**2, scale * cost * units, scaled, targets / norms, bounds, budget)
        return np.clip(x * units, *box), np.maximum(prices, 0) / norms / scale

    def forces(prices: Array) -> tuple[Array, Array]:
        """Return minus the reduced cost of each variable, and the error up to which it counts as 0."""
        return -cost - prices @ matrix, _BALANCED * (np.abs(cost) + prices @ abs(matrix))

    try:
        x, prices = solved(cost, box)
        force, errors = forces(prices)
        is_unbounded = (np.abs(force) > errors) & (np.where(force > 0, box.upper, -box.lower) == np.inf)
        if not penalty.mu and (lost := is_unbounded[problem.first :]).any():
            # A very unlikely scenario's costs were lost all the same. With z fixed, each scenario can weigh alike.
            fixed = Box(*(np.concatenate([x[: problem.first], bound[problem.first :]]) for bound in box))
            again = solved(costs.sum(axis=0) / problem.samples, fixed)[1] * problem.samples * weights
            wrong = np.repeat(lost.reshape(problem.samples, -1).any(axis=1), len(targets) // problem.samples)
            prices = np.where(wrong, again, prices)
    except _Unsolved as reason:
        return Reference(note=f"The extensive form has no known optimum: {reason}")

    # For prices p ≥ 0:  h(x) ≥ ⟨cost + Aᵀp, x⟩ + μ/2·‖x‖² − ⟨p, b + violations⟩.
    force, errors = forces(prices)
    separable = Separable.of(penalty, box, len(x))
    # Only as much of each error is claimed as is needed, since the bound pays for what is claimed.
    needed = np.minimum(errors, np.abs(force))
    lower = max(separable.least(force, each, x) for each in (0 * errors, needed)) - prices @ targets - constant
    violations = np.maximum(matrix @ x - targets, 0)
    h = float(cost @ x + penalty.value(x[None])[0]) - constant
    upper = h + prices @ violations
    if not (np.isfinite(lower) and np.all(violations <= _FEASIBLE * norms)):
        return Reference(note="The solver's optimum of the extensive form did not pass the check.")
    slope = float(np.max(prices[prices > 0] / weights[prices > 0], initial=0.0))
    met = upper - lower <= MEET * max(abs(h), 1e-6 * np.abs(cost) @ np.abs(x))
    unique = penalty.mu > 0 and 2 * (upper - lower) / penalty.mu <= NEAR**2 * (x @ x)
    note = "h* is the optimum of the extensive form."
    if not unique:
        note += " It may have several solutions."
    return Reference(
        source="solver" if met else "bounds",
        x=x if met else None,
        f=0.0,
        h=h if met else None,
        f_star_lower=0.0,
        f_star_upper=0.0,
        h_star_lower=min(float(lower), h),
        h_star_upper=float(upper),
        unique=bool(met and unique),
        tolerance=float(weights @ violations),
        lines=[(float(lower), slope)] if np.isfinite(slope) else [],
        note=note
        if met
        else "The bounds on h* have not met: the solver's optimum of the extensive form is not precise enough.",
    )


def _linear(_: Array, cost: Array, matrix: Matrix, targets: Array, box: Box, budget: Budget) -> tuple[Array, Array]:
    """Solve a linear program with HiGHS, and return its solution and the prices of its constraints."""
    from scipy.optimize import linprog

    options = {"time_limit": max(budget.left(), 1e-3)}
    options |= dict.fromkeys(["primal_feasibility_tolerance", "dual_feasibility_tolerance"], 1e-10)
    found = linprog(cost, A_ub=matrix, b_ub=targets, bounds=np.column_stack(box), options=options)
    if not found.success:
        causes = {1: "the time ran out.", 2: "it is infeasible.", 3: "it is unbounded."}
        raise _Unsolved(causes.get(found.status, "it is infeasible, unbounded or badly scaled."))
    return found.x, -found.ineqlin.marginals


def _quadratic(
    quadratic: Array, cost: Array, matrix: Matrix, targets: Array, box: Box, budget: Budget
) -> tuple[Array, Array]:
    """Solve a quadratic program with Clarabel, and return its solution and the prices of its constraints."""
    bounds = set_cones(box, len(cost))
    rows, rhs = sp.vstack([matrix, bounds.on_z], format="csc"), np.concatenate([targets, bounds.rhs])
    cones = [clarabel.NonnegativeConeT(len(rhs))]
    found = clarabel_solution(sp.diags_array(quadratic), cost, rows, rhs, cones, budget.cores, budget.is_over)
    if "Infeasible" in str(found.status):
        raise _Unsolved("it is infeasible.")
    return np.array(found.x), np.array(found.z[: len(targets)])
