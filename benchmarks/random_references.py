"""Checks `irsmd_dist.reference` on generated problems, against other solvers and against invariances.

    python -m benchmarks.random_references [--first 0] [--count 3000]

Each proven answer is compared with that of HiGHS and Clarabel. Where they differ, or those solvers fail, a solver in
high precision decides. The exit status is 1 if any proven answer is wrong or breaks an invariance.
"""

import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import click
import cvxpy as cp
import numpy as np

import irsmd_dist
from benchmarks.high_precision import norm_groups, solve_precisely
from benchmarks.random_problems import RandomProblem, random_problem
from benchmarks.whole_problem import LOSSES, WholeProblem
from irsmd_dist import Reference

_ACCURATE = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-10)
FAULTS = ("wrong", "breaks an invariance")


def ours(problem: RandomProblem) -> Reference:
    """Return the package's reference."""
    with warnings.catch_warnings(action="ignore"):
        return irsmd_dist.reference(problem.table(), 60)


def theirs(given: RandomProblem, length: float) -> tuple[float, float, np.ndarray] | None:
    """Return f*, h* and x* by HiGHS and Clarabel, or None if they fail. They measure x in units of about `length`."""
    factor = 2.0 ** np.round(np.log2(length))
    problem = given.in_other_units(factor, np.arange(given.matrix.shape[1]))
    h_size = 1.0 if problem.h else problem.mu + problem.l1
    h, n, loss = problem.h or {}, problem.matrix.shape[1], problem.loss.replace("inverse", "squared")

    def term(x: Any) -> Any:
        if "weighted_l1" in h:
            return h["weighted_l1"] @ cp.abs(x - h["centre"])
        if "quadratic" in h:
            return cp.quad_form(x, cp.psd_wrap(h["quadratic"])) / 2
        if "validation" in h:
            return cp.mean(LOSSES[loss](h["validation"] @ x, h["labels"]))
        return sum(cp.norm(group @ x) for group in norm_groups(h, n)) if h else 0

    domain = problem.table().domain(n)
    whole = WholeProblem(
        problem.matrix, problem.targets, loss, problem.mu / h_size, problem.l1 / h_size, domain, term, **_ACCURATE
    )
    whole.accepted = cp.OPTIMAL, cp.OPTIMAL_INACCURATE  # a poor answer can only disagree, and is then settled
    try:
        with warnings.catch_warnings(action="ignore"):
            f, least_h, x = whole.solve()
    except cp.SolverError:
        return None
    h_size *= factor if h.keys() & {"tv", "groups"} else 1.0
    return f * len(problem.targets) if problem.loss == "inverse" else f, least_h * h_size, x * factor


def agrees(found: Reference, answer: tuple[float, float, np.ndarray], share: float, zero: tuple[float, float]) -> bool:
    """Return whether all that a reference claims holds for another answer, to a share of each value.

    `zero` gives the values of f and h below which both count as 0.
    """
    f, h, x = answer
    f_error, h_error = share * f + zero[0], share * h + zero[1]
    claims = [found.f_star_lower <= f + f_error, f - f_error <= found.f_star_upper, found.h_star_lower <= h + h_error]
    claims.append(found.f is None or abs(found.f - f) <= f_error)
    claims.append(found.h is None or abs(found.h - h) <= h_error)
    if found.unique:
        claims.append(np.linalg.norm(found.x - x) <= 1e-3 * (np.linalg.norm(found.x) or 1e-3))
    return all(claims)


def _zeros(problem: RandomProblem, found: Reference) -> tuple[float, float]:
    """Return values of f and h that count as 0: rounding errors of their typical sizes."""
    f_size = max(f for f, _ in found.points)
    unit = np.abs(problem.targets).max() / np.abs(problem.matrix).max()
    h_size = 1.0 if problem.h and not problem.mu else 0.1 * unit * (problem.mu * unit + problem.l1)
    return 0.0 if problem.loss == "logistic" and found.f else 1e-13 * f_size + 1e-30, 1e-11 * h_size


def broken_invariances(problem: RandomProblem, found: Reference, seed: int) -> Iterator[str]:
    """Yield the name of each change of the problem under which a proven answer does not change as it must."""
    rng, (m, n), zero = np.random.default_rng(seed), problem.matrix.shape, _zeros(problem, found)
    has_norms = bool((problem.h or {}).keys() & {"tv", "groups"})
    order, factor = np.arange(n) if has_norms else rng.permutation(n), 10 ** rng.uniform(-6, 6)
    repeats = 2 if problem.loss == "inverse" else 1
    twins = {
        "repeated and permuted rows": (problem.with_rows(rng.permutation(2 * m) % m), repeats, 1.0, found.x),
        "other units and permuted columns": (
            problem.in_other_units(factor, order),
            1.0,
            1 / factor if has_norms else 1.0,
            found.x[order] / factor,
        ),
    }
    ((kind, size),) = (problem.shape or {"all": None}).items()
    if n == 1 and kind in ("ball", "l1_ball"):
        twins["the same interval as a box"] = replace(problem, shape={"box": [-size, size]}), 1.0, 1.0, found.x
    for name, (twin, of_f, of_h, x) in twins.items():
        other = ours(twin)
        if other.source == "none":
            yield name
            continue
        other = replace(other, unique=other.unique and found.unique)
        if not agrees(other, (of_f * found.f, of_h * found.h, x), 1e-5, (of_f * zero[0], of_h * zero[1])):
            yield name
    if kind != "all":
        larger = ours(replace(problem, shape=None))
        if larger.source != "none" and larger.f_star_lower > found.f * (1 + 1e-6) + zero[0]:
            yield "a larger set"


def outcome(seed: int, seconds: float = 120) -> tuple[RandomProblem, Reference, str]:
    """Return a generated problem, its reference, and how that compares with other solvers and the invariances."""
    problem = random_problem(seed)
    found = ours(problem)
    if found.source == "none":
        return problem, found, "no minimiser"
    if found.x is not None and (broken := list(broken_invariances(problem, found, seed))):
        return problem, found, f"breaks an invariance: {', '.join(broken)}"
    length = 1.0 if found.x is None else float(np.abs(found.x).max()) or 1.0
    zero, answer = _zeros(problem, found), theirs(problem, length)
    if answer and agrees(found, answer, 1e-4, zero):
        return problem, found, "agrees with HiGHS and Clarabel"
    answer = solve_precisely(problem, length, seconds if found.x is not None else seconds / 40, found.x)
    if answer is None:
        return problem, found, "not settled" if found.x is not None else "bounds not compared"
    if agrees(found, answer, 1e-5, zero):
        return problem, found, "agrees in high precision"
    return problem, found, f"wrong: f* = {answer[0]:.8g}, h* = {answer[1]:.8g}, x* = {answer[2]}"


@click.command()
@click.option("--first", default=0, show_default=True, help="The first problem's number.")
@click.option("--count", default=3000, show_default=True)
@click.option("--seconds", default=120.0, show_default=True, help="For each solve in high precision.")
def main(first: int, count: int, seconds: float) -> None:
    tally = Counter[tuple[str, str, str]]()
    for seed in range(first, first + count):
        problem, found, result = outcome(seed, seconds)
        scaling = "well scaled" if problem.is_well_scaled else "badly scaled"
        tally[scaling, "no x*" if found.x is None else "x*", result.partition(":")[0]] += 1
        if result.startswith((*FAULTS, "not settled")):
            print(f"{problem.name}\n  {result}\n  {found}\n  x = {found.x}", flush=True)
    print("| data | answer | comparison | problems |\n|---|---|---|--:|")
    for key, number in sorted(tally.items()):
        print(f"| {' | '.join(key)} | {number} |")
    raise SystemExit(any(result in FAULTS for _, _, result in tally))


if __name__ == "__main__":
    main()
