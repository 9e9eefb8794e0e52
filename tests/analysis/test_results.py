import re
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from irsmd_dist.analysis.results import load
from irsmd_dist.core.errors import InputError
from tests.analysis.made_up import bowl, point, write


def test_rows_of_uncommitted_runs_are_ignored(tmp_path):
    write(tmp_path, [point([0.1, 0.2], 1)])
    part = tmp_path / "runs" / "part-0.parquet"
    pq.write_table(pq.read_table(part).slice(0, 1), part)
    results = load(tmp_path)
    assert set(results.traces["run_id"]) == set(results.solutions["run_id"]) == {"default/0"}


def test_a_sweep_without_runs_gives_empty_tables(tmp_path):
    results = write(tmp_path, [])
    for table in (results.summary(), results.best(), results.pareto(), results.rates(), results.importance()):
        assert table.empty and "problem" in table


@pytest.mark.parametrize("name", ["sweep.json", "runs/part-0.parquet", "traces/part-0.parquet"])
def test_a_damaged_file_is_named(tmp_path, name):
    write(tmp_path, [point(0.1, 1)])
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:100])
    with pytest.raises(InputError, match=re.escape(name)):
        load(tmp_path).rates()


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"no sweep\.json"):
        load(tmp_path)


def test_solution_by_choice_point_and_run(tmp_path):
    best, other = point([0, 0], 1, gamma0=1), point([0, 0], 2, gamma0=2, x=[7, 8])
    best[0]["x"], best[1]["x"], other[1]["x"] = None, [1, 2], [5, 6]
    results = write(tmp_path, [best, other], feature_names=["height", "weight"])
    assert results.solution().to_dict("list") == {"feature": ["height", "weight"], "x": [1, 2]}
    assert results.solution().attrs["run_id"] == "gamma0=1/1"
    assert results.solution("gamma0=2")["x"].tolist() == [7, 8]
    assert results.solution("gamma0=2/1")["x"].tolist() == [5, 6]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, 'Name the problem, one of "one", "two"'),
        ({"problem": "onr"}, 'Did you mean "one"'),
        ({"problem": "one"}, "is not stored"),
        ({"problem": "two"}, "no run has ended ok"),
        ({"id": "problem=two"}, "since it diverged"),
        ({"id": "problem"}, "4 ids start"),
        ({"id": "zzz"}, "no run or point"),
    ],
)
def test_a_solution_that_cannot_be_had_says_why(tmp_path, arguments, message):
    results = write(tmp_path, [point(0, 1, x=None, problem="one"), point("diverged", 1, problem="two")])
    with pytest.raises(InputError, match=message):
        results.solution(**arguments)


def test_analysis_loads_neither_ray_nor_numba():
    modules = "irsmd_dist.cli.ranking, irsmd_dist.analysis.report.page, irsmd_dist.analysis.predict"
    code = f"import sys, {modules}; print(sorted({{'ray', 'numba'}} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_the_recipes_in_the_docs_run_and_agree(tmp_path, monkeypatch):
    write(tmp_path / "results", bowl(gamma0=[0.1, 1, 1000], lambda0=[0.01, 0.1, 1]))
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[2] / "docs" / "analysis.md").read_text(encoding="utf-8")
    names = {}
    for recipe in re.findall(r"```python\n(.*?)```", page.partition("\n## ")[2], re.DOTALL):
        exec(recipe, names)
    assert names["by_pandas"].index[0] == names["by_sql"]["point_id"][0] == names["best"]["point_id"].item()
    assert names["heat"].shape == (2, 3)
    assert names["curve"]["iteration"].iloc[-1] == 10_000
    assert names["weights"]["x"].tolist() == [-2, 1, 0]
