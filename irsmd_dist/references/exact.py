"""The search for x*: it chooses solvers, and puts what they propose before the checker.

There are two routes. The direct one minimises f, and then h among f's minimisers, on all the data at once. The other
one is for large problems. It follows the regularisation path, since a piecewise linear loss has a finite weight beyond
which the minimiser of h + weight·Σ ℓ is x* itself (an exact penalty).
"""

from collections.abc import Iterator
from enum import Enum, auto

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.problems.conjugates import IntervalLoss
from irsmd_dist.references.budget import Budget
from irsmd_dist.references.checker import (
    CheckedPoint,
    Minimisers,
    SolutionBounds,
    check_dual,
    check_least_loss,
    check_minimiser,
    check_point,
    check_solution,
)
from irsmd_dist.references.frontier import FrontierBounds
from irsmd_dist.references.lagrangian import multiplier_rounds
from irsmd_dist.references.path import RegularisationPath
from irsmd_dist.references.program import Objective, PrimalDual
from irsmd_dist.references.sensitivity import Sensitivity, sensitivity
from irsmd_dist.references.separable import NO_TIE
from irsmd_dist.references.shrinking import solve_by_shrinking
from irsmd_dist.references.working_set import EXACT, SolverCosts, WorkingSetSolver, is_solved_whole, whole_program

_FEW_ROWS = (64, 512)  # the sizes of the subsets on which f is minimised, if few rows prevent a perfect fit
_NARROW = 500  # with up to this many columns, the direct route is the quicker one for any number of rows
_MOST_TRIED_NONZEROS = 5_000_000  # beyond this, a failed try of plain coordinate ascent would waste too much time
_POLISHES = 4  # tries at the last digits, for a point that nearly passes as x*
_QUICK_NEWTON = 0.3  # seconds. With slower Newton steps, a smooth loss starts on the path too.


class Obstacle(Enum):
    """What has kept the search from proving x*, if it was not the time limit."""

    TOO_LARGE = auto()  # a factorisation that is needed does not fit
    TOO_SLOW = auto()  # a factorisation that is needed would take more time than is left
    F_UNSETTLED = auto()  # no solver reached a point that passes as a minimiser of f
    H_UNSETTLED = auto()  # no solver closed the gap in h among the minimisers
    SENSITIVE = auto()  # rounding errors could move the minimisers of f too far


class SolutionSearch:
    """Looks for x*. `solution` is the best checked candidate, and `obstacle` says why it is missing or unproven."""

    def __init__(self, path: RegularisationPath, modulus: float) -> None:
        self.path, self.rows, self.objective, self.frontier = path, path.rows, path.objective, path.frontier
        self.solution: SolutionBounds | None = None
        self.obstacle = Obstacle.F_UNSETTLED
        self._modulus = modulus
        self._f_multipliers: list[Array] = []  # the latest solutions of the dual of minimising f
        self._is_exhausted = False

    @property
    def is_proven(self) -> bool:
        """Whether f* and h* are both proven."""
        return bool(self.solution and self.solution.is_proven and self.frontier.is_least_loss_proven())

    def run(self, budget: Budget, insist: bool) -> None:
        """Search until x* is proven or the time runs out. A later call goes on with more time.

        Unless it is to `insist`, the search leaves alone what is too large to be finished soon.
        """
        if self.is_proven or self._is_exhausted or budget.is_over():
            return
        rows, loss = self.rows, self.objective.loss
        if is_solved_whole(rows, self.objective) or not self.objective.has_h:
            self._solve_directly(budget)
        elif loss.is_polyhedral:
            has_alternative = insist and 10 * SolverCosts.of_all(rows).multipliers < budget.left()
            self._solve_by_penalty(self.path, budget.share(0.5) if has_alternative else budget, insist)
            if not self.is_proven and (insist or self._is_narrow):
                self._solve_directly(budget)
        elif SolverCosts.of_all(rows).newton <= _QUICK_NEWTON or self._is_narrow:
            self._solve_directly(budget)
        elif insist:
            self._solve_large_smooth(budget)
        else:
            self.path.climb_to_the_end(budget.share(0.5))

    @property
    def _is_narrow(self) -> bool:
        """Whether there are so few columns that Newton steps on all the data are cheap."""
        return self.rows.shape[1] <= _NARROW and SolverCosts.of_all(self.rows).newton < np.inf

    def _solve_directly(self, budget: Budget) -> None:
        """Minimise f, and then h among the minimisers, by the method of multipliers on all the data."""
        if budget.is_over():
            return
        if (seconds := SolverCosts.of_all(self.rows).newton) > max(budget.left(), 1.0):
            self.obstacle = Obstacle.TOO_LARGE if seconds == np.inf else Obstacle.TOO_SLOW
            return
        minimisers = self._minimise_f(budget)
        if minimisers and (error := self._accepted(minimisers, budget)):
            self._minimise_h(minimisers, error, budget)
        self._is_exhausted = not budget.is_over()

    def _minimise_f(self, budget: Budget) -> Minimisers | None:
        """Return a proven minimiser of f, or None if the solver finds none."""
        objective, start = self.objective.without_h(), self.frontier.least_loss_point
        program = whole_program(self.rows, objective)
        proposal, point, found = PrimalDual(start.x, np.zeros(len(start.z))), start, None
        self.obstacle = Obstacle.F_UNSETTLED
        for proposal in multiplier_rounds(program, proposal, budget):  # noqa: B020
            point = check_point(self.rows, self.objective, program.without_dust(proposal.x))
            # One round more than is needed to pass leaves the whole tolerance to the second step.
            previous, found = found, self._proof_of_minimum(point, [proposal.u]) or found
            if previous:
                break
        self.frontier.add_point(found.point if found else point)
        if not found:
            self._keep_f_multipliers(proposal._replace(x=point.x))
        return found

    def _minimise_h(self, minimisers: Minimisers, error: Sensitivity, budget: Budget) -> None:
        """Look for the least h among the minimisers of f."""
        start = PrimalDual(minimisers.point.x, np.zeros(len(minimisers.u)))
        if self._offer(minimisers, error, None if error.is_single else start) or error.is_single:
            return
        if not (self._is_narrow or is_solved_whole(self.rows, self.objective)):
            self._f_multipliers = [minimisers.u]
            self._solve_within(minimisers.intervals, budget.share(0.5))
            if self.is_proven:
                return
        program = whole_program(self.rows, Objective(minimisers.intervals, minimisers.face, self.objective.term))
        # Where the minimisers are unbounded, the one that was found may lie too far out to come back from.
        for x in (minimisers.point.x, self.frontier.origin.x):
            passed = 0
            for proposal in multiplier_rounds(program, start._replace(x=x), budget):
                passed += self._offer(minimisers, error, proposal._replace(x=program.without_dust(proposal.x)))
                if passed == 2:
                    return
            if self.is_proven or budget.is_over():
                return

    def _proof_of_minimum(self, point: CheckedPoint, candidates: list[Array]) -> Minimisers | None:
        """Return a proof that the point minimises f, from the first candidate dual variables that give one."""
        for u in self._cleaned(point, candidates):
            if found := check_minimiser(self.rows, self.objective, point, u):
                return found
        return None

    def _cleaned(self, point: CheckedPoint, candidates: list[Array]) -> Iterator[Array]:
        """Yield dual variables to try for a point, first with 0 in place of those that may be rounding errors."""
        loss = self.objective.loss.normalised(point.z)
        lowest, highest = loss.multipliers(point.z + point.z_errors), loss.multipliers(point.z - point.z_errors)
        may_be_zero = (lowest <= 0) & (highest >= 0)
        if loss.is_polyhedral or may_be_zero.all():
            yield np.clip(0.0, lowest, highest)
        for u in candidates:
            # A row without entries exerts no force, so a solver may have left it out.
            u = np.where(self.rows.row_sizes > 0, u, lowest)
            is_dust = may_be_zero & (u != 0)
            if loss.is_polyhedral:
                is_dust &= np.abs(u) <= 1e-8 * np.abs(u).max()
            if is_dust.any():
                yield np.where(is_dust, 0.0, u)
            yield u

    def _accepted(self, minimisers: Minimisers, budget: Budget) -> Sensitivity | None:
        """Record f* from a proven minimiser, and return how far rounding may have moved the minimisers.

        If that has no bound, record why and return None.
        """
        error, point = sensitivity(self.rows, self.objective, minimisers, budget.left()), minimisers.point
        if error and np.isfinite(error.errors).all():
            self.frontier.add_point(point)
            self.frontier.add_loss_bound(point.loss - point.loss_error if minimisers.u.any() else 0.0)
            self.obstacle = Obstacle.H_UNSETTLED
            return error
        self.frontier.add_loss_bound(check_least_loss(self.rows, self.objective, minimisers.u), point.loss)
        self.obstacle = Obstacle.SENSITIVE if error else Obstacle.TOO_LARGE
        return None

    def _offer(self, minimisers: Minimisers, error: Sensitivity, proposal: PrimalDual | None) -> bool:
        """Have a candidate for x* checked, keep it if it is the best so far, and return whether it is proven."""
        found = check_solution(self.rows, self.objective, minimisers, error.errors, proposal, self._modulus)
        if found is None:
            return False
        if self.solution is None or _rank(found) <= _rank(self.solution):
            self.solution = found
            self.frontier.add_point(found.point)
        if not found.is_proven and found.rounding >= 0.25 * (found.h_upper - found.h_lower):
            self.obstacle = Obstacle.SENSITIVE
        return found.is_unique or (found.is_proven and found.h_upper - found.h_lower <= 4 * found.rounding)

    def _solve_within(self, intervals: IntervalLoss, budget: Budget) -> None:
        """Look for the least h with each entry of Ax in its interval, by a large penalty on missing them."""
        distances = self.objective._replace(loss=intervals._replace(most_slope=1.0))
        self._solve_by_penalty(RegularisationPath(self.rows, distances), budget, insist=True)

    def _try_one_large_weight(self, path: RegularisationPath, budget: Budget) -> None:
        """Solve for a very large weight at once, if h is such that plain coordinate ascent may be quick."""
        rows, separable = self.rows, path.objective.separable
        has_l1 = separable.l1 or separable.weights.any()
        if (has_l1 and not self._is_narrow) or separable.tie != NO_TIE or rows.nonzeros > _MOST_TRIED_NONZEROS:
            return
        if solved := solve_by_shrinking(whole_program(rows, path.objective), budget):
            found, weight = solved
            point = check_point(rows, self.objective, found.x)
            self._offer_penalised(point, found.u, weight if path is self.path else 0.0, budget)

    def _solve_by_penalty(self, path: RegularisationPath, budget: Budget, insist: bool) -> None:
        """Raise the weight on a piecewise linear loss, and solve exactly wherever the loss has stopped falling."""
        frontier, has_own_loss = path.frontier, path is self.path
        if path.top is None:
            self._try_one_large_weight(path, budget)
        while not self.is_proven and (solver := path.climb(budget)):
            weight, (loss_before, _), (loss, h) = solver.objective.loss.weight, *path.climbed[-2:]
            for stretch in (1.02, 1.1, 1.5) if loss < 0.05 * frontier.origin.loss else ():
                frontier.add_point(check_point(self.rows, path.objective, stretch * solver.point.x))
            if (
                has_own_loss
                and self._is_narrow
                and loss > max(0.7 * loss_before, 0.02 * frontier.origin.loss)
                and len(path.climbed) > 3
            ):
                return  # the data is far from a perfect fit, so the direct route is quicker
            if has_own_loss and loss > 0.3 * loss_before:
                self._minimise_f_on_few_rows(solver, budget)
            is_level = weight * (loss - frontier.likely_loss_lower) <= 0.01 * h
            has_stalled = abs(loss_before - loss) <= 1e-3 * loss and not frontier.is_least_loss_found()
            if not (is_level or has_stalled):
                continue
            size = int(np.count_nonzero(solver.dual.u)), int(np.count_nonzero(solver.point.x))
            if (not insist and SolverCosts.of(size, 0, False).newton == np.inf) or not (has_own_loss or is_level):
                return
            path.record(solver.improve(EXACT, budget))
            self._finish(solver, frontier, has_own_loss, budget)

    def _finish(self, solver: WorkingSetSolver, frontier: FrontierBounds, has_own_loss: bool, budget: Budget) -> None:
        """Have the minimiser of h + weight·Σ ℓ checked as x*. If it fails, improve the proof and try again."""

        def passes() -> bool:
            # A slightly longer x mends margins that fall short in their last digits, at a negligible cost in h.
            points = (check_point(self.rows, self.objective, stretch * solver.point.x) for stretch in (1.0, 1 + 1e-11))
            weight = solver.objective.loss.weight if has_own_loss else 0.0
            return any(self._offer_penalised(point, solver.dual.u, weight, budget) for point in points)

        if passes():
            return
        for minimise_f in (self._minimise_f_on_few_rows, self._minimise_f_on_working_sets) if has_own_loss else ():
            if not frontier.is_least_loss_found():
                minimise_f(solver, budget)
        for _ in range(_POLISHES):
            if solver.point.loss - frontier.likely_loss_lower > 1e-7 * frontier.origin.loss or passes():
                return
            solver.polish(budget)
        passes()

    def _offer_penalised(self, point: CheckedPoint, u: Array, weight: float, budget: Budget) -> bool:
        """Offer the minimiser of h + weight·Σ ℓ, with its multipliers u, as x*. Return whether it is proven.

        The weight is 0 if the penalty was not on the problem's own loss, but on the distances from intervals.
        """
        minimisers = self._proof_of_minimum(point, self._f_multipliers)
        if not (minimisers and (error := self._accepted(minimisers, budget))):
            return False
        # The solver's multipliers balance h and f together. What is left after f's share balances h.
        self._offer(minimisers, error, None if error.is_single else PrimalDual(point.x, u - weight * minimisers.u))
        return self.is_proven

    def _keep_f_multipliers(self, proposal: PrimalDual) -> None:
        """Keep multipliers that may solve the dual of minimising f, and record the bound on f that they prove."""
        likely = check_dual(self.rows, self.objective.without_h(), proposal).value
        self.frontier.add_loss_bound(check_least_loss(self.rows, self.objective, proposal.u), likely)
        self._f_multipliers = [proposal.u, *self._f_multipliers[:2]]

    def _minimise_f_on_few_rows(self, solver: WorkingSetSolver, budget: Budget) -> None:
        """Minimise f on the rows with the largest multipliers. That gives f* if only few prevent a perfect fit."""
        rows, objective, x, u = self.rows, self.objective.without_h(), solver.point.x, solver.dual.u
        loss = solver.objective.loss
        misfits = loss.is_saturated(u) if loss.is_polyhedral else loss.values(solver.point.z) > 0.1 * loss.unit**2
        counts = [count for count in _FEW_ROWS if 0 < misfits.sum() < count / 8 < len(u) / 16]
        if not counts:
            return
        picked = np.sort(np.argsort(-np.abs(u), kind="stable")[: counts[0]])
        is_touched = rows.combination(np.isin(np.arange(len(u)), picked).astype(float))[1] > 0
        columns = np.flatnonzero(is_touched) if objective.separable.tie == NO_TIE else np.arange(len(x))
        found = start = PrimalDual(x, np.zeros(len(u)))
        if len(columns):
            program = WorkingSetSolver(rows, objective, start).program(picked, columns)
            for part in multiplier_rounds(program, program.part_of(start), budget, patient=False):
                found = program.placed(part, start)
        empty_rows = objective.loss.multipliers(np.zeros(len(u)))
        self._keep_f_multipliers(PrimalDual(x, np.where(rows.row_sizes > 0, found.u, empty_rows)))

    def _minimise_f_on_working_sets(self, solver: WorkingSetSolver, budget: Budget) -> None:
        """Minimise f on all the rows, starting from the solution for a large weight."""
        start = PrimalDual(solver.point.x, solver.dual.u / solver.objective.loss.weight)
        alone = WorkingSetSolver(self.rows, self.objective.without_h(), start).improve(EXACT, budget, near=True)
        self.frontier.add_point(check_point(self.rows, self.objective, alone.point.x))
        self.frontier.add_loss_bound(0.0, alone.dual.value)
        # Minimisers of f may lie arbitrarily far out, and the allowance for rounding grows with the point.
        self._keep_f_multipliers(PrimalDual(start.x, alone.dual.u))

    def _solve_large_smooth(self, budget: Budget) -> None:
        """Solve for a smooth loss on data that is slow to factorise.

        If all but a few rows are fitted perfectly, those few fix the interval of each product. The least h with the
        products in their intervals is then found by an exact penalty, without a factorisation of all the data.
        """
        loss, is_last_resort = self.objective.loss, SolverCosts.of_all(self.rows).multipliers > budget.left()
        self.path.climb_to_the_end(budget.share(0.7 if is_last_resort else 0.3))
        top = self.path.top
        if top and isinstance(loss, IntervalLoss) and top.point.loss < 0.01 * self.frontier.origin.loss:
            self._minimise_f_on_few_rows(top, budget)
            u = self._f_multipliers[0] if self._f_multipliers else np.zeros(self.rows.shape[0])
            low, high = loss.touching(u, top.point.z, np.full(len(u), 1e-9 * np.abs(u).max()))
            intervals = IntervalLoss(low, high, np.inf, np.inf, loss.unit)
            self._solve_within(intervals, budget if is_last_resort else budget.share(0.5))
        if not self.is_proven:
            self._solve_directly(budget)


def _rank(found: SolutionBounds) -> tuple[bool, bool, float]:
    """Return a key by which the better of two candidates is the smaller. Of two proven ones, the later one wins."""
    return not found.is_proven, not found.is_unique, 0.0 if found.is_unique else found.h_upper - found.h_lower
