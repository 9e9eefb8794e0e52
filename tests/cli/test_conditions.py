"""No command ends in a traceback, whatever state its folder, its disk or its output is in."""

import os
import shutil
import signal
import subprocess
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

import irsmd_dist
from irsmd_dist.api.preparing import prepare_sweep
from irsmd_dist.cli.main import main
from irsmd_dist.engine.listener import Listener
from irsmd_dist.engine.rows import failed_rows, outcome_rows
from irsmd_dist.results.schema import TABLES
from irsmd_dist.spec.sweep_file import read_sweep
from tests.helpers import IRSMD, drivers, irsmd_here, random_rows, write_libsvm

SWEEP = """
problem = { data = "rows.svm", set = { box = [-1, 1] } }
run = { iterations = 20, checkpoints = 3, paths = 2, engine = "threads" }
grid = { gamma0 = [0.1, 1], lambda0 = [0.1, 1] }
"""
SEARCH = 'problem = { data = "rows.svm", set = { box = [-1, 1] } }\nsearch = { steps = 20000 }'
COMMANDS = [
    "sweep sweep.toml --out out",
    "sweep sweep.toml --out out --dry-run",
    "init rows.svm",
    "status out",
    "best out",
    "best out --json --by distance",
    "report out",
    "plot out --out figure.svg",
    "export out summary",
    "export out traces",
    "export out solution",
    "predict out rows.svm",
]
FURTHER_FORMS = [
    "plot out --out figure.svg --kind heatmap",
    "plot out --out figure.svg --kind frontier",
    "export out summary --format latex",
    "export out summary --rows gamma0 --across lambda0 --format markdown",
    "export out summary --where rank=1 --columns f,h",
    "export out traces --format markdown",
    "export out traces --problem rows",
    "export out solution --id reference",
    "predict out rows.svm --id 0",
]
needs_dev_full = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    home = tmp_path_factory.mktemp("finished")
    write_libsvm(home / "rows.svm", *random_rows())
    (home / "sweep.toml").write_text(SWEEP)
    (home / "search.toml").write_text(SEARCH)
    irsmd_dist.sweep(home / "sweep.toml", home / "out")
    return home


@pytest.fixture
def home(finished, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(finished, tmp_path / "home"))
    return Path.cwd()


def begin_sweep(exits, stage):
    """Bring the folder "out" to a stage of being written, and keep it locked until `exits` closes."""
    prepared = prepare_sweep(read_sweep("search.toml" if "search" in stage else "sweep.toml"), Path("out"), Listener())
    store = exits.enter_context(prepared.open_store())
    if stage in ("a lock alone", "no tables yet"):
        for table in TABLES:
            shutil.rmtree(f"out/{table}")
        os.remove("out/.irsmd/progress.json")
    if stage == "a lock alone":
        os.remove("out/sweep.json")
    if stage in ("one pack", "one failed pack"):
        pack, driver = next(drivers(prepared.plan))
        store.add(outcome_rows(pack, driver.work()) if stage == "one pack" else failed_rows(pack, "It failed."))
        store.commit()


@pytest.mark.parametrize(
    "stage", ["empty", "a lock alone", "no tables yet", "no run yet", "a search begins", "one failed pack", "one pack"]
)
def test_a_folder_that_is_empty_or_being_written(home, stage, monkeypatch):
    monkeypatch.setattr("irsmd_dist.results.locks.DiskLock.is_held", lambda self, verify=False: self._path.exists())
    shutil.rmtree("out")
    os.mkdir("out")
    with ExitStack() as exits:
        if stage != "empty":
            begin_sweep(exits, stage)
        for command in reversed(COMMANDS + FURTHER_FORMS):  # the sweep comes last, since it fills an empty folder
            assert exit_status(command) == 0 or "Error: " in Path("errors.txt").read_text(), command
        if stage == "no run yet":
            header, *rows = irsmd_here("export", "out", "traces").stdout.splitlines()
            assert not rows and {"run_id", "iteration", "f"} <= set(header.split(","))


@needs_dev_full
@pytest.mark.parametrize("command", [*COMMANDS, "sweep sweep.toml --out new"])
def test_a_full_disk(home, monkeypatch, command):
    real = Path.open
    monkeypatch.setattr(
        Path,
        "open",
        lambda path, mode="r", *more, **keys: real(Path("/dev/full") if "w" in mode else path, mode, *more, **keys),
    )
    status, errors = exit_status(command), Path("errors.txt").read_text()
    writes_files = command.startswith(("sweep", "report", "plot")) and "--dry-run" not in command
    assert bool(status) == ("cannot be written (No space left" in errors) == writes_files
    assert len(irsmd_dist.load("out").runs) == 8


def closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    return writing


def exit_status(command, output="output.txt", errors="errors.txt", encoding="utf-8"):
    """Run a command in this process with real files, by name or descriptor, as its standard streams."""
    handler = signal.getsignal(signal.SIGTERM)
    with open(output, "w", encoding=encoding) as out, open(errors, "w", encoding=encoding) as err:
        with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ended:
            main(command.split())
        signal.signal(signal.SIGTERM, handler)
    return ended.value.code or 0


@needs_dev_full
@pytest.mark.parametrize("command", [*COMMANDS, "--help"])
def test_output_that_is_full_closed_or_not_unicode(home, command):
    assert exit_status(command, output="/dev/full") == 1
    assert "Error: standard output cannot be written (No space left" in Path("errors.txt").read_text()
    assert exit_status(command, output=closed_pipe()) == 0 and "Error" not in Path("errors.txt").read_text()
    for encoding in ("cp1252", "ascii"):
        assert exit_status(command, encoding=encoding) == 0 and Path("output.txt").read_bytes()


@needs_dev_full
@pytest.mark.parametrize("errors", [closed_pipe, lambda: "/dev/full"], ids=["closed", "full"])
def test_a_sweep_runs_to_its_end_without_standard_error(home, errors):
    assert exit_status("sweep sweep.toml --out new", errors=errors()) == 0
    assert len(irsmd_dist.load("new").runs) == 8 and "The answer is" in Path("output.txt").read_text()
    assert exit_status("best nowhere", errors=errors()) == 2


def test_a_character_that_the_encoding_lacks_is_spelt_out(home):
    assert exit_status("best ≤数", encoding="cp1252") == 2
    assert Path("errors.txt").read_text() == "Error: <=\\u6570: no such folder.\n"


@pytest.mark.slow
@needs_dev_full
@pytest.mark.parametrize(("ending", "status"), [("", 0), ("> /dev/full", 1), (">&-", 0), ("2>&1 | true", 0)])
def test_python_has_nothing_to_add_when_the_process_ends(home, ending, status):
    command = f"set -o pipefail; PYTHONIOENCODING=cp1252 '{IRSMD}' best out {ending}"
    done = subprocess.run(["bash", "-c", command], capture_output=True, encoding="cp1252")
    assert done.returncode == status and len(done.stderr.splitlines()) == status
