"""A measure that can be ranked, searched and plotted is added by editing one file."""

import shutil

from tests.helpers import ROOT, python

# The first is the example in that file's docstring. The second is a whole number, of which more is better.
ENTRIES = """_TABLE = (
    Measure(
        name="largest_entry",
        label="largest entry",
        description="The largest absolute value in x.",
        from_solutions=lambda solutions: np.abs(solutions.x).max(axis=1),
    ),
    Measure(
        name="thousandths",
        label="thousandths",
        description="The first entry of x, in whole thousandths.",
        from_solutions=lambda solutions: np.floor(1000 * solutions.x[:, 0].clip(-1e6, 1e6)),
        more_is_better=True,
        needs_tolerance=False,
        style="count",
    ),
"""

PROGRAM = """
import os, numpy as np, irsmd_dist
from click.testing import CliRunner
from irsmd_dist.cli.main import irsmd

os.chdir({folder!r})
assert irsmd_dist.__file__.startswith({folder!r})
problem = {{"data": np.array([[1.0, 0.5], [-1, 0.2], [2, -1]]), "labels": [1, -1, 1], "reference": "none"}}
tables = {{"problem": problem, "run": {{"engine": "threads", "cpus": 1}}}}

grid = irsmd_dist.sweep(tables | {{"grid": {{"gamma0": [0.01, 0.1, 1, 10], "iterations": 1000}}}}, "grid")
runs = grid.runs.merge(grid.solutions)
assert runs["largest_entry"].tolist() == [np.abs(x).max() for x in runs["x"]] and runs["thousandths"].nunique() == 4
assert grid.best(by="thousandths")["thousandths"].item() == runs["thousandths"].max()
assert grid.best(1e9, by="largest_entry")["largest_entry"].item() == runs["largest_entry"].min()
(line,) = grid.plot(y="thousandths", by="thousandths").axes[0].lines
assert line.get_ydata()[-1] == runs["thousandths"].max()
assert "largest entry" in grid.report(by="thousandths").read_text(encoding="utf-8")
assert "the highest thousandths" in CliRunner().invoke(irsmd, ["best", "grid", "--by", "thousandths"]).stdout

found = irsmd_dist.sweep(tables | {{"search": {{"steps": 200_000, "goal": "thousandths"}}}}, "search")
by_round = found.runs.groupby("round")["thousandths"].median()
assert by_round.iloc[-1] > by_round.iloc[0]
assert found.best()["thousandths"].item() == found.summary()["thousandths"].max()

assert irsmd_dist.load({released!r}).summary()["largest_entry"].isna().all()
print("done")
"""


def test_one_entry_in_the_table_is_enough(tmp_path):
    table = shutil.copytree(ROOT / "irsmd_dist", tmp_path / "irsmd_dist") / "results/measures.py"
    table.write_text(table.read_text(encoding="utf-8").replace("_TABLE = (\n", ENTRIES), encoding="utf-8")
    program = PROGRAM.format(folder=str(tmp_path), released=str(ROOT / "tests/results/format-1/folder"))
    assert python(program, PYTHONPATH=str(tmp_path), PYTHONSAFEPATH="1") == "done\n"
