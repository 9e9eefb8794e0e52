"""The manual's commands and code, run as they stand, on a wheel that is installed outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient
from sklearn.datasets import load_digits

from tests.helpers import ROOT
from tools.python_reference import page

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# The tutorial is one long example, the glossary a list of words, and the benchmark runs only in a clone.
WITHOUT_OPENING_EXAMPLE = {"tutorial", "glossary", "performance"}
BIN = Path(sys.executable).parent


def blocks(path, opening_only=False):
    text = (ROOT / path).read_text()
    text = text.partition("\n## ")[0] if opening_only else text
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    """There is no network, so `pip` installs the package alone, and `make` finds all else installed."""
    home = tmp_path_factory.mktemp("installed")
    stand_ins = f"""
        pip() {{ {sys.executable} -m pip "$@" -q --no-deps --no-index --no-build-isolation --upgrade --target {home}; }}
        make() {{
          [ $1 != test ] || set -- --dry-run test  # it is running now
          command make VENV={BIN.parent} -o {BIN.parent}/.product -o {BIN.parent}/.tools "$@"
        }}
    """
    settings = os.environ | {"PATH": f"{home}/bin:{BIN}:{os.environ['PATH']}", "PYTHONPATH": str(home)}

    def run(language, text, folder):
        if named := re.match(r"# (\S+\.(toml|py))\n", text):
            (folder / named[1]).write_text(text)
            return ""
        if language == "text":  # the output of the block before
            return ""
        command = ["bash", "-ec", stand_ins + text] if language == "sh" else [sys.executable, "-P", "-c", text]
        done = subprocess.run(command, cwd=folder, env=settings, capture_output=True, text=True)
        assert done.returncode == 0 and "Traceback" not in done.stderr, f"{text}\n{done.stdout}\n{done.stderr}"
        return done.stdout

    run("sh", f"pip install {ROOT}", home)
    assert run("python", "import irsmd_dist; print(irsmd_dist.__file__)", home).startswith(str(home))
    return run


@pytest.mark.slow
def test_the_readme(shell, tmp_path):
    for name in ("Makefile", "pyproject.toml", "README.md", "irsmd_dist", "sweeps"):
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, tmp_path / name)
    digits = load_digits(as_frame=True).frame.query("target in (1, 7)")
    digits[:300].to_csv(tmp_path / "train.csv", index=False)
    digits[300:].drop(columns="target").to_csv(tmp_path / "new.csv", index=False)
    made, _, own, _ = (shell(*block, tmp_path) for block in blocks("README.md"))
    assert "Results are in results/quickstart" in made and "The answer is good" in made and "pytest" in made
    predicted = [int(line.split(",")[0]) for line in own.partition("prediction,score\n")[2].split()]
    assert (digits["target"][300:] == predicted).mean() > 0.9
    assert (tmp_path / "out/report.html").exists() and (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_the_tutorial(shell, tmp_path):
    printed = "".join(shell(*block, tmp_path) for block in blocks("docs/tutorial.md"))
    assert "| feasibility gap | optimality gap | distance | excess |" in printed and r"\begin{tabular}" in printed
    best = pd.read_parquet(tmp_path / "compare/runs").groupby("method")[["feasibility_gap", "distance"]].min()
    assert (
        best.loc["smd", "feasibility_gap"] < 1e-3 and best.loc["smd", "distance"] > 2 * best.loc["ir-smd", "distance"]
    )
    predicted, test = (pd.read_csv(tmp_path / name) for name in ("predictions.csv", "test.csv"))
    assert (predicted["prediction"] == test["target"]).mean() > 0.85 and len(
        pd.read_csv(tmp_path / "weights.csv")
    ) == 65
    assert all((tmp_path / name).exists() for name in ("convergence.pdf", "frontier.pdf", "compare/report.html"))


@pytest.mark.slow
@pytest.mark.parametrize("name", [path.name for path in PAGES[1:] if path.stem not in WITHOUT_OPENING_EXAMPLE])
def test_each_page_opens_with_an_example_that_runs(shell, tmp_path, name):
    example = blocks(f"docs/{name}", opening_only=True)
    assert {"sh", "python"} & {language for language, _ in example}
    for block in example:
        shell(*block, tmp_path)


@pytest.mark.slow
def test_the_notebook_in_a_real_kernel(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{BIN}:{os.environ['PATH']}")
    notebook = nbformat.read(ROOT / "docs/tour.ipynb", 4)
    NotebookClient(notebook, timeout=600, startup_timeout=180, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
    _, (run,), (trace,), (), (bar, results), (figure,), (report,) = ([each["data"] for each in own] for own in outputs)
    assert run["text/plain"].startswith("<Solution of 64 numbers after 1,000,000 steps: f = ")
    assert all(name in trace["text/plain"] for name in ("feasibility_gap", "optimality_gap", "distance"))
    assert '<progress value="1.000">' in bar["text/html"] and "28 of 28 runs" in bar["text/plain"]
    assert "Results of 28 runs" in results["text/html"] and "image/png" in figure
    assert report["text/html"].startswith("<iframe srcdoc=") and "subgradient" in report["text/html"]


def test_the_python_page_and_the_shown_method_are_current():
    assert (ROOT / "docs/python.md").read_text() == page(), "Run `make docs`."
    assert (
        blocks("docs/extending.md")[0][1].removeprefix("# mine.py\n") in (ROOT / "sweeps/examples/mine.py").read_text()
    )


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for name, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", path.read_text())):
        target = path.parent / name if name else path
        assert target.exists(), name
        titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
