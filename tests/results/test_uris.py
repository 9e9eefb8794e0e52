"""A results folder behind a URI: its lease, its messages, and the commands that read it."""

import itertools
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import irsmd_dist
from irsmd_dist.core.errors import SweepError
from irsmd_dist.results import locks
from irsmd_dist.results.places import Uri, as_place
from irsmd_dist.results.store import Progress
from irsmd_dist.results.workspace import Workspace
from tests.helpers import assert_same_results, irsmd_here


class FakeClock:
    """Replaces the module `time` for leases. It stands still, except that `sleep` moves it on."""

    def __init__(self):
        self._start, self.elapsed = time.time(), 0.0

    def time(self):
        return self._start + self.elapsed

    monotonic = time

    def sleep(self, seconds):
        self.elapsed += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(locks, "time", fake := FakeClock())
    return fake


@pytest.fixture
def lasting_leases(clock, monkeypatch):
    """Leases never expire, so a second sweep waits until it sees a renewal, however late that comes."""
    monkeypatch.setattr(locks, "RENEW_SECONDS", 0.25)
    polls = itertools.count()

    def poll(seconds):
        assert next(polls) < 5000, "The holder never renews its lease."
        time.sleep(seconds)

    clock.sleep = poll


def test_every_command_takes_a_uri(s3, sweep_file, tmp_path):
    uri = s3("all commands")
    for out in (uri, tmp_path / "here"):
        done = irsmd_here("sweep", sweep_file, "--out", out, "--set", "problem.reference=auto")
        assert done.returncode == 0 and "endpoint_override" not in done.stdout
    assert_same_results(uri.replace(" ", "%20"), tmp_path / "here")
    for command, *rest in (["status"], ["best"], ["predict", tmp_path / "rows.svm"], ["export", "solution"]):
        there, here = (irsmd_here(command, out, *rest) for out in (uri, tmp_path / "here"))
        assert there.returncode == 0 and there.stdout.split("Next:")[0] == here.stdout.split("Next:")[0]
    assert irsmd_here("report", uri).stdout.endswith("/all commands/report.html\n")
    assert (Uri(uri) / "report.html").read_bytes().lower().startswith(b"<!doctype html>")
    assert irsmd_here("plot", uri, "--out", s3("figure.pdf")).returncode == 0
    assert Uri(s3("figure.pdf")).read_bytes().startswith(b"%PDF")
    assert "Runs already stored: 2" in irsmd_here("sweep", sweep_file, "--out", uri, "--dry-run").stdout


def test_bad_uris_are_named(s3, sweep_file):
    Uri(s3("foreign/thesis.tex")).write_bytes(b"mine")
    for out, message in {
        s3("x").replace("//bucket", "//other"): "there is no such bucket",
        s3("foreign"): "holds other files",
        "s4://key:secret@bucket/x": "s4://bucket/x: cannot be opened",
        "https://127.0.0.1/x": "a place that can be listed",
        "s3:/bucket/x": "two slashes",
    }.items():
        done = irsmd_here("sweep", sweep_file, "--out", out)
        assert done.returncode == 2 and message in done.stderr and "secret" not in done.stderr
    assert "no such folder" in irsmd_here("status", s3("nothing")).stderr
    assert as_place("file:///data/my%20runs", "out") == Path("/data/my runs")


def test_a_store_without_whole_writes_gets_drafts_and_renames(sweep_file):
    results = irsmd_dist.sweep(sweep_file, "mock:///results")
    assert len(results.runs) == len(results.solutions) == 2


def test_a_live_lease_refuses_a_second_sweep(s3, sweep_file, lasting_leases):
    with Workspace(Uri(uri := s3("held"))).locked():
        for extra in ([], ["--dry-run"]):
            assert "another sweep" in irsmd_here("sweep", sweep_file, "--out", uri, *extra).stderr
        assert Workspace(Uri(uri)).is_locked()
    assert irsmd_here("sweep", sweep_file, "--out", uri).returncode == 0


def test_of_many_that_start_at_once_at_most_one_writes(s3, lasting_leases):
    for turn in range(4):
        leases = [locks.Lease(Uri(s3(f"race{turn}"))) for _ in range(4)]
        with ThreadPoolExecutor(4) as pool:
            assert sum(pool.map(locks.Lease.acquire, leases)) <= 1
        for lease in leases:
            lease.release()


def test_a_silent_holder_loses_the_folder_and_then_writes_nothing(s3, clock, monkeypatch):
    first, second = (Workspace(Uri(s3("taken over"))) for _ in range(2))
    monkeypatch.setattr(locks.Lease, "_keep_renewing", lambda self: None)
    with first.locked():
        with second.locked():
            assert clock.elapsed >= locks.LEASE_SECONDS
            second.write_progress(Progress(total=2))
        with pytest.raises(SweepError, match="took it over"):
            first.write_progress(Progress(total=1))
    assert second.read_progress().total == 2


def test_the_lease_of_a_process_that_died_here_is_void_at_once(s3):
    code = (
        f"from irsmd_dist.results.locks import *; assert Lease(Uri({s3('died')!r}) / '.irsmd').acquire(); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    assert (Uri(s3("died")) / ".irsmd" / locks.CLAIMS).iterdir() and not Workspace(Uri(s3("died"))).is_locked()
