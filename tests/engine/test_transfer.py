"""Workers leave large things in the store themselves, and fall back on the head where they cannot."""

import pickle

import pytest

from irsmd_dist.engine.executor import Ended, Paused, Working
from irsmd_dist.engine.failures import FailureKind
from irsmd_dist.engine.loop import Engine
from irsmd_dist.engine.threads import ThreadExecutor
from irsmd_dist.results.direct import FolderAccess
from irsmd_dist.search import GridSearch
from tests.helpers import assert_same_results, drivers, plan_of, random_rows
from tests.results.test_folder import opened


def swept(folder, n, reached=True):
    """Resume a sweep from a saved state, and return the reports that the engine got."""
    matrix, labels = random_rows(20, n, density=0.01)
    plan = plan_of({"data": matrix, "labels": labels}, {"gamma0": range(1, 9)}, iterations=30, save_seconds=0)
    reports = []

    class Watched(ThreadExecutor):
        def next_report(self, seconds):
            reports.append(super().next_report(seconds))
            return reports[-1]

    ((pack, driver),) = drivers(plan)
    driver.work(until=0.1)
    with opened(folder, plan) as store, Watched(plan.problems, 1) as executor:
        store.states.save(pack.id, pack.members(), driver.save())
        if not reached:
            store.direct_access = FolderAccess(folder / "elsewhere", store.direct_access.token)
        list(Engine(plan, lambda: executor, store).run(GridSearch(plan.runs)))
    assert reports[-1].outcome.trace["seconds"][0, 0] == driver.save()["trace.seconds"][0, 0]
    return reports


@pytest.fixture(autouse=True)
def many_reports(monkeypatch):
    monkeypatch.setattr("irsmd_dist.engine.executor._STRIDE_SECONDS", 0)


def test_what_reaches_the_head_does_not_grow_with_x(tmp_path):
    short, long = (swept(tmp_path / str(n), n) for n in (20_000, 200_000))
    assert isinstance(long[0], Working) and isinstance(long[-1], Ended)
    largest = [max(len(pickle.dumps(report)) for report in reports) for reports in (short, long)]
    assert largest[1] < largest[0] + 20 < 5000


def test_a_worker_that_does_not_see_the_folder_is_served_by_the_head(tmp_path):
    swept(tmp_path / "near", 20_000)
    first, *others, last = swept(tmp_path / "far", 20_000, reached=False)
    assert first.kind == FailureKind.STATE_UNREACHABLE and last.solutions_file is None and len(last.outcome.x) == 8
    assert others and all(isinstance(report, Working | Paused) and report.state for report in others)
    assert_same_results(tmp_path / "far", tmp_path / "near")


def test_a_part_from_a_lost_worker_is_swept_out(tmp_path):
    swept(tmp_path, 20_000)
    (part,) = tmp_path.glob("solutions/pack-*")
    part.with_name("pack-twin-0.parquet").write_bytes(part.read_bytes())
    matrix, labels = random_rows(20, 20_000, density=0.01)
    with opened(tmp_path, plan_of({"data": matrix, "labels": labels})) as store:
        assert len(store.done) == 8
    assert_same_results(tmp_path, tmp_path)


def test_the_worker_of_a_sweep_that_has_ended_writes_nothing(tmp_path):
    matrix, labels = random_rows()
    ((pack, driver),) = drivers(plan := plan_of({"data": matrix, "labels": labels}))
    with opened(tmp_path, plan) as store:
        assert store.direct_access.is_reachable()
    with opened(tmp_path, plan) as later:
        assert not store.direct_access.save_state(pack.id, pack.members(), driver.save()) and not later.states.ids()
