"""Benchmarks of whole sweeps on Ray: against one core's rate, against a naive use of Ray, and with many runs."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from statistics import mean, median
from typing import Any, NamedTuple

import numpy as np
import ray
from ray import tune

import irsmd_dist
from benchmarks.contenders import BOX, MU, Product, tables
from benchmarks.datasets import Data
from benchmarks.one_core import GRID, TEXT_GRID
from irsmd_dist.runtime.connect import connected
from irsmd_dist.runtime.private import environment, private_home

CORES = 2
_POINTS = 64
_OBVIOUS_POINTS, _OBVIOUS_STEPS = 4, 2000
_EMPTY_SWEEP = """
problem = { data = "rows.svm", reference = "none" }
grid = { gamma0 = 1 }
run = { iterations = 1, engine = "ray" }
"""
_BARE = """
import sys, ray
from ray import tune
ray.init(address="local", include_dashboard=False)
tune.Tuner(lambda config: None, run_config=tune.RunConfig(storage_path=sys.argv[1], verbose=0)).fit()
"""


class SweepTimes(NamedTuple):
    """The seconds that a whole sweep took by the clock, and the seconds that its runs spent stepping."""

    wall: float
    stepping: float  # summed over the runs


def _sweep(data: Data, grid: dict[str, Any], engine: str = "ray", **run: Any) -> SweepTimes:
    """Run a sweep in a temporary folder, and return its times."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        runs = irsmd_dist.sweep(tables(data, grid, cpus=CORES, engine=engine, **run), folder).runs
        assert (runs["status"] == "ok").all()
        return SweepTimes(time.perf_counter() - began, runs["seconds"].sum())


def _obvious(data: Data) -> float:
    """Return the seconds for one step of one run with a Tune trial for each point and an actor call for each step."""

    @ray.remote(num_cpus=0)
    class Shard:
        def __init__(self, data: Data) -> None:
            self.data, self.rng = data, np.random.default_rng(0)

        def subgradient(self, x: np.ndarray) -> np.ndarray:
            _, matrix, labels = self.data
            i, g = self.rng.integers(len(labels)), np.zeros(len(x))
            span = slice(matrix.indptr[i], matrix.indptr[i + 1])
            if labels[i] * matrix.data[span] @ x[matrix.indices[span]] < 1:
                g[matrix.indices[span]] = -labels[i] * matrix.data[span]
            return g

    shards, n = [Shard.remote(tuple(data)) for _ in range(CORES)], data.matrix.shape[1]

    def trial(config: dict[str, Any]) -> dict[str, float]:
        x, total, began = np.zeros(n), np.zeros(n), time.perf_counter()
        for k in range(_OBVIOUS_STEPS):
            g = ray.get(shards[k % CORES].subgradient.remote(x)) + 0.1 / (k + 1) ** 0.4 * (MU * x + np.sign(x))
            x = np.clip(x - config["gamma0"] / (k + 1) ** 0.55 * g, -BOX, BOX)
            total += (k + 2) ** 0.55 * x
        return {"seconds": time.perf_counter() - began}

    with tempfile.TemporaryDirectory() as folder, environment(RAY_AIR_NEW_OUTPUT="0"):
        space = {"gamma0": tune.grid_search(list(range(1, _OBVIOUS_POINTS + 1)))}
        found = tune.Tuner(trial, param_space=space, run_config=tune.RunConfig(storage_path=folder, verbose=0)).fit()
        # Its start-up is left out, since a long sweep would not notice it.
        return float(np.mean([result.metrics["seconds"] for result in found])) / _OBVIOUS_STEPS / CORES


def _spread(shares: list[float]) -> str:
    """Format the median and the range of some shares, as percentages."""
    return f"{median(shares):.0%} ({min(shares):.0%} to {max(shares):.0%})"


def _against_one_core(
    data: Data, grid: dict[str, Any], obvious: float, seconds: float, length: int, repeats: int
) -> Iterator[tuple[str, str]]:
    """Compare sweeps on Ray with the speed of one core, yielding each description and its figure.

    Each sweep is set against the mean of the one-core timings just before and just after it.
    """
    product = Product(data, grid, length)
    alone = [product().seconds]
    paths = max(1, round(seconds * CORES / (_POINTS * length * alone[0])))
    sweeps = []
    for _ in range(repeats):
        sweeps.append(_sweep(data, grid, iterations=length, paths=paths))
        alone.append(product().seconds)
    walls, steps = [sweep.wall for sweep in sweeps], _POINTS * paths * length
    shares = [mean(pair) * steps / CORES / wall for pair, wall in zip(pairwise(alone), walls, strict=True)]
    yield f"{data.name}: {_POINTS} points, {paths} paths, {length:,} steps", f"{min(walls):.0f} to {max(walls):.0f} s"
    yield f"{data.name}: share of twice the one-core rate", _spread(shares)
    yield f"{data.name}: share of both cores' time spent stepping", _spread([s / CORES / wall for wall, s in sweeps])
    wall, stepping = _sweep(data, grid, "threads", iterations=length, paths=paths)
    yield f"{data.name}: that share on threads, without Ray", f"{stepping / CORES / wall:.0%}"
    yield (
        f"{data.name}: against the obvious build",
        f"{obvious * steps / median(walls):,.0f}x ({1e6 * obvious:,.0f} µs)",
    )


def _seconds_of(*command: Any) -> float:
    """Run a command, and return the seconds that it took."""
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


def start_up(repeats: int) -> Iterator[tuple[str, str]]:
    """Time an empty sweep against a bare Ray Tune script, both from the shell, yielding the figures."""
    ours, bare = [], []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rows.svm").write_text("1 1:1\n-1 1:-1\n")
        Path(folder, "s.toml").write_text(_EMPTY_SWEEP)
        command = [Path(sys.executable).with_name("irsmd"), "sweep", Path(folder, "s.toml"), "--out"]
        _seconds_of(*command, Path(folder, "compiles"), "--set", "run.engine=threads")
        for turn in range(repeats):
            ours.append(_seconds_of(*command, Path(folder, str(turn))))
            with private_home() as home, environment(HOME=str(home)):
                bare.append(_seconds_of(sys.executable, "-c", _BARE, home))
    ratios = [first / second for first, second in zip(ours, bare, strict=True)]
    yield "A bare script: Ray's start and one empty Tune trial", f"{median(bare):.1f} s"
    yield "An empty sweep", f"{median(ours):.1f} s, {median(ratios):.2f}x ({min(ratios):.2f} to {max(ratios):.2f})"


def measure(agaricus: Data, news20: Data, seconds: float, length: int, repeats: int) -> Iterator[tuple[str, str]]:
    """Time whole sweeps on Ray, yielding each description and its figure."""
    with connected(cpus=CORES):
        obvious = [_obvious(agaricus), _obvious(news20)]
        for paths in (1, 10):
            grid = {"gamma0": {"from": 1, "to": 10, "num": 1000}}
            took = _sweep(agaricus, grid, iterations=1000, paths=paths).wall
            yield f"{1000 * paths:,} runs of 1,000 steps, Ray already up", f"{took:.1f} s, {took / paths:.2f} ms a run"
    for data, points, slow in zip((agaricus, news20), (GRID, TEXT_GRID), obvious, strict=True):
        yield from _against_one_core(data, points, slow, seconds, length, repeats)
