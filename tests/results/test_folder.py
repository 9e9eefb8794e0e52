"""The folder's promises, with packs computed in this process."""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import duckdb
import pandas as pd
import polars
import pytest

import irsmd_dist
from irsmd_dist import InputError
from irsmd_dist.api.preparing import PreparedSweep
from irsmd_dist.engine.loop import Engine
from irsmd_dist.engine.threads import ThreadExecutor
from irsmd_dist.results import parts
from irsmd_dist.results.folder import FolderStore
from irsmd_dist.results.manifest import StoredReference, stored_manifest
from irsmd_dist.results.schema import TABLES
from irsmd_dist.search import GridSearch
from tests.helpers import assert_same_results, plan_of, random_rows

MATRIX, LABELS = random_rows()
PROBLEM = {"data": MATRIX, "labels": LABELS}
GRID = {"gamma0": [1, 2, 3]}


def opened(folder, plan):
    """Check a plan against a folder as a sweep does, and return the folder's open store."""
    return PreparedSweep.for_folder(plan, folder, stored_manifest(folder)).open_store()


def fill(folder, problem=PROBLEM, grid=GRID, reference=None, merge=True, **run):
    """Sweep into a folder with a commit after each pack, and return the number of runs computed."""
    plan, computed = plan_of(problem, grid, **{"iterations": 20, "pack_width": 1} | run), 0
    with opened(folder, plan) as store, ThreadExecutor(plan.problems, 1) as executor:
        store.set_references(dict.fromkeys(plan.cases, reference) if reference else {})
        for pack, _ in Engine(plan, lambda: executor, store).run(GridSearch(plan.runs)):
            store.commit()
            computed += len(pack.run_ids)
        if merge:
            store.compact()
    return computed


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_each_table_opens_as_it_lies_also_while_empty(tmp_path):
    with opened(tmp_path, plan_of(PROBLEM)):
        assert [len(pd.read_parquet(tmp_path / table)) for table in TABLES] == [0, 0, 0]
    fill(tmp_path)
    for table, rows in zip(TABLES, (3, 9, 3), strict=True):
        assert len(pd.read_parquet(tmp_path / table)) == len(polars.read_parquet(tmp_path / table)) == rows
        assert duckdb.sql(f"select count(*) from '{tmp_path / table}/*.parquet'").fetchall() == [(rows,)]


def test_only_what_is_new_runs_and_old_parts_gain_new_columns(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "PART_BYTES", 1)
    assert [fill(tmp_path), fill(tmp_path), fill(tmp_path, grid={"gamma0": [3, 4]})] == [3, 0, 1]
    assert fill(tmp_path, grid={"gamma0": 1, "problem": {"mu_h": [0.1, 2]}}) == 1
    assert fill(tmp_path, grid={"method": "sequential"}) == 1
    runs = pd.read_parquet(tmp_path / "runs")
    assert runs["problem_mu_h"].tolist() == [0.1] * 4 + [2, 0.1]
    assert runs["shrink"].isna().tolist() == [True] * 5 + [False] and runs["b"].isna().tolist() == [False] * 5 + [True]
    assert runs["problem"].nunique() == 2


def test_reference_values_given_later_reach_the_old_rows(tmp_path):
    fill(tmp_path)
    assert pd.read_parquet(tmp_path / "traces")["optimality_gap"].isna().all()
    assert fill(tmp_path, reference=StoredReference(source="given", f=0.25, h=50)) == 0
    for table in ("runs", "traces"):
        rows = pd.read_parquet(tmp_path / table)
        assert rows["optimality_gap"].equals((rows["h"] - 50).abs())
        assert rows["feasibility_gap"].equals((rows["f"] - 0.25).abs())


@pytest.mark.parametrize(
    ("change", "message"),
    [({"data": 2 * MATRIX}, "data = .* has changed"), ({"loss": "logistic"}, 'results for loss = "hinge"')],
)
def test_another_problem_is_refused_and_nothing_is_touched(tmp_path, change, message):
    fill(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        fill(tmp_path, PROBLEM | change)
    assert contents(tmp_path) == before


def test_changed_functions_and_a_changed_x0_file_are_refused(tmp_path):
    table = {"kind": "python", "n": 2, "f": lambda x: x @ x, "f_subgradient": lambda x, rng: 2 * x}
    (tmp_path / "x0.txt").write_text("1\n2\n")
    grid = {"x0": str(tmp_path / "x0.txt")}
    fill(tmp_path / "out", table, grid)
    with pytest.raises(InputError, match=r"f's subgradient at trial point \d has changed"):
        fill(tmp_path / "out", table | {"f_subgradient": lambda x, rng: 3 * x}, grid)
    (tmp_path / "x0.txt").write_text("1\n3\n")
    with pytest.raises(InputError, match=r"x0\.txt has changed"):
        fill(tmp_path / "out", table, grid)


def test_foreign_and_newer_folders_are_refused(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(InputError, match="holds other files"):
        fill(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]
    (tmp_path / "sweep.json").write_text(json.dumps({"format_version": 3}))
    for use in (fill, irsmd_dist.load):
        with pytest.raises(InputError, match="format version 3"):
            use(tmp_path)


def test_a_folder_in_use_is_refused(tmp_path):
    with opened(tmp_path, plan_of(PROBLEM)), pytest.raises(InputError, match="another sweep"):
        fill(tmp_path)
    assert fill(tmp_path) == 3


@pytest.mark.parametrize("table", TABLES)
def test_a_damaged_part_is_named_and_its_runs_come_back_once_it_is_deleted(tmp_path, table):
    fill(tmp_path / "whole"), fill(tmp_path / "out")
    (part,) = (tmp_path / "out" / table).iterdir()
    part.write_bytes(part.read_bytes()[:100])
    with pytest.raises(InputError, match=f"{table}/{part.name}: is damaged"):
        fill(tmp_path / "out")
    part.unlink()
    assert fill(tmp_path / "out") == 3
    assert_same_results(tmp_path / "out", tmp_path / "whole")


def test_past_the_size_limit_the_pareto_front_keeps_its_solutions(tmp_path):
    fill(tmp_path, grid={"gamma0": [0.1, 1, 10, 100], "lambda0": [0.01, 1]}, solutions_gb=0, pack_width=8)
    runs = pd.read_parquet(tmp_path / "runs")
    front = {run.run_id for run in runs.itertuples() if not ((runs["f"] < run.f) & (runs["h"] <= run.h)).any()}
    assert set(pd.read_parquet(tmp_path / "solutions")["run_id"]) == front != set(runs["run_id"])


def test_no_file_ever_changes_and_small_ones_are_merged_at_the_end(tmp_path, monkeypatch):
    seen, commit = {}, FolderStore.commit

    def commit_and_look(self):
        commit(self)
        for path in tmp_path.glob("*/*.parquet"):
            assert seen.setdefault(path, path.read_bytes()) == path.read_bytes()

    monkeypatch.setattr(FolderStore, "commit", commit_and_look)
    monkeypatch.setattr(parts, "PART_BYTES", 100_000)
    fill(tmp_path, grid={"gamma0": range(1, 21)})
    fill(tmp_path, grid={"gamma0": range(1, 41)}, reference=StoredReference(source="given", f=0, h=0))
    assert pd.read_parquet(tmp_path / "runs")["gamma0"].tolist() == list(range(1, 41))
    sizes = [path.stat().st_size for path in tmp_path.glob("runs/*")]
    assert len(seen) > 120 and 1 < len(sizes) < 12 and max(sizes) < 100_000


READER = """
import sys, duckdb, pandas
print(flush=True)
seen = 0
while seen < 60:
    runs = pandas.read_parquet(sys.argv[1] + "/runs")
    assert runs["run_id"].is_unique and len(runs) >= seen
    seen = len(runs)
    assert set(runs["run_id"]) <= set(pandas.read_parquet(sys.argv[1] + "/solutions")["run_id"])
    assert duckdb.sql(f"select count(f) from '{sys.argv[1]}/traces/*.parquet'").fetchall()[0][0] >= 3 * seen
"""


def test_the_tables_are_read_while_they_grow(tmp_path):
    fill(tmp_path, grid={"gamma0": 1})
    with subprocess.Popen([sys.executable, "-c", READER, tmp_path], stdout=subprocess.PIPE) as reader:
        reader.stdout.readline()
        fill(tmp_path, grid={"gamma0": range(1, 61)}, merge=False)
    assert reader.returncode == 0


def test_the_package_reads_whole_tables_also_while_they_are_merged(tmp_path):
    fill(tmp_path, grid={"gamma0": 1})
    with ThreadPoolExecutor(1) as pool:
        filling = pool.submit(lambda: [fill(tmp_path, grid={"gamma0": range(1, end)}) for end in range(4, 62, 3)])
        seen = 0
        while not filling.done():
            results = irsmd_dist.load(tmp_path)
            assert results.runs["run_id"].is_unique and len(results.runs) >= seen
            seen = len(results.runs)
            assert len(results.solutions) == seen and len(results.traces) == 3 * seen
    assert sum(filling.result()) == 59


def test_an_axis_of_data_in_memory_resumes_and_grows(tmp_path):
    def axis(*factors):
        return {"problem": {"data": [factor * MATRIX for factor in factors]}}

    assert [fill(tmp_path, grid=axis(*factors)) for factors in ([1, 2], [1, 2], [2, 3])] == [2, 0, 1]
    labels = {"problem": {"labels": [LABELS, -LABELS]}}
    assert [fill(tmp_path / ".irsmd/labels", grid=labels) for _ in range(2)] == [2, 0]


def test_a_row_a_step_is_stored_as_the_batch_1(tmp_path):
    fill(tmp_path, PROBLEM | {"loss": "logistic"}, {"method": ["ir-ig", "ir-apg"]})
    batches = pd.read_parquet(tmp_path / "runs").set_index("method")["batch"]
    assert batches["ir-ig"] == 1 and pd.isna(batches["ir-apg"])


@pytest.mark.parametrize("closed", ["runs/*", "traces/*", "runs", "sweep.json", "."])
def test_a_lack_of_permission_is_not_called_damage(closed):
    with tempfile.TemporaryDirectory() as top:
        fill(folder := Path(top, "out"))
        assert len(irsmd_dist.load(folder).traces)
        subprocess.run(["chmod", "-R", "a+rX", top], check=True)
        (path,) = folder.glob(closed) if "*" in closed else [folder / closed]
        path.chmod(0)
        user = os.geteuid()
        os.seteuid(user or 65534)  # root may read anything
        try:
            with pytest.raises(InputError, match=r"cannot be read \(.*Permission denied"):
                len(irsmd_dist.load(folder).traces)
        finally:
            os.seteuid(user)
            path.chmod(0o700)
