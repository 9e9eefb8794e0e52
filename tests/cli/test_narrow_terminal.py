"""At 80 columns, the tables and the progress bar show each column once and each number whole."""

import re

import pytest

from irsmd_dist.cli.progress import progress_display
from irsmd_dist.engine.progress import TimeEstimator
from irsmd_dist.results.store import LeadingRun, Progress
from tests.analysis.made_up import point, write
from tests.helpers import irsmd_here

MEASURED = {"distance": 0.000123, "excess": 1.23e-7}


@pytest.fixture(autouse=True)
def narrow(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def points(**shared):
    """Return two points with long settings, of which the second is outside the tolerance."""
    first = {"max_iterations": 10_000_000, "gamma0": 1.234e-5, "lambda0": 0.0001234, "r": -37.25} | MEASURED
    second = {"max_iterations": 20_000_000, "gamma0": 2.345e-5, "lambda0": 0.0002345, "r": -12.25} | MEASURED
    return [
        point([1.23e-7] * 2, [1.23e-5, 2e-5], **first | shared),
        point([0.5] * 2, [1.23e-5, 3e-5], **second | shared),
    ]


def printed(folder, *options):
    text = irsmd_here("best", folder, *options).stdout.split("Next:")[0]
    assert "…" not in text and max(map(len, text.splitlines())) <= 80
    return text


@pytest.mark.parametrize("by", ["gap", "distance", "excess", "h"])
@pytest.mark.parametrize("more", [{}, {"round": 1}], ids=["grid", "search"])
def test_the_best_points(tmp_path, by, more):
    write(tmp_path, points(**more))
    table = printed(tmp_path, "--by", by).split("best points:")[1]
    assert table.count("distance") == table.count("excess") == 1
    assert {"max_iterations=10000000", "gamma0=1.234e-05", "1.23e-7", "0.012%"} <= set(table.split())


def test_settings_with_columns_of_their_own_are_repeated_in_a_further_table(tmp_path):
    write(tmp_path, points(gamma0=1, r=0.5))
    table = printed(tmp_path).split("best points:")[1]
    assert table.count("10000000") == table.count("max_iterations") == 2 and "f too high" in table


@pytest.mark.parametrize("by", ["gap", "distance"])
def test_many_problems(tmp_path, by):
    labels = [f"breast_cancer_wisconsin mu_h=0.000{number}25" for number in range(4)]
    results = write(tmp_path, [each for label in labels for each in points(problem=label)])
    text = printed(tmp_path, "--by", by)
    assert text.count("distance") == 1 and {"max_iterations=10000000", "mu_h=0.000325"} <= set(text.split())
    assert results.report(by=by).read_text(encoding="utf-8").split("</thead>")[0].count(">distance<") == 1


def test_several_methods(tmp_path):
    write(tmp_path, [each for name in ("ir-smd", "my_accelerated_mirror_descent") for each in points(method=name)])
    words = printed(tmp_path).split("Each method")[1].split()
    assert {"my_accelerated_mirror_descent", "max_iterations=10000000"} <= set(words)


def test_the_progress_bar_cuts_no_number_short(monkeypatch, capsys):
    for name, value in {"FORCE_COLOR": "1", "TTY_COMPATIBLE": "1", "TERM": "xterm"}.items():
        monkeypatch.setenv(name, value)
    leader = LeadingRun(0.063154, 38.463, "breast_cancer mu_h=0.001")
    counts = {"finished": 11_384, "running": 1_128, "total": 20_000, "steps": 1_254_000_000}
    with progress_display() as listener:
        listener.progress(Progress(fraction=0.06, is_search=True, leader=leader, **counts))
    shown = re.sub(r"\x1b\[[\d;?]*\w", "", capsys.readouterr().err)
    assert {"6%", "11,384", "1,128", "way.", "0.06315,", "38.463."} <= set(shown.split())


@pytest.mark.parametrize("start", [30, 60])
def test_a_long_and_steady_slow_start_gives_no_estimate_of_an_hour(start):
    """The work takes five minutes, after a start at a pace at which it would take 65."""
    estimator = TimeEstimator()
    done = [min(second, start) / 3900 + max(0, second - start) / 305 for second in range(start + 290)]
    estimates = [left for second, share in enumerate(done) if (left := estimator.seconds_left(second, share))]
    assert estimates and max(estimates) < 450
