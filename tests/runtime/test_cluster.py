"""The real `ray up`, `ray submit`, job API and `sbatch`, on two hosts that share no files of the sweep."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
import ray
import yaml

from irsmd_dist.core.kernel_cache import cache_folder
from irsmd_dist.results.workspace import Workspace
from tests.helpers import (
    ROOT,
    assert_same_results,
    irsmd_here,
    random_rows,
    read_plainly,
    write_libsvm,
    write_sweep_lasting,
)

SWEEP = """
[problem]
data = "rows.svm"
set = { box = [-1, 1] }
reference = "none"
[[grid]]
r = [-1, 0.5]
[run]
paths = 4
wait_seconds = 240
"""

# The data of the first sweep is sent to the head alone. A job's working folder reaches both nodes.
LAPTOP = """
set -ex
cd "$1"
ray up --yes --no-config-cache "$2/cluster.yaml"
trap 'ray exec "$2/cluster.yaml" "tail -n 30 /tmp/ray/session_latest/logs/monitor.log" 2>&1 | cut -c -150' ERR
ray rsync-up "$2/cluster.yaml" "$2/job/" '~/private/'
ray submit "$2/cluster.yaml" cluster/submit.py -- sweep private/sweep.toml --out results/submit --set run.nodes=2
ray dashboard "$2/cluster.yaml" &
until (: < /dev/tcp/127.0.0.1/8265) 2>/dev/null; do sleep 0.2; done
ray job submit --address http://127.0.0.1:8265 --working-dir "$2/job" -- irsmd sweep sweep.toml --out '~/results/job'
irsmd sweep "$2/job/sweep.toml" --address http://127.0.0.1:8265 --out "$2/fetched/address"

on() { ssh -i "$scratch/keys/user" -o StrictHostKeyChecking=no "$@"; }
scratch=$2
for host in head worker; do on $host "bash '$1/tests/runtime/slurm.sh'"; done
trap 'on head "tail -n 30 slurm-*.out /tmp/slurm/log"' ERR
on head "unset RAY_OVERRIDE_RESOURCES; SLURM_CONF=/tmp/slurm/slurm.conf timeout 280 sbatch --wait --cpus-per-task=1 \
  --mem=3000 irsmd-dist/cluster/slurm.sbatch private/sweep.toml --out results/sbatch && cat slurm-*.out"
ray rsync-down "$2/cluster.yaml" '~/results/' "$2/fetched/"
"""


@pytest.fixture(scope="module")
def fetched(tmp_path_factory):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin:/sbin"
    if missing := [
        tool
        for tool in ("unshare", "ip", "sshd", "ssh", "rsync", "slurmctld", "slurmd", "munged")
        if not shutil.which(tool, path=path)
    ]:
        pytest.skip(f"needs {', '.join(missing)}")
    probe = ["unshare", "--net", "--pid", "--mount", "--fork", "--mount-proc", "ip", "link", "add", "type", "veth"]
    if os.geteuid() or subprocess.run(probe, env={"PATH": path}, capture_output=True).returncode:
        pytest.skip("needs root, and the right to make namespaces")

    scratch = tmp_path_factory.mktemp("cluster")
    (scratch / "job").mkdir()
    write_libsvm(scratch / "job/rows.svm", *random_rows(200, 30))
    # Tune gives a free process the pack of one that is still starting, so a pack must outlast the other node's start.
    sweep_file = write_sweep_lasting(8, scratch / "job/sweep.toml", SWEEP)
    shutil.copy(ROOT / "sweeps/examples/mine.py", scratch / "job")
    sweep_file.write_text(f"{sweep_file.read_text()}\n[[grid]]\nmethod = 'mine.py:subgradient'\niterations = 2000")
    assert irsmd_here("sweep", sweep_file, "--out", scratch / "local").returncode == 0

    cluster = yaml.safe_load((ROOT / "cluster/local.yaml").read_text())
    cluster["provider"] |= {"head_ip": "10.77.0.2", "worker_ips": ["10.77.0.3"]}
    cluster["auth"] = {"ssh_user": "root", "ssh_private_key": str(scratch / "keys/user")}
    cluster["setup_commands"] = ["test -f ~/irsmd-dist/pyproject.toml -a -f ~/sweeps/quickstart.toml"]
    (scratch / "cluster.yaml").write_text(yaml.safe_dump(cluster))
    cache = cache_folder().parents[1]
    keep = ":".join(map(str, (ROOT, sys.prefix, sys.base_prefix, cache)))
    command = ["bash", ROOT / "tests/runtime/hosts.sh", scratch, "bash", "-c", LAPTOP, "laptop", ROOT, scratch]
    with (scratch / "log").open("w") as log:
        environment = {"PATH": path, "KEEP": keep, "XDG_CACHE_HOME": str(cache), "LANG": "C.UTF-8"}
        done = subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log, timeout=900)
    assert done.returncode == 0, (scratch / "log").read_text()[-5000:]
    return scratch


@pytest.mark.timeout(1000)
@pytest.mark.parametrize("way", ["submit", "job", "address", "sbatch"])
@pytest.mark.slow
def test_both_nodes_work_and_the_results_equal_a_local_sweep(fetched, way):
    folder = fetched / "fetched" / way
    assert folder.is_dir(), (fetched / "log").read_text()[-5000:]
    if way == "address":
        assert (fetched / "log").read_text().count("with 2 cores. The data is held in 2 shards on 2 nodes.") == 4
    else:
        nodes = Workspace(folder).read_progress().nodes
        assert len(nodes.shards) == len(nodes.trials) == 2
    assert_same_results(folder, fetched / "local")
    assert set(read_plainly(folder, "runs")["method"]) == {"ir-smd", "subgradient"}


@pytest.mark.parametrize("name", ["local", "aws"])
def test_cluster_files_fit_the_schema_and_leave_authentication_on(name):
    text = (ROOT / "cluster" / f"{name}.yaml").read_text()
    schema = json.loads((Path(ray.__file__).parent / "autoscaler/ray-schema.json").read_text())
    jsonschema.validate(yaml.safe_load(text), schema)
    assert "auth_mode" not in text.lower() and "0.0.0.0" not in text


def test_the_rayjob_runs_a_valid_command(sweep_file, tmp_path):
    job = yaml.safe_load((ROOT / "cluster/rayjob.yaml").read_text())
    own = {"/sweep/sweep.toml": sweep_file, "s3://BUCKET/results": tmp_path / "out"}
    program, *arguments = (own.get(word, word) for word in shlex.split(job["spec"]["entrypoint"]))
    assert (job["kind"], program) == ("RayJob", "irsmd") and irsmd_here(*arguments).returncode == 0
