"""A folder of format 2 on files of which most are read by other rules. `predicted` has what that release predicted."""

import io
import shutil
from pathlib import Path

import pandas as pd
import pytest

import irsmd_dist
from tests.helpers import irsmd_here

HERE = Path(__file__).parent / "readings-2"
SOURCES = sorted(path.stem for path in (HERE / "predicted").iterdir())
SAME = ["plain.arff", "plain.xlsx"]


@pytest.mark.parametrize("source", SOURCES)
def test_it_predicts_as_it_did(source):
    done = irsmd_here("predict", HERE / "folder", HERE / source, "--problem", source)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(done.stdout)), pd.read_csv(HERE / f"predicted/{source}.csv"))
    assert ("from an earlier release" in done.stderr) == (source.endswith(".xlsx") and source not in SAME)


def resumed(tmp_path, source, *overrides):
    copy = shutil.copytree(HERE, tmp_path / "copy")
    text = (copy / "sweep.toml").read_text().replace("problem.data = [", f'problem.data = ["{source}"] # ')
    (copy / "sweep.toml").write_text(text)
    options = [f"--set={each}" for each in ("grid.gamma0=[0.1, 0.2]", *overrides)]
    return irsmd_here("sweep", copy / "sweep.toml", "--out", copy / "folder", *options), copy / "folder"


@pytest.mark.parametrize("overrides", [(), ("grid.problem.mu_h=[0.2]",)])
@pytest.mark.parametrize("source", sorted(set(SOURCES) - set(SAME)))
def test_resuming_is_refused_and_changes_nothing(tmp_path, source, overrides):
    done, folder = resumed(tmp_path, source, *overrides)
    cause = "recalculate" if source == "formulas.xlsx" else "reads it differently"
    assert done.returncode == 2 and cause in done.stderr
    assert (folder / "sweep.json").read_bytes() == (HERE / "folder/sweep.json").read_bytes()


@pytest.mark.parametrize("source", SAME)
def test_files_that_are_read_as_before_go_on(tmp_path, source):
    done, folder = resumed(tmp_path, source)
    assert done.returncode == 0 and len(irsmd_dist.load(folder).runs) == len(SOURCES) + 1
