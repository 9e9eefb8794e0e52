"""Figures and tables for a paper."""

import io
import shlex
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import irsmd_dist
from irsmd_dist.analysis.typeset import to_latex, to_markdown
from tests.helpers import ROOT, irsmd_here, random_rows, write_libsvm

NASTY = r"_a 50% \input{no} $x$ #1 & ~^ [b]* <i>|--é字"


def documented(start, folder):
    """Runs the command of docs/paper.md that starts so, on this folder."""
    (line,) = (line for line in (ROOT / "docs/paper.md").read_text().splitlines() if line.startswith(start))
    _, command, _, *options = shlex.split(line)
    done = irsmd_here(command, folder, *options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def text_of(pdf):
    if not shutil.which("pdftotext"):
        pytest.skip("needs poppler-utils")
    return subprocess.check_output(["pdftotext", "-layout", pdf, "-"], text=True)


def typeset(table, folder):
    if not shutil.which("pdflatex"):
        pytest.skip("needs LaTeX")
    (folder / "t.tex").write_text(rf"\documentclass{{article}}\begin{{document}}\tiny {table}\end{{document}}")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-no-shell-escape", "t"], cwd=folder, capture_output=True, input=b""
    )
    assert done.returncode == 0, done.stdout[-2000:]
    return text_of(folder / "t.pdf")


@pytest.mark.slow
def test_figure_1(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    overrides = {"problem.data": str(write_libsvm(tmp_path / "rows.svm", *random_rows())), "run.paths": 2}
    results = irsmd_dist.sweep(ROOT / "sweeps/figure1.toml", "out", overrides=overrides | {"run.engine": "threads"})
    documented("irsmd plot results/figure1", "out")
    assert b"Type3" not in (tmp_path / "figure1.pdf").read_bytes() and "lambda0" in text_of("figure1.pdf")
    panels = results.plot(y="f", lines="gamma0,lambda0,x0,r").axes
    assert [len(panel.lines) for panel in panels] == [4, 4, 5, 5]
    ends = results.runs.query("lambda0 == 0.1 and x0 == 0 and r == -1").groupby("gamma0")["f"].mean()
    assert [line.get_ydata()[-1] for line in panels[0].lines] == pytest.approx(ends.tolist())


@pytest.mark.slow
def test_table_2(tmp_path):
    overrides = {"run.engine": "threads", "run.iterations": 20, "problem.reference": {"f": 0, "h": 1}}
    summary = irsmd_dist.sweep(ROOT / "sweeps/table2.toml", tmp_path / "out", overrides=overrides).summary()
    table = documented("irsmd export results/table2", tmp_path / "out")
    rows = [line.split(" & ") for line in table.splitlines() if line.startswith("$")]
    assert [row[:2] for row in rows] == [
        [f"${x0}$", f"${n}$"] for x0 in (-10, 0, 10) for n in (20, 100, 200, 500, 1000)
    ]
    cell = summary.query("problem_name == 'foxgood' and problem_n == 100 and x0 == 0").iloc[0]
    assert [float(rows[6][at].strip("$")) for at in (3, 6)] == pytest.approx(
        cell[["feasibility_gap", "optimality_gap"]].tolist(), rel=6e-3
    )
    assert "x0 n" + " baart foxgood phillips" * 2 in " ".join(typeset(table, tmp_path).split())


@pytest.mark.slow
def test_names_stay_text(tmp_path):
    table = pd.DataFrame({NASTY: [NASTY, "[x]", "*"], "n": [1.5e-7, np.inf, np.nan]})
    shown = typeset(to_latex(table, 3), tmp_path)
    assert all(part in shown for part in ("50%", r"\input{no}", "$x$ #1 &", "[b]* <i>|--", "U+5B57", "[x]"))
    assert (
        to_markdown(table, 3).splitlines()[2]
        == r"| \_a 50% \\input{no} \$x\$ \#1 \& \~^ \[b\]\* \<i\>\|--é字 | 1.5e-7 |"
    )


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    def mine(problem, x, *, rule="plain"):
        while True:
            yield (x := x - 0.01 * problem.f_subgradient(x))

    matrix, labels = random_rows()
    problem = {"data": matrix[:30], "labels": labels[:30], "test": matrix[30:], "test_labels": labels[30:]}
    grid = [
        {"method": ["ir-smd", "smd"], "gamma0": [0.3, 1, 3], "lambda0": [0.01, 0.1]},
        {"method": mine, "rule": NASTY},
    ]
    run = {"iterations": 2000, "paths": 3, "engine": "threads"}
    return irsmd_dist.sweep({"problem": problem, "grid": grid, "run": run}, tmp_path_factory.mktemp("paper"))


def test_a_line_is_the_mean_over_paths(results):
    figure = results.plot(x="rows", y=["distance", "test_error"])
    best = results.summary().drop_duplicates("method")
    assert figure.get_figwidth() == 3.4 and [line.get_label() for line in figure.axes[0].lines] == list(best["method"])
    assert len({(line.get_linestyle(), line.get_marker()) for line in figure.axes[0].lines}) == 3
    for panel, expected in zip(figure.axes, (best["distance"], 1 - best["test_accuracy"]), strict=True):
        assert [line.get_ydata()[-1] for line in panel.lines[:3]] == pytest.approx(expected.tolist())


@pytest.mark.parametrize(
    ("kind", "word"), [("convergence", "steps"), ("frontier", "no point lies below"), ("heatmap", "gamma0")]
)
def test_each_kind(results, tmp_path, kind, word):
    done = irsmd_here("plot", results.folder, "--kind", kind, "--by", "distance", "--out", tmp_path / "f.pdf")
    assert done.returncode == 0 and word in text_of(tmp_path / "f.pdf")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plot --y distanse", 'Did you mean "distance"'),
        ("plot --kind frontier --x rows", "takes no x"),
        ("plot --kind heatmap --x gamma0 --y gamma0 --by distance", "two different axes"),
        ("plot --width 0.1", "from 2 to 50"),
        ("export summary --columns gama0", 'Did you mean "gamma0"'),
        ("export summary --where rank", "KEY=VALUE"),
        ("export summary --where gamma0=0,1", '"0,1" is not a number'),
        ("export traces --rows method", "work only on the summary"),
        ("export summary --across method", "--across needs --rows"),
        ("export summary --rows method --across method", "same column twice"),
    ],
)
def test_bad_options_are_named(results, tmp_path, arguments, message):
    command, *options = arguments.split()
    done = irsmd_here(command, results.folder, *options, *["--out", tmp_path / "f.pdf"] * (command == "plot"))
    assert done.returncode == 2 and message in done.stderr


def test_traces_and_chosen_rows(results, tmp_path):
    traces = pd.read_csv(io.StringIO(irsmd_here("export", results.folder, "traces", "--where", "rank=1").stdout))
    assert len(traces) == 90 and traces.query("iteration == 2000")["f"].mean() == pytest.approx(results.best()["f"][0])
    page = irsmd_here("export", results.folder, "summary", "--rows", "method", "--format", "markdown").stdout
    assert [line.split()[1] for line in page.splitlines()] == ["method", "---", "ir-smd", "mine", "smd"]
    assert "50%" in typeset(
        irsmd_here("export", results.folder, "summary", "--format", "latex", "--columns", "rule,f").stdout, tmp_path
    )
