"""Data and results on an S3 server."""

import subprocess
import time

import numpy as np
import pytest

import irsmd_dist
from irsmd_dist.planning.plan import Plan
from irsmd_dist.results.places import Uri, names_in
from irsmd_dist.results.workspace import Workspace
from irsmd_dist.spec.sweep_file import read_sweep
from tests.helpers import (
    IRSMD,
    assert_same_results,
    irsmd,
    irsmd_here,
    random_rows,
    read_plainly,
    run_here,
    write_libsvm,
)
from tests.runtime.chaos import gated, nodes

WIDE = """
[problem]
data = "rows.svm"
reference = "none"
[grid]
method = "ir-smd-prox"
gamma0 = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]
[run]
paths = 4
save_seconds = 0
pack_width = 8
iterations = 20_000
"""


@pytest.mark.slow
def test_parts_behind_a_uri_give_what_the_same_files_on_disk_give(s3, tmp_path):
    (tmp_path / "parts").mkdir()
    for seed in range(3):
        path = write_libsvm(tmp_path / f"parts/{seed}.svm", *random_rows(seed=seed))
        Uri(s3(f"parts/{path.name}")).write_bytes(path.read_bytes())
    (tmp_path / "s.toml").write_text('[problem]\ndata = "parts"\nreference = "none"\n[run]\ncpus = 1\niterations = 500')
    remote = ["--set", f"problem.data={s3('parts')}", "--set", "run.shards=2"]
    done = irsmd("sweep", tmp_path / "s.toml", "--out", tmp_path / "s3", *remote)
    assert done.returncode == 0, done.stderr
    expected = run_here(Plan(read_sweep(tmp_path / "s.toml")))
    found = read_plainly(tmp_path / "s3", "solutions").set_index("run_id")["x"]
    assert {key: x.tolist() for key, x in found.items()} == {key: run["x"].tolist() for key, run in expected.items()}


@pytest.mark.slow
def test_a_sweep_on_two_nodes_is_watched_killed_resumed_and_reported(s3, tmp_path):
    write_libsvm(tmp_path / "rows.svm", *random_rows(50, 20_000, density=0.002))
    sweep_file, out = tmp_path / "s.toml", s3("results")
    sweep_file.write_text(WIDE)
    assert irsmd_here("sweep", sweep_file, "--out", tmp_path / "here", "--set", "run.engine=threads").returncode == 0

    def is_half_way():
        """Whether three packs have finished and are stored, and the fourth waits at the gate with its state saved."""
        progress = Workspace(Uri(out)).read_progress()
        return (progress.finished, progress.running) == (24, 8) and len(irsmd_dist.load(out).runs) == 24

    with gated() as gate, nodes() as cluster:
        cluster.add()
        gate.close(first_path=3)
        arguments = ["sweep", sweep_file, "--out", out, "--address", cluster.cluster.address]
        with subprocess.Popen([IRSMD, *arguments]) as process:
            while process.poll() is None and not is_half_way():
                time.sleep(0.3)
            watched, nodes_used = irsmd_here("status", out).stdout, Workspace(Uri(out)).read_progress().nodes
            process.kill()
        assert watched.startswith("Running. ") and len(nodes_used.shards) == 2
        assert irsmd_here("status", out).stdout.startswith("Stopped, with the state of")
        before = irsmd_dist.load(out).runs
        gate.open()
        resumed = irsmd(*arguments)
    assert resumed.returncode == 0 and f"{len(before)} of 32 runs are in" in resumed.stderr
    assert_same_results(out, tmp_path / "here")
    assert np.isin(before["seconds"], read_plainly(out, "runs")["seconds"]).all()
    assert sum(name.startswith("pack-") for name in names_in(Uri(out) / "solutions")) >= 4
    assert irsmd_here("status", out).stdout.startswith("Finished.")
    assert irsmd_here("report", out).returncode == 0 and (Uri(out) / "report.html").exists()
