"""The quick part of `python -m benchmarks.random_references`."""

from collections import Counter
from dataclasses import replace

import pytest

from benchmarks import random_problems
from benchmarks.random_problems import random_problem
from benchmarks.random_references import agrees, ours, outcome, theirs
from irsmd_dist.references import exact, working_set

SEEDS = range(1000, 1100)


def test_the_quick_part_has_every_kind_of_problem():
    names = " ".join(random_problem(seed).name for seed in SEEDS)
    for kinds in ("LOSSES", "SETS", "TERMS", "FLAWS", "SCALINGS"):
        assert all(f" {kind}," in names for kind in getattr(random_problems, kinds))


@pytest.mark.parametrize("first", SEEDS[::10])
def test_proven_answers_agree_with_other_solvers_and_the_invariances(first):
    for seed in range(first, first + 10):
        problem, found, result = outcome(seed)
        assert result.startswith(("agrees", "no minimiser", "bounds not compared")), f"{problem.name}: {result}"
        assert found.source != "bounds" or not problem.is_well_scaled, f"{problem.name}: {found.note}"


def test_the_comparison_notices_a_wrong_answer():
    problem = random_problem(5)
    found, answer = ours(problem), theirs(problem, 1.0)
    spoilt = [{}, {"x": 1.01 * found.x}, {"h": 1.01 * found.h}, {"f_star_lower": 1.01 * found.f}]
    assert [agrees(replace(found, **each), answer, 1e-4, (0, 0)) for each in spoilt] == [True, False, False, False]


@pytest.mark.slow
def test_the_route_of_large_problems_gives_the_same_answers(monkeypatch):
    problems = [problem for problem in map(random_problem, SEEDS) if problem.is_well_scaled]
    expected = list(map(ours, problems))
    monkeypatch.setattr(working_set, "_INSTANT", 0)
    monkeypatch.setattr(exact, "_NARROW", 0)
    results = Counter(
        found.source == other.source
        and (found.x is None or agrees(found, (other.f, other.h, other.x), 1e-6, (1e-12, 1e-12)))
        for found, other in zip(map(ours, problems), expected, strict=True)
    )
    assert set(results) == {True}
