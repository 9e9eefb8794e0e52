"""The installed command, with the Ray that it starts for itself."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest

from irsmd_dist.results.states import StateFiles
from irsmd_dist.results.workspace import Workspace
from tests.helpers import (
    IRSMD,
    ROOT,
    assert_same_results,
    irsmd,
    irsmd_here,
    python,
)
from tests.runtime.chaos import gated


@pytest.mark.slow
def test_the_private_ray_is_quiet(tmp_path):
    """With an empty home, and proxies that must hear nothing, Ray listens on loopback and leaves nothing behind."""
    home, listeners, family = tmp_path / "home", set(), set()
    home.mkdir()
    with socket.create_server(("127.0.0.1", 0)) as proxy, (tmp_path / "log").open("w") as log:
        address = f"http://127.0.0.1:{proxy.getsockname()[1]}"
        environment = {"PATH": os.environ["PATH"], "HOME": str(home), "http_proxy": address, "https_proxy": address}
        environment["XDG_CACHE_HOME"] = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        environment["RAY_ADDRESS"] = address.removeprefix("http://")  # a stranger's cluster, not to be joined
        command = [IRSMD, "sweep", ROOT / "sweeps/quickstart.toml", "--set", "run.iterations=1000"]
        command += ["--address", "local"]
        process = psutil.Popen(command, cwd=tmp_path, env=environment, stdout=log, stderr=log)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                for member in [process, *process.children(recursive=True)]:
                    family.add(member)
                    listeners |= {link.laddr.ip for link in member.net_connections() if link.status == "LISTEN"}
            time.sleep(0.5)
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()
    output = (tmp_path / "log").read_text()
    assert process.returncode == 0, output
    assert listeners and listeners <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}
    assert not list(home.iterdir()) and not survivors(family)
    assert "Results are in results/quickstart" in output
    assert not re.search(r"INFO|WARN|\.cc:|pid=|\x1b", output), output


@pytest.mark.slow
def test_a_program_keeps_its_own_use_of_ray(sweep_file, tmp_path):
    """The private Ray is then a child's, which ends with its parent."""
    start = f"import os, ray, irsmd_dist; before = dict(os.environ); path = {str(sweep_file)!r}\n"
    sweep = "irsmd_dist.sweep(path, {!r}, overrides={{'run.engine': 'ray', 'run.iterations': {}}})"
    end = "; assert before == dict(os.environ) and not ray.is_initialized()"
    printed = python(f"{start}print(len({sweep.format(str(tmp_path / 'out'), 100)}.runs)){end}")
    assert printed == "2\n"
    irsmd_here("sweep", sweep_file, "--out", tmp_path / "threads")
    assert_same_results(tmp_path / "out", tmp_path / "threads")

    process = psutil.Popen([sys.executable, "-c", start + sweep.format(str(tmp_path / "endless"), 10**13)])
    while process.poll() is None and not Workspace(tmp_path / "endless").read_progress().steps:
        time.sleep(0.1)
    family = process.children(recursive=True)
    process.kill()
    assert len(family) > 3 and not survivors(family) and not Workspace(tmp_path / "endless").is_locked()


def test_the_quick_start_finds_the_sparsest_classifier(tmp_path):
    done = irsmd("sweep", ROOT / "sweeps/quickstart.toml", "--out", tmp_path)
    assert done.returncode == 0 and " on Ray, with " in done.stderr
    (best,) = json.loads(irsmd_here("best", tmp_path, "--json").stdout)
    assert best["h_star"] == pytest.approx(24.687, abs=1e-3)
    assert best["feasibility_gap"] < 1e-3 and best["h"] == pytest.approx(24.687, rel=0.02)
    assert best["distance"] < 0.03 and "The answer is good" in done.stdout


def survivors(family):
    def is_alive(member):
        with contextlib.suppress(psutil.NoSuchProcess):
            return member.is_running() and member.status() != psutil.STATUS_ZOMBIE

    deadline = time.monotonic() + 30
    while (family := list(filter(is_alive, family))) and time.monotonic() < deadline:
        time.sleep(0.1)
    return family


@pytest.mark.slow
def test_eight_shards_on_one_cpu(sweep_file, tmp_path):
    settings = ["--set", "run.shards=8", "--set", "run.serve=evaluated"]
    done = irsmd("sweep", sweep_file, "--out", tmp_path / "out", *settings)
    assert done.returncode == 0 and "with 1 core. The data is held in 8 shards" in done.stderr
    assert pd.read_parquet(tmp_path / "out/runs")["status"].tolist() == ["ok", "ok"]


@pytest.mark.parametrize("engine", ["threads", pytest.param("ray", marks=pytest.mark.slow)])
def test_signals_keep_the_work_and_the_next_start_goes_on(sweep_file, tmp_path, engine):
    arguments = ["sweep", sweep_file, "--set", "run.iterations=1e13", "--set", "run.save_seconds=0"]
    arguments += ["--set", f"run.engine={engine}", "--set", "run.cpus=2", "--out"]
    out, steps = tmp_path / "out", {}

    def saved_steps():
        states = {path.stem: StateFiles(Workspace(out)).load(path.stem) for path in out.glob(".irsmd/*.npz")}
        return {name: int(state["step"]) for name, state in states.items() if state}

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL):
        process = psutil.Popen([IRSMD, *arguments, out], stderr=subprocess.PIPE, text=True, start_new_session=True)
        while saved_steps() == steps and process.poll() is None:
            time.sleep(0.05)
        # After SIGKILL, Ray's two agents take another minute to notice.
        family = [
            child
            for child in process.children(recursive=True)
            if number != signal.SIGKILL or "Agent" not in child.name()
        ]
        if number == signal.SIGINT:
            assert Workspace(out).is_locked()
            os.killpg(process.pid, number)  # as a terminal does
        else:
            process.send_signal(number)
        errors = process.communicate()[1]
        if number != signal.SIGKILL:
            assert process.returncode == 130 and "Run the same command again" in errors and "Traceback" not in errors
        assert not survivors(family)
        before, steps = steps, saved_steps()
        assert steps != before and all(steps[name] >= step for name, step in before.items())
    assert irsmd_here("status", out).stdout.startswith("Stopped, with the state of")


@pytest.mark.slow
def test_a_folder_begun_on_one_engine_goes_on_with_the_other(sweep_file, tmp_path):
    sweep_file.write_text(sweep_file.read_text().replace("iterations = 100", "iterations = 200_000\nsave_seconds = 0"))
    out = tmp_path / "out"

    def saves():
        return {path.stat().st_mtime_ns for path in out.glob(".irsmd/*.npz")}

    with gated() as gate:
        gate.close()
        for engine, number in (("threads", signal.SIGKILL), ("ray", signal.SIGINT)):
            command, earlier = [IRSMD, "sweep", sweep_file, "--out", out, "--set", f"run.engine={engine}"], saves()
            with subprocess.Popen(command) as process:
                while process.poll() is None and saves() <= earlier:
                    time.sleep(0.05)
                process.send_signal(number)
            assert process.returncode in (-signal.SIGKILL, 130)
    for folder in (out, tmp_path / "whole"):
        assert irsmd("sweep", sweep_file, "--out", folder, "--set", "run.engine=threads").returncode == 0
    assert_same_results(out, tmp_path / "whole")


ORACLES = """
import irsmd_dist, sibling

def g(x, rng):
    if x[0] == 11: return 1 / 0
    if x[0] == 12: return {}["key"]
    if x[0] == 13: raise ValueError("[bold]thirteen")
    return sibling.slope(x)

def make():
    return irsmd_dist.PythonProblem(n=2, f=lambda x: x @ x, f_subgradient=g)
"""


@pytest.mark.slow
def test_three_errors_are_all_shown_and_only_those_runs_are_tried_again(tmp_path):
    (tmp_path / "mine.py").write_text(ORACLES)
    (tmp_path / "sibling.py").write_text("def slope(x): return 2 * x")
    (tmp_path / "s.toml").write_text(
        '[problem]\nkind = "python"\nfactory = "mine.py:make"\n'
        "[grid]\nx0 = [1, 11, 2, 12, 13]\ngamma0 = 0.1\n[run]\niterations = 50\ncpus = 1"
    )
    arguments = ["sweep", tmp_path / "s.toml", "--out", tmp_path / "out"]
    first, status = irsmd(*arguments), irsmd_here("status", tmp_path / "out")
    assert first.returncode == 1 and "Traceback" not in first.stderr
    for message in ("line 5: ZeroDivisionError", "line 6: KeyError: 'key'", "line 7: ValueError: [bold]thirteen"):
        assert f"mine.py, {message}" in first.stderr and message in status.stdout
    kept = pd.read_parquet(tmp_path / "out/runs").query("status == 'ok'").set_index("run_id")["seconds"]

    again = irsmd_here(*arguments, "--set", "run.engine=threads")
    assert again.returncode == 1 and "Computing 3 runs" in again.stderr

    # The mended function is new code, so its runs are made afresh beside the old ones.
    (tmp_path / "mine.py").write_text(re.sub(r"    if .*\n", "", ORACLES))
    mended = irsmd(*arguments)
    assert mended.returncode == 0 and "Computing 5 runs" in mended.stderr
    runs = pd.read_parquet(tmp_path / "out/runs").set_index("run_id")
    assert runs["status"].value_counts().to_dict() == {"ok": 7, "failed": 3} and runs["seconds"][kept.index].equals(
        kept
    )
    assert "Computing" not in irsmd_here(*arguments).stderr
    assert "Runs: 10\nRuns already stored: 5\n" in irsmd_here(*arguments, "--dry-run", "--set", "run.paths=2").stdout
    assert irsmd_here("status", tmp_path / "out").stdout.splitlines() == [
        "Finished.",
        "10 of 10 runs: 7 ok, 0 diverged, 3 failed.",
        "Old code, or settings outside the latest search, made 5 of them. Those are not ranked.",
    ]
