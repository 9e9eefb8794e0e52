"""Solves a small generated problem in arithmetic of about 100 to 300 digits, to settle a disagreement of solvers.

It shares no code with the package. Kinks are rounded off, the set becomes a logarithmic barrier, and Newton's method
follows the minimiser of f + λ·h while λ and the rounding go to 0.
"""

import time
from collections.abc import Iterator
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpfr

from benchmarks.random_problems import RandomProblem

ZERO, ONE = mpfr(0), mpfr(1)
_LAST_ROUNDING = {True: mpfr("1e-14"), False: mpfr("1e-36")}  # by whether the problem is well scaled
_LIGHTEST_ROW = mpfr("1e-40")  # of the logistic loss. A row that weighs less than this share is not resolved.

_sqrt, _exp, _log1p = (np.frompyfunc(each, 1, 1) for each in (gmpy2.sqrt, gmpy2.exp, gmpy2.log1p))

Parts = tuple[Any, Any, Any]  # a value, its gradient and its Hessian


def _exact(values: Any) -> Any:
    return np.vectorize(mpfr, otypes=[object])(np.asarray(values, dtype=float))


def _size(t: Any, rounding: mpfr) -> Parts:
    """Return |t| with its kink rounded off, and two derivatives."""
    root = _sqrt(t * t + rounding * rounding)
    return root, t / root, rounding * rounding / root**3


def _positive_part(t: Any, rounding: mpfr) -> Parts:
    root, slope, curvature = _size(t, rounding)
    return (root + t) / 2, (slope + 1) / 2, curvature / 2


def _loss(name: str, z: Any, b: Any, rounding: mpfr) -> Parts:
    """Return each row's loss and two derivatives."""
    if name == "absolute":
        return _size(z - b, rounding)
    if name == "hinge":
        value, slope, curvature = _positive_part(1 - b * z, rounding)
        return value, -b * slope, curvature
    if name == "logistic":
        small = _exp(-np.abs(z))
        log = _log1p(small)
        return (
            np.maximum(-b * z, ZERO) + log,
            -b * np.where(b * z > 0, small, ONE) / (1 + small),
            small / (1 + small) ** 2,
        )
    if name == "squared-hinge":
        value, slope, curvature = _positive_part(1 - b * z, rounding)
        return value * value, -2 * b * value * slope, 2 * (slope * slope + value * curvature)
    if name == "huber":
        inside = np.minimum(np.maximum(z - b, -ONE), ONE)
        return inside * (z - b - inside / 2), inside, np.where(np.abs(z - b) < 1, ONE, ZERO)
    return (z - b) ** 2, 2 * (z - b), 0 * z + 2


def _on_rows(matrix: Any, parts: Parts, weight: Any, order: int) -> Parts:
    value, slope, curvature = parts
    if not order:
        return (weight * value).sum(), 0, 0
    return (weight * value).sum(), (weight * slope) @ matrix, (matrix.T * (weight * curvature)) @ matrix


def norm_groups(h: dict[str, Any], n: int) -> list[np.ndarray]:
    """Return the matrices D whose norms ‖Dx‖ add up to the total variation or to the norms of groups."""
    one = np.eye(n)
    if "groups" in h:
        return np.split(one, range(h["groups"], n, h["groups"]))
    height, width = [1, *h["tv"]][-2:]
    groups = []
    for cell in range(n - 1):
        neighbours = [cell + width] if cell // width < height - 1 else []
        neighbours += [cell + 1] if cell % width < width - 1 else []
        groups.append(one[neighbours] - one[cell])
    return groups


class _Smoothed:
    """The function f/λ + h + barrier of one problem."""

    def __init__(self, problem: RandomProblem, length: float) -> None:
        self.problem, self.n, self.length = problem, problem.matrix.shape[1], mpfr(length)
        self.matrix, self.targets, self.h = _exact(problem.matrix), _exact(problem.targets), problem.h or {}
        self.arrays = {key: _exact(value) for key, value in self.h.items() if isinstance(value, np.ndarray)}
        self.groups = [_exact(each) for each in norm_groups(self.h, self.n)] if self.h.keys() & {"tv", "groups"} else []
        ((self.kind, size),) = (problem.shape or {"box": [-np.inf, np.inf]}).items()
        limits = {"box": size, "simplex": [0, np.inf]}.get(self.kind, [-np.inf, np.inf])
        self.lower, self.upper = (_exact(np.broadcast_to(bound, self.n)) for bound in limits)
        self.size = ONE if self.kind == "box" else mpfr(size)
        self.rounding = self.weight = self.h_size = ONE
        self.h_size = sum(part[0] for part in self.h_parts(_exact(np.full(self.n, length)), 0)) or ONE

    def start(self) -> Any:
        if self.kind == "simplex":
            return _exact(np.ones(self.n)) * self.size / self.n
        inside = np.minimum(self.length, (self.upper - self.lower) / 2)
        return np.minimum(np.maximum(ZERO, self.lower + inside), self.upper - inside)

    def h_parts(self, x: Any, order: int) -> Iterator[Parts]:
        rounding, arrays, mu = self.rounding * self.length, self.arrays, mpfr(self.problem.mu)
        yield mu * (x @ x) / 2, mu * x, np.diag(0 * x + mu)
        for weight, centre in (mpfr(self.problem.l1), 0), (arrays.get("weighted_l1", 0), arrays.get("centre", 0)):
            if not np.any(weight):
                continue
            value, slope, curvature = _size(x - centre, rounding)
            yield (weight * value).sum(), weight * slope, np.diag(weight * curvature)
        if "quadratic" in arrays:
            yield x @ arrays["quadratic"] @ x / 2, arrays["quadratic"] @ x, arrays["quadratic"]
        if "validation" in arrays:
            rows, targets = arrays["validation"], arrays["labels"]
            yield _on_rows(rows, _loss(self.problem.loss, rows @ x, targets, self.rounding), ONE / len(rows), order)
        for group in self.groups:
            entries = group @ x
            norm = _sqrt(entries @ entries + rounding * rounding)
            slope = entries @ group / norm if order else 0
            yield norm, slope, (group.T @ group - np.outer(slope, slope)) / norm if order else 0

    def barrier_parts(self, x: Any, order: int) -> Iterator[Parts]:
        """Yield the terms that keep x in the set, and bounded. Outside of the set, raise ArithmeticError."""
        weight = self.rounding * self.h_size
        faint = weight * _sqrt(self.rounding) / self.length**2
        yield faint * (x @ x) / 2, faint * x, np.diag(0 * x + faint)
        for sign, bounds in (1, self.lower), (-1, self.upper):
            if gmpy2.is_finite(bounds[0]):
                room = sign * (x - bounds)
                if min(room) <= 0:
                    raise ArithmeticError
                yield -weight * gmpy2.log(room.prod()), -sign * weight / room, np.diag(weight / room**2)
        if self.kind == "simplex":
            stiffness, miss = (
                self.h_size * max(self.weight, ONE) / (self.rounding * self.size) ** 2,
                x.sum() - self.size,
            )
            yield stiffness * miss**2 / 2, 0 * x + stiffness * miss, stiffness
        elif self.kind != "box":
            is_round = self.kind == "ball"
            rounding = self.rounding**2 * self.size / (2 * self.n)
            value, slope, curvature = (x * x, 2 * x, 0 * x + 2) if is_round else _size(x, rounding)
            room = (self.size**2 if is_round else self.size) - value.sum()
            if room <= 0:
                raise ArithmeticError
            hessian = np.outer(slope, slope) / room**2 + np.diag(curvature) / room if order else 0
            yield -weight * gmpy2.log(room), weight * slope / room, weight * hessian

    def moved(self, x: Any, step: Any) -> tuple[Any, Any]:
        """Return the value and the point after a step. On a ball the step may bend, so as to follow the boundary."""
        ends = [x + step]
        if self.kind == "ball" and (squared := x @ (x + 2 * step)) > 0:
            ends.append(ends[0] * _sqrt(squared / (ends[0] @ ends[0])))
        return min(((self.at(end, 0)[0], end) for end in ends), key=lambda each: each[0])

    def at(self, x: Any, order: int) -> Parts:
        try:
            parts = list(self.barrier_parts(x, order))
        except ArithmeticError:
            return mpfr("inf"), 0, 0
        losses = _loss(self.problem.loss, self.matrix @ x, self.targets, self.rounding**2)
        parts += [_on_rows(self.matrix, losses, self.weight, order), *self.h_parts(x, order)]
        value, gradient, hessian = (sum(part[i] for part in parts) if order or not i else 0 for i in range(3))
        return value, gradient, hessian


def _solved(matrix: Any, vector: Any) -> Any:
    """Solve a positive definite system by Gauss–Jordan elimination."""
    rows = np.column_stack([matrix, vector])
    for j in range(len(vector)):
        pivot = rows[j] / rows[j, j]
        rows -= np.outer(rows[:, j], pivot)
        rows[j] = pivot
    return rows[:, -1]


def _centred(function: _Smoothed, x: Any, most_steps: int) -> tuple[Any, int] | None:
    """Return the function's minimiser by Newton's method, and the number of steps, or None if it takes too many."""
    for steps in range(most_steps):
        value, gradient, hessian = function.at(x, 2)
        step = -_solved(hessian, gradient)
        best, found = function.moved(x, step)
        if -(gradient @ step) <= function.rounding * function.h_size / 10**4:
            return found if best < value else x, steps
        length = ONE
        for factor in mpfr(2), mpfr("0.4"):
            while (trial := function.moved(x, factor * length * step))[0] < best or (factor < 1 and not best < value):
                length, (best, found) = factor * length, trial
                if length < 1e-60:
                    return None
        x = found
    return None


def _wanted_weight(function: _Smoothed, x: Any, weight: mpfr) -> mpfr:
    """Return the weight 1/λ at which the faintest row outweighs h. Only the logistic loss has very faint rows."""
    wanted = function.h_size / function.rounding
    if function.problem.loss != "logistic":
        return wanted
    forces = np.abs(_loss("logistic", function.matrix @ x, function.targets, ZERO)[1])
    forces = forces[function.problem.matrix.any(axis=1)]
    if weight * max(forces) < function.h_size:
        return mpfr("inf")  # h alone still holds x back, however large the weight is already
    return wanted / max(min(forces), _LIGHTEST_ROW * max(forces))


def solve_precisely(
    problem: RandomProblem, length: float, seconds: float, guess: np.ndarray | None = None
) -> tuple[float, float, np.ndarray] | None:
    """Return f*, h* and x*, or None if the time runs out. `length` is a typical size of the entries of x*.

    A `guess` at x* only shortens the way, where the logistic loss has to fall by hundreds of decades.
    """
    deadline, last = time.process_time() + seconds, _LAST_ROUNDING[problem.is_well_scaled]
    with gmpy2.context(precision=300) as context:
        function = _Smoothed(problem, length)
        x = before = function.start()
        # f starts out far weaker than h, and has gained the factor 1/λ on it in the end.
        slopes = _loss(problem.loss, function.matrix @ x, function.targets, ONE)[1]
        weight = function.h_size / (100 * length * ((np.abs(slopes) + 1) @ np.abs(function.matrix)).sum())
        rounding, decades, previous = ONE, ONE / 2, ONE
        if guess is not None and problem.loss == "logistic":
            margin = np.min((problem.targets * (problem.matrix @ guess))[problem.matrix.any(axis=1)])
            if margin > 20:
                x = before = x + (1 - 5 / mpfr(margin)) * (_exact(guess) - x)
                weight, rounding = weight * gmpy2.exp(mpfr(margin) - 5), 1 / mpfr(margin)
        while time.process_time() < deadline:
            function.rounding = rounding * 10**-decades if rounding > last else rounding / 2
            function.rounding = max(function.rounding, last / 10**4)
            wanted = _wanted_weight(function, x, weight)
            function.weight = weight * min(max(wanted / weight, ONE), 100**decades)
            context.precision = int(150 - 5 * gmpy2.log2(function.rounding)) + 300 * (problem.loss == "logistic")
            # Near its end the path is linear in λ or in the rounding, or for the logistic loss in their logarithm.
            shares = [ZERO, decades / previous, *((1 - base**-decades) / (base**previous - 1) for base in (10, 100))]
            start = min((x + (x - before) * share for share in shares), key=lambda each: function.at(each, 0)[0])
            if not (found := _centred(function, start, int(40 / min(decades, 1)))):
                decades /= 3
                continue
            before, (x, steps), rounding, weight, previous = x, found, function.rounding, function.weight, decades
            is_still = max(np.abs(x - before)) <= length / 10**7
            is_strong = weight >= _wanted_weight(function, x, weight) / 10
            if rounding <= last and is_strong and (is_still or rounding <= last / 10**4):
                losses = _loss(problem.loss, function.matrix @ x, function.targets, rounding**2)[0]
                f = losses.sum() / (1 if problem.loss == "inverse" else len(losses))
                return float(f), float(sum(part[0] for part in function.h_parts(x, 0))), x.astype(float)
            decades *= 1.5 if steps <= 14 else 1
            decades = min(decades, mpfr(4)) if rounding > last else decades
    return None
