"""`--address http://…`, against a real job server on loopback, through a line that can be cut."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import urllib.request
from pathlib import Path

import numpy as np
import pytest

import irsmd_dist
from irsmd_dist.api.remote import archive, on_head
from irsmd_dist.runtime.job_api import JobApi
from irsmd_dist.runtime.private import environment
from tests.helpers import IRSMD, assert_same_results, irsmd_here, random_rows, write_libsvm
from tests.runtime.chaos import gated, nodes

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def head():
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    with environment(PATH=path), gated() as gate, nodes(dashboard=True) as cluster:
        cluster.gate = gate
        cluster.url = f"http://{cluster.cluster.head_node.webui_url}"
        yield cluster


class Line:
    """Passes connections on to the job server, or drops them while it is cut."""

    def __init__(self, url):
        host, port = url.removeprefix("http://").split(":")
        self._target, self._server, self.cut = (host, int(port)), socket.create_server(("127.0.0.1", 0)), False
        self.url = f"http://127.0.0.1:{self._server.getsockname()[1]}"
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        while True:
            near, _ = self._server.accept()
            if self.cut:
                near.close()
                continue
            far = socket.create_connection(self._target)
            for ends in ((near, far), (far, near)):
                threading.Thread(target=self._copy, args=ends, daemon=True).start()

    @staticmethod
    def _copy(source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)


def read_until(process, words):
    assert any(words in line for line in process.stderr), words


def test_the_trip_survives_a_cut_line_a_killed_laptop_and_ctrl_c(head, tmp_path):
    (tmp_path / "sweeps").mkdir()
    write_libsvm(tmp_path / "rows.svm", *random_rows())
    (tmp_path / "x0.txt").write_text("1\n" * 7)
    text = (
        f"[problem]\ndata = '../rows.svm'\n[grid]\nx0 = [0, '{tmp_path}/x0.txt']\n[run]\nsave_seconds = 0\npaths = 2\n"
    )
    sweep_file, line, out = tmp_path / "sweeps/s.toml", Line(head.url), tmp_path / "out"
    sweep_file.write_text(f"{text}iterations = 200_000")
    here = ["sweep", sweep_file, "--set", "run.engine=threads", "--out"]
    assert (
        irsmd_here(*here, out, "--set", "run.paths=1").returncode == irsmd_here(*here, tmp_path / "all").returncode == 0
    )
    kept = irsmd_dist.load(out).runs["seconds"]

    def start(*more):
        command = [IRSMD, "sweep", sweep_file, "--out", out, "--address", line.url, *more]
        return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    head.gate.close()
    with start() as first:
        read_until(first, "2 of 4 runs are in")
        first.send_signal(signal.SIGINT)
        assert "kept on the cluster" in first.communicate()[1] and first.returncode == 130
    with start() as second:
        read_until(second, "Job irsmd-")
        second.kill()
    other = irsmd_here("sweep", sweep_file, "--out", out, "--address", line.url, "--set", "run.seed=1")
    assert other.returncode == 2 and "another sweep is writing" in other.stderr
    with start() as third:
        read_until(third, "Job irsmd-")
        line.cut = True
        read_until(third, "is lost")
        line.cut = False
        head.gate.open()
        printed, errors = third.communicate()
    assert third.returncode == 0 and "The connection is back" in errors and " on Ray, with " in errors, errors
    assert f"Results are in {out}" in printed
    assert_same_results(out, tmp_path / "all")
    assert np.isin(kept, irsmd_dist.load(out).runs["seconds"]).all()
    sweeps = [job for job in JobApi(head.url, 0, print).jobs() if job["metadata"]]
    assert sorted(job["status"] for job in sweeps) == ["STOPPED", "SUCCEEDED"]
    assert "Computing" not in irsmd_here(*here, out).stderr


def test_a_factory_travels_with_its_modules_and_bad_input_is_named_here(head, tmp_path):
    (tmp_path / "beside.py").write_text("def slope(x, rng): return 2 * x")
    (tmp_path / "mine.py").write_text(
        "import irsmd_dist, beside\n"
        "def make(): return irsmd_dist.PythonProblem(n=2, f=lambda x: x @ x, f_subgradient=beside.slope)"
    )
    problem = {"kind": "python", "factory": f"{tmp_path}/mine.py:make"}
    tables = {"problem": problem, "grid": {"x0": 1, "gamma0": 0.1}, "run": {"iterations": 20}}
    there = irsmd_dist.sweep(tables, tmp_path / "out", address=head.url)
    alone = irsmd_dist.solve(irsmd_dist.PythonProblem(factory=problem["factory"]), x0=1, gamma0=0.1, iterations=20)
    np.testing.assert_array_equal(there.solutions["x"][0], alone.x)
    with pytest.raises(irsmd_dist.InputError, match=r"/nowhere/rows\.svm: no such file"):
        irsmd_dist.sweep({"problem": {"data": "/nowhere/rows.svm"}}, tmp_path / "bad", address=head.url)


def test_a_mismatch_of_versions_is_named(head, sweep_file, tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "_requirements", lambda: ["numpy>=99", "scipy>=1", "no-such-library>=1"])
    done = irsmd_here("sweep", sweep_file, "--out", tmp_path / "out", "--address", head.url)
    assert done.returncode == 2 and "scipy" not in done.stderr
    assert f"it has numpy {np.__version__}, and needs numpy>=99; it lacks no-such-library>=1." in done.stderr
    (found,) = on_head.mismatches({"python": [3, 99], "requires": []})
    assert "needs 3.99, as on the sending machine" in found


def test_what_is_no_job_server_is_named(head, sweep_file, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        closed = f"http://127.0.0.1:{server.getsockname()[1]}"
    arguments = ["sweep", sweep_file, "--out", tmp_path / "out", "--address"]
    for address in (closed, f"{head.url}/not/here"):
        done = irsmd_here(*arguments, address)
        assert done.returncode == 2 and "no Ray job server answers there" in done.stderr
    try:
        json.load(urllib.request.urlopen(f"{head.url}/api/jobs/"))
    except urllib.error.HTTPError:  # this version of Ray has tokens
        with environment(RAY_AUTH_TOKEN="another"):
            assert "refuses this machine's token" in irsmd_here(*arguments, head.url).stderr


def test_ray_address_is_honoured_unless_the_user_says_otherwise(head, sweep_file, tmp_path):
    arguments = ["sweep", sweep_file, "--set", "run.cpus=2", "--out"]
    with environment(RAY_ADDRESS=head.cluster.address):
        assert "on Ray, with 1 core." in irsmd_here(*arguments, tmp_path / "a").stderr
        assert "on Ray, with 2 cores." in irsmd_here(*arguments, tmp_path / "b", "--address", "local").stderr
        assert "without Ray" in irsmd_here(*arguments, tmp_path / "c", "--set", "run.engine=threads").stderr
    with environment(RAY_ADDRESS="ray://127.0.0.1:1"):
        assert "Use --address local" in irsmd_here(*arguments, tmp_path / "d").stderr
    assert_same_results(tmp_path / "a", tmp_path / "c")
    assert_same_results(tmp_path / "b", tmp_path / "c")
