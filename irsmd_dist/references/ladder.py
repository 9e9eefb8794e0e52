"""The frontier of a linear or inverse problem, by solving for one weight C of the loss after another."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from irsmd_dist.core.sets import project
from irsmd_dist.problems.linear import RowLossProblem
from irsmd_dist.references.budget import Budget
from irsmd_dist.references.checks import check_primal
from irsmd_dist.references.losses import DUALS
from irsmd_dist.references.program import NO_PENALTY, Objective, Pair
from irsmd_dist.references.proof import Proof
from irsmd_dist.references.rows import ShardedRows
from irsmd_dist.references.working_set import Solving, is_tiny

RUNG = 4.0  # the factor between weights, beyond which one solution is no start for the next
_RUNGS = 24
_LOOSE, _ROUNDS = 0.02, 16  # for a rung
_TOLERANCE = 3e-3  # of the lines under the frontier, as a share of h
_AT_ONCE, _TURNS = 6, 30  # for the frontier. They are fixed, so that its lines do not depend on the cores.


class Ladder:
    def __init__(self, problem: RowLossProblem, rows: ShardedRows) -> None:
        self.problem, self.rows = problem, rows
        origin = check_primal(rows, self.objective(1.0), project(problem.domain, np.zeros((1, problem.n)))[0])
        self.proof = Proof(origin)
        self.top: Solving | None = None  # the highest rung
        self.falls: list[tuple[float, float]] = [(origin.loss, origin.h)]  # the loss and h of each rung
        self._starts: dict[int, tuple[float, Pair]] = {}  # one for each doubling of C, which bounds their memory

        # About here x starts to move.
        objective, (mu, l1) = self.objective(1.0), problem.penalty
        units = objective.units(rows.peaks)
        force = np.abs(rows.combination(objective.loss.multipliers(origin.z))[0])
        self.lowest = 2 / (float(np.max(force / (l1 + 0.1 * mu * units))) or 1.0) if mu or l1 else 1.0
        # And here a single row is worth a unit of x.
        self.natural = float(np.median(units * (l1 + mu * units))) / objective.loss.unit() ** 2 or 1.0

    def objective(self, weight: float, with_h: bool = True) -> Objective:
        problem = self.problem
        loss = DUALS[type(problem.loss.loss)](self.rows.targets, float(weight))
        return Objective(loss, problem.penalty if with_h else NO_PENALTY, problem.domain)

    def start(self, weight: float) -> Solving:
        """From the solution for the nearest weight."""
        objective, origin = self.objective(weight), self.proof.origin
        if not self._starts:
            return Solving(self.rows, objective, Pair(origin.x, objective.loss.multipliers(origin.z)))
        old, (x, u) = min(self._starts.values(), key=lambda start: abs(math.log(start[0] / weight)))
        return Solving(
            self.rows, objective, Pair(x, np.where(self.objective(old).loss.saturated(u), u * weight / old, u))
        )

    def record(self, solved: Solving) -> None:
        weight = solved.objective.loss.C
        self.proof.add_point(solved.primal)
        self.proof.add_line(solved.dual.value, weight)
        self._starts[round(math.log2(weight))] = weight, solved.latest

    def climb(self, budget: Budget, tolerance: float = _LOOSE) -> Solving | None:
        """The next rung, unless they or the time have run out."""
        if len(self.falls) > _RUNGS or budget.left() <= 0:
            return None
        weight = RUNG * self.top.objective.loss.C if self.top else self.lowest
        self.top = self.start(weight).improve(tolerance, budget, _ROUNDS)
        self.record(self.top)
        self.falls.append((self.top.primal.loss, self.top.primal.h))
        return self.top

    def climb_to_the_end(self, budget: Budget) -> None:
        """Until neither the loss nor h moves, or the solvers lose their hold."""
        while (rung := self.climb(budget, _TOLERANCE / 2)) and rung.gap() < 1:
            (before, h_before), (loss, h) = self.falls[-2:]
            if (
                len(self.falls) > 3
                and before - loss <= 1e-4 * self.proof.origin.loss
                and h - h_before <= _TOLERANCE * h
            ):
                return

    def fill_in(self, budget: Budget) -> None:
        """Where a chord over the frontier is far above the lines, solves for the weight that is its slope."""
        proof, tried = self.proof, list[float]()
        least = proof.floor + (1e-9 if is_tiny(self.rows) else 1e-4) * (proof.origin.loss - proof.floor)
        abandoned: list[bool] = []
        each = replace(budget, cores=1, stopped=lambda: bool(abandoned) or budget.stopped())
        with ThreadPoolExecutor(budget.cores) as pool:
            try:
                for _ in range(_TURNS):
                    weights = [
                        self._within_reach(slope) for gap, slope in proof.loose_stretches(least) if gap > _TOLERANCE
                    ]
                    weights = [C for C in dict.fromkeys(weights) if sum(abs(C / old - 1) < 0.05 for old in tried) < 2][
                        :_AT_ONCE
                    ]
                    if not weights or budget.left() <= 0:
                        return
                    tried += weights
                    for solved in list(
                        pool.map(lambda C: self.start(C).improve(_TOLERANCE / 2, each, 2 * _ROUNDS), weights)
                    ):
                        self.record(solved)
            finally:
                abandoned.append(True)

    def _within_reach(self, weight: float) -> float:
        if is_tiny(self.rows):
            return weight
        return min(weight, RUNG * max((old for old, _ in self._starts.values()), default=self.lowest))
