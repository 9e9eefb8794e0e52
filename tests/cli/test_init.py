"""The sweep file that `irsmd init` writes, and the choices that it makes from the data."""

import tomllib

import numpy as np
import pytest
from click.testing import CliRunner

import irsmd_dist
from irsmd_dist.cli.init import init
from irsmd_dist.core.errors import InputError
from irsmd_dist.planning.plan import Plan
from irsmd_dist.search import search_specifications
from irsmd_dist.spec.sweep_file import read_sweep
from tests.data.support import REAL_DATA, needs_real_data

BIRDS = "kind,mass,year\n" + "".join(f"{'abc'[j % 3]},{j * 100 or 'NA'},{2007 + j // 4}\n" for j in range(12))


def starter(*arguments):
    result = CliRunner().invoke(init, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_file_is_a_sweep_as_it_stands(write):
    data = write('name,"a ""b""",y\n' + "".join(f"n{j},{j},{j % 2}\n" for j in range(30)), "ü [1].csv")
    text = starter(data, "--grid")
    problem = tomllib.loads(text)["problem"]
    assert (problem["loss"], problem["label"], problem["scale"], problem["drop"]) == (
        "hinge",
        "y",
        "max-abs",
        ["name"],
    )
    assert len(Plan(read_sweep(write(text, "elsewhere/sweep.toml"))).points) == 32
    plan = Plan(read_sweep(write(starter(data), "elsewhere/search.toml")))
    assert plan.sweep.search.seconds == 60 and len(search_specifications(plan)) == 1


@pytest.mark.parametrize(("last", "method"), [(20, "ir-smd"), (5000, "ir-smd-prox")])
def test_the_method_follows_the_width(write, last, method):
    assert tomllib.loads(starter(write(f"1 1:1 / -1 {last}:1")))["grid"] == {"method": method}


def test_choices_that_only_the_user_can_make(write):
    path = write(BIRDS)
    problem = tomllib.loads(text := starter(path))["problem"]
    assert (problem["label"], problem["classes"], problem["missing"]) == ("FILL IN", "each", "FILL IN")
    with pytest.raises(InputError, match="missing"):
        Plan(read_sweep(write(text, "sweep.toml")))
    text = starter(path, "--label", "KIND", "--classes", "a,c", "--missing", "drop")
    assert "FILL IN" not in text and "7 rows" in text


@pytest.mark.parametrize(
    ("content", "loss", "classes"),
    [
        ("a,quality / 1.5,3 / 2.5,4 / 3.5,5", "squared", None),
        ("0.5 1:1 / 1.5 1:2 / 2.5 1:3", "squared", None),
        ("1 1:1 / 2 1:2 / 3 1:3", "hinge", "each"),
        ("1 1:1 / 2 1:2", "hinge", None),
    ],
)
def test_the_loss_follows_the_labels(write, content, loss, classes):
    problem = tomllib.loads(starter(write(content)))["problem"]
    assert (problem["loss"], problem.get("classes")) == (loss, classes)


def test_the_steps_follow_the_length_of_the_rows(write):
    long, short = (tomllib.loads(starter(write(f"1 1:{v} / -1 2:{v}"), "--grid"))["grid"]["gamma0"] for v in (1, 0.1))
    assert short["to"] == pytest.approx(100 * long["to"])


@needs_real_data
@pytest.mark.parametrize(
    "arguments",
    [
        "heart_scale",
        "agaricus.txt.test",
        "ionosphere.csv",
        "winequality-red-decimal-comma.csv",
        "penguins.csv --label species --classes Adelie --missing drop",
    ],
)
def test_the_middle_of_the_ranges_beats_zero(arguments):
    name, *options = arguments.split()
    sweep = tomllib.loads(starter(REAL_DATA / name, *options, "--grid"))
    middle = {key: np.sqrt(sweep["grid"][key]["from"] * sweep["grid"][key]["to"]) for key in ("gamma0", "lambda0")}
    problem = irsmd_dist.LinearProblem(**sweep["problem"])
    at_zero = irsmd_dist.solve(problem, gamma0=1e-30, x0=0, iterations=1).f
    assert irsmd_dist.solve(problem, **middle, x0=0, iterations=5000).f < 0.6 * at_zero
