"""`irsmd sweep` and `irsmd status`, where Ray is beside the point."""

import json
import re

import pytest

from irsmd_dist.cli import progress
from irsmd_dist.results.store import Progress
from irsmd_dist.results.workspace import Workspace
from tests.helpers import irsmd, irsmd_here, python, real_data


def test_a_dry_run_counts_and_writes_nothing(sweep_file, tmp_path):
    done = irsmd("sweep", sweep_file, "--dry-run", "--set", "run.paths=3", cwd=tmp_path)
    assert "Points that meet Theorem 1: 1\n" in done.stdout and "Runs: 6\n" in done.stdout
    assert "to compute 6 runs." in done.stderr and not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "grid.gama0=1"], 'Did you mean "gamma0"?'),
        (["--set", "run.shards"], "KEY=VALUE"),
        (["--out", "."], "holds other files"),
        (["--out", "rows.svm"], "not a folder"),
        (["--out", "rows.svm/deeper", "--dry-run"], "rows.svm is not a folder"),
        (["--address", "127.0.0.1:9"], "no Ray head answers"),
        (["--address", "auto", "--set", "run.engine=threads"], "takes no address"),
        (["--set", "run.engine=thread"], 'Did you mean "threads"?'),
    ],
)
def test_bad_input_ends_with_status_2(sweep_file, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    done = irsmd("sweep", sweep_file, *arguments)
    assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["rows.svm", "s.toml"]


def test_help_imports_neither_ray_nor_numba():
    code = "import sys, atexit; from irsmd_dist.cli.main import main; atexit.register(lambda: print(*sys.modules))"
    assert not {"ray", "numba", "pandas"} & set(python(code + "; main(['sweep', '--help'])").split())


@pytest.mark.slow
def test_agaricus_from_sweep_to_predictions(tmp_path):
    (tmp_path / "s.toml").write_text(
        f'[problem]\ndata = "{real_data("agaricus.txt.train")}"\nset = {{ box = [-10, 10] }}\n[grid]\n'
        "a = [0.51, 0.55]\nb = [0.3, 0.4]\ngamma0 = [1, 3, 10, 30]\nlambda0 = [0.01, 0.03, 0.1, 0.3]\n"
        '[run]\niterations = 2_000_000\nengine = "threads"\n'
    )
    assert irsmd("sweep", tmp_path / "s.toml", "--out", tmp_path / "out").returncode == 0
    (best,) = json.loads(irsmd("best", tmp_path / "out", "--json").stdout)
    assert (best["f_star"], best["h_star"]) == (0, pytest.approx(17.05, abs=1e-4))
    assert best["f"] < 1e-3 and best["h"] == pytest.approx(17.05, rel=0.02)
    test = real_data("agaricus.txt.test")
    header, *predicted = (row.split(",")[0] for row in irsmd("predict", tmp_path / "out", test).stdout.split())
    right = [label == line.split()[0] for label, line in zip(predicted, test.read_text().splitlines(), strict=True)]
    assert header == "prediction" and sum(right) / len(right) >= 0.995


def test_a_small_sweep_names_its_engine_and_never_imports_ray(sweep_file, tmp_path):
    code = "import sys, atexit; from irsmd_dist.cli.main import main; atexit.register(lambda: print(*sys.modules))"
    arguments = ["sweep", str(sweep_file), "--out", str(tmp_path / "out")]
    printed = python(f"{code}; sys.stderr = sys.stdout; main({arguments})")
    assert "Computing 2 runs on this machine, with 1 core and" in printed and "ray" not in printed.split()


def test_a_dry_run_is_refused_a_folder_in_use(sweep_file, tmp_path):
    with Workspace(tmp_path / "out").locked():
        done = irsmd_here("sweep", sweep_file, "--out", tmp_path / "out", "--dry-run")
    assert done.returncode == 2 and "another sweep is writing" in done.stderr


@pytest.mark.parametrize("table", ["traces", "solutions"])
def test_status_the_dry_run_and_the_sweep_agree_on_a_deleted_part(sweep_file, tmp_path, table, monkeypatch):
    monkeypatch.setattr("irsmd_dist.results.parts.PART_BYTES", 1)  # so that none are merged
    out = tmp_path / "out"
    irsmd_here("sweep", sweep_file, "--out", out, "--set", "grid.a=0.4")
    irsmd_here("sweep", sweep_file, "--out", out)
    max((out / table).iterdir()).unlink()
    assert irsmd_here("status", out).stdout.startswith("Incomplete: the file with the traces or solutions of 1 run ")
    assert "Runs already stored: 1\n" in irsmd_here("sweep", sweep_file, "--out", out, "--dry-run").stdout
    assert "Computing 1 run " in irsmd_here("sweep", sweep_file, "--out", out).stderr
    assert irsmd_here("status", out).stdout.startswith("Finished.")


def test_solutions_left_out_on_purpose_are_not_missed(sweep_file, tmp_path):
    irsmd_here("sweep", sweep_file, "--out", tmp_path / "out", "--set", "run.solutions_gb=0", "--set", "grid.x0=[0, 9]")
    assert irsmd_here("status", tmp_path / "out").stdout.startswith("Finished.")


def test_a_warning_names_the_problems_that_it_concerns(sweep_file, tmp_path):
    axis = "grid.problem.set=[{ ball = 1 }, { ball = 9 }]"
    errors = irsmd_here("sweep", sweep_file, "--dry-run", "--set", axis, "--set", "grid.x0=[1, 5]").stderr
    assert 'rows.svm set={"ball": 1.0}: x0 = 1 lies outside' in errors and "Each problem: x0 = 5 lies" in errors


def test_progress_shows_steps_and_the_best_run_before_any_has_ended(sweep_file, tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "_LINE_SECONDS", 0)
    monkeypatch.setattr("irsmd_dist.engine.loop._PROGRESS_SECONDS", 0)
    monkeypatch.setattr("irsmd_dist.engine.executor._STRIDE_SECONDS", 0)
    errors = irsmd_here("sweep", sweep_file, "--out", tmp_path / "out").stderr
    line = r"\d+% done: 0 of 2 runs finished, 2 under way\. After [1-9]\d* steps in all, the lowest f is 0\.\d+, with h"
    assert re.search(line, errors) and "100% done: 2 of 2 runs finished. After 200 steps" in errors, errors


def test_the_verdict_is_the_last_thing_printed(sweep_file, tmp_path):
    printed = irsmd_here("sweep", sweep_file, "--out", tmp_path / "out").stdout
    assert printed.startswith(f"Results are in {tmp_path / 'out'}\n\n") and len(printed.splitlines()) > 3


def test_the_status_of_a_running_sweep_gives_one_total(sweep_file, tmp_path):
    irsmd_here("sweep", sweep_file, "--out", tmp_path / "out")
    with (workspace := Workspace(tmp_path / "out")).locked():
        workspace.write_progress(Progress(fraction=0.4, finished=3, running=2, total=10))
        assert irsmd_here("status", tmp_path / "out").stdout.splitlines() == [
            "Running. 40% done: 3 of 10 runs finished, 2 under way.",
            "The folder holds 2 runs so far: 2 ok, 0 diverged, 0 failed.",
        ]
