"""The store fails at each single step that changes it. Each time the folder opens, and resumes to the same results."""

import errno
import itertools
import os
import stat
from contextlib import contextmanager
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import irsmd_dist
from irsmd_dist import InputError
from irsmd_dist.core.errors import SweepError
from irsmd_dist.results.locks import CLAIMS
from irsmd_dist.results.manifest import stored_manifest
from irsmd_dist.results.places import Uri, as_place, names_in
from irsmd_dist.results.schema import TABLES
from tests.helpers import assert_same_results, random_rows

MATRIX, LABELS = random_rows()
STEPS = {
    "disk": [(Path, "open"), (os, "fsync"), (Path, "replace"), (Path, "unlink")],
    "s3": [(Uri, "write_bytes"), (Uri, "replace"), (Uri, "unlink")],
}


@pytest.fixture(autouse=True)
def every_kind_of_write(monkeypatch):
    """A commit for each pack, a state for each checkpoint, and solutions from the workers."""
    monkeypatch.setattr("irsmd_dist.engine.loop._PROGRESS_SECONDS", 0)
    monkeypatch.setattr("irsmd_dist.engine.executor._STRIDE_SECONDS", 0)
    monkeypatch.setattr("irsmd_dist.engine.transfer._SENT_BYTES", 0)
    monkeypatch.setattr("irsmd_dist.results.folder._PUBLISH_SECONDS", 1000)


def sweep(out):
    problem = {"data": MATRIX, "labels": LABELS, "set": {"box": [-1, 1]}}
    run = {"iterations": 2, "checkpoints": 2, "paths": 2, "engine": "threads", "cpus": 1, "save_seconds": 0}
    return irsmd_dist.sweep({"problem": problem, "grid": {"gamma0": 1}, "run": run}, out)


@contextmanager
def failing(steps, number, done_first):
    """From that step on, nothing can be changed, as after a kill. Yields the list of the steps that failed."""
    count, failed = itertools.count(), []

    def wrap(real):
        def step(subject, *arguments, **options):
            if (real is opener and arguments[:1] != ("wb",)) or (CLAIMS in str(subject) and real is remover):
                return real(subject, *arguments, **options)
            if (index := next(count)) < number:
                return real(subject, *arguments, **options)
            if index == number and done_first:
                real(subject, *arguments, **options)
            failed.append(subject)
            raise OSError(errno.ENOSPC, "No space left on device")

        return step

    opener, remover = Path.open, Uri.unlink
    with pytest.MonkeyPatch.context() as patch:
        for owner, name in steps:
            patch.setattr(owner, name, wrap(getattr(owner, name)))
        yield failed


def plainly_read(folder, table):
    paths = [folder / table / name for name in names_in(folder / table)]
    return [run_id for path in paths for run_id in pq.read_table(path.open("rb"))["run_id"].to_pylist()]


@pytest.mark.parametrize(("where", "done_first"), [("disk", False), pytest.param("s3", True, marks=pytest.mark.slow)])
def test_each_step(tmp_path, s3, where, done_first):
    """With `done_first`, the step takes effect and only its answer is lost. The next one then fails outright."""
    sweep(tmp_path / "whole")
    for number in itertools.count():
        out = tmp_path / str(number) if where == "disk" else s3(f"{done_first}-{number}")
        with failing(STEPS[where], number, done_first) as failed:
            try:
                sweep(out)
            except (SweepError, InputError) as error:
                assert "No space left" in str(error)
        if not failed:
            break
        folder = as_place(out, "out")
        stored = plainly_read(folder, "runs")
        assert len(stored) == len(set(stored))
        if stored_manifest(folder):
            opened = irsmd_dist.load(out)
            assert set(stored) <= set(opened.runs["run_id"]) == set(opened.solutions["run_id"])
            assert len(opened.traces) == 2 * len(opened.runs)
        resumed = sweep(out)
        if stored:
            assert resumed.runs.merge(opened.runs, on=["run_id", "seconds"]).shape[0] == len(opened.runs)
        assert_same_results(out, tmp_path / "whole")
        assert not [name for name in names_in(folder / ".irsmd") if name.endswith(".npz") or "draft" in name]
    assert number > 25


def test_a_file_system_that_cannot_sync_its_folders(tmp_path, monkeypatch):
    sync = os.fsync

    def files_only(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", files_only)
    assert len(sweep(tmp_path).runs) == 2 and all(plainly_read(tmp_path, table) for table in TABLES)
