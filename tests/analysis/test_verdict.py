"""The verdict leads with an honest grade, and ends with a command that works."""

import math
import shlex

import pytest

from irsmd_dist.analysis.selection import rankings
from irsmd_dist.analysis.verdict import verdict
from irsmd_dist.results.manifest import StoredReference
from tests.analysis.made_up import point, write
from tests.helpers import irsmd_here


def verdict_on(results):
    return verdict(rankings(results)[0], results)


@pytest.mark.parametrize(
    ("feasibility", "measures", "reference", "headline"),
    [
        (0, {"distance": 0.013}, "fh", "good: the best point is 1.3% away from the exact solution"),
        (0, {"distance": 0.05}, "fh", "fair: the best point is 5% away"),
        (0, {"distance": 0.17, "excess": 0.0}, "fh", "poor: the best point is 17% away"),
        (0, {"decision_cost": 10.1}, "fh", "good: the best point's first-stage decision costs 1% more"),
        (0, {"decision_cost": 12.0}, "fh", "poor: the best point's first-stage decision costs 20% more"),
        (0, {"decision_cost": math.inf, "distance": 0.001}, "fh", "poor: the best point's first-stage decision is inf"),
        (0, {"excess": 0.1}, "fh", "good: the loss f is within the tolerance, and at that loss h could be up to 1%"),
        (0, {"excess": 5.0}, "fh", "unconfirmed"),
        pytest.param(1, {"excess": 0.0}, "fh", "poor: the best point's loss", id="x = 0 has no excess"),
        pytest.param(0, {}, "fh", "unconfirmed", id="h = h* proves nothing"),
        pytest.param(0, {"excess": 0.0}, "", "unconfirmed", id="the lowest f seen is not f*"),
        ([0, "diverged"], {"distance": 0.001}, "fh", "poor: even the best point diverged on 50%"),
        ("failed", {}, "fh", "missing: no run ended ok"),
    ],
)
def test_the_grade(tmp_path, feasibility, measures, reference, headline):
    results = write(tmp_path, [point(feasibility, 0, **measures)], reference=reference)
    assert verdict_on(results).headline.startswith(f"The answer is {headline}")


@pytest.mark.parametrize("noisy", [False, True])
def test_the_exact_solution_is_offered_for_a_poor_answer_unless_the_data_is_noisy(tmp_path, noisy):
    results = write(tmp_path, [point(0, 0, distance=0.5)], noisy=noisy)
    results.manifest.problems["id-toy"].reference = StoredReference(f=0, h=10, has_x=True, unique=True)
    assert ("--id reference" in " ".join(verdict_on(results).sentences)) is not noisy


def test_the_terminal_gives_the_distance_in_one_format_and_a_next_command_that_runs(tmp_path, monkeypatch):
    write(tmp_path / "my runs", [point(0, 0.5, distance=0.0171, gamma0=1), point(0, 0.1, distance=0.25, gamma0=2)])
    monkeypatch.chdir(tmp_path)
    printed = irsmd_here("best", "my runs", "--by", "distance").stdout
    lines = printed.splitlines()
    assert lines[2].startswith("The answer is good") and ["regulariser", "h", "10.5", "10"] in map(str.split, lines)
    assert printed.count("1.7%") == 3 and "25%" in printed and "0.017" not in printed
    assert lines[-1] == "Next: irsmd report 'my runs' --by distance"
    assert irsmd_here(*shlex.split(lines[-1])[2:]).returncode == 0
    assert "The answer is good" in (tmp_path / "my runs/report.html").read_text(encoding="utf-8")


def test_a_wide_tolerance_does_not_make_an_unfitted_point_good(tmp_path):
    results = write(tmp_path, [point(0.25, -6, excess=0.0)])
    assert verdict(rankings(results, 1.0)[0], results).headline.startswith("The answer is poor: the loss f is above")


@pytest.mark.parametrize(
    ("points", "reference", "said", "unsaid"),
    [
        ([point(0, 0, distance=3.0), point(0.1, 1, distance=0.29, gamma0=2)], "fh", "only 29%. To choose", "learnt"),
        ([point(0.9999, 0, gamma0=1e-6), point(0.9998, 1, gamma0=1e-5)], "", "learnt nothing", "edge of the grid"),
        ([point(-0.4, 0)], "fh", "f* = 0 cannot be right", "was chosen"),
        ([point(0, 0, distance=0.02)], "fh", "Best point", "No other point"),
    ],
)
def test_what_would_mislead_is_pointed_out(tmp_path, points, reference, said, unsaid):
    text = " ".join(verdict_on(write(tmp_path, points, reference=reference)).sentences)
    assert said in text and unsaid not in text
