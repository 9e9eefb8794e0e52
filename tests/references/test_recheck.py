"""An exact solution that an earlier release stored is checked again when its sweep next starts."""

import json

import numpy as np
import pandas as pd
import pytest

import irsmd_dist
from irsmd_dist import Reference
from irsmd_dist.engine import references
from tests.helpers import irsmd_here

# x* = 50 and h* = 175. Release 94f3b02 stored x* = 24.08 and h* = 53.07 as verified.
SWEEP = """
problem = { data = "two.svm", loss = "logistic", set = { l1_ball = 50 } }
grid = { gamma0 = [1, 30], lambda0 = 1e-6 }
run = { iterations = 200, checkpoints = 4, engine = "threads" }
"""
MEASURES = ["f", "h", "feasibility_gap", "optimality_gap", "distance"]


def claim(x, **changes):
    h = 0.05 * x * x + x
    bounds = {"f_star_lower": 0.0, "f_star_upper": np.exp(-x), "h_star_lower": h, "h_star_upper": h}
    values = {"source": "solver", "x": np.array([x]), "f": np.exp(-x), "h": h, "unique": True, "lines": [(0.0, 0.0)]}
    return Reference(**(values | bounds | changes))


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Return a function that starts the sweep and gives its messages. With `stored`, it acts as an earlier release."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "two.svm").write_text("1 1:1\n-1 1:-1\n")
    (tmp_path / "s.toml").write_text(SWEEP)

    def start(*options, out="out", stored=None, solver=None):
        with pytest.MonkeyPatch.context() as patch:
            if stored or solver:
                patch.setattr(references, "find_reference", lambda *_: stored or solver)
            done = irsmd_here("sweep", "s.toml", "--out", out, *options)
        assert done.returncode == 0, done.stderr
        if stored:
            manifest = json.loads((path := tmp_path / out / "sweep.json").read_text())
            for problem in manifest["problems"].values():
                del problem["reference"]["check"]
            path.write_text(json.dumps(manifest))
        return " ".join(done.stderr.split())

    return start


def tables(folder="out"):
    results = irsmd_dist.load(folder)
    return results.runs.set_index("run_id").sort_index(), results.traces.set_index(["run_id", "iteration"]).sort_index()


def test_a_wrong_solution_is_replaced_and_the_stored_measures_are_corrected(start):
    start(stored=claim(24.08, lines=[(500.0, 1.0)]))
    old_runs, _ = tables()
    said = start()
    assert "stored was wrong: f* was 3.48489e-11 and is 1.92875e-22, and h* was 53.0723 and is 175" in said
    assert "x* was off by 51.8%" in said
    start(out="fresh")
    (runs, traces), (fresh_runs, fresh_traces) = tables(), tables("fresh")
    assert runs["seconds"].equals(old_runs["seconds"]) and not runs["distance"].equals(old_runs["distance"])
    pd.testing.assert_frame_equal(runs[[*MEASURES, "excess", "h_star"]], fresh_runs[[*MEASURES, "excess", "h_star"]])
    fresh_traces.loc[fresh_traces.index.get_level_values("iteration") < 200, "distance"] = np.nan
    pd.testing.assert_frame_equal(traces[[*MEASURES, "excess"]], fresh_traces[[*MEASURES, "excess"]])
    assert irsmd_dist.load("out").solution("reference")["x"].tolist() == [50]
    assert "Solving" not in start()


def test_a_right_solution_is_checked_once_and_changes_nothing(start):
    start(stored=claim(50.0))
    before, said = tables(), start()
    assert "Solving" in said and "earlier release" not in said and "Solving" not in start()
    for old, new in zip(before, tables(), strict=True):
        pd.testing.assert_frame_equal(old, new)


def test_a_solution_that_cannot_be_proven_is_withdrawn(start):
    start(stored=claim(24.08))
    unproven = Reference(source="bounds", f_star_lower=0.0, f_star_upper=1.0, h_star_lower=0.0, note="Too flat.")
    assert "cannot be proven, so it is withdrawn. Too flat." in start(solver=unproven)
    runs, traces = tables()
    assert runs[["h_star", "distance"]].isna().all(axis=None) and traces["distance"].isna().all()


def test_a_check_without_time_warns_and_is_repeated_with_more(start):
    start(stored=claim(24.08))
    assert "may be wrong. Raise reference_seconds" in start("--set", "problem.reference_seconds=0")
    assert tables()[1]["distance"].notna().all() and "Solving" not in start("--set", "problem.reference_seconds=0")
    assert "was wrong" in start()


def test_given_values_stay_while_a_wrong_x_star_beside_them_is_replaced(start):
    start(stored=claim(24.08))
    assert "was wrong" in start("--set", "problem.reference={ f = 0, h = 170 }")
    assert set(tables()[0]["h_star"]) == {170} and irsmd_dist.load("out").solution("reference")["x"].tolist() == [50]


def test_a_new_folder_without_a_reference_speaks_of_no_earlier_sweep(start):
    said = start("--set", "problem.reference=none")
    assert "last swept" not in said and 'The sweep has reference = "none"' in said
