import numpy as np
import pandas as pd
import pytest

from irsmd_dist.analysis import plot_data
from irsmd_dist.analysis.curves import mean_curves
from irsmd_dist.analysis.report import tables
from irsmd_dist.analysis.report.sections import sections
from irsmd_dist.analysis.selection import rankings
from tests.analysis.made_up import bowl, point, write


def titles(results):
    curves = mean_curves(results.traces, results.runs)
    return [
        section.title for section in sections(rankings(results)[0], curves, None, *results.manifest.problems.values())
    ]


def test_what_does_not_apply_is_left_out(tmp_path):
    assert titles(write(tmp_path / "one", [point(0, 1)])) == ["Convergence", "Solution", "All points"]
    assert titles(write(tmp_path / "none", [point("diverged", 1)])) == ["All points"]


def test_one_parameter_varies_through_the_best_point(tmp_path):
    [ranking] = rankings(write(tmp_path, bowl(1, gamma0=np.logspace(-2, 2, 21).tolist(), lambda0=[0.01, 0.1])))
    line = plot_data.along_axis(ranking, "gamma0")
    assert set(line["lambda0"]) == {0.1}
    np.testing.assert_allclose(np.log10(line["gamma0"]), np.arange(-4, 4) / 5, atol=1e-12)


def test_a_cell_holds_the_best_point_with_its_two_values(tmp_path):
    points = [point(0, 1 + i + 2 * j + 4 * k, a=0.6 - i / 10, b=0.1 + j / 10, r=k) for i, j, k in np.ndindex(2, 2, 2)]
    cells = plot_data.best_cells(rankings(write(tmp_path, points))[0], "a", "b")
    assert cells[["column", "row", "optimality_gap"]].values.tolist() == [
        [1, 0, 1],
        [0, 0, 2],
        [1, 1, 3],
        [0, 1, 4],
    ]


def test_pairs_start_with_those_that_the_theory_couples():
    pairs = plot_data.axis_pairs(["r", "lambda0", "b", "gamma0", "a"])
    assert pairs == [("gamma0", "lambda0"), ("a", "b"), ("r", "lambda0"), ("r", "b")]


def test_zeros_are_drawn_below_all_else_and_negatives_on_a_linear_axis():
    values = pd.Series([0, 1e-3, 1])
    assert plot_data.scale_for(values).positions(values).tolist() == pytest.approx([1e-4, 1e-3, 1])
    assert plot_data.scale_for(values, mark=1e-6).floor == pytest.approx(1e-7)
    assert not plot_data.scale_for(values - 0.5).log
    assert not plot_data.scale_for(values * 0).log


def test_the_proven_line_has_the_proven_slope_and_touches_the_curve_from_above():
    curve = pd.DataFrame({"iteration": [1, 100, 10_000], "feasibility_gap": [5, 1, 0.001]})
    assert plot_data.proven_line(curve, 0.5)["feasibility_gap"].tolist() == pytest.approx([10, 0.1])
    assert plot_data.proven_line(curve, np.nan) is None


def test_each_error_is_listed_and_divergences_are_grouped():
    messages = ["Error 1", "Error 2", "Overflow at step 10.", "Overflow at step 2,000."]
    runs = pd.DataFrame({"run_id": list("abcd"), "status": ["failed"] * 2 + ["diverged"] * 2, "message": messages})
    assert tables.trouble(runs)[["message", "runs"]].values.tolist() == [
        [text, n] for text, n in zip(messages, [1, 1, 2], strict=False)
    ]


def test_points_far_behind_the_front_are_not_drawn(tmp_path):
    outcomes = [(1e-4, 2), (1e-2, 1), (0.1, 3), (0.1, 1e50), (1e50, 3)]
    results = write(tmp_path, [point(*gaps, gamma0=index) for index, gaps in enumerate(outcomes)])
    front, behind = plot_data.pareto_points(rankings(results)[0])
    assert (front["gamma0"].tolist(), behind["gamma0"].tolist()) == ([0, 1], [2])
