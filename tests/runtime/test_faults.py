import random
import subprocess

import pandas as pd
import pytest
import ray

from irsmd_dist.runtime.connect import connected
from irsmd_dist.runtime.nodes import working_nodes
from irsmd_dist.runtime.problem_server import serving
from irsmd_dist.runtime.shards import ShardActors
from tests.helpers import IRSMD, ROOT, assert_same_results, irsmd_here
from tests.runtime.chaos import VICTIMS, Trial, gated, nodes

pytestmark = pytest.mark.slow


class TestKills:
    @pytest.fixture(scope="class")
    @classmethod
    def setting(cls, tmp_path_factory):
        folder = tmp_path_factory.mktemp("kills")
        with gated() as gate, nodes() as cluster:
            cluster.add()
            yield cluster, gate, folder, Trial(cluster, folder, "factored", "calm", steps=200_000).finish()

    def test_shards_go_to_the_nodes_in_turn(self, setting):
        cluster, *_ = setting
        with connected(cluster.cluster.address), serving({}, 0) as server:
            shards = ShardActors(server, list(working_nodes()), 8, 0).first
            assert len(working_nodes()) == 2
            assert ray.get([shard.load.remote([]) for shard in shards]) == 4 * list(working_nodes())

    @pytest.mark.parametrize("victim", VICTIMS)
    def test_each_run_ends_once_and_unchanged(self, setting, victim):
        cluster, gate, folder, calm = setting
        gate.close()
        trial = Trial(cluster, folder, "factored", victim)
        killed = trial.wait_for_work() and trial.kill(victim, random.Random(0))
        gate.open()
        assert_same_results(trial.finish(), calm)
        assert killed, f"the sweep ended before a {victim} could be killed"
        assert "raylet" not in trial.log.read_text()
        assert not list(trial.out.glob(".irsmd/*.npz"))


def test_a_sweep_without_a_cpu_says_so_and_starts_when_a_node_joins(tmp_path):
    with nodes(head_cpus=0) as cluster:
        arguments = ["sweep", ROOT / "sweeps/quickstart.toml", "--out", tmp_path, "--address", cluster.cluster.address]
        arguments += ["--set", "run.iterations=10", "--set", "problem.reference=none", "--set", "run.shards=1"]
        stuck = irsmd_here(*arguments, "--set", "run.wait_seconds=1")
        assert stuck.returncode == 1
        assert "a node with a CPU" in stuck.stderr and "Traceback" not in stuck.stderr

        with subprocess.Popen([IRSMD, *arguments], stderr=subprocess.PIPE, text=True) as waiting:
            assert any(line.startswith("Waiting for a node") for line in waiting.stderr)
            cluster.add()
            waiting.communicate()
        assert waiting.returncode == 0
    assert set(pd.read_parquet(tmp_path / "runs")["status"]) == {"ok"}
