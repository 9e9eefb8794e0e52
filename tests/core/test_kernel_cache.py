"""No order of events may give a process the wrong machine code."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from tests import plain
from tests.helpers import python

# Each process prints, for each loss it is given, that loss at z = 3 and b = −1.
# With a meeting place, all look in the cache before any writes, and then they write in step, line by line.
PROGRAM = """
import os, sys, time, pathlib, numpy as np
from irsmd_dist.core.kernel_cache import KernelCache
from irsmd_dist.core.kernel_sources import write_atomically
from irsmd_dist.problems.losses import LOSSES
from irsmd_dist.problems.partial_sums import RowSum

def in_step(frame, event, _, met=[0]):
    if frame.f_code not in (KernelCache.save_overload.__code__, write_atomically.__code__):
        return None
    met[0] += 1
    place = pathlib.Path(os.environ["MEETING"])
    (place / f"{met[0]}-{os.getpid()}").touch()
    while len(list(place.glob(f"{met[0]}-*"))) < 3:
        time.sleep(0.002)
    return in_step

rows = {name: RowSum(LOSSES[name].loss, np.ones((1, 1)), -np.ones(1)) for name in sys.argv[1:]}
if "MEETING" in os.environ:
    sys.settrace(in_step)
print(*(row.value(np.full((1, 1), 3.0)).values[0] for row in rows.values()))
"""
LOSSES = ["hinge", "logistic", "squared"]
EXPECTED = pytest.approx([plain.LOSS[name](3.0, -1.0) for name in LOSSES])


def values(cache, groups, prelude="", **environment):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | environment
    commands = ([sys.executable, "-c", prelude + PROGRAM, *names] for names in groups)
    processes = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) for command in commands]
    printed = [process.communicate(timeout=300)[0] for process in processes]
    assert not any(process.returncode for process in processes)
    return [float(word) for word in b" ".join(printed).split()]


def stamps(cache):
    return {path: path.stat().st_mtime_ns for path in cache.rglob("*.nbc")}


@pytest.fixture(scope="module")
def filled_cache(tmp_path_factory):
    """A cache that three processes have filled at once, each at its own pace."""
    cache = tmp_path_factory.mktemp("cache")
    assert values(cache, [[name] for name in LOSSES]) == EXPECTED
    return cache


def assert_holds_each_loss(cache):
    written = stamps(cache)
    assert written and values(cache, [LOSSES]) == EXPECTED and stamps(cache) == written


def test_processes_that_compile_different_losses_at_once(filled_cache):
    assert_holds_each_loss(filled_cache)


@pytest.mark.slow
def test_processes_that_write_different_losses_in_step(tmp_path):
    assert values(tmp_path, [[name] for name in LOSSES], MEETING=str(tmp_path)) == EXPECTED
    assert list(tmp_path.glob("9-*"))
    assert_holds_each_loss(tmp_path)


def test_empty_cut_altered_and_exchanged_files_are_compiled_again(tmp_path, filled_cache):
    shutil.copytree(filled_cache, tmp_path, dirs_exist_ok=True)
    paths = sorted(tmp_path.rglob("*_add_values*.nbc"))
    first, second, third = (path.read_bytes() for path in paths)
    noise = np.random.default_rng(0).bytes(64)
    for contents in ((b"", second[:-100], third[:2000] + noise + third[2064:]), (second, third, first)):
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)
        assert values(tmp_path, [LOSSES]) == EXPECTED
        assert all(path.read_bytes() != content for path, content in zip(paths, contents, strict=True))


def test_a_write_that_fails_stops_nothing_and_leaves_nothing(tmp_path):
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
    assert values(tmp_path, [LOSSES], full_disk, PYTHONDONTWRITEBYTECODE="1") == EXPECTED
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


# Prints whether anything was compiled, and whether Ray was imported.
SOLVE = """
import sys, irsmd_dist
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    irsmd_dist.solve([[1.0], [-1]], [1, -1], iterations=9)
print(len(compiled.buffer) > 0, "ray" in sys.modules)
"""


def test_solve_needs_no_ray_and_a_second_start_compiles_nothing(tmp_path):
    cached = {"XDG_CACHE_HOME": str(tmp_path), "NUMBA_CACHE_DIR": ""}
    assert [python(SOLVE, **cached), python(SOLVE, **cached)] == ["True False\n", "False False\n"]


@pytest.mark.slow
def test_solve_works_with_nowhere_to_cache():
    assert python(SOLVE, XDG_CACHE_HOME="/dev/null/nowhere", NUMBA_CACHE_DIR="") == "True False\n"
