"""The schedule of rounds, the choice of finalists and the stored record, on simulated runs."""

import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from irsmd_dist import InputError
from irsmd_dist.planning.plan import Plan
from irsmd_dist.results.manifest import Manifest
from irsmd_dist.results.measures import MEASURES, RANKING_MEASURES, STORED_MEASURES
from irsmd_dist.results.ranking import point_means
from irsmd_dist.results.searches import FORMAT_2_ROLES, RoundKind
from irsmd_dist.search import search_specifications
from irsmd_dist.search.schedule import RoundWidths, next_round_size
from irsmd_dist.search.selection import Selector
from irsmd_dist.spec.sweep_file import read_sweep
from tests.search.simulation import H_STAR, PROBLEM, Simulation, trade_off

SAMPLING, BOUNDARY, CONFIRMATION = RoundKind


@given(st.floats(1e4, 1e15), st.integers(4, 500), st.integers(1, 3))
def test_the_rounds_grow_and_use_the_budget_up(budget, width, mirrors):
    widths, left, costs = RoundWidths(width, width // 2, 0, mirrors), budget, [0.0]
    while size := next_round_size(left, costs[-1], len(costs) - 1, widths, 0):
        left -= size.point_cost * size.lanes * (mirrors if size.longer_rounds_left >= 2 else 1)
        costs.append(size.point_cost)
    assert abs(left) < 1e-9 * budget and len(costs) < 12 and np.all(np.diff(costs) > -1e-9 * costs[-1])


def test_a_remnant_buys_no_narrow_round_where_that_would_cost_a_full_one():
    assert next_round_size(10, 1, 8, RoundWidths(16, 16, 16, 1), 0).lanes == 4
    assert next_round_size(10, 1, 8, RoundWidths(16, 16, 16, 1, fewest=16), 0) is None


@given(st.lists(st.floats(-1, 1), min_size=5, max_size=5), st.integers(10, 10**9))
def test_a_position_survives_being_made_a_point(shift, iterations):
    (specification,) = search_specifications(Plan(read_sweep({"problem": PROBLEM, "search": {"steps": 1e6}}))).values()
    space = specification.first_space
    centre, spread = space.start(iterations, FORMAT_2_ROLES)
    point = space.point(centre + spread * shift, iterations)
    assert space.point(space.position_of(point), iterations).id == point.id


def test_a_budget_of_seconds_is_spent_in_full_and_replayed_without_the_clock():
    search = Simulation({"seconds": 60}).finish()
    assert [each.kind for each in search.rounds[-3:]] == [SAMPLING, BOUNDARY, CONFIRMATION]
    assert 0.9 * 60 < search.now < 1.02 * 60
    assert sum(each.spent for each in search.rounds) == pytest.approx(search.now - 0.01)  # but for the first wait
    before = search.manifest.model_dump_json(), len(search.rows)
    search.finish()
    assert (search.manifest.model_dump_json(), len(search.rows)) == before


@pytest.mark.parametrize(
    ("slowdown", "ending"), [(0.3, [SAMPLING, SAMPLING, BOUNDARY, CONFIRMATION]), (1.6, [SAMPLING, CONFIRMATION])]
)
def test_the_clock_adds_a_round_or_drops_the_boundary(slowdown, ending):
    longest = max(Simulation({"seconds": 60}).finish().rounds[-1].iterations.values())

    def step_seconds(run):
        return 1e-6 * (slowdown if run.point.lockstep.iterations >= longest else 1)

    rounds = Simulation({"seconds": 60}, step_seconds=step_seconds).finish().rounds
    kinds = [each.kind for each in rounds if longest in each.iterations.values()]
    assert kinds[-len(ending) :] == ending


@pytest.mark.parametrize("budget", [{"steps": 1e6}, {"seconds": 60}])
def test_a_search_ends_when_all_runs_of_a_round_fail_and_goes_on_once_they_do_not(budget):
    search = Simulation(budget, lambda run: {"status": "failed", "seconds": None}).finish()
    assert len(search.rounds) == 1 and not search.manifest.searching
    search.results, search.rows = trade_off, {}
    assert search.finish().rounds[-1].kind is CONFIRMATION


def test_the_last_round_is_judged_as_the_analysis_judges():
    def straddling(run):
        """The nearer a point's mean h is to h*, the further from h* is each of its two paths."""
        bias = 1 / (2 + abs(math.log(run.point.parameters["lambda0"])))
        return {"f": 0.0, "h": H_STAR + bias + (-1) ** run.path / bias}

    runs = Simulation({"steps": 1e5, "goal": "gap"}, straddling, paths=2).finish().runs
    (confirmed,) = set(runs.query("path >= 2")["point_id"])
    means = runs.query("path < 2").groupby("point_id")[["h", "optimality_gap"]].mean()
    assert means["optimality_gap"][confirmed] == means["optimality_gap"].min()
    off = (means["h"] - H_STAR).abs()
    assert off[confirmed] > off.min()  # so ranking by |mean h − h*| would have chosen another point


def _points(**columns):
    runs = pd.DataFrame(dict.fromkeys(STORED_MEASURES, np.nan) | columns)
    runs = runs.assign(status="ok", f_star=0.0, h_star=2.9, f_scale=1.0, point_id=list("abcde")[: len(runs)])
    return point_means(runs.assign(feasibility_gap=runs["f"], optimality_gap=(runs["h"] - 2.9).abs()))


def test_each_goal_orders_the_finalists():
    points = _points(f=[0.5, 1e-4, 5e-4], h=[1.0, 3, 2], distance=[0.2, 0.1, 0.3])
    orders = {goal: "".join(Selector(goal, None).rank(points)) for goal in ("h", "gap", "distance")}
    assert orders == {"h": "cba", "gap": "bca", "distance": "bac"}


def test_the_bracket_lies_towards_the_point_that_promises_most():
    def bracket(f, h):
        return Selector("h", 1.0).bracket(_points(f=f, h=h))

    assert bracket([0.5, 0.2, 1.5, 2.5, 1.1], [10, 11, 8, 7, 12]) == ("a", "c", 0.5)
    assert bracket([0.5, 1.5], [10, 11])[:2] == ("a", None) and bracket([3.0, 2.0], [1, 2])[:2] == (None, "b")


@pytest.fixture
def accuracy_is_a_goal(monkeypatch):
    measure = replace(MEASURES["test_accuracy"], ranks=True, needs_tolerance=False)
    monkeypatch.setitem(RANKING_MEASURES, "test_accuracy", measure)


def test_any_measure_that_ranks_is_a_goal_also_if_more_is_better(accuracy_is_a_goal):
    def peaked(run):
        return trade_off(run) | {"test_accuracy": 1 / (1 + math.log(run.point.parameters["gamma0"] / 50) ** 2)}

    runs = Simulation({"steps": 1e6, "goal": "test_accuracy"}, peaked).finish().runs
    assert (runs.query("path > 0")["test_accuracy"] == runs["test_accuracy"].max()).all()
    assert runs["test_accuracy"].max() > 0.99 and runs["path"].max() == 2


def test_a_goal_that_the_runs_turn_out_to_lack_is_refused_and_forgotten(accuracy_is_a_goal):
    search = Simulation({"steps": 1e6, "goal": "test_accuracy"})
    with pytest.raises(InputError, match="goal: p has no test accuracy, because that needs test data"):
        search.finish()
    assert not search.manifest.searches and set(search.runs["round"]) == {0}


def test_the_rounds_keep_their_spelling_on_disk():
    manifest = Simulation({"steps": 1e6}).finish().manifest
    (stored,) = json.loads(manifest.model_dump_json())["searches"].values()
    assert list(stored["rounds"][0]) == ["iterations", "lanes", "to_come", "trims", "fresh_paths", "cores", "spent"]
    assert [each["trims"] for each in stored["rounds"][-3:]] == [1, 2, 0] and stored["rounds"][0]["to_come"] == 5
    assert Manifest.model_validate_json(manifest.model_dump_json()) == manifest
