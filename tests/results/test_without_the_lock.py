"""The folder loses no run and counts none twice, although it is copied twice or two sweeps write to it at once."""

import os
import random
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pyarrow as pa
import pytest

import irsmd_dist
from irsmd_dist.engine.manifest import revised_manifest
from irsmd_dist.engine.rows import failed_rows, outcome_rows
from irsmd_dist.results import locks
from irsmd_dist.results.copies import one_copy_of_each
from irsmd_dist.results.folder import FolderStore
from irsmd_dist.results.manifest import StoredReference
from irsmd_dist.results.places import as_place
from irsmd_dist.results.run_index import index_runs
from irsmd_dist.results.schema import TABLES
from tests.helpers import assert_same_results, drivers, irsmd_here, plan_of, read_plainly
from tests.results.test_folder import PROBLEM, fill

GRID = {"gamma0": [1, 2, 3, 4]}
GIVEN = StoredReference(source="given", f=0.25, h=50)


@pytest.fixture
def no_lock(monkeypatch):
    """Let every sweep believe that it holds the lock."""
    monkeypatch.setattr(locks.DiskLock, "acquire", lambda self: self._claims.mkdir(parents=True, exist_ok=True) or True)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


def copied_twice(tmp_path, **second_start):
    """Copy a folder before its files are merged, and again into the same place afterwards."""
    fill(tmp_path / "original", grid=GRID, merge=False, paths=2)
    shutil.copytree(tmp_path / "original", tmp_path / "copy")
    fill(tmp_path / "original", grid=GRID, paths=2, **second_start)
    shutil.copytree(tmp_path / "original", tmp_path / "copy", dirs_exist_ok=True)
    assert len(read_plainly(tmp_path / "copy", "runs")) == 16
    return tmp_path / "original", tmp_path / "copy"


@pytest.mark.parametrize("reference", [None, GIVEN], ids=["merged", "a reference came later"])
def test_a_folder_copied_twice_counts_each_run_once_and_a_sweep_cleans_it(tmp_path, reference):
    original, copy = copied_twice(tmp_path, reference=reference)
    for table in TABLES:
        tables = (getattr(irsmd_dist.load(folder), table) for folder in (original, copy))
        pd.testing.assert_frame_equal(
            *(rows.sort_values("run_id", kind="stable", ignore_index=True) for rows in tables)
        )
    pd.testing.assert_frame_equal(irsmd_dist.load(original).summary(), irsmd_dist.load(copy).summary())
    assert fill(copy, grid=GRID, paths=2) == 0
    assert_same_results(copy, original)


@pytest.mark.parametrize("command", ["status", "best", "best --json", "export summary", "export solution"])
def test_the_commands_say_how_to_clean_a_folder_that_was_copied_twice(tmp_path, command):
    name, *rest = command.split()
    original, copy = (irsmd_here(name, folder, *rest) for folder in copied_twice(tmp_path))
    assert copy.stdout.split("Next:")[0] == original.stdout.split("Next:")[0] and not original.stderr
    assert "stores 8 of its runs more than once" in copy.stderr and "run its sweep again" in copy.stderr


@cache
def computed(name):
    """Return a small plan, and the rows of each of its packs, both as they end and as they would fail."""
    problem, grid = {
        "first": ({}, GRID),
        "overlapping": ({}, {"gamma0": [3, 4, 5, 6]}),
        "another method": ({}, GRID | {"method": "sequential"}),
        "another problem": ({"mu_h": 2}, GRID),
        "an axis": ({}, {"gamma0": [1, 2], "problem": {"mu_h": [0.1, 3]}}),
    }[name]
    plan = plan_of(PROBLEM | problem, grid, iterations=20, pack_width=1)
    return plan, [(outcome_rows(pack, each.work()), failed_rows(pack, "It failed.")) for pack, each in drivers(plan)]


def opened_blindly(folder, plan):
    """Open a folder as a sweep does that checked it while it was still empty."""
    return FolderStore(folder, lambda present: revised_manifest(folder, plan, None), all_solutions=True)


@pytest.mark.parametrize("ok_first", [True, False])
def test_a_run_that_ended_ok_counts_before_its_failed_copy(tmp_path, no_lock, ok_first):
    plan, ((ok, failed), *_) = computed("first")
    with opened_blindly(tmp_path, plan) as one, opened_blindly(tmp_path, plan) as other:
        for store, rows in zip((one, other), (ok, failed) if ok_first else (failed, ok), strict=True):
            store.add(rows)
            store.commit()
        assert irsmd_dist.load(tmp_path).runs["status"].tolist() == ["ok"] and not index_runs(tmp_path, True).failed
        other.missing(plan.run_ids), one.missing(plan.run_ids), other.compact()
    assert read_plainly(tmp_path, "runs")["status"].tolist() == ["ok"]


def test_of_two_traces_the_longer_counts_whole_and_unlike_columns_become_text():
    def trace(*steps, **more):
        return pa.table({"run_id": ["r"] * len(steps), "iteration": steps} | more)

    for parts in ([trace(1, 5, 9), trace(2, 7)], [trace(2, 7), trace(1, 5, 9)]):
        assert one_copy_of_each("traces", parts)["iteration"].to_pylist() == [1, 5, 9]
    assert one_copy_of_each("traces", [trace(1, rule=["a"]), trace(2, rule=[3])])["rule"].to_pylist() == ["3"]


class Turns:
    """Lets two threads run one at a time, and may switch between them before each operation on a file."""

    def __init__(self, seed):
        self._random = random.Random(seed)
        self._chance = self._random.choice([0.02, 0.1, 0.5])
        self._gates, self._alive = [threading.Semaphore(1), threading.Semaphore(0)], {0, 1}
        self._own = threading.local()

    def take(self, number, work):
        self._gates[number].acquire()
        self._own.number = number
        try:
            return work()
        finally:
            self._alive.remove(number)
            self._gates[1 - number].release()

    def before(self, operation):
        def switching(*arguments, **options):
            number = getattr(self._own, "number", None)
            if number is not None and len(self._alive) == 2 and self._random.random() < self._chance:
                self._gates[1 - number].release()
                self._gates[number].acquire()
            return operation(*arguments, **options)

        return switching


def write_at_random(folder, name, seed):
    """Start a sweep twice, commit its packs in any order with merges between, and return the runs that ended ok."""
    (plan, packs), rng, ended_ok = computed(name), random.Random(seed), set()
    for _ in range(2):
        with opened_blindly(folder, plan) as store:
            missing = store.missing(plan.run_ids)
            for ok, failed in rng.sample(packs, 3):
                if (run_id := ok.runs["run_id"][0].as_py()) in missing:
                    store.add(rows := failed if rng.random() < 0.2 else ok)
                    store.commit()
                    ended_ok |= {run_id} if rows is ok else set()
                extra = rng.choice([store.compact, partial(store.set_references, dict.fromkeys(plan.cases, GIVEN))])
                if rng.random() < 0.4:
                    extra()
            store.compact()
            assert ended_ok <= set(store.runs(plan.run_ids)["run_id"].to_pylist())
    return ended_ok


@pytest.mark.parametrize("seed", range(int(os.environ.get("IRSMD_INTERLEAVINGS", "10"))))
def test_two_sweeps_that_both_hold_the_lock_lose_no_run(tmp_path, no_lock, seed):
    names = ["first", ["first", "overlapping", "another method", "another problem", "an axis"][seed % 5]]
    expected = {ok.runs["run_id"][0].as_py(): ok for name in names for ok, _ in computed(name)[1]}
    with opened_blindly(tmp_path, computed("first")[0]):
        pass
    turns, suffixes = Turns(seed), random.Random(seed)
    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(2) as pool:
        # File names decide the order of parts, so they are seeded too.
        patch.setattr("secrets.token_hex", lambda size: suffixes.randbytes(size).hex())
        for operation in ("open", "iterdir", "stat", "replace", "unlink"):
            patch.setattr(Path, operation, turns.before(getattr(Path, operation)))
        works = [partial(write_at_random, tmp_path, name, 2 * seed + number) for number, name in enumerate(names)]
        ended_ok = set().union(*pool.map(turns.take, range(2), works))

    results = irsmd_dist.load(tmp_path)
    runs = results.runs.set_index("run_id")
    assert runs.index.is_unique
    assert set(runs.index[runs["status"] == "ok"]) == ended_ok == index_runs(tmp_path, all_solutions=True).done
    for run_id in ended_ok:
        rows = expected[run_id]
        assert results.traces.loc[results.traces["run_id"] == run_id, "f"].tolist() == rows.traces["f"].to_pylist()
        assert results.solution(run_id)["x"].tolist() == rows.solutions["x"][0].as_py()
    assert runs["problem"].nunique() == runs["problem_id"].nunique() == len(results.summary()["problem"].unique())
    sequential = runs[runs["method"] == "sequential"]
    assert sequential.empty or (sequential["shrink"].notna().all() and "shrink" in results.manifest.parameters)


@pytest.mark.parametrize("skew", [-3600, 3600, 10**8])
def test_a_machine_with_a_wrong_clock_does_not_take_a_lease_that_is_held(tmp_path, monkeypatch, skew):
    home = as_place("mock:///results", "out") / tmp_path.name
    holder, contender = locks.Lease(home), locks.Lease(home)
    assert holder._claim()
    # The holder renews its claim whenever the contender waits.
    clock = SimpleNamespace(time=lambda: time.time() + skew, monotonic=time.monotonic, sleep=lambda _: holder._claim())
    monkeypatch.setattr(locks, "time", clock)
    stamps = iter(range(10**6))
    monkeypatch.setattr(
        type(home), "stat", lambda self: SimpleNamespace(st_mtime=time.time() // 1e3 * 1e3 + next(stamps))
    )
    assert not contender.acquire()
