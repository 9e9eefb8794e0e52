"""Finds the reference of any kind of problem, and words the reason where part of it cannot be proven."""

from dataclasses import replace

import numpy as np

from irsmd_dist.core.sets import Box, is_bounded, project
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.conjugates import has_conjugate
from irsmd_dist.problems.linear import RowLossProblem
from irsmd_dist.problems.shards import Shards
from irsmd_dist.problems.two_stage_linear import LinearTwoStage
from irsmd_dist.references.budget import Budget
from irsmd_dist.references.exact import Obstacle, SolutionSearch
from irsmd_dist.references.frontier import FrontierBounds
from irsmd_dist.references.path import RegularisationPath
from irsmd_dist.references.program import Objective
from irsmd_dist.references.reference import Reference
from irsmd_dist.references.rows import ShardedRows
from irsmd_dist.references.sensitivity import condition_number
from irsmd_dist.references.separation import can_separate
from irsmd_dist.references.two_stage import solve_two_stage
from irsmd_dist.references.working_set import SolverCosts

NO_SOLVER = "A problem that calls your own Python functions cannot be solved exactly."
_MORE_TIME = "More time (reference_seconds) would"
_COUPLED = "With this h the solver factorises all the data at once, and the data is too large for that."
_SINGULAR = "A is numerically singular, so a solver's h* would depend on its tolerance."
_NO_MINIMISER = {
    True: "Some rows can be separated perfectly, so this loss has no minimiser on an unbounded set.",
    None: "On an unbounded set this loss may have no minimiser, and the data is too large to tell in this time.",
}
_REASONS = {
    Obstacle.TOO_LARGE: "The proof needs a factorisation of the data, and the data is too large for that.",
    Obstacle.TOO_SLOW: f"The proof needs a factorisation of the data. {_MORE_TIME} allow it.",
    Obstacle.F_UNSETTLED: "The solver did not reach a minimiser of f to the precision that a proof needs.",
    Obstacle.H_UNSETTLED: "The solver found a minimiser of f, but could not prove that its h is the least.",
    Obstacle.SENSITIVE: "f is so flat in some direction that rounding errors could move its minimisers too far.",
}
_ILL_CONDITIONED, _WIDELY_SCALED = 1e6, 1e5  # from here on, a condition number or a ratio of sizes is worth a mention


def find_reference(problem: Problem, shards: Shards, budget: Budget, frontier: bool = True) -> Reference:
    """Compute f*, h* and x* of a problem, as far as they can be proven within the time limit.

    `shards` hold the data. With `frontier`, also bound the least h at each value of f, from which a run's excess is
    measured.
    """
    with np.errstate(all="ignore"):
        if isinstance(problem, LinearTwoStage):
            return solve_two_stage(problem, budget)
        if not isinstance(problem, RowLossProblem) or problem.calls_python:
            return Reference(note=NO_SOLVER)
        if not has_conjugate(problem.loss.loss):
            name = type(problem.loss.loss).__name__
            return Reference(note=f"The loss {name} has no method `conjugate`, so nothing can be proven about it.")
        rows = ShardedRows(problem, shards)
        objective = Objective.of(problem, rows.targets)
        known = _known_without_solving(problem, rows, budget)
        if known and not (frontier and objective.has_h):
            return known
        if objective.term and (seconds := SolverCosts.of_all(rows).multipliers) > max(budget.left(), 1.0):
            note = f"{_COUPLED} {_MORE_TIME} allow it." if seconds < np.inf else _COUPLED
            return replace(known or Reference(note=note), is_hurried=seconds < np.inf)
        path = RegularisationPath(rows, objective)
        if known:
            path.climb_to_the_end(budget.share(0.5))
            path.refine_frontier(budget)
            return _with_frontier(known, problem, path.frontier)
        search = SolutionSearch(path, problem.modulus)
        if frontier and objective.has_h:
            search.run(budget.share(0.6), insist=False)
            path.refine_frontier(budget)
        search.run(budget, insist=True)
        return _with_frontier(_as_reference(problem, search, budget), problem, path.frontier)


def _known_without_solving(problem: RowLossProblem, rows: ShardedRows, budget: Budget) -> Reference | None:
    """Return the answer for a problem whose x* is known by construction or known not to exist, else None."""
    if problem.is_named and (true := problem.true_solution) is not None:
        if problem.noisy:
            return Reference(note=f"The true x does not fit a noisy b. {_SINGULAR}")
        if not np.allclose(project(problem.domain, true[None])[0], true, rtol=0, atol=1e-12):
            return Reference(note=f"The true x lies outside the set. {_SINGULAR}")
        h = float(
            (problem.penalty.value(true[None]) + (problem.term.value(true[None]).values if problem.term else 0))[0]
        )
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
            return Reference(note=note, is_hurried=separable is None and SolverCosts.of_all(rows).multipliers < np.inf)
    return None


def _with_frontier(reference: Reference, problem: RowLossProblem, frontier: FrontierBounds) -> Reference:
    """Add the bounds on the least h at each loss to an answer, converted from the summed loss to f."""
    scale = problem.sum_scale
    lines = [(height, slope / scale) for height, slope in frontier.highest_lines()]
    return replace(reference, lines=lines, points=[(scale * loss, h) for loss, h in frontier.lowest_points()])


def _as_reference(problem: RowLossProblem, search: SolutionSearch, budget: Budget) -> Reference:
    """Convert what the search for x* has proven to the public result, with a note on anything missing."""
    scale, frontier, solution = problem.sum_scale, search.frontier, search.solution
    best, has_f = frontier.least_loss_point, frontier.is_least_loss_proven()
    f = None
    if has_f and frontier.loss_lower:
        f = scale * best.loss
    elif has_f and (search.is_proven or not best.sure_loss):
        # The loss is 0 within the sum of the rows' rounding errors, but a huge row's can hide others' real loss.
        f = scale * best.sure_loss
    has_f = f is not None
    h_lower = float(frontier.least_h(np.array([best.loss + best.loss_error / 100]))[0])
    bounds = Reference(
        source="bounds",
        f=f,
        f_star_lower=scale * min(frontier.loss_lower, best.loss),
        f_star_upper=scale * best.loss,
        h_star_lower=h_lower,
    )
    if not (solution and search.is_proven):
        reason = f"{_MORE_TIME} tighten the bounds." if budget.is_over() else _reason(search)
        note = f"{'h* and x*' if has_f else 'f*, h* and x*'} are not proven. {reason}"
        if solution and has_f:
            bounds = replace(bounds, h_star_lower=min(max(h_lower, solution.h_lower), solution.h_upper))
        return replace(bounds, note=note, is_hurried=search.obstacle is Obstacle.TOO_SLOW)
    if solution.is_unique and not solution.point.x.any() and not solution.distance:
        note = "Verified by primal and dual points."
    elif solution.is_unique:
        distance = max(solution.distance, 1e-15 * float(np.linalg.norm(solution.point.x)))
        note = f"Verified by primal and dual points, which bound the error ‖x − x*‖ by about {distance:.0e}."
    elif problem.modulus:
        note = (
            "f* and h* are verified by primal and dual points. The strongly convex part of h is so small beside the "
            "rest that x is not proven to be near x*."
        )
    else:
        note = "x* may not be unique, since mu_h is 0. f* and h* are verified by primal and dual points."
    return replace(
        bounds,
        source="solver",
        x=solution.point.x,
        h=solution.point.h,
        h_star_lower=solution.h_lower,
        h_star_upper=solution.h_upper,
        unique=solution.is_unique,
        tolerance=scale * max(0.0, solution.point.loss - frontier.loss_lower),
        note=note,
    )


def _reason(search: SolutionSearch) -> str:
    """Say what stopped a search, and add the measured properties of the data that may explain it."""
    rows, sentences = search.rows, [_REASONS[search.obstacle]]
    if search.obstacle in (Obstacle.TOO_LARGE, Obstacle.TOO_SLOW):
        return sentences[0]
    if (condition := condition_number(rows)) > _ILL_CONDITIONED:
        sentences.append(f"The data is ill-conditioned: its condition number is about {condition:.0e}.")
    for name, sizes in (("columns", rows.combination(np.ones(rows.shape[0]))[1]), ("rows", rows.row_sizes)):
        if sizes.any() and (spread := sizes.max() / sizes[sizes > 0].min()) > _WIDELY_SCALED:
            sentences.append(f"The sizes of the data's {name} differ by a factor of {spread:.0e}.")
    return " ".join(sentences)
