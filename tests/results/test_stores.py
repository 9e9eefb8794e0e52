"""What every store must do."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from irsmd_dist.api.running import fill_store
from irsmd_dist.engine.interrupts import Interrupts
from irsmd_dist.engine.listener import Listener
from irsmd_dist.engine.manifest import revised_manifest
from irsmd_dist.engine.rows import failed_rows, outcome_rows
from irsmd_dist.engine.threads import ThreadExecutor
from irsmd_dist.planning.plan import Plan
from irsmd_dist.results.manifest import StoredReference
from irsmd_dist.results.memory import MemoryStore
from irsmd_dist.spec.sweep_file import read_sweep
from tests.helpers import drivers, plan_of, random_rows
from tests.results.test_folder import opened


def in_memory(folder, plan):
    return nullcontext(MemoryStore(revised_manifest(folder, plan, None)))


each_store = pytest.mark.parametrize("open_store", [opened, in_memory], ids=["folder", "memory"])


@each_store
def test_contract(tmp_path, open_store):
    matrix, labels = random_rows()
    plan = plan_of({"data": matrix, "labels": labels}, {"gamma0": [1, 2]}, iterations=20, paths=2)
    (good, driver), (bad, _) = drivers(plan)
    with open_store(tmp_path, plan) as store:
        assert store.missing(plan.run_ids) == plan.run_ids
        store.add(outcome_rows(good, driver.work()))
        store.add(failed_rows(bad, "It failed."))
        assert store.runs(plan.run_ids).num_rows == 0
        store.commit()
        assert store.runs(plan.run_ids)["status"].to_pylist() == ["ok", "ok", "failed", "failed"]
        assert store.done == set(good.run_ids) and store.manifest.planned_runs == 4

        assert store.missing(plan.run_ids) == set(bad.run_ids)
        store.add(outcome_rows(bad, driver.work()))
        store.commit()
        assert store.runs(plan.run_ids)["run_id"].to_pylist() == good.run_ids + bad.run_ids
        assert store.runs({good.run_ids[1]})["gamma0"].to_pylist() == [2] and not store.missing(plan.run_ids)

        for pack in (good, bad):
            store.states.save(pack.id, pack.members(), driver.save())
        np.testing.assert_equal(store.states.load(good.id), driver.save())
        store.states.keep_only({bad.id})
        assert store.states.load(good.id) is None and store.states.members() == [bad.members()]
        assert store.states.ids() == {bad.id}
        store.states.keep_only(set())
        assert store.states.members() == []


@each_store
def test_a_reference_that_comes_later_reaches_the_stored_runs(tmp_path, open_store):
    matrix, labels = random_rows()
    plan = plan_of({"data": matrix, "labels": labels}, {"gamma0": [1, 2]}, iterations=20)
    ((pack, driver),), (problem_id,), x_star = drivers(plan), plan.problems, np.arange(7.0)
    with open_store(tmp_path, plan) as store:
        store.missing(plan.run_ids)
        store.add(outcome_rows(pack, outcome := driver.work()))
        store.commit()
        assert store.distance_origin(problem_id) is None and store.runs(plan.run_ids)["distance"].null_count == 2
        store.set_solution(problem_id, x_star)
        store.set_references({problem_id: StoredReference(source="solver", f=0, h=50, has_x=True, unique=True)})
        store.compact()
        runs = store.runs(plan.run_ids).to_pandas()
        np.testing.assert_array_equal(store.distance_origin(problem_id), x_star)
    np.testing.assert_allclose(runs["optimality_gap"], abs(runs["h"] - 50))
    np.testing.assert_allclose(runs["distance"], np.linalg.norm(outcome.x - x_star, axis=1) / np.linalg.norm(x_star))


@pytest.mark.parametrize("choice", [{"grid": {"gamma0": [1, 2], "iterations": 50}}, {"search": {"steps": 20_000}}])
def test_a_whole_sweep_gives_the_same_runs_in_either_store(tmp_path, choice):
    matrix, labels = random_rows()
    plan = Plan(read_sweep({"problem": {"data": matrix, "labels": labels, "set": {"box": [-1, 1]}}} | choice))
    tables = []
    for open_store in (in_memory, opened):
        assert not list(tmp_path.iterdir())
        with open_store(tmp_path, plan) as store:
            run_ids = fill_store(plan, store, lambda problems: ThreadExecutor(problems, 1), Listener(), Interrupts())
            assert run_ids == store.done and not store.manifest.searching
            tables.append(store.runs(run_ids).to_pandas().drop(columns="seconds").set_index("run_id").sort_index())
    pd.testing.assert_frame_equal(*tables, rtol=1e-9)
    assert tables[0]["distance"].notna().any() and (tables[0]["round"].nunique() > 1) == ("search" in choice)
