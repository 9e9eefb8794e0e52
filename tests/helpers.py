"""Helpers that many tests share: small problems, plans, and ways to run a sweep or the command."""

import copy
import io
import os
import signal
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from pyarrow.fs import FileSystem

from irsmd_dist.cli.main import main
from irsmd_dist.engine.driver import Driver
from irsmd_dist.engine.loop import Engine
from irsmd_dist.engine.threads import ThreadExecutor
from irsmd_dist.planning.packs import make_packs
from irsmd_dist.planning.plan import Plan
from irsmd_dist.problems.shards import LocalShards
from irsmd_dist.results.memory import MemoryStore
from irsmd_dist.search import GridSearch
from irsmd_dist.spec.sweep_file import read_sweep

ROOT = Path(__file__).parents[1]
IRSMD = str(Path(sys.executable).with_name("irsmd"))


def real_data(name):
    """Return the path of a real data set, or skip the test if the data is not beside this checkout."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.parent.is_dir():
        pytest.skip("the folder of real data sets is not beside this checkout")
    return path


def random_rows(rows=40, n=7, density=0.6, seed=0, loss="hinge"):
    """Return a random matrix with one row of zeros, and targets that suit the loss."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(rows, n)) * (rng.random((rows, n)) < density)
    matrix[rows // 2] = 0
    targets = rng.normal(size=rows)
    targets[:2] = 1, -1
    return matrix, targets if loss in ("squared", "absolute", "huber") else np.sign(targets)


def stored(matrix, storage):
    return sp.csr_array(matrix) if storage == "sparse" else matrix


def write_libsvm(path, matrix, labels):
    rows = (" ".join(f"{j + 1}:{value!r}" for j, value in enumerate(row) if value) for row in matrix.tolist())
    path.write_text("".join(f"{label:g} {row}\n" for label, row in zip(labels, rows, strict=True)))
    return path


def plan_of(problem, grid=None, **run):
    """Plan a sweep from its [problem] and [grid] tables and the keys of [run]."""
    return Plan(read_sweep({"problem": problem, "grid": grid or {}, "run": {"checkpoints": 3} | run}))


def drivers(plan, shards=1):
    """Yield each pack of a plan with its driver, for tests that look inside a pack or stop it half-way."""
    for pack in make_packs(plan.runs, plan.problems, width=plan.sweep.run.pack_width):
        problem = plan.problems[pack.lockstep.problem_id]
        yield pack, Driver(pack, problem, LocalShards(problem, shards), "auto", plan.sweep.run.checkpoints)


def kernels_of(plan):
    """Return the class names of the kernels that a plan's packs would use."""
    return {type(driver.method.kernel).__name__ for _, driver in drivers(plan)}


def run_here(plan, shards=1, serve="auto", executor=ThreadExecutor):
    """Compute a plan without Ray, and return each run as a dict, by run id."""
    plan = copy.copy(plan)
    plan.sweep = replace(plan.sweep, run=plan.sweep.run.model_copy(update={"serve": serve}))
    with executor(plan.problems, 1, shards) as threads:
        ended = list(Engine(plan, lambda: threads, MemoryStore()).run(GridSearch(plan.runs)))
    return {
        run_id: {
            "point": point,
            "path": pack.path,
            "x": outcome.x[number],
            "x_last": None if outcome.x_last is None else outcome.x_last[number],
            "f": outcome.trace["f"][-1, number],
            "h": outcome.trace["h"][-1, number],
            "status": outcome.status[number],
            "message": outcome.message[number],
        }
        for pack, outcome in ended
        for number, (run_id, point) in enumerate(zip(pack.run_ids, pack.points, strict=True))
    }


def irsmd(*arguments, **options):
    """Run the installed command in a new process."""
    return subprocess.run([IRSMD, *map(str, arguments)], capture_output=True, text=True, check=False, **options)


def irsmd_here(*arguments):
    """Run the command in this process, which saves seconds of imports."""
    out, errors = io.StringIO(), io.StringIO()
    handler = signal.getsignal(signal.SIGTERM)
    try:
        with redirect_stdout(out), redirect_stderr(errors), pytest.raises(SystemExit) as ended:
            main(list(map(str, arguments)))
    finally:
        signal.signal(signal.SIGTERM, handler)
    return subprocess.CompletedProcess(arguments, ended.value.code or 0, out.getvalue(), errors.getvalue())


def write_sweep_lasting(seconds, path, text, steps=200_000):
    """Write `text`, which ends in [run], with the iterations for which a pack takes about `seconds` here.

    This is for processes that cannot be held with `gated` of tests/runtime/chaos.py, and for kills at random moments.
    """
    path.write_text(text)
    for next_turn in (None, 0.5, seconds):  # the first compiles, and the second is mostly fixed costs
        _, driver = next(drivers(Plan(read_sweep(path, {"run.iterations": steps}))))
        began = time.thread_time()
        driver.work()
        steps = int(steps * next_turn / (time.thread_time() - began)) if next_turn else steps
    path.write_text(f"{text}iterations = {steps}")
    return path


def read_plainly(folder, table):
    """Read a results table as a user would, with none of the package's code."""
    if "://" not in str(folder):
        return pd.read_parquet(Path(folder) / table)
    system, path = FileSystem.from_uri(folder)
    return pd.read_parquet(f"{path}/{table}", filesystem=system)


def assert_same_results(folder, expected):
    """Assert that two folders hold each run once, with the same numbers.

    f is summed shard by shard, so its last digits may differ.
    """
    for table, keys in {"runs": ["run_id"], "traces": ["run_id", "iteration"], "solutions": ["run_id"]}.items():
        left, right = (read_plainly(at, table).sort_values(keys, ignore_index=True) for at in (folder, expected))
        assert not left.duplicated(keys).any()
        assert left[keys].equals(right[keys])
        if table == "solutions":
            np.testing.assert_array_equal(np.stack(left["x"]), np.stack(right["x"]))
        else:
            left, right = left.drop(columns="seconds"), right.drop(columns="seconds")
            pd.testing.assert_frame_equal(left, right, rtol=1e-12, atol=1e-12)


def python(code, **environment):
    """Run Python code in a new process with further environment variables, and return what it printed."""
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout
