"""Bounds that readers of SMPS files interpret in different ways, and `irsmd init` on such files."""

import math
import shutil
import tomllib

import pytest
from click.testing import CliRunner

from irsmd_dist import InputError
from irsmd_dist.cli.init import init
from irsmd_dist.data.smps.core import read_core
from tests.data.support import load
from tests.helpers import ROOT, irsmd_here

EXAMPLES = ROOT / "sweeps/examples"
CORE = """NAME P
ROWS
 N COST
 L CAP
COLUMNS
 M1 'MARKER' 'INTORG'
 I COST 1 CAP 1
 J COST 1 CAP 1
 M2 'MARKER' 'INTEND'
 X COST 1 CAP 1
RHS
 RHS CAP 4
BOUNDS
{}
ENDATA
"""


def core_with(tmp_path, bounds):
    (tmp_path / "p.cor").write_text(CORE.format("\n".join(f" {line}" for line in bounds.split(", "))))
    core = read_core(tmp_path / "p.cor")
    return core, "\n".join(map(str, core.notes()))


@pytest.mark.parametrize(
    ("bounds", "named"), [("", '"I", "J"'), ("UP B I 9", '"J"'), ("BV B J, UP B X 1", '"I"'), ("PL B I, LO B J 1", "")]
)
def test_integer_columns_without_bounds_are_named(tmp_path, bounds, named):
    _, notes = core_with(tmp_path, bounds)
    assert f"[0, infinity): {named}. Some solvers" in notes if named else not notes


@pytest.mark.parametrize(
    ("bounds", "expected", "is_noted"),
    [
        ("UP B X -2", [-math.inf, -2], True),
        ("UI B X -1", [-math.inf, -1], True),
        ("UP X -0.5", [-math.inf, -0.5], True),
        ("UP B X -2, LO B X -5", [-5, -2], False),
        ("MI B X, UP B X -2", [-math.inf, -2], False),
        ("UP B X 0", [0, 0], False),
    ],
)
def test_a_negative_upper_bound_alone_frees_the_lower(tmp_path, bounds, expected, is_noted):
    core, notes = core_with(tmp_path, bounds)
    assert core.bounds[2] == expected and ('lower bound -infinity, not 0: "X"' in notes) == is_noted


def test_a_lower_bound_that_is_given_stays(tmp_path):
    with pytest.raises(InputError, match="no value"):
        core_with(tmp_path, "LO B X 0, UP B X -2")


def printed_by_init(path, *options):
    return CliRunner().invoke(init, [str(path), *options], catch_exceptions=False).stdout


@pytest.fixture
def bakery(tmp_path):
    for source in EXAMPLES.glob("bakery.*"):
        shutil.copy(source, tmp_path)
    return tmp_path / "bakery"


@pytest.mark.parametrize("name", ["bakery.cor", "bakery.tim", "bakery.sto", "bakery", "."])
def test_init_writes_a_two_stage_sweep_file(bakery, name):
    tables = tomllib.loads(printed_by_init(bakery.parent / name))
    assert tables["problem"] == {"kind": "two-stage", "smps": bakery.as_posix()} and "search" in tables


@pytest.mark.slow
@pytest.mark.parametrize(("options", "shorter"), [((), "search.seconds=1"), (("--grid",), "run.iterations=100")])
def test_the_sweep_file_from_init_runs(bakery, options, shorter):
    (path := bakery.parent / "s.toml").write_text(printed_by_init(bakery, *options))
    done = irsmd_here("sweep", path, "--out", path.parent / "out", f"--set={shorter}", "--set=run.engine=threads")
    assert done.returncode == 0, done.stderr


def test_init_names_what_is_wrong_with_an_smps_program(bakery):
    assert "--label does not apply" in irsmd_here("init", bakery, "--label", "y").stderr
    bakery.with_suffix(".tim").unlink()
    assert "no time file" in irsmd_here("init", bakery.with_suffix(".cor")).stderr


@pytest.mark.parametrize("suffix", [".cor", ".tim", ".sto"])
def test_an_smps_file_given_as_data_is_named(suffix):
    with pytest.raises(InputError, match=r'SMPS file.*kind = "two-stage"'):
        load(EXAMPLES / f"bakery{suffix}")
