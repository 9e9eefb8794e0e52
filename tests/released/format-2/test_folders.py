"""Folders of format 2, as release 94f3b02 wrote them, open and resume in every later release. Never write them anew.

In `stored`, the folder NAME comes from NAME.toml. NAME.json has what the release read from the folder, and what the
release ended with when it resumed the folder. These are the folders:

- grid: finished, with references, test data and three classes.
- stopped-grid: some packs have ended, and the others have saved states.
- stopped-search: stopped within an early round, which tries two mirror maps.
- late-search: stopped within the second of the rounds that seek the edge of the tolerance.
- own-method: a finished grid of a user's method, h and loss.
- own-search: a stopped search of a user's method, whose parameters are called gamma0 and lambda0.
"""

import io
import json
import shutil
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

import irsmd_dist

program = import_module("tests.released.format-2.program")
compare = import_module("tests.released.format-2.compare")

STORED = Path(__file__).with_name("stored")
NAMES = ["grid", "stopped-grid", "stopped-search", "late-search", "own-method", "own-search"]
KEYS = {"runs": ["run_id"], "traces": ["run_id", "iteration"], "solutions": ["run_id"]}


def contents(name):
    """Return a folder's runs, the sizes of its tables, its best points and its predictions."""
    results = irsmd_dist.load(name)
    runs = results.runs.sort_values("run_id")
    names = ["run_id", "status", "round", "f", "h", "distance", "excess", "test_accuracy"]
    predicted = pd.read_csv(io.StringIO(program.irsmd("predict", name, "three-test.csv")))
    return {
        "runs": {key: json.loads(runs[key].to_json(orient="values", double_precision=15)) for key in names},
        "sizes": {key: len(getattr(results, key)) for key in KEYS},
        "best": sorted(results.best()["point_id"]),
        "predicted": program.table(predicted),
    }


@pytest.fixture(params=NAMES)
def name(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy"))
    return request.param


def released(name):
    return json.loads((STORED / f"{name}.json").read_text())


def test_it_opens_whole_and_predicts_and_reports(name):
    compare.assert_holds(contents(name), released(name)["stored"], name)
    program.irsmd("status", name)
    program.irsmd("best", name)
    program.irsmd("report", name)
    assert Path(name, "report.html").stat().st_size


def test_the_stored_x_star_is_read(tmp_path):
    results = irsmd_dist.load(shutil.copytree(STORED / "grid", tmp_path / "grid"))
    for problem, x in released("grid")["x_star"].items():
        assert list(results.solution("reference", problem=problem)["x"]) == x


def test_resuming_keeps_the_stored_runs_and_ends_as_the_release_did(name):
    before = {key: pd.read_parquet(f"{name}/{key}").set_index(index) for key, index in KEYS.items()}
    irsmd_dist.sweep(f"{name}.toml", name)
    compare.assert_holds(contents(name), released(name)["resumed"], name)

    # A run that was computed again would differ in its `seconds`.
    after = {key: pd.read_parquet(f"{name}/{key}").set_index(index) for key, index in KEYS.items()}
    for key, old in before.items():
        kept = [column for column in old if not any(word in column for word in (*compare.FROM_REFERENCE, "excess"))]
        pd.testing.assert_frame_equal(after[key].loc[old.index, kept], old[kept], check_exact=True, check_dtype=False)
    # So would the first checkpoint of a run that did not go on from its saved state.
    for run_id, seconds in released(name)["first seconds"].items():
        assert after["traces"].loc[run_id, "seconds"].min() == seconds
    assert not list(Path(name).rglob("*.npz"))
