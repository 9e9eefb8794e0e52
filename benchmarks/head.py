"""A benchmark of the load that a large cluster puts on its head node: a real sweep on Ray, whose trials only sleep.

The head does all that it would: it plans, runs Tune, receives the reports and stores the rows. Only the workers are
simulated. One machine cannot hold hundreds of worker processes, so the trials run as threads in a few.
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
from irsmd_dist.api.preparing import prepare_sweep
from irsmd_dist.api.running import run_on_ray
from irsmd_dist.core.status import Status
from irsmd_dist.engine.driver import Outcome, PackProgress
from irsmd_dist.engine.executor import Ended, Report, Working
from irsmd_dist.engine.listener import Listener
from irsmd_dist.planning.packs import PACKS_A_SECOND
from irsmd_dist.results.schema import TRACES
from irsmd_dist.results.store import Progress
from irsmd_dist.runtime import tuning
from irsmd_dist.runtime.connect import connected
from irsmd_dist.runtime.nodes import ClusterNodes
from irsmd_dist.runtime.private import environment
from irsmd_dist.runtime.trial import Assignment, PackTrial
from irsmd_dist.spec.sweep_file import read_sweep

_HOSTS, _WINDOW_SECONDS = 4, 30
_RUNS, _STEP_SECONDS = 64, 1e-7  # a pack, and one step of one run on text


class SleepingTrial(PackTrial):
    """A Tune trial that sleeps for as long as its pack would compute, and logs when it sleeps.

    Its first pack is cut short at random, so that packs end at evenly spread times, as in a long sweep.
    """

    def setup(self, config: dict[str, Any], *_: Any, **__: Any) -> None:
        self._stay_idle, self._share, self._name = False, random.random(), uuid.uuid4().hex
        self.reset_config(config)

    def _perform(self, assignment: Assignment) -> Iterator[Report]:
        pack, access, progress = (
            assignment.task.pack,
            assignment.task.storage.direct_access,
            PackProgress(0.5, 1, 1.0, 1.0),
        )
        left, self._share = self._share * _RUNS * pack.lockstep.iterations * _STEP_SECONDS, 1.0
        access.save_state(pack.id, pack.members(), {"step": np.ones(1)})
        while left > 0:
            with (access.folder.parent / "sleeps" / self._name).open("a") as log:
                print(time.time(), time.time() + (seconds := min(left, assignment.pace)), file=log)
            time.sleep(seconds)
            if left := left - seconds:
                yield Working(pack.id, progress, None)
        names, none = TRACES.names[1:], np.zeros((0, 1))  # all but `run_id`
        trace = {name: np.ones((assignment.task.run.checkpoints, _RUNS)) for name in names}
        columns = {"f_scale": np.ones(_RUNS), "nonzeros": np.ones(_RUNS, int)}
        outcome = Outcome([Status.OK] * _RUNS, [None] * _RUNS, trace, columns, np.arange(0), none, none)
        yield Ended(pack.id, progress, outcome, f"pack-{pack.id}.parquet")


class TrialHost:
    """A Ray actor that runs many simulated trials, each in a thread."""

    def __init__(self) -> None:
        self._trials: dict[int, SleepingTrial] = {}

    def call(self, number: int, method: str, *arguments: Any, **options: Any) -> Any:
        """Call a method of the trial with this number, creating the trial at Tune's first call."""
        if method == "__ray_ready__":
            self._trials[number] = SleepingTrial(**options)
            return True
        return getattr(self._trials[number], method)(*arguments, **options)


class _HostedTrialHandle:
    """A stand-in for the handle of a trial's actor, which forwards Tune's calls to a `TrialHost`."""

    def __init__(self, host: Any, number: int, **options: Any) -> None:
        self._call, self._options = partial(host.call.remote, number), options

    def __getattr__(self, method: str) -> Any:
        return SimpleNamespace(remote=partial(self._call, method, **self._options if method == "__ray_ready__" else {}))


@contextmanager
def _trials_in_threads(cores: int) -> Iterator[None]:
    """Make Tune run its trials as threads of a few `TrialHost` actors, for the length of a `with` block."""
    hosts = [ray.remote(TrialHost).options(num_cpus=0, max_concurrency=cores).remote() for _ in range(_HOSTS)]
    places, kill = zip(itertools.cycle(hosts), itertools.count()), ray.kill
    actor_class = SimpleNamespace(remote=lambda **options: _HostedTrialHandle(*next(places), **options))
    with (
        mock.patch.object(AcquiredResources, "annotate_remote_entities", lambda *_: [actor_class]),
        mock.patch.object(ray, "kill", lambda actor: isinstance(actor, _HostedTrialHandle) or kill(actor)),
    ):
        yield


class _LoadMeter(Listener):
    """A listener that measures the head's load over a fixed window, which starts once every core has a trial."""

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
        """Record the time, the processor time of the sweep and of Ray's control store, and the packs finished."""
        own = psutil.Process()
        (control,) = (child for child in own.children() if child.name() == "gcs_server")
        seconds = (sum(process.cpu_times()[:2]) for process in (own, control))
        self.readings.append((time.time(), *seconds, progress.finished // _RUNS))


def _cluster(data: Data, cores: int, in_threads: bool) -> str:
    """Simulate a sweep on this many cores, and return a line on how busy the cores and the head were.

    The packs are the shortest that the planner makes for so many cores, so the head is as busy as it gets.
    """
    steps, packs = int(cores / PACKS_A_SECOND / _RUNS / _STEP_SECONDS), 2 * cores + 4 * PACKS_A_SECOND * _WINDOW_SECONDS
    run = {"engine": "ray", "iterations": steps, "paths": packs, "pack_width": _RUNS, "solutions_gb": 1e6}
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as exits:
        (sleeps := Path(scratch, "sleeps")).mkdir()
        meter, out = _LoadMeter(sleeps, cores), Path(scratch, "out")
        prepared = prepare_sweep(read_sweep(tables(data, TEXT_GRID, **run)), out, meter)
        exits.enter_context(environment(RAY_enable_worker_prestart="0", RAY_prestart_worker_first_driver="0"))
        exits.enter_context(connected(cpus=cores))
        exits.enter_context(_trials_in_threads(cores) if in_threads else nullcontext())
        exits.enter_context(mock.patch.object(tuning, "PackTrial", SleepingTrial))
        exits.enter_context(mock.patch.object(ClusterNodes, "least", lambda *_, **__: 4e9))  # bytes for each core
        began = time.time()
        with suppress(KeyboardInterrupt):
            run_on_ray(prepared, "auto", meter)
        (filled, *_), (end, *_) = meter.readings
        asleep = sum(np.diff(np.loadtxt(log, ndmin=2).clip(filled, end)).sum() for log in sleeps.iterdir())
    own, control, ended = np.diff(meter.readings, axis=0)[0, 1:] / (end - filled)
    return (
        f"{asleep / cores / (end - filled):.1%} busy, filled in {filled - began:.0f} s; {ended:.1f} packs a second; "
        f"the head's sweep {own:.0%} of a core, its Ray {control:.0%}"
    )


def measure(news20: Data) -> Iterator[tuple[str, str]]:
    """Measure the head's load at several cluster sizes, yielding each size's description and its figures."""
    yield "16 cores, a process each", _cluster(news20, 16, in_threads=False)
    for cores in (16, 400, 1600):
        yield f"{cores:,} cores, a thread each", _cluster(news20, cores, in_threads=True)
