from dataclasses import replace

import numpy as np
import pytest

import irsmd_dist
from irsmd_dist.analysis.formatting import number
from irsmd_dist.analysis.selection import rankings
from irsmd_dist.analysis.verdict import verdict
from irsmd_dist.core.errors import InputError
from tests.analysis.made_up import point, write


def numbered(*outcomes, **settings):
    return [point(*gaps, gamma0=index + 1, **settings) for index, gaps in enumerate(outcomes)]


def said(results):
    return " ".join(verdict(rankings(results)[0], results).as_sentences())


@pytest.mark.parametrize(
    ("outcomes", "winner"),
    [
        pytest.param([(1e-5, 0.5), (9e-4, 0.2), (2e-3, 0.0)], 2, id="least gap within the tolerance"),
        pytest.param([(1e-4, [0.0, 0.9, 0.9]), (1e-4, [0.3] * 3)], 2, id="a lucky path"),
        pytest.param([([0.0, "diverged"], 0.0), ([0.5, 0.5], 9)], 2, id="the survivor of a divergence"),
        pytest.param([([1e-4, "failed"], 0.1), ([1e-4] * 2, 0.2)], 1, id="a failure is no divergence"),
        pytest.param([(0.0, 5), (1e-4, 0.1)], 2, id="a gap of exactly 0"),
        pytest.param([(1e-4, -3), (1e-4, 0.1)], 2, id="h far below h*"),
        pytest.param([(5e-4, 0.1), (1e-4, 0.1)], 2, id="equal gaps go to the more feasible"),
    ],
)
def test_the_rule(tmp_path, outcomes, winner):
    assert write(tmp_path, numbered(*outcomes)).best()["gamma0"].item() == winner


def test_tolerance_follows_the_scale_unless_given(tmp_path):
    results = write(tmp_path, numbered((1e-4, 0.5), (0.5, 0.1), f_scale=1000.0))
    assert results.best()["gamma0"].item() == 2
    assert results.best(tolerance=1e-3)["gamma0"].item() == 1


@pytest.mark.parametrize("tolerance", [-1, float("nan"), float("inf")])
def test_bad_tolerance(tmp_path, tolerance):
    with pytest.raises(InputError, match="tolerance must be"):
        write(tmp_path, []).best(tolerance)


def test_nothing_within_the_tolerance_gives_the_most_feasible(tmp_path):
    results = write(tmp_path, numbered((0.2, 0.0), (0.1, 5)))
    assert results.best()[["gamma0", "within_tolerance"]].values.tolist() == [[2, False]]
    assert "the one that came nearest was chosen" in said(results)


@pytest.mark.parametrize(("rival", "named"), [((2e-3, 0.2), True), ((2e-3, 30), False), ((1e-2, 0.2), False)])
def test_a_far_better_point_just_outside_the_tolerance_is_named(tmp_path, rival, named):
    results = write(tmp_path, numbered((0, 40), rival))
    assert results.best()["gamma0"].item() == 1
    assert ("Just outside the tolerance, gamma0=2" in said(results)) is named


def test_when_all_points_diverge_the_steadiest_is_named_as_such(tmp_path):
    results = write(tmp_path, numbered(([0.0, "diverged", "diverged"], 0), ([0.1, 0.1, "diverged"], 1)))
    assert results.best()["gamma0"].item() == 2
    assert "poor: even the best point diverged on 33%" in said(results)


def test_no_ok_run_gives_no_best_point(tmp_path):
    results = write(tmp_path, numbered(("diverged", 0), ("diverged", 0), ("failed", 0)))
    assert results.best().empty
    assert "no run ended ok. The commonest cause: It diverged." in said(results)


def test_without_a_reference_f_is_measured_from_the_least_seen(tmp_path):
    results = write(tmp_path, numbered((0.3, 2), (0.3005, -1), (0.31, -5)), reference="")
    assert results.best()["gamma0"].item() == 2
    assert results.best()["feasibility_gap"].isna().all()
    assert "ran out of time" in said(results)


def test_with_f_star_alone_the_least_h_wins(tmp_path):
    results = write(tmp_path, numbered((1e-4, 0), (5e-4, -1), (1.05e-3, -5)), reference="f")
    assert results.best()["gamma0"].item() == 2


def test_each_problem_has_its_own_choice_in_natural_order(tmp_path):
    points = numbered((0, 1), (0, 2), problem="n=100") + numbered((0, 4), (0, 3), problem="n=20")
    assert write(tmp_path, points).best()[["problem", "gamma0"]].values.tolist() == [
        ["n=20", 2],
        ["n=100", 1],
    ]


@pytest.mark.parametrize(
    ("second", "tied"),
    [
        pytest.param([1.11, 5.09, 9.1], False, id="a lead that only pairing shows"),
        pytest.param([9.1, 1.11, 5.09], True, id="the same values on other paths"),
        pytest.param([1, 5, 9], True, id="identical"),
        pytest.param([7], None, id="one common path"),
    ],
)
def test_runner_up_is_compared_on_paired_paths(tmp_path, second, tied):
    results = write(tmp_path, numbered((0, [1, 5, 9]), (0, second)))
    assert rankings(results)[0].tied_with_runner_up() is tied
    assert ("may be as good" in said(results)) is bool(tied)


def test_a_choice_on_fewer_paths_than_its_rivals_says_so(tmp_path):
    assert "only 1 sample path where others have 3" in said(write(tmp_path, numbered((0, 1), (0, [2, 2, 2]))))


@pytest.mark.parametrize(
    ("axis", "values", "best", "expected"),
    [
        ("gamma0", [0.1, 1, 10], 10, [(10, 1000)]),
        ("gamma0", [0.1, 1, 10], 0.1, [(0.001, 0.1)]),
        ("gamma0", [0.1, 1, 10], 1, []),
        ("r", [-1, 0], -1, [(-3, -1)]),
        ("r", [-1, 0.5], 0.5, [(0.5, 0.99)]),
        ("a", [0.5, 1], 1, []),
        ("x0", [0, 10], 10, []),
        ("beta", [1, 2], 2, [(2, 8)]),
    ],
)
def test_extensions_and_the_range_to_try(tmp_path, axis, values, best, expected):
    points = [point(0, 1 + (value != best), **{axis: value}) for value in values]
    grid_extensions = rankings(write(tmp_path, points, parameters=["beta"]))[0].grid_extensions()
    assert [(edge.low, edge.high) for edge in grid_extensions] == [pytest.approx(pair) for pair in expected]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0, "0"),
        (0.5, "0.5"),
        (1e-3, "1e-3"),
        (-1.234e-7, "-1.23e-7"),
        (12345, "12300"),
        (1e6, "1e6"),
        (None, "-"),
    ],
)
def test_numbers(value, text):
    assert number(value) == text


def test_a_cost_is_written_in_full():
    assert number(-108527.4, 5) == "-108527"


@pytest.mark.parametrize(
    ("method", "axis", "values"), [("sequential", "shrink", [0.3, 0.6]), ("rb-irg", "blocks", [2, 3])]
)
def test_the_range_to_try_can_be_swept(tmp_path, method, axis, values):
    def sweep(values):
        problem = {"data": np.eye(8), "labels": [0, 1] * 4, "reference": "none"}
        return irsmd_dist.sweep({"problem": problem, "grid": {"method": method, "gamma0": 1, axis: values}}, tmp_path)

    (ranking,) = rankings(sweep(values))
    ends = [
        end
        for points in (ranking.points, ranking.points[::-1])
        for end in replace(ranking, points=points).grid_extensions()
    ]
    assert len(ends) == 2 and len(sweep([value for end in ends for value in (end.low, end.high)]).runs) == 4
