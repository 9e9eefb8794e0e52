"""A program written against a release keeps working: later ones may only add to what it gets."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "answers.json").read_text())

pytestmark = [pytest.mark.xdist_group("ray"), pytest.mark.slow]


@pytest.fixture(scope="module")
def answers():
    done = subprocess.run([sys.executable, HERE / "program.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def assert_holds(found, released, place):
    if place.endswith("/columns"):
        assert set(released) <= set(found), place
    elif isinstance(released, dict):
        for key, value in released.items():
            assert_holds(found[key], value, f"{place}/{key}")
    elif isinstance(released, list):
        for index, (item, expected) in enumerate(zip(found, released, strict=True)):
            assert_holds(item, expected, f"{place}/{index}")
    elif isinstance(released, float):
        # What follows from f* and h* is only as exact as the release's solvers were.
        solved = any(word in place for word in ("_star", "_gap")) or "/mng" in place
        assert found == pytest.approx(released, rel=1e-6, abs=1e-5 if solved else 1e-9, nan_ok=True), place
    else:
        assert found == released, place


@pytest.mark.parametrize("name", RELEASED)
def test_the_answer_is_the_released_one(answers, name):
    assert_holds(answers[name], RELEASED[name], name.replace(": ", "/"))
