"""The inside of test_autoscaler.py."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil

from irsmd_dist.results.workspace import Workspace
from irsmd_dist.runtime.private import environment, prepare_for_private_ray, private_home
from tests.helpers import IRSMD, random_rows, write_libsvm

assert os.getpid() == 1, "its Ray is ended by the end of its PID namespace"
assert prepare_for_private_ray()

# The id that Ray's provider of fake nodes expects of the head.
HEAD = "fffffffffffffffffffffffffffffffffffffffffffffffffff00000"
SWITCHES = {"RAY_FAKE_CLUSTER": "1", "RAY_enable_autoscaler_v2": "1", "AUTOSCALER_UPDATE_INTERVAL_S": "1"}
SWITCHES |= {"RAY_CLOUD_INSTANCE_ID": HEAD, "RAY_OVERRIDE_NODE_ID_FOR_TESTING": HEAD}
CLUSTER = {
    "cluster_name": "test",
    "max_workers": 2,
    "upscaling_speed": 1,
    "idle_timeout_minutes": 5,
    "provider": {
        "type": "external",  # as "fake_multinode", it would need a file that Ray's wheel lacks
        "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
        "launch_multiple": True,
        "head_node_id": HEAD,
    },
    "available_node_types": {
        "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
        "worker": {"resources": {"CPU": 1}, "node_config": {}, "min_workers": 0, "max_workers": 2},
    },
    "head_node_type": "ray.head.default",
    "auth": {},
    "file_mounts": {},
    "cluster_synced_files": [],
    "file_mounts_sync_continuously": False,
    "initialization_commands": [],
    "setup_commands": [],
    "head_setup_commands": [],
    "worker_setup_commands": [],
    "head_start_ray_commands": [],
    "worker_start_ray_commands": [],
}

folder = Path(sys.argv[1])
write_libsvm(folder / "rows.svm", *random_rows())
(folder / "s.toml").write_text(
    '[problem]\ndata = "rows.svm"\nreference = "none"\n[grid]\ngamma0 = 1\n[run]\niterations = 1e13\npaths = 2'
)
with private_home() as home, environment(HOME=str(home)):
    (home / "cluster.yaml").write_text(json.dumps(CLUSTER))
    start = ["ray", "start", "--head", "--num-cpus=0", "--include-dashboard=false"]
    subprocess.run([*start, f"--autoscaling-config={home}/cluster.yaml"], env=os.environ | SWITCHES, check=True)
    with subprocess.Popen([IRSMD, "sweep", folder / "s.toml", "--out", folder / "out", "--address", "auto"]) as sweep:
        while sweep.poll() is None:
            nodes = Workspace(folder / "out").read_progress().nodes
            shards = [process for process in psutil.process_iter(["name"]) if "ray::Shard" in process.info["name"]]
            if min(len(nodes.trials), len(nodes.shards), len(shards)) == 2:
                break
            time.sleep(0.5)
        raylets = [next(p for p in shard.parents() if p.name() == "raylet").cmdline() for shard in shards]
        hosts = [word.partition("=")[2] for words in raylets for word in words if word.startswith("--node_id=")]
        sweep.terminate()
        print((home / "ray/session_latest/logs/monitor.err").read_text()[-2000:])
    (folder / "seen.json").write_text(json.dumps(nodes._asdict() | {"head": HEAD, "shard_actors": hosts}))
