import heapq
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import irsmd_dist
from irsmd_dist.api.placement import needs_ray
from irsmd_dist.engine.balance import balanced
from irsmd_dist.engine.executor import Paused
from irsmd_dist.engine.loop import Engine
from irsmd_dist.engine.threads import ThreadExecutor
from irsmd_dist.results.memory import MemoryStore
from irsmd_dist.results.states import StateFiles
from irsmd_dist.results.workspace import Workspace
from irsmd_dist.search import GridSearch
from tests.helpers import drivers, plan_of, random_rows, run_here

MATRIX, LABELS = random_rows()
PROBLEM = {"data": MATRIX, "labels": LABELS, "reference": "none"}


def test_a_search_of_several_rounds_is_told_each_and_nothing_runs_twice():
    plan, told = plan_of(PROBLEM, {"gamma0": [1, 2, 3]}, iterations=50), []
    rounds = iter([plan.runs[:2], plan.runs[1:], plan.runs[:1], []])
    search = SimpleNamespace(
        span=(0, 1), ask=lambda: next(rounds), tell=lambda runs: told.append(runs["gamma0"].to_pylist())
    )
    with ThreadExecutor(plan.problems, 1) as executor:
        ended = list(Engine(plan, lambda: executor, MemoryStore()).run(search))
    assert told == [[1, 2], [2, 3], [1]] and [len(pack.run_ids) for pack, _ in ended] == [2, 1]


@given(st.integers(1, 9), st.integers(1, 40))
def test_equal_packs_keep_all_cores_busy_to_the_end(cores, count):
    packs = [SimpleNamespace(id=number) for number in range(count)]
    waiting = [(60 * until, 60 * (1 - until)) for _, until in balanced(packs, dict.fromkeys(range(count), 60), cores)]
    running, now = [], 0
    while waiting or running:
        while waiting and len(running) < cores:
            first, rest = waiting.pop(0)
            heapq.heappush(running, (now + first, rest))
        now, rest = heapq.heappop(running)
        waiting += [(rest, 0)] if rest > 0 else []
    assert now <= 1.12 * 60 * max(1, count / cores)


def test_the_third_of_three_packs_on_two_cores_is_shared_and_its_result_unchanged(monkeypatch):
    monkeypatch.setattr("irsmd_dist.engine.balance._LEAST_SECONDS", 0)
    plan, reports = plan_of(PROBLEM, iterations=20_000, paths=3, checkpoints=100), []

    class Watched(ThreadExecutor):
        def next_report(self, seconds):
            reports.append(super().next_report(seconds))
            return reports[-1]

    with Watched(plan.problems, 2) as executor:
        ended = list(Engine(plan, lambda: executor, MemoryStore()).run(GridSearch(plan.runs)))
    (paused,) = (report for report in reports if isinstance(report, Paused))
    assert 10_000 <= paused.state["step"] < 12_000
    expected = {run_id: run["x"].tolist() for run_id, run in run_here(plan).items()}
    assert {pack.run_ids[0]: outcome.x[0].tolist() for pack, outcome in ended} == expected


@pytest.mark.parametrize("gamma0", [[1], [1, 2], [1, 4]], ids=["nothing to do", "part of the pack", "other runs"])
def test_the_state_of_a_pack_that_the_grid_has_dropped_is_cleared(tmp_path, gamma0):
    def sweep(values):
        tables = {"problem": PROBLEM, "grid": {"gamma0": values}, "run": {"iterations": 50, "engine": "threads"}}
        irsmd_dist.sweep(tables, tmp_path)

    sweep([1])
    ((pack, driver),) = drivers(plan_of(PROBLEM, {"gamma0": [2, 3]}, iterations=50))
    driver.work(0)
    StateFiles(Workspace(tmp_path)).save(pack.id, pack.members(), driver.save())
    (tmp_path / ".irsmd/0123.npz").write_text("damaged")
    sweep(gamma0)
    assert not list(tmp_path.glob(".irsmd/*.npz"))


@pytest.mark.parametrize(
    ("run", "address", "expected"),
    [
        ({}, None, False),
        ({"iterations": 10**10}, None, True),
        ({"iterations": 10**10, "engine": "threads", "shards": 2}, None, False),
        ({"iterations": 10**10, "seconds": 0.1}, None, False),
        ({"engine": "ray"}, None, True),
        ({"shards": 1}, None, True),
        ({"serve": "factored"}, None, True),
        ({"nodes": 2}, None, True),
        ({}, "local", True),
    ],
)
def test_what_means_ray(run, address, expected):
    plan = plan_of(PROBLEM, **run)
    assert needs_ray(plan, plan.runs, address) == expected


def test_python_functions_mean_ray():
    plan = plan_of({"kind": "python", "n": 1, "f": lambda x: x @ x, "f_subgradient": lambda x, rng: 2 * x})
    assert needs_ray(plan, plan.runs, None)
