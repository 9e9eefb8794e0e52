"""The regularisation path: the minimisers of h + weight·Σ ℓ for rising weights, each started from the one before."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from irsmd_dist.references.budget import Budget
from irsmd_dist.references.checker import check_point
from irsmd_dist.references.frontier import FrontierBounds
from irsmd_dist.references.program import Objective, PrimalDual
from irsmd_dist.references.rows import ShardedRows
from irsmd_dist.references.working_set import WorkingSetSolver, is_solved_whole

_GROWTH = 4.0  # the factor between weights, beyond which one solution is no good start for the next
_MOST_WEIGHTS = 24
_LOOSE, _ROUNDS = 0.02, 16  # the tolerance and the working-set rounds for a weight that is only passed on the way up
_TOLERANCE = 3e-3  # of the lines under the frontier, as a share of h
_AT_ONCE, _TURNS = 6, 30  # weights a turn, and turns, to refine the frontier. Fixed, so the cores change no result.


class RegularisationPath:
    """Minimises h + weight·Σ ℓ for several weights, and collects bounds on the least h at each loss."""

    def __init__(self, rows: ShardedRows, objective: Objective) -> None:
        self.rows, self.objective = rows, objective
        separable, zeros = objective.separable, np.zeros(rows.shape[1])
        units = objective.units(rows.peaks)
        slopes = objective.h_slopes(units)
        x = separable.nearest(zeros)
        if separable.centre.any():
            x = x + separable.step(x, zeros, 1e-9 * np.maximum(slopes / units, 1e-200)).change
        origin = check_point(rows, objective, x)
        least_h = separable.least(zeros, zeros, origin.x) if origin.h else 0.0
        self.frontier = FrontierBounds(origin, max(least_h, 0.0))
        self.top: WorkingSetSolver | None = None  # the solver for the highest weight of the climb
        self.climbed = [(origin.loss, origin.h)]  # the loss and h at each weight of the climb
        self._has_ended = False
        self._starts: dict[int, tuple[float, PrimalDual]] = {}  # one for each doubling of the weight, to bound memory

        # About at this weight, x starts to move.
        force = np.abs(rows.combination(objective.loss.multipliers(origin.z))[0])
        resistance = slopes - 0.9 * separable.mu * units
        self._first_weight = 2 / (float(np.max(force / resistance, where=resistance > 0, initial=0.0)) or 1.0)

    def solver_for(self, weight: float) -> WorkingSetSolver:
        """Return a solver for this weight, which starts from the solution for the nearest weight solved so far."""
        objective, origin = self.objective.weighted(weight), self.frontier.origin
        if not self._starts:
            return WorkingSetSolver(self.rows, objective, PrimalDual(origin.x, objective.loss.multipliers(origin.z)))
        old, start = min(self._starts.values(), key=lambda each: abs(math.log(each[0] / weight)))
        u = np.where(self.objective.weighted(old).loss.is_saturated(start.u), start.u * weight / old, start.u)
        return WorkingSetSolver(self.rows, objective, start._replace(u=u))

    def record(self, solver: WorkingSetSolver) -> None:
        """Keep the bounds that a solver has proven, and its solution as a start for nearby weights."""
        weight = solver.objective.loss.weight
        self.frontier.add_point(solver.point)
        self.frontier.add_line(solver.dual.value, weight)
        self._starts[round(math.log2(weight))] = weight, solver.latest

    def climb(self, budget: Budget, tolerance: float = _LOOSE) -> WorkingSetSolver | None:
        """Solve for the next higher weight and return its solver, or None if the weights or the time have run out."""
        if len(self.climbed) > _MOST_WEIGHTS or budget.is_over():
            return None
        weight = _GROWTH * self.top.objective.loss.weight if self.top else self._first_weight
        self.top = self.solver_for(weight).improve(tolerance, budget, _ROUNDS)
        self.record(self.top)
        self.climbed.append((self.top.point.loss, self.top.point.h))
        return self.top

    def climb_to_the_end(self, budget: Budget) -> None:
        """Raise the weight until neither the loss nor h moves, or the solvers no longer close the gap."""
        while not self._has_ended and (solver := self.climb(budget, _TOLERANCE / 2)):
            (loss_before, h_before), (loss, h) = self.climbed[-2:]
            is_level = loss_before - loss <= 1e-4 * self.frontier.origin.loss and h - h_before <= _TOLERANCE * h
            self._has_ended = (is_level and len(self.climbed) > 3) or (solver.gap() >= 1 and not budget.is_over())

    def refine_frontier(self, budget: Budget) -> None:
        """Solve for more weights, until the bounds on the least h at each loss are within 0.3% of each other.

        Where a chord between two points is far above the lower bounds, the next weight is that chord's slope.
        """
        frontier, tried = self.frontier, list[float]()
        if self.objective.term and not budget.is_over():
            # The origin need not have the least h then, so the far end of the frontier needs a point of its own.
            self.record(self.solver_for(1e-4 * self._first_weight).improve(_TOLERANCE / 2, budget))
        is_whole = is_solved_whole(self.rows, self.objective)
        floor = frontier.likely_loss_lower
        least = floor + (1e-9 if is_whole else 1e-4) * (frontier.origin.loss - floor)
        abandoned: list[bool] = []
        each = replace(budget, cores=1, stopped=lambda: bool(abandoned) or budget.stopped())

        def solved(weight: float) -> WorkingSetSolver:
            with np.errstate(all="ignore"):  # which each thread must set for itself
                return self.solver_for(weight).improve(_TOLERANCE / 2, each, 2 * _ROUNDS)

        with ThreadPoolExecutor(budget.cores) as pool:
            try:
                for _ in range(_TURNS):
                    highest = max((weight for weight, _ in self._starts.values()), default=self._first_weight)
                    limit = np.inf if is_whole else _GROWTH * highest
                    wanted = [min(slope, limit) for gap, slope in frontier.loose_chords(least) if gap > _TOLERANCE]
                    weights = [weight for weight in dict.fromkeys(wanted) if _times_tried(weight, tried) < 2][:_AT_ONCE]
                    if not weights or budget.is_over():
                        return
                    tried += weights
                    for solver in list(pool.map(solved, weights)):
                        self.record(solver)
            finally:
                abandoned.append(True)


def _times_tried(weight: float, tried: list[float]) -> int:
    """Count the weights within 5% of this one."""
    return sum(abs(weight / old - 1) < 0.05 for old in tried)
