"""The start of a sweep: one check of the folder, and the choice of where to run before anything is written."""

import pytest

import irsmd_dist
from irsmd_dist import InputError
from irsmd_dist.api import placement, preparing
from irsmd_dist.api.preparing import prepare_sweep
from irsmd_dist.api.running import run_in_threads
from irsmd_dist.engine.listener import Listener
from irsmd_dist.spec.sweep_file import read_sweep
from tests.helpers import random_rows

MATRIX, LABELS = random_rows()


def tables(engine="threads", gamma0=1, **problem):
    problem = {"data": MATRIX, "labels": LABELS, "set": {"box": [-1, 1]}, "reference": "none"} | problem
    return {"problem": problem, "grid": {"gamma0": gamma0}, "run": {"iterations": 20, "engine": engine}}


def test_the_manifest_is_revised_once_at_each_start(tmp_path, monkeypatch):
    calls, revise = [], preparing.revised_manifest
    monkeypatch.setattr(preparing, "revised_manifest", lambda *given: calls.append(1) or revise(*given))
    for starts in (1, 2):
        irsmd_dist.sweep(tables(gamma0=starts), tmp_path)
        assert len(calls) == starts


def test_a_folder_that_changes_between_the_check_and_the_lock_is_checked_again(tmp_path):
    fitting, other = (
        prepare_sweep(read_sweep(each), tmp_path, Listener()) for each in (tables(gamma0=2), tables(loss="logistic"))
    )
    irsmd_dist.sweep(tables(), tmp_path)
    manifest = (tmp_path / "sweep.json").read_bytes()
    with pytest.raises(InputError, match='results for loss = "hinge"'):
        run_in_threads(other, Listener())
    assert (tmp_path / "sweep.json").read_bytes() == manifest
    run_in_threads(fitting, Listener())
    assert sorted(irsmd_dist.load(tmp_path).runs["gamma0"]) == [1, 2]


def test_a_child_is_chosen_before_the_folder_is_touched_and_only_if_there_is_work(tmp_path, monkeypatch):
    class ChildStarted(Exception):
        pass

    def run_in_child(*_):
        raise ChildStarted

    monkeypatch.setattr(placement, "is_prepared_for_private_ray", lambda: False)
    monkeypatch.setattr("irsmd_dist.api.remote.child.run_in_child", run_in_child)
    monkeypatch.setattr("irsmd_dist.api.sweeps.run_on_ray", None)
    out = tmp_path / "out"
    with pytest.raises(ChildStarted):
        irsmd_dist.sweep(tables("ray"), out, address="local")
    assert not out.exists()

    irsmd_dist.sweep(tables(), out)
    assert len(irsmd_dist.sweep(tables("ray"), out, address="local").runs) == 1
    with pytest.raises(ChildStarted):  # no run is missing, but the reference is
        irsmd_dist.sweep(tables("ray", reference="auto"), out, address="local")


def test_a_finished_search_opens_no_executor(tmp_path, monkeypatch):
    search = {"problem": tables()["problem"], "search": {"steps": 20_000}, "run": {"engine": "threads"}}
    first = irsmd_dist.sweep(search, tmp_path).runs
    monkeypatch.setattr("irsmd_dist.api.running.ThreadExecutor", None)
    assert irsmd_dist.sweep(search, tmp_path).runs.equals(first)
