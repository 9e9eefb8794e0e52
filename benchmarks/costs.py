"""Benchmarks of the overheads that limit a large cluster: storing a pack, starting a trial, and calling a shard."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import irsmd_dist
from benchmarks.contenders import Product, tables
from benchmarks.datasets import Data
from irsmd_dist.engine.driver import Driver
from irsmd_dist.engine.manifest import revised_manifest
from irsmd_dist.engine.rows import outcome_rows
from irsmd_dist.engine.transfer import PackStorage
from irsmd_dist.planning.packs import make_packs
from irsmd_dist.planning.plan import Plan
from irsmd_dist.problems.shards import LocalShards
from irsmd_dist.results.folder import FolderStore
from irsmd_dist.runtime.connect import connected
from irsmd_dist.runtime.nodes import working_nodes
from irsmd_dist.runtime.problem_server import serving
from irsmd_dist.runtime.shards import ActorShards, ShardActors
from irsmd_dist.spec.sweep_file import read_sweep


def _mean_seconds(function: Any, repeats: int) -> float:
    """Return the mean time of a call, after one call to warm up."""
    function()
    began = time.perf_counter()
    for _ in range(repeats):
        function()
    return (time.perf_counter() - began) / repeats


def _trial(data: Data) -> float:
    """Return the seconds that one more Tune trial adds to a sweep, when the trial has nothing to compute."""

    def sweep(packs: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            irsmd_dist.sweep(tables(data, {}, iterations=1, checkpoints=1, paths=packs), folder)
            return time.perf_counter() - began

    return (sweep(304) - sweep(4)) / 300


def _writer(data: Data) -> tuple[float, float, float]:
    """Time the storing of a pack of 64 runs. Return the worker's seconds, the head's, and the solutions' bytes."""
    plan = Product(data, {"gamma0": range(1, 65), "x0": 1}, 100, pack_width=64, checkpoints=30).plan
    ((pack,), (problem,)) = make_packs(plan.runs, plan.problems, width=64), plan.problems.values()
    outcome = Driver(pack, problem, LocalShards(problem), "auto", 30).work()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with FolderStore(folder, partial(revised_manifest, folder, plan), all_solutions=True) as store:
            save_solutions = partial(PackStorage(store.direct_access).save_solutions, pack, outcome)
            sent = save_solutions()
            head = _mean_seconds(lambda: (store.add(outcome_rows(pack, *sent)), store.commit()), 20)
            return _mean_seconds(save_solutions, 3), head, outcome.x.nbytes


def measure(agaricus: Data, news20: Data) -> Iterator[tuple[str, str]]:
    """Measure each overhead, yielding its description and its figure."""
    for data in (agaricus, news20):
        worker, head, size = _writer(data)
        what = f"Storing 64 runs of {data.name}, {size / 1e6:.1f} MB, in a commit of their own"
        yield what, f"head {1e3 * head:.0f} ms, worker {1e3 * worker:.0f} ms"
    ((key, case),) = Plan(read_sweep(tables(news20, {}))).cases.items()
    with connected(cpus=2):
        yield "One more trial, with nothing to compute", f"{1e3 * _trial(agaricus):.0f} ms"
        with serving({key: case.problem}, 0) as server:
            shards = ActorShards(ShardActors(server, list(working_nodes()), 1, 0).first, key, case.problem, 0)
            few, many, x = np.arange(1), np.arange(0, len(news20.labels), 2), np.ones((8, case.problem.n))
            call = _mean_seconds(lambda: shards.ask(0, "f", "select", few)(), 300)
            block = _mean_seconds(lambda: shards.ask(0, "f", "select", many)(), 30)
            value = _mean_seconds(lambda: shards.ask(0, "f", "value", x)(), 30)
    yield "A call to a shard", f"{1e3 * call:.1f} ms"
    yield f"A shard copying rows of {news20.name}", f"{1e6 * block / len(many):.2f} µs a row"
    yield f"A shard evaluating f for 8 runs of {news20.name}", f"{1e3 * value:.0f} ms"
