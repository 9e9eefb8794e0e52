"""What a release stored must open in every later one. Never write these folders anew: add one for each format."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import irsmd_dist
from irsmd_dist.engine.driver import Driver
from irsmd_dist.planning.plan import Plan
from irsmd_dist.results.run_index import index_runs
from irsmd_dist.spec.sweep_file import read_sweep
from tests.helpers import irsmd, run_here

HERE = Path(__file__).parent


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(HERE.parent / "results/format-1", tmp_path / "copy")


def test_it_opens_whole(stored):
    results = irsmd_dist.load(stored / "folder")
    assert results.runs["status"].value_counts().to_dict() == {"ok": 18, "diverged": 6}
    assert len(results.solutions) == 18 and results.traces["run_id"].nunique() == 24 and len(results.best()) == 2
    assert irsmd("report", stored / "folder").returncode == 0
    predicted = irsmd("predict", stored / "folder", stored / "rows.csv", "--problem", "rows.csv loss=hinge").stdout
    assert [row.split(",")[0] for row in predicted.split()] == ["prediction", *["pear", "plum"] * 3]


def test_its_runs_keep_their_ids_and_their_results(stored):
    plan = Plan(read_sweep(stored / "sweep.toml"))
    assert index_runs(stored / "folder", all_solutions=True).done == plan.run_ids
    again = run_here(plan)
    for run in irsmd_dist.load(stored / "folder").runs.query("gamma0 == 0.5").itertuples():
        np.testing.assert_allclose(
            [again[run.run_id]["f"], again[run.run_id]["h"]], [run.f, run.h], rtol=1e-3, atol=1e-6
        )


def test_unfinished_packs_go_on_from_their_states_to_the_released_results(tmp_path, monkeypatch):
    stored, restore, starts = shutil.copytree(HERE / "unfinished", tmp_path / "copy"), Driver.restore, []
    assert irsmd("status", stored / "folder").stdout.startswith("Stopped, with the state of 19 unfinished runs")
    assert set(irsmd_dist.load(stored / "folder").runs.query("method == 'ir-ig'")["batch"]) == {1}

    monkeypatch.setattr(Driver, "restore", lambda self, state: (restore(self, state), starts.append(self.step)))
    irsmd_dist.sweep(stored / "sweep.toml", stored / "folder", overrides={"run.engine": "threads"})
    runs = pd.read_parquet(stored / "folder/runs").set_index("run_id")
    ends = json.loads((stored / "ends.json").read_text())
    assert starts == [41] * 4 and sorted(runs.index) == sorted(ends)
    np.testing.assert_allclose(runs.loc[list(ends), ["f", "h"]], list(ends.values()), rtol=1e-9)
    assert set(runs.query("method == 'ir-ig'")["batch"]) == {1} and not list(stored.glob("folder/.irsmd/*.npz"))
