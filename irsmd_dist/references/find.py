"""The reference of each kind of problem."""

from dataclasses import replace

import numpy as np

from irsmd_dist.core.sets import Box, L1Ball, is_bounded, project
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.linear import RowLossProblem
from irsmd_dist.problems.shards import Shards
from irsmd_dist.problems.two_stage_linear import LinearTwoStage
from irsmd_dist.references.budget import Budget
from irsmd_dist.references.exact import close_in
from irsmd_dist.references.ladder import Ladder
from irsmd_dist.references.losses import DUALS
from irsmd_dist.references.program import NO_PENALTY
from irsmd_dist.references.proof import Proof
from irsmd_dist.references.reference import Reference
from irsmd_dist.references.rows import ShardedRows
from irsmd_dist.references.separation import can_separate
from irsmd_dist.references.two_stage import solve_two_stage
from irsmd_dist.references.whole import Whole, h_at
from irsmd_dist.references.working_set import Costs

NO_SOLVER = "No solver can be asked about Python functions."
_TOO_LARGE = "With this h, loss or set the solver takes all rows at once, and there are too many."
_SINGULAR = "A is numerically singular, so a solver's h* would depend on its tolerance."
_NO_MINIMISER = {
    True: "Some rows can be separated perfectly, so this loss has no minimiser on an unbounded set.",
    None: "On an unbounded set this loss may have no minimiser, and the data is too large to tell in this time.",
}


def find_reference(problem: Problem, shards: Shards, budget: Budget, frontier: bool = True) -> Reference:
    """Without `frontier`, no time is spent on the lines."""
    with np.errstate(all="ignore"):
        if isinstance(problem, LinearTwoStage):
            return solve_two_stage(problem, budget)
        if not isinstance(problem, RowLossProblem) or problem.calls_python:
            return Reference(note=NO_SOLVER)
        rows = ShardedRows(problem, shards)
        known = _without_solving(problem, rows, budget)
        frontier &= problem.penalty != NO_PENALTY or problem.term is not None
        if known and not frontier:
            return known
        if problem.term or type(problem.loss.loss) not in DUALS or isinstance(problem.domain, L1Ball):
            return _as_a_whole(problem, rows, known, budget, frontier)
        ladder = Ladder(problem, rows)
        if known:
            ladder.climb_to_the_end(budget.share(0.5))
            ladder.fill_in(budget)
            return _with_frontier(known, problem, ladder.proof)
        if frontier:
            close_in(ladder, budget.share(0.6), insist=False)
            ladder.fill_in(budget)
        if not (ladder.proof.f_has_met() and ladder.proof.h_has_met()):
            close_in(ladder, budget, insist=True)
        return _with_frontier(_proven(problem, ladder.proof, budget.is_over()), problem, ladder.proof)


def _as_a_whole(
    problem: RowLossProblem, rows: ShardedRows, known: Reference | None, budget: Budget, frontier: bool
) -> Reference:
    if (seconds := Costs.of_all(rows).conic) > max(budget.left(), 1.0):
        cure = " More time (reference_seconds) would allow that." * bool(seconds < np.inf)
        return replace(known or Reference(note=f"{_TOO_LARGE}{cure}"), is_hurried=bool(cure))
    whole = Whole(problem, rows, budget)
    if not known:
        whole.close_in()
    if frontier:
        whole.fill_in()
    return _with_frontier(known or _proven(problem, whole.proof, budget.is_over()), problem, whole.proof)


def _without_solving(problem: RowLossProblem, rows: ShardedRows, budget: Budget) -> Reference | None:
    if problem.is_named and (true := problem.true_solution) is not None:
        if problem.noisy:
            return Reference(note=f"The true x does not fit a noisy b. {_SINGULAR}")
        if not np.allclose(project(problem.domain, true[None])[0], true, rtol=0, atol=1e-12):
            return Reference(note=f"The true x lies outside the set. {_SINGULAR}")
        h = h_at(problem, true)
        return Reference(
            source="analytic",
            x=true,
            f=0.0,
            h=h,
            f_star_lower=0.0,
            f_star_upper=0.0,
            h_star_lower=h,
            h_star_upper=h,
            unique=True,
            tolerance=0.0,
            note="b = Ax for the true x, and h* is h there.",
        )
    if problem.loss.vanishes_at_infinity and not is_bounded(problem.domain):
        assert isinstance(problem.domain, Box)
        if (separable := can_separate(rows, problem.domain, budget)) is not False:
            note = f"{_NO_MINIMISER[separable]} A box or a ball as the set would give it one."
            return Reference(note=note, is_hurried=separable is None and Costs.of_all(rows).conic < np.inf)
    return None


def _with_frontier(reference: Reference, problem: RowLossProblem, proof: Proof) -> Reference:
    scale = problem.sum_scale
    lines = [(height, slope / scale) for height, slope in proof.highest_lines()]
    return replace(reference, lines=lines, points=[(scale * loss, h) for loss, h in proof.lowest_points()])


def _proven(problem: RowLossProblem, proof: Proof, out_of_time: bool) -> Reference:
    scale, mu = problem.sum_scale, problem.modulus
    f_met = proof.f_has_met()
    solution = proof.solution if f_met and proof.h_has_met() else None
    # Strong convexity turns the gap in h into a bound on the error of x.
    error = np.sqrt(2 * max(proof.h_upper - proof.h_lower, 1e-15 * proof.h_lower) / mu) if mu else np.inf
    unique = solution is not None and bool(error <= 1e-2 * np.linalg.norm(solution.x))
    if solution is None:
        cause = "More time (reference_seconds) would tighten them."
        cause = cause if out_of_time else "The problem is too ill-conditioned or too flat for double precision."
        note = f"The bounds on {'h*' if f_met else 'f* and h*'} have not met. {cause}"
    elif unique:
        note = "Verified by a primal and a dual value."
    else:
        cause = "mu_h is too small to single it out" if mu else "mu_h is 0"
        note = f"x* may not be unique, since {cause}. f* and h* are verified by a primal and a dual value."
    return Reference(
        source="bounds" if solution is None else "solver",
        x=None if solution is None else solution.x,
        f=(scale * proof.fittest.loss if proof.floor else 0.0) if f_met else None,
        h=None if solution is None else solution.h,
        f_star_lower=scale * min(proof.floor, proof.fittest.loss),
        f_star_upper=scale * proof.fittest.loss,
        h_star_lower=min(proof.h_lower, proof.solution.h if proof.solution else np.inf),
        h_star_upper=float(proof.h_upper) if proof.solution else None,
        unique=unique,
        tolerance=scale * max(0.0, proof.solution.loss - proof.floor) if proof.solution else None,
        note=note,
    )
