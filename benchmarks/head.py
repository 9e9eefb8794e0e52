"""What a large cluster costs its head: a real sweep on text, on a real Ray, whose trials sleep for their steps.

The head does all that it would: it plans, runs Tune, hears the reports and stores the rows. Only the other side is
simulated. One machine cannot hold hundreds of workers' processes, so their actors lodge in a few, a thread each.
"""

import itertools
import os
import random
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
import psutil
import ray
from ray.air.execution.resources.request import AcquiredResources

from benchmarks.contenders import tables
from benchmarks.datasets import Data
from benchmarks.one_core import TEXT_GRID
from irsmd_dist.api.running import plan_for, run_here
from irsmd_dist.core.status import Status
from irsmd_dist.engine.driver import Outcome, Standing
from irsmd_dist.engine.executor import Ended, Report, Working
from irsmd_dist.engine.listener import Listener
from irsmd_dist.planning.packs import PACKS_A_SECOND
from irsmd_dist.results.schema import TRACES
from irsmd_dist.results.store import Progress
from irsmd_dist.runtime import tuning
from irsmd_dist.runtime.connect import connected
from irsmd_dist.runtime.nodes import Census
from irsmd_dist.runtime.private import environment
from irsmd_dist.runtime.trial import PackTrial, Posting
from irsmd_dist.spec.sweep_file import read_sweep

_HOSTS, _WINDOW_SECONDS = 4, 30
_RUNS, _STEP_SECONDS = 64, 1e-7  # a pack, and one step of one run on text


class Sleeper(PackTrial):
    """It logs when it sleeps. Its first pack is cut short at random, so that packs end evenly, as in a long sweep."""

    def setup(self, config: dict[str, Any], *_: Any, **__: Any) -> None:
        self._linger, self._share, self._name = False, random.random(), uuid.uuid4().hex
        self.reset_config(config)

    def _perform(self, posting: Posting) -> Iterator[Report]:
        pack, depot, standing = posting.task.pack, posting.task.depot, Standing(0.5, 1, 1.0, 1.0)
        left, self._share = self._share * _RUNS * pack.lockstep.iterations * _STEP_SECONDS, 1.0
        depot.save_state(pack.id, pack.members(), {"step": np.ones(1)})
        while left > 0:
            with (depot.folder.parent / "sleeps" / self._name).open("a") as log:
                print(time.time(), time.time() + (seconds := min(left, posting.pace)), file=log)
            time.sleep(seconds)
            if left := left - seconds:
                yield Working(pack.id, standing, None)
        names, none = TRACES.names[1:], np.zeros((0, 1))  # all but `run_id`
        trace = {name: np.ones((posting.task.run.checkpoints, _RUNS)) for name in names}
        columns = {"f_scale": np.ones(_RUNS), "nonzeros": np.ones(_RUNS, int)}
        outcome = Outcome([Status.OK] * _RUNS, [None] * _RUNS, trace, columns, np.arange(0), none, none)
        yield Ended(pack.id, standing, outcome, f"pack-{pack.id}.parquet")


class Host:
    """An actor in which many trials lodge."""

    def __init__(self) -> None:
        self._lodgers: dict[int, Sleeper] = {}

    def call(self, number: int, method: str, *arguments: Any, **options: Any) -> Any:
        if method == "__ray_ready__":
            self._lodgers[number] = Sleeper(**options)
            return True
        return getattr(self._lodgers[number], method)(*arguments, **options)


class _Lodger:
    """What Tune takes for the handle of a trial's actor."""

    def __init__(self, host: Any, number: int, **options: Any) -> None:
        self._call, self._options = partial(host.call.remote, number), options

    def __getattr__(self, method: str) -> Any:
        return SimpleNamespace(remote=partial(self._call, method, **self._options if method == "__ray_ready__" else {}))


@contextmanager
def _lodging(cores: int) -> Iterator[None]:
    hosts = [ray.remote(Host).options(num_cpus=0, max_concurrency=cores).remote() for _ in range(_HOSTS)]
    places, kill = zip(itertools.cycle(hosts), itertools.count()), ray.kill
    actor_class = SimpleNamespace(remote=lambda **options: _Lodger(*next(places), **options))
    with (
        mock.patch.object(AcquiredResources, "annotate_remote_entities", lambda *_: [actor_class]),
        mock.patch.object(ray, "kill", lambda actor: isinstance(actor, _Lodger) or kill(actor)),
    ):
        yield


class _Meter(Listener):
    """Once each core has a trial, it takes two readings of the time, the head's processor time and the packs."""

    def __init__(self, sleeps: Path, cores: int) -> None:
        self.readings: list[tuple[float, float, float, int]] = []
        self._sleeps, self._cores = sleeps, cores

    def progress(self, progress: Progress) -> None:
        if self.readings:
            if time.time() >= self.readings[0][0] + _WINDOW_SECONDS:
                self._read(progress)
                raise KeyboardInterrupt
        elif len(os.listdir(self._sleeps)) >= self._cores:
            self._read(progress)

    def _read(self, progress: Progress) -> None:
        own = psutil.Process()
        (control,) = (child for child in own.children() if child.name() == "gcs_server")
        seconds = (sum(process.cpu_times()[:2]) for process in (own, control))
        self.readings.append((time.time(), *seconds, progress.finished // _RUNS))


def _cluster(data: Data, cores: int, lodged: bool) -> str:
    """Its packs are the shortest that the planner aims for on so many cores, so the head is as busy as it gets."""
    steps, packs = int(cores / PACKS_A_SECOND / _RUNS / _STEP_SECONDS), 2 * cores + 4 * PACKS_A_SECOND * _WINDOW_SECONDS
    run = {"engine": "ray", "iterations": steps, "paths": packs, "pack_width": _RUNS, "solutions_gb": 1e6}
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as exits:
        (sleeps := Path(scratch, "sleeps")).mkdir()
        meter, out = _Meter(sleeps, cores), Path(scratch, "out")
        plan = plan_for(read_sweep(tables(data, TEXT_GRID, **run)), out, meter)
        exits.enter_context(environment(RAY_enable_worker_prestart="0", RAY_prestart_worker_first_driver="0"))
        exits.enter_context(connected(cpus=cores))
        exits.enter_context(_lodging(cores) if lodged else nullcontext())
        exits.enter_context(mock.patch.object(tuning, "PackTrial", Sleeper))
        exits.enter_context(mock.patch.object(Census, "least", lambda *_, **__: 4e9))  # bytes for each core
        began = time.time()
        with suppress(KeyboardInterrupt):
            run_here(plan, out, "auto", meter)
        (filled, *_), (end, *_) = meter.readings
        asleep = sum(np.diff(np.loadtxt(log, ndmin=2).clip(filled, end)).sum() for log in sleeps.iterdir())
    own, control, ended = np.diff(meter.readings, axis=0)[0, 1:] / (end - filled)
    return (
        f"{asleep / cores / (end - filled):.1%} busy, filled in {filled - began:.0f} s; {ended:.1f} packs a second; "
        f"the head's sweep {own:.0%} of a core, its Ray {control:.0%}"
    )


def measure(news20: Data) -> Iterator[tuple[str, str]]:
    yield "16 cores, a process each", _cluster(news20, 16, lodged=False)
    for cores in (16, 400, 1600):
        yield f"{cores:,} cores, a thread each", _cluster(news20, cores, lodged=True)
