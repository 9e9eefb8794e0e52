"""Ray's real autoscaler, with nodes on this machine, in a PID namespace of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import ROOT

_ISOLATED = ["unshare", "--pid", "--mount", "--fork", "--kill-child", "--mount-proc"]


@pytest.mark.slow
def test_a_head_without_cpus_gets_as_many_nodes_as_the_work_repays(tmp_path):
    if os.geteuid() or subprocess.run([*_ISOLATED, "true"], capture_output=True).returncode:
        pytest.skip("needs root, and the right to make namespaces")
    path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    command = [*_ISOLATED, sys.executable, "-m", "tests.runtime.autoscaled", tmp_path]
    with (tmp_path / "log").open("w") as log:
        done = subprocess.run(command, cwd=ROOT, env=os.environ | path, stdout=log, stderr=log, timeout=600)
    assert done.returncode == 0, (tmp_path / "log").read_text()[-5000:]
    seen = json.loads((tmp_path / "seen.json").read_text())
    assert seen["head"] not in seen["shards"] + seen["trials"] + seen["shard_actors"]
    assert len(seen["trials"]) == 2 and set(seen["trials"]) == set(seen["shards"]) == set(seen["shard_actors"])
