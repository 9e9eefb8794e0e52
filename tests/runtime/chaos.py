"""Kill parts of running sweeps with SIGKILL, and compare each result with an undisturbed sweep's.

python -m tests.runtime.chaos [KILLS [SEED]]
"""

import contextlib
import os
import random
import subprocess
import sys
import tempfile
import time
import tomllib
from collections import Counter
from pathlib import Path

import psutil

from irsmd_dist.results.workspace import Workspace
from irsmd_dist.runtime.private import environment, prepare_for_private_ray, private_home
from tests.helpers import IRSMD, assert_same_results, random_rows, write_libsvm, write_sweep_lasting

VICTIMS = ("sweep", "shard", "trial", "node")
_TITLES = {"shard": "ray::Shard", "trial": "ray::PackTrial"}
_FORMS = ("auto", "factored", "evaluated", "search")
_EVALUATED_STEPS = 1000  # each is a call, so a shard is in the middle of one nearly all the time
_PACK_SECONDS = 4
_KILLS_A_SWEEP = 10
_SWEEP = """
[problem]
data = "rows.svm"
set = { box = [-1, 1] }
reference = "none"
[grid]
gamma0 = [0.1, 0.3, 1]
r = [-1, 0.5]
[run]
paths = 4
shards = 2
save_seconds = 0
"""
_SEARCH = """
problem = {{ data = "rows.svm", set = {{ box = [-1, 1] }}, reference = "none" }}
search = {{ steps = {} }}
run = {{ shards = 2, save_seconds = 0 }}
"""
_SEARCH_RUNS = 16  # its budget, in runs of the sweep


class Gate:
    """A switch that holds packs part of the way, so that a test can act on a running sweep without a race."""

    def __init__(self, file):
        self._file = file

    def close(self, first_path=0):
        """Hold the packs on this sample path and on later ones."""
        (draft := self._file.with_suffix(".draft")).write_text(str(first_path))
        draft.replace(self._file)

    def open(self):
        self._file.unlink(missing_ok=True)


@contextlib.contextmanager
def gated():
    """Provide an open gate, which the processes and Ray nodes that are started within the block obey."""
    paths = [str(Path(__file__).with_name("gate")), *filter(None, [os.environ.get("PYTHONPATH")])]
    with (
        tempfile.TemporaryDirectory() as folder,
        environment(PYTHONPATH=os.pathsep.join(paths), IRSMD_TEST_GATE=f"{folder}/gate"),
    ):
        yield Gate(Path(folder, "gate"))


class Nodes:
    """Several nodes on this machine, as quiet as the product's own Ray."""

    def __init__(self, home):
        from ray.cluster_utils import Cluster

        self._home, self.cluster, self.workers = str(home), Cluster(shutdown_at_exit=False), []

    def start_head(self, head_cpus, dashboard):
        quick = {
            "health_check_initial_delay_ms": 0,
            "health_check_period_ms": 500,
            "health_check_failure_threshold": 10,
        }
        self._start(num_cpus=head_cpus, include_dashboard=dashboard, dashboard_host="127.0.0.1", _system_config=quick)

    def _start(self, **options):
        with environment(HOME=self._home):
            return self.cluster.add_node(object_store_memory=200 << 20, **options)

    def add(self):
        self.workers.append(self._start(num_cpus=1))

    def replace(self):
        self.cluster.remove_node(self.workers.pop(), allow_graceful=False)
        self.add()


@contextlib.contextmanager
def nodes(head_cpus=1, dashboard=False):
    assert prepare_for_private_ray()
    with private_home() as home:
        (home / "ray").mkdir()
        started = Nodes(home)
        try:
            started.start_head(head_cpus, dashboard)
            yield started
        finally:
            started.cluster.shutdown()


class Trial:
    """One sweep on a cluster, to be disturbed. Without `steps`, its packs are sized to last a few seconds."""

    def __init__(self, cluster, folder, serve, name, steps=None):
        self._cluster, self.out, self.log = cluster, folder / f"{serve}-{name}", folder / f"{serve}-{name}.log"
        if not (folder / "sweep.toml").exists():
            write_libsvm(folder / "rows.svm", *random_rows(200, 30))
            if steps:
                (folder / "sweep.toml").write_text(f"{_SWEEP}iterations = {steps}")
            else:
                write_sweep_lasting(_PACK_SECONDS, folder / "sweep.toml", _SWEEP)
            steps = tomllib.loads((folder / "sweep.toml").read_text())["run"]["iterations"]
            (folder / "search.toml").write_text(_SEARCH.format(_SEARCH_RUNS * steps))
        file, serving = ("search.toml", "auto") if serve == "search" else ("sweep.toml", serve)
        self._command = [IRSMD, "sweep", folder / file, "--out", self.out, "--address", cluster.cluster.address]
        self._command += ["--set", f"run.serve={serving}"]
        if serve == "evaluated":
            self._command += ["--set", f"run.iterations={_EVALUATED_STEPS}"]
        self._start()

    def _start(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log)

    def wait_for_work(self):
        """Wait until some pack has saved its state, and so is part of the way. Return whether one did."""
        while self.process.poll() is None:
            if any(self.out.glob(".irsmd/*.npz")):
                return True
            time.sleep(0.05)
        return False

    def kill(self, victim, rng):
        """Kill one victim of the given kind among this process's descendants, and return whether there was one."""
        while self.process.poll() is None and Workspace(self.out).read_progress().fraction != 1:
            if victim == "node":
                self._cluster.replace()
                return True
            if victim == "sweep":
                self.process.kill()
                self.process.wait()
                self._start()
                return True
            with contextlib.suppress(psutil.Error):
                family = psutil.Process().children(recursive=True)
                alive = [child for child in family if child.status() != psutil.STATUS_ZOMBIE]
                if found := [child for child in alive if "".join(child.cmdline()[:1]).startswith(_TITLES[victim])]:
                    rng.choice(found).kill()
                    return True
            time.sleep(0.1)
        return False

    def finish(self):
        try:
            assert self.process.wait(timeout=300) == 0, self.log.read_text()
        finally:
            self.process.kill()
        return self.out


def main(kills=200, seed=0):
    rng, tally, sweeps = random.Random(seed), Counter(), 0
    with tempfile.TemporaryDirectory() as scratch, nodes() as cluster:
        cluster.add()
        calm = {serve: Trial(cluster, Path(scratch), serve, "calm").finish() for serve in _FORMS}
        while tally.total() < kills:
            serve = _FORMS[sweeps % len(_FORMS)]
            trial, landed = Trial(cluster, Path(scratch), serve, sweeps), []
            while len(landed) < min(_KILLS_A_SWEEP, kills - tally.total()):
                time.sleep(rng.uniform(0.5, 5))
                if not trial.kill(victim := rng.choice(VICTIMS), rng):
                    break
                landed.append(victim)
            assert_same_results(trial.finish(), calm[serve])
            tally.update(landed)
            sweeps += 1
            print(f"{serve}, after killing {', '.join(landed) or 'nothing'}: the same results", flush=True)
    print(f"{tally.total()} kills in {sweeps} sweeps, {dict(tally)}: no run was lost, doubled or changed.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
