"""Minimises an objective on all the data, through programs on the rows and columns that matter (a working set).

Each round chooses a working set, gives it to one of three solvers, and has the answer checked on all the rows.
Coordinate ascent goes first. Newton's method or the method of multipliers gets its turn once the ascent has cost as
much as that would. The costs are estimates in seconds, not readings of a clock, so every machine takes the same route.
"""

from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Indices, Mask
from irsmd_dist.references.ascent import ascend
from irsmd_dist.references.budget import Budget
from irsmd_dist.references.checker import CheckedPoint, check_dual, check_point
from irsmd_dist.references.lagrangian import multiplier_rounds
from irsmd_dist.references.newton import newton_steps
from irsmd_dist.references.program import Objective, PrimalDual, Program
from irsmd_dist.references.rows import ShardedRows
from irsmd_dist.references.separable import L1_AT_MOST, L1_EQUALS

EXACT = 1e-11  # the tolerance that asks for all the digits
MOST_NONZEROS = 20_000_000  # of a working set. A larger one is gone through in blocks of rows.
_LARGEST_SYSTEM = 8000  # unknowns of a dense factorisation
_WAKING = 0.75  # a coordinate at 0 joins the working set when its force is this share of what would move it
_REMEMBERED_ROUNDS, _LEAST_ASCENT_ROUNDS = 2, 4
_INSTANT = 0.05  # seconds. A problem that the method of multipliers solves this quickly needs no working set.
_SECONDS_A_VISIT = 2e-9  # to a non-zero, in a pass of the ascent
_LONGEST_ROUND = 1.5  # seconds of the ascent between two checks
_STRETCHES = 1 + np.geomspace(1e-4, 0.3, 8)


class SolverCosts(NamedTuple):
    """Estimated seconds for one pass of the ascent, one Newton step, and a whole solve by the method of multipliers."""

    ascent: float
    newton: float
    multipliers: float

    @classmethod
    def of(cls, shape: tuple[int, int], nonzeros: int, dense: bool) -> "SolverCosts":
        """Estimate the costs for a matrix. They are infinite where it is too large to be factorised."""
        m, n = shape
        short, entries = min(m, n), nonzeros + 10 * (m + n)
        if short > _LARGEST_SYSTEM or nonzeros > MOST_NONZEROS:
            return cls(_SECONDS_A_VISIT * entries, np.inf, np.inf)
        pairs = nonzeros * min(short, 3 * nonzeros / max(m, n, 1))  # the products in the normal equations
        newton = 1e-3 + 2e-8 * entries + short**3 / 6e10 + pairs * (5e-11 if dense else 3e-9)
        whole = 20 * (6e-8 * entries + short**3 / 3e10 + pairs * (5e-11 if dense else 5e-10))
        return cls(_SECONDS_A_VISIT * entries, newton, whole)

    @classmethod
    def of_all(cls, rows: ShardedRows) -> "SolverCosts":
        """Estimate the costs for all of a problem's rows and columns."""
        return cls.of(rows.shape, rows.nonzeros, rows.dense)


class WorkingSet(NamedTuple):
    """The rows and columns that a solver is given."""

    rows: Mask
    columns: Mask

    @classmethod
    def union(cls, sets: list["WorkingSet"]) -> "WorkingSet":
        """Return the rows and columns that are in any of the sets."""
        return cls(*(np.any(masks, axis=0) for masks in zip(*sets, strict=True)))

    def is_within(self, other: "WorkingSet") -> bool:
        """Return whether the other set has all of this one's rows and columns."""
        return not (np.any(self.rows > other.rows) or np.any(self.columns > other.columns))


def is_solved_whole(rows: ShardedRows, objective: Objective) -> bool:
    """Return whether the solvers get all the data at once, as it is tiny or h is no sum over coordinates."""
    return objective.term is not None or SolverCosts.of_all(rows).multipliers <= _INSTANT


def whole_program(rows: ShardedRows, objective: Objective) -> Program:
    """Return the task of minimising the objective on all rows and columns of the data."""
    m, n = rows.shape
    return Program(objective, rows.whole, np.zeros(n), objective.units(rows.peaks), np.arange(m), np.arange(n))


class WorkingSetSolver:
    """Minimises loss plus h by solving on the rows and columns that matter, and checking on all of them.

    `point` and `dual` are the best primal and dual results so far. The solvers go on from `latest`.
    """

    def __init__(self, rows: ShardedRows, objective: Objective, start: PrimalDual) -> None:
        self.rows, self.objective = rows, objective
        self._balance = 1.0
        self._units = objective.units(rows.peaks)
        self.point = check_point(rows, objective, start.x)
        self.dual = check_dual(rows, objective, start._replace(x=self.point.x))
        self._now = self.point, self.dual

    @property
    def latest(self) -> PrimalDual:
        """The most recent point and multipliers."""
        return PrimalDual(self._now[0].x, self._now[1].u, self._now[1].term_multipliers)

    def gap(self) -> float:
        """Return the duality gap beyond rounding errors, as a share of h, or of the loss if there is no h."""
        point, weight = self.point, self.objective.loss.weight
        beyond = self._value(point) - self.dual.value - 2 * weight * point.loss_error
        scale = point.h if self.objective.has_h else weight * point.loss
        if beyond <= 0:
            return 0.0
        return beyond / scale if scale > 0 else np.inf

    @np.errstate(all="ignore")
    def improve(self, tolerance: float, budget: Budget, rounds: int = 1000, near: bool = False) -> "WorkingSetSolver":
        """Work until the gap is within the tolerance, or the rounds or the time run out, and return this solver.

        `near` says that the start is good enough for Newton's method, as any start is for a smooth loss.
        """
        rows, is_smooth = self.rows, not self.objective.loss.is_polyhedral
        if is_solved_whole(rows, self.objective) and (is_smooth or self.objective.term):
            if self.gap() > tolerance and not budget.is_over():
                self._finish(whole_program(rows, self.objective), tolerance, budget)
            return self
        checking = 2e-3 + 8 * SolverCosts.of_all(rows).ascent  # what a round costs besides its solver
        spent = since_newton = 0.0
        length, is_finishing, recent = checking, False, list[WorkingSet]()
        for turn in range(rounds):
            if self.gap() <= tolerance or budget.is_over():
                break
            # Remembering some rounds keeps rows and columns from leaving and coming back by turns.
            before, recent = recent, [*(recent if is_finishing else recent[-_REMEMBERED_ROUNDS:]), self._working_set()]
            chosen = WorkingSet.union(recent)
            if is_finishing and chosen.is_within(WorkingSet.union(before)):
                break  # the method of multipliers has done what it can
            picked, columns = np.flatnonzero(chosen.rows), np.flatnonzero(chosen.columns)
            if (blocks := -(-self._entries(picked, columns) // MOST_NONZEROS)) > 1:
                for block in np.array_split(np.random.default_rng(turn).permutation(picked), blocks):
                    self._ascend(self.program(np.sort(block), columns), min(_LONGEST_ROUND, budget.left()))
                continue
            program = self.program(picked, columns)
            costs, left = SolverCosts.of(program.matrix.shape, program.matrix.size, rows.dense), budget.left()
            if not (len(picked) and len(columns)):
                self._take(PrimalDual(self.latest.x, self.objective.loss.multipliers(self._now[0].z)))
            elif not turn and (near or (is_smooth and costs.newton < 30 * checking)) and 10 * costs.newton < left:
                self._polish(program, tolerance, budget)
            elif (is_finishing or (costs.multipliers <= spent and turn >= _LEAST_ASCENT_ROUNDS)) and (
                costs.multipliers < left
            ):
                is_finishing = True
                self._finish(program, tolerance, budget)
            elif self._newton_steps_needed() * costs.newton <= min(since_newton, left):
                since_newton = 0.0
                self._polish(program, tolerance, budget)
            else:
                self._ascend(program, min(length, left))
                spent, since_newton = spent + length + checking, since_newton + length + checking
                # More passes help little while rows or columns outside the set still want to move.
                growth = 2 if self._working_set(strict=True).is_within(chosen) else 1.25
                length = min(growth * length, max(_LONGEST_ROUND, 4 * checking))
        return self

    def polish(self, budget: Budget) -> None:
        """Work on the last digits, however small the duality gap is already.

        That takes Newton steps, or more passes of coordinate ascent if too many rows and columns matter for those.
        """
        picked, columns = map(np.flatnonzero, self._working_set())
        if not (len(picked) and len(columns)) or self._entries(picked, columns) > MOST_NONZEROS or budget.is_over():
            return
        program = self.program(picked, columns)
        if SolverCosts.of(program.matrix.shape, program.matrix.size, self.rows.dense).newton < budget.left():
            self._polish(program, EXACT, budget)
        else:
            self._ascend(program, min(_LONGEST_ROUND, budget.left()))
            self.point, self.dual = self._now

    def program(self, picked: Indices, columns: Indices) -> Program:
        """Return the objective on some rows and columns, with the other rows' multipliers held as they are."""
        loss, separable, _ = self.objective
        matrix, others = self.rows.select(picked, columns), self._now[1].u.copy()
        others[picked] = 0
        pull = self.rows.combination(others)[0][columns] if others.any() else np.zeros(len(columns))
        objective = Objective(loss.on_rows(picked), separable.on_columns(columns))
        return Program(objective, matrix, pull, self._units[columns], picked, columns)

    def _newton_steps_needed(self) -> float:
        """Estimate how many Newton steps would finish. It is infinite if the start is too far for them."""
        if self.gap() < 1e-5:
            return 1
        return 3 if self.gap() < 0.03 or not self.objective.loss.is_polyhedral else np.inf

    def _working_set(self, strict: bool = False) -> WorkingSet:
        """Return the rows and columns that want to move, and unless `strict`, those that nearly do."""
        (loss, separable, _), (point, dual) = self.objective, self._now
        if is_solved_whole(self.rows, self.objective):
            return WorkingSet(np.ones(len(point.z), dtype=bool), np.ones(len(point.x), dtype=bool))
        price = separable.price_at(point.x, dual.force)
        force = (
            dual.force + separable.weights * np.sign(separable.centre) - (price if separable.tie == L1_EQUALS else 0)
        )
        level = (
            separable.l1 + separable.weights * (separable.centre == 0) + (price if separable.tie == L1_AT_MOST else 0)
        )
        level *= 1 if strict else _WAKING
        rises, falls = (force >= level) & (separable.upper > 0), (force <= -level) & (separable.lower < 0)
        rows = dual.u != loss.multipliers(point.z) if strict else ~loss.is_at_rest(point.z, dual.u)
        return WorkingSet(rows, (point.x != 0) | rises | falls)

    def _entries(self, picked: Indices, columns: Indices) -> int:
        """Return a bound on the number of stored entries in some rows and columns."""
        return len(picked) * len(columns) if self.rows.dense else int(self.rows.lengths[picked].sum())

    def _ascend(self, program: Program, seconds: float) -> None:
        """Run dual coordinate ascent on the chosen rows and columns for about this many seconds."""
        passes = max(3, int(seconds / SolverCosts.of(program.matrix.shape, program.matrix.size, False).ascent))
        start = program.part_of(self.latest)
        found = ascend(program, start, passes, self._balance)
        self._take(program.placed(found, self.latest))
        # Where u has far to go while x stands still, a stiffer proximal term lets u take longer steps.
        stiffness = program.stiffness(start)
        moved_u = (found.u - start.u) ** 2 @ (program.squares @ (1 / stiffness))
        moved_x = (found.x - start.x) ** 2 @ stiffness
        if moved_u > 0 and moved_x > 0:
            self._balance = float(np.clip(self._balance**0.5 * (moved_u / moved_x) ** 0.25, 0.3, 100))

    def _finish(self, program: Program, tolerance: float, budget: Budget) -> None:
        """Run the method of multipliers on the chosen rows and columns, until the duality gap closes or it settles."""
        start = self.latest
        for found in multiplier_rounds(program, program.part_of(start), budget, patient=False):
            self._take(program.placed(found._replace(x=program.without_dust(found.x)), start), prefer=True)
            if self.gap() <= tolerance and tolerance > EXACT:
                return

    def _polish(self, program: Program, tolerance: float, budget: Budget) -> None:
        """Take Newton steps on the chosen rows and columns. If they gain nothing, go back to where they began."""
        before, gap, start = self._now, self.gap(), self.latest
        is_polyhedral = self.objective.loss.is_polyhedral
        # A smooth loss is flat at its minimum, so x is right only one step after the gap has closed.
        steps_to_close = 1 if is_polyhedral or tolerance > EXACT else 2
        with suppress(np.linalg.LinAlgError):
            for found in islice(newton_steps(program, program.part_of(start)), 6 if is_polyhedral else 30):
                if not self._take(program.placed(found, start), prefer=True) or budget.is_over():
                    break
                steps_to_close -= self.gap() <= tolerance and self.point is self._now[0]
                if not steps_to_close:
                    break
        latest_gap = self._value(self._now[0]) - self._now[1].value
        if not (self.gap() < gap and latest_gap <= 2 * (self._value(self.point) - self.dual.value)):
            self._now = before

    def _take(self, found: PrimalDual, prefer: bool = False) -> bool:
        """Check a proposal and keep what is better in it. Return False if it is not even finite.

        With `prefer`, it also replaces a point or dual value that is as good within rounding.
        """
        if not (np.isfinite(found.x @ found.x) and np.isfinite(found.u @ found.u)):
            return False
        point = check_point(self.rows, self.objective, found.x)
        dual = check_dual(self.rows, self.objective, found._replace(x=point.x))
        self._now = point, dual
        slack = EXACT * point.h + self.objective.loss.weight * point.loss_error if prefer else 0.0
        if dual.value >= self.dual.value - slack:
            self.dual = dual
        if self._value(point) <= self._value(self.point) + slack:
            self.point = point
        if not prefer and (stretch := self._best_stretch(point)) > 1:
            self.point = min(self.point, check_point(self.rows, self.objective, stretch * point.x), key=self._value)
        return True

    def _value(self, point: CheckedPoint) -> float:
        """Return the objective's value at a point."""
        return point.h + self.objective.loss.weight * point.loss

    def _best_stretch(self, point: CheckedPoint) -> float:
        """Return the best of some factors on x. Margins that fall just short are cheapest mended by a longer x."""
        loss = self.objective.loss
        if not loss.is_polyhedral:
            return 1.0
        short = np.flatnonzero(loss.values(point.z))
        short_loss, z, squares = (
            loss.on_rows(short),
            point.z[short],
            self.objective.separable.mu / 2 * point.x @ point.x,
        )

        def value(t: float) -> float:
            return float(t * t * squares + t * (point.h - squares) + loss.weight * short_loss.values(t * z).sum())

        return min([1.0, *_STRETCHES], key=value)
