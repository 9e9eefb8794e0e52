"""The reference of a problem with any built-in h, loss and set, by conic programs on all of its rows."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.conic import ConicForm, l1_cones, minimise_conic_sum, set_cones
from irsmd_dist.core.penalty import ElasticNet
from irsmd_dist.core.sets import Ball, project
from irsmd_dist.problems.linear import RowLossProblem
from irsmd_dist.problems.norms import SumOfNorms
from irsmd_dist.problems.terms import MeanLoss, QuadraticForm, Term
from irsmd_dist.references.budget import Budget
from irsmd_dist.references.checks import Primal
from irsmd_dist.references.conjugates import least, soft
from irsmd_dist.references.program import NO_PENALTY
from irsmd_dist.references.proof import MEET, Proof
from irsmd_dist.references.rows import ShardedRows
from irsmd_dist.references.tubes import Tube, Weighted, level_set, weighted

_BALANCED = 1e-7  # the force on a coordinate counts as 0 up to this share of the largest sum that makes one
_FITTED = 1e-9  # of the loss at h's minimiser: a loss within this of the least counts as the least
_TOLERANCE, _MOST_WEIGHTS = 3e-3, 60  # for the frontier


class Minorant(NamedTuple):
    """A convex function is at least  height − ⟨force, x⟩ + modulus/2·‖x‖².  `sizes` judges the force's rounding."""

    height: float
    force: Array
    sizes: Array
    modulus: float = 0.0


Summand = tuple[ConicForm, Any, Callable[[Array], Minorant]]  # a function of a matrix's products, and its minorants


class Solved(NamedTuple):
    point: Primal
    dual: float
    force: Array


class Whole:
    def __init__(self, problem: RowLossProblem, rows: ShardedRows, budget: Budget) -> None:
        self.problem, self._budget = problem, budget
        self._matrix = sp.csr_array(rows.select(*map(np.arange, rows.shape)))
        self._loss = weighted(problem.loss.loss, rows.targets)
        self._noise = 0.0
        origin = self._solve(None, self._matrix)
        self._noise = _FITTED * (origin.point.loss or 1.0)
        self.proof = Proof(origin.point._replace(noise=self._noise), origin.dual)

    def close_in(self) -> None:
        proof, loss, domain = self.proof, self._loss, self.problem.domain
        floor = self._solve(loss, self._matrix, with_h=False, scale=proof.origin.loss / len(self._matrix.indptr))
        proof.add_floor(floor.dual)
        proof.add_point(floor.point)
        if not proof.f_has_met():
            return
        if isinstance(domain, Ball) and floor.force @ floor.point.x > MEET * floor.point.loss + self._noise:
            proof.add_solution(
                floor.point, floor.point.h, floor.point.h
            )  # it presses against the ball, so it is unique
            return
        is_polyhedral = isinstance(loss, Tube) and loss.curvature == np.inf
        is_fit = floor.point.loss <= self._noise
        misfit, rows = (loss, self._matrix) if is_polyhedral else level_set(loss, self._matrix, floor.point.z, is_fit)
        self._penalise(misfit, rows, floor.point, is_fit)

    def _penalise(self, misfit: Weighted, rows: Any, minimiser: Primal, is_fit: bool) -> None:
        """A polyhedral loss has a finite weight beyond which the penalised solution is x* itself."""
        proof, size = self.proof, max(minimiser.h, _FITTED * h_at(self.problem, 0 * minimiser.x)) or 1.0
        proof.h_noise = _FITTED * min(1.0, max(size, h_at(self.problem, 0 * minimiser.x)))
        lowest = 0.0 if is_fit else misfit.values(rows @ minimiser.x).sum()
        span = max(misfit.values(rows @ proof.origin.x).sum(), 1e-3 * np.linalg.norm(minimiser.z)) or 1.0
        for weight in size / span * 6.0 ** np.arange(1, 13):
            point, dual, _ = self._solve(misfit._replace(C=weight), rows, scale=size)
            proof.add_point(point)
            if (beyond := misfit.values(rows @ point.x).sum() - lowest) <= 10 * _FITTED * span:
                proof.add_solution(point, point.h + weight * max(beyond, 0.0), dual - weight * lowest)
            if proof.h_has_met() or self._budget.is_over():
                return

    def fill_in(self) -> None:
        """Where a chord over the frontier is far above the lines, solves for the weight that is its slope."""
        proof, tried = self.proof, list[float]()
        if len(proof.points) == 1:
            proof.add_point(self._solve(self._loss, self._matrix, with_h=False).point)
        nearest = proof.fittest.loss + 1e-7 * (proof.origin.loss - proof.fittest.loss)
        while len(tried) < _MOST_WEIGHTS and not self._budget.is_over():
            loose = [slope for gap, slope in proof.loose_stretches(nearest) if gap > _TOLERANCE]
            if not (fresh := [slope for slope in loose if all(abs(slope / old - 1) > 0.02 for old in tried)]):
                return
            tried.append(fresh[0])
            point, dual, _ = self._solve(self._loss._replace(C=fresh[0]), self._matrix)
            proof.add_point(point)
            proof.add_line(dual, fresh[0])

    def _solve(self, loss: Weighted | None, rows: Any, with_h: bool = True, scale: float = 1.0) -> Solved:
        """The least h(x) + C·Σ loss(rows·x) over the set, with a dual value in our own arithmetic."""
        problem, n = self.problem, self.problem.n
        net, term = (problem.penalty, problem.term) if with_h else (NO_PENALTY, None)
        summands: list[Summand] = [(loss.cones(), rows, partial(_under_loss, loss, rows))] if loss else []
        summands += _summands(term)
        pieces = [cones.after(matrix) for cones, matrix, _ in summands]
        pieces += [set_cones(problem.domain, n), *[l1_cones(n, net.l1)] * bool(net.l1)]
        quadratic = net.mu * sp.eye_array(n) + (term.rows.matrix if isinstance(term, QuadraticForm) else 0)
        x, multipliers = minimise_conic_sum(
            quadratic, pieces, scale or 1.0, cores=self._budget.cores, is_over=self._budget.is_over
        )
        x = project(problem.domain, np.nan_to_num(x, posinf=0, neginf=0)[None])[0]

        parts = [under(-(each @ cones.on_z)) for (cones, _, under), each in zip(summands, multipliers, strict=False)]
        parts += [_tangent(term, x)] if isinstance(term, QuadraticForm) else []
        height, force, sizes, modulus = (
            np.sum(each, axis=0) for each in zip(Minorant(0.0, 0 * x, 0 * x), *parts, strict=True)
        )
        net, rounded = ElasticNet(net.mu + modulus, net.l1), soft(force, _BALANCED * (sizes.max() + net.l1))
        rest = max(
            least(net, problem.domain, force), least(net, problem.domain, rounded) - np.abs(force - rounded) @ np.abs(x)
        )
        z = self._matrix @ x
        point = Primal(x, z, 0 * z, float(self._loss.values(z).sum()), self._noise, h_at(problem, x))
        return Solved(point, float(np.nan_to_num(height + rest, nan=-np.inf, neginf=-np.inf)), force)


def h_at(problem: RowLossProblem, x: Array) -> float:
    return float((problem.penalty.value(x[None]) + (problem.term.value(x[None]).values if problem.term else 0))[0])


def _summands(term: Term | None) -> list[Summand]:
    if isinstance(term, MeanLoss):
        loss = weighted(term.rows.loss, term.rows.targets, 1 / term.samples)
        return [(loss.cones(), term.rows.matrix, partial(_under_loss, loss, term.rows.matrix))]
    if not isinstance(term, SumOfNorms):
        return []
    sizes = np.diff(term.starts)
    heads, one = term.starts[:-1] + np.arange(len(sizes)), sp.eye_array(sizes.sum() + len(sizes), format="csc")
    on_z = -one[:, np.delete(np.arange(one.shape[0]), heads)]
    kinds = [clarabel.SecondOrderConeT(size + 1) for size in sizes.tolist()]
    cones = ConicForm(on_z, -one[:, heads], on_z @ term.rows.targets, kinds, term.weights, np.zeros(len(sizes)))
    return [(cones, term.rows.matrix, partial(_under_norms, term))]


def _under_loss(loss: Weighted, rows: Any, u: Array) -> Minorant:
    u = loss.allowed(u)
    return Minorant(loss.gains(u).sum(), u @ rows, np.abs(u) @ abs(rows) + np.abs(u).max() * abs(rows).max())


def _under_norms(term: SumOfNorms, u: Array) -> Minorant:
    u = u * np.repeat(np.fmin(1, term.weights / term.lengths(u)), np.diff(term.starts))
    return Minorant(u @ term.rows.targets, u @ term.rows.matrix, np.abs(u) @ abs(term.rows.matrix))


def _tangent(term: QuadraticForm, x: Array) -> Minorant:
    """Of what is left beside the modulus."""
    slope = term.rows.matrix @ x - term.modulus * x
    return Minorant(-(slope @ x) / 2, -slope, abs(term.rows.matrix) @ np.abs(x), term.modulus)
