"""The proximal method of multipliers (Rockafellar), with semismooth Newton steps for each subproblem.

This is the solver that works for every loss, set and h. Each round smooths all kinks and constraints around the
current multipliers, adds a proximal term around the current x, and minimises the result. Less is smoothed from round
to round. Once the right rows and coordinates are at their kinks, x and u are right up to rounding, with true zeros.
A round works with changes from the current point, so the digits of x and Ax are never lost to a subtraction.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from irsmd_dist.core.arrays import Array, Matrix
from irsmd_dist.references.budget import Budget
from irsmd_dist.references.linear_algebra import cholesky_solver, compact, dense, dense_gram, scaled_rows
from irsmd_dist.references.program import PrimalDual, Program
from irsmd_dist.references.separable import L2_AT_MOST, ProximalStep

_LEAST_SMOOTHING = 3e-7  # the Newton systems have a condition number of about 1/smoothing², so no less is solvable
_CALM_SMOOTHING = 3e-4
_IDLE_ROUNDS = 30  # with the least smoothing, after which the method gives up
_MOST_ROUNDS, _MOST_STEPS, _MOST_TRIALS = 300, 150, 60
_REDUCTIONS = (
    (3, 12, 30, 100),
    (20, 5, 3, 1.3),
)  # Newton steps in a round, and the factors by which the smoothing then falls
_NARROW = 200  # with up to this many columns, the Newton system is always solved for x


class _Responses(NamedTuple):
    """The dual variables and second derivatives of the smoothed loss and h, after a trial change of x."""

    u: Array
    row_stiffness: Array
    term_multipliers: Array
    term_stiffness: Array
    step: ProximalStep


class _Change(NamedTuple):
    """A change of x, with the changes that it causes in Ax and in the argument of h's non-separable part."""

    x: Array
    z: Array
    term: Array

    def plus(self, length: float, other: "_Change") -> "_Change":
        """Return this change plus a multiple of another."""
        return _Change(self.x + length * other.x, self.z + length * other.z, self.term + length * other.term)


def multiplier_rounds(
    program: Program, start: PrimalDual, budget: Budget, patient: bool = True
) -> Iterator[PrimalDual]:
    """Minimise by the proximal method of multipliers, yielding x and the dual variables after each round.

    It ends when it stalls or the time runs out. Unless it is `patient`, it also ends once the largest errors are at the
    level of rounding.
    """
    matrix, separable = compact(program.matrix), program.objective.separable
    squares = program.squares if matrix is program.matrix else matrix**2
    current, idle, smoothing = start._replace(x=separable.nearest(start.x)), 0, 0.3
    for _ in range(_MOST_ROUNDS):
        # With little damping, rounding errors push x along flat directions. Calmer rounds in between let it rest.
        is_calm = idle % 6 >= 3
        subproblem = _Subproblem(program, matrix, squares, current, _CALM_SMOOTHING if is_calm else smoothing)
        try:
            found, steps = subproblem.solve(budget)
        except np.linalg.LinAlgError:
            return
        if not np.isfinite(found.x @ found.x + found.u @ found.u):
            return
        yield found
        current = subproblem.extrapolated(found)
        least = subproblem.least_smoothing
        idle += smoothing <= 2 * least and current is found
        if idle > _IDLE_ROUNDS or budget.is_over() or (not patient and subproblem.has_settled(found)):
            return
        smoothing = max(least, smoothing / np.interp(steps, *_REDUCTIONS))


class _Subproblem:
    """The smoothed, strongly convex function of the change in x that one round of the method minimises."""

    def __init__(self, program: Program, matrix: Matrix, squares: Matrix, at: PrimalDual, smoothing: float) -> None:
        loss, self.separable, self.term = objective = program.objective
        self.matrix, self.pull, self.x, self.z = matrix, program.pull, at.x, matrix @ at.x
        self.loss = loss if objective.has_h else loss.normalised(self.z)
        self.is_normalised, self.smoothing = self.loss is not loss, smoothing
        self.u = self.loss.multipliers(self.z) if self.is_normalised else at.u

        # Typical sizes of x and u fix how much smoothing 1 stands for, whatever the units of the data.
        sizes = np.abs(at.x / program.units)
        self.units = units = program.units * max(float(sizes[sizes > 0].mean()) if sizes.any() else 1.0, 1e-3)
        h_stiffness = (self.separable.l1 + self.separable.weights) / units
        balance = self._typical_multiplier(program) * program.column_norms / units
        natural = squares @ (1 / balance)
        self.compliance = smoothing * np.where(natural > 1e-200, natural, natural.max() or 1.0)
        diagonal = self.loss.most_stiffness(self.z, self.compliance) @ squares
        diagonal *= min(1.0, (matrix.shape[1] / matrix.shape[0]) ** 0.5) if loss.is_polyhedral else 1.0
        diagonal += h_stiffness / smoothing
        self.slope = self.u @ matrix + self.pull
        self.term_z = self.term_multipliers = self.term_compliance = np.zeros(0)
        if self.term:
            self.term_z = self.term.matrix @ at.x
            self.term_multipliers = 0 * self.term_z if at.term_multipliers is None else at.term_multipliers
            self.term_compliance, curvature = self.term.smoothed(smoothing, units, self.term_z)
            diagonal += curvature
            self.slope += self.term_multipliers @ self.term.matrix
        diagonal = np.where(diagonal > 1e-280, diagonal, diagonal.max() or 1.0)
        self.damping = max(smoothing**2, 1e-13) * diagonal  # the weights of the proximal term
        self.penalty = (diagonal + self.separable.mu / smoothing) * (
            1 if loss.is_polyhedral else min(1 / smoothing, 1e4)
        )
        # A quadratic part of h does the work of the proximal term, so less smoothing is then solvable.
        self.least_smoothing = _LEAST_SMOOTHING
        if self.separable.mu:
            solvable = 1e-12 * smoothing * float(np.median(diagonal)) / self.separable.mu
            self.least_smoothing = min(_LEAST_SMOOTHING, max(solvable, 1e-11))
        self._force_errors = 1e-15 * (np.sqrt(self.u**2 @ squares) + np.abs(self.slope))
        self._price = self.separable.price_at(at.x, self.slope)
        self._gram: tuple[Array, Array] | None = None

    def _typical_multiplier(self, program: Program) -> float:
        """Return a typical size of the rows' multipliers at the solution."""
        far = np.full(len(self.z), 2 * self.loss.unit)
        loss = self.loss if not self.is_normalised else program.objective.loss
        largest = float(np.fmax(np.abs(loss.multipliers(far)), np.abs(loss.multipliers(-far))).mean())
        if not program.objective.has_h:
            return largest if largest < np.inf else 1.0
        balancing = float(np.mean(program.objective.h_slopes(self.units) * self.units)) / self.loss.unit
        present = np.abs(self.u[self.u != 0])
        typical = max(float(np.fmin(largest, balancing)), float(present.mean()) if len(present) else 0.0)
        return typical or 1.0

    def respond(self, change: _Change) -> _Responses:
        """Return all multipliers after a change of x."""
        u, row_stiffness = self.loss.respond(self.u, self.z, change.z, self.compliance)
        of_term = change.term, change.term
        if self.term:
            of_term = self.term.respond(self.term_multipliers, self.term_z, change.term, self.term_compliance)
        step = self.separable.step(self.x, self.slope + self.penalty * change.x, self.penalty, self._price)
        self._price = step.price
        return _Responses(u, row_stiffness, *of_term, step)

    def solve(self, budget: Budget) -> tuple[PrimalDual, int]:
        """Return the subproblem's minimiser with its multipliers, and the number of Newton steps taken."""
        change = _Change(np.zeros(len(self.x)), np.zeros(len(self.z)), np.zeros(len(self.term_z)))
        now, steps = self.respond(change), 0
        while steps < _MOST_STEPS and not budget.is_over():
            steps += 1
            descent = now.u @ self.matrix + self.pull - now.step.slope - self.damping * change.x
            if self.term:
                descent += now.term_multipliers @ self.term.matrix
            direction = self._newton_solver(now)(descent)
            if not (decrement := float(descent @ direction)) > 0:
                break
            along = _Change(
                direction, self.matrix @ direction, self.term.matrix @ direction if self.term else change.term
            )
            before, (length, now) = now, self._line_search(change, along, decrement)
            change = change.plus(length, along)
            if (
                decrement <= 1e-3 * self._movement(change, now)
                or self._is_same_piece(before, now, length)
                or not length
            ):
                break
        x = np.minimum(np.maximum(self.x + now.step.change, self.separable.lower), self.separable.upper)
        return PrimalDual(x, now.u, now.term_multipliers if self.term else None), steps

    def _movement(self, change: _Change, now: _Responses) -> float:
        """Return the squared distance that the round has moved x and the multipliers, in the method's own norm."""
        moved = self.damping @ change.x**2 + self.penalty @ (change.x - now.step.change) ** 2
        moved += (
            1e-3 * (now.row_stiffness @ change.z**2) if self.is_normalised else self.compliance @ (now.u - self.u) ** 2
        )
        # No step is worth taking whose gain is below the rounding errors of the forces.
        noise = 1e-30 * (now.row_stiffness @ (self.z**2 + change.z**2) + np.abs(now.step.slope) @ self.units)
        if self.term and np.isfinite(self.term_compliance[0]):
            moved += self.term_compliance @ (now.term_multipliers - self.term_multipliers) ** 2
        return float(moved + noise)

    def _is_same_piece(self, before: _Responses, now: _Responses, length: float) -> bool:
        """Return whether a full step stayed on one quadratic piece, in which case it reached the minimiser."""
        return bool(
            length == 1
            and np.array_equal(before.row_stiffness, now.row_stiffness)
            and np.array_equal(before.step.compliance, now.step.compliance)
            and np.array_equal(before.term_stiffness, now.term_stiffness)
            and np.array_equal(np.sign(before.step.change + self.x), np.sign(now.step.change + self.x))
            and np.array_equal(
                np.sign(before.u * (before.row_stiffness == 0)), np.sign(now.u * (now.row_stiffness == 0))
            )
        )

    def _separable_hessian(self, step: ProximalStep) -> tuple[Array, Array]:
        """Return d and r such that diag(d) + r·rᵀ is the Hessian of the proximal term and h's smoothed sum part."""
        separable = self.separable
        mu = separable.mu + (step.price if separable.tie == L2_AT_MOST else 0.0)
        diagonal = self.damping + self.penalty * np.where(step.compliance > 0, mu * step.compliance, 1.0)
        if not separable.is_tied(step.price):
            return diagonal, np.zeros(0)
        normal = separable.normal(self.x + step.change)
        total = float(step.compliance @ normal**2)
        return diagonal, self.penalty * step.compliance * normal / np.sqrt(total) if total > 0 else np.zeros(0)

    def _newton_solver(self, now: _Responses) -> Callable[[Array], Array]:
        """Factorise the Hessian, by normal equations on the shorter side, and return the function that solves."""
        diagonal, tie = self._separable_hessian(now.step)
        of_term = self.term.hessian(now.term_multipliers, now.term_stiffness) if self.term else None
        n, active = len(diagonal), np.count_nonzero(now.row_stiffness)
        if n <= _NARROW or 2 * active > n or isinstance(of_term, np.ndarray):
            if self._gram is None or not np.array_equal(self._gram[0], now.row_stiffness):
                self._gram = now.row_stiffness, dense_gram(scaled_rows(self.matrix, now.row_stiffness))
            hessian = self._gram[1].copy() if of_term is None else self._gram[1] + dense(of_term)
            hessian.flat[:: n + 1] += diagonal
            return _with_rank_one(cholesky_solver(hessian), tie)
        rows = scaled_rows(self.matrix, now.row_stiffness)
        if of_term is None:
            inner, solve = dense_gram((rows / np.sqrt(diagonal)).T), lambda vector: vector / diagonal
        else:
            solve = _sparse_solver(of_term + sp.diags_array(diagonal))
            inner = rows @ solve(dense(rows.T))
        inner.flat[:: active + 1] += 1
        solve_inner = cholesky_solver(inner)

        def by_woodbury(vector: Array) -> Array:
            direction = np.zeros(n)
            for _ in range(2):  # the formula cancels digits, which a second pass on the residual wins back
                left = vector - diagonal * direction - (rows @ direction) @ rows
                left -= 0.0 if of_term is None else of_term @ direction
                direction += solve(left - solve_inner(rows @ solve(left)) @ rows)
            return direction

        return _with_rank_one(by_woodbury, tie)

    def _line_search(self, change: _Change, along: _Change, decrement: float) -> tuple[float, _Responses]:
        """Return a step length at which the slope along the direction is near 0, by Newton's method in a bracket."""
        low, high, length, width = 0.0, np.inf, 1.0, np.inf
        tolerance = 0.1 * decrement + self._force_errors @ np.abs(along.x)
        for _ in range(_MOST_TRIALS):
            moved = change.plus(length, along)
            now = self.respond(moved)
            force = self.pull - now.step.slope - self.damping * moved.x
            slope = -float(now.u @ along.z + now.term_multipliers @ along.term + force @ along.x)
            if abs(slope) <= tolerance or (slope < 0 and length > 1e3):
                return length, now
            low, high = (length, high) if slope < 0 else (low, length)
            if high - low <= 1e-12 * low:
                return length, now
            diagonal, tie = self._separable_hessian(now.step)
            curvature = now.row_stiffness @ along.z**2 + now.term_stiffness @ along.term**2 + diagonal @ along.x**2
            length -= float(slope / (curvature + ((tie @ along.x) ** 2 if len(tie) else 0.0)))
            if high == np.inf:
                length = min(max(length, 2 * low), 10 * low)
            elif not low < length < high or 0.5 * width < high - low < width * 0.999:
                length = np.sqrt(low * high) if low else 0.1 * high
            width = high - low
        return low, self.respond(change.plus(low, along))

    def has_settled(self, found: PrimalDual) -> bool:
        """Return whether the round's result `found` meets the optimality conditions up to rounding."""
        misfit = np.abs(self.compliance * (found.u - self.u)).max() / (np.abs(self.z).max() + self.loss.unit)
        return bool(max(misfit, self.smoothing * np.abs((found.x - self.x) / self.units).max()) <= 1e-14)

    def extrapolated(self, found: PrimalDual) -> PrimalDual:
        """Move x further in the direction of the round's step, for as long as the logistic loss falls fast.

        One round lowers that loss by a bounded factor, and its minimum may be hundreds of decades further down.
        """
        if not self.is_normalised:
            return found
        best, change = found, found.x - self.x
        z = self.matrix @ found.x
        if np.abs(self.loss.multipliers(z)).sum() > 0.5 * np.abs(self.u).sum():
            return found
        for doubling in range(1, 40):
            x = self.separable.nearest(self.x + 2.0**doubling * change)
            loss, further = self.loss.normalised(z), self.matrix @ x
            if not np.abs(loss.multipliers(further)).sum() < 0.5 * np.abs(loss.multipliers(z)).sum():
                break
            best, z = found._replace(x=x), further
        return best._replace(u=found.u)


def _sparse_solver(matrix: Matrix) -> Callable[[Array], Array]:
    """Factorise a sparse positive definite matrix, and return the function that solves with it."""
    try:
        return splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
    except RuntimeError as error:
        raise np.linalg.LinAlgError from error


def _with_rank_one(solve: Callable[[Array], Array], extra: Array) -> Callable[[Array], Array]:
    """Turn a solver for the matrix H into one for H + extra·extraᵀ, by the Sherman–Morrison formula."""
    if not len(extra):
        return solve
    image = solve(extra)

    def corrected(vector: Array) -> Array:
        # Taking out the part along `extra` first keeps the formula from subtracting two huge numbers.
        share = (image @ vector) / (1 + extra @ image)
        direction = solve(vector - share * extra)
        return direction + image * ((share - extra @ direction) / (1 + extra @ image))

    return corrected
