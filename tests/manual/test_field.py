"""The shipped sweeps of the field's four problems, cut short."""

import pytest

import irsmd_dist
from tests.helpers import ROOT

SMALL = {"regression": {"features": 30, "rows": 10, "held_out": 40}, "logistic": {"rows": 100, "attributes": 3}}
SMALL |= {"smooth": {"n": 20}, "deblurring": {"size": 16, "width": 0.04}}


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.slow
def test_each_baseline_is_searched_and_one_comes_near(name, tmp_path):
    overrides = {"problem.arguments": SMALL[name], "search.steps": 1000, "search.width": 4, "run.engine": "threads"}
    results = irsmd_dist.sweep(ROOT / f"sweeps/field/{name}.toml", tmp_path, overrides=overrides | {"run.cpus": 1})
    assert set(results.runs.query("status == 'ok'")["method"]) == set(results.manifest.sweep["grid"][0]["method"])
    assert "failed" not in set(results.runs["status"]) and results.best()["distance"].max() < 0.6
