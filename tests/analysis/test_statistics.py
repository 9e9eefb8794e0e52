import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from irsmd_dist.analysis.curves import compare_methods, mean_curves
from irsmd_dist.analysis.points import pareto_front
from irsmd_dist.analysis.selection import rankings, read_methods
from tests.analysis.made_up import point, write


def test_summary_has_mean_interval_and_share_diverged(tmp_path):
    gaps = [0.1, 0.2, 0.6]
    [row] = write(tmp_path, [point([*gaps, "diverged", "failed"], 1)]).summary().itertuples()
    low, high = stats.ttest_1samp(gaps, 0).confidence_interval(0.95)
    assert row.feasibility_gap == pytest.approx(0.3)
    assert row.feasibility_gap_ci == pytest.approx((high - low) / 2)
    assert (row.paths, row.share_diverged, row.failed) == (3, 0.25, 1)


def test_one_path_has_no_interval(tmp_path):
    assert write(tmp_path, [point(0.1, 1)]).summary()["optimality_gap_ci"].isna().all()


def test_planted_slopes_are_found(tmp_path):
    points = [
        point([1e-4, 3e-4], 1, slope=-0.7, gamma0=1, proven_rate=0.4),
        point(1e-2, 1, slope=-0.25, gamma0=2),
        point(0.0, 1, gamma0=3),
        point("diverged", 1, gamma0=4),
    ]
    rates = write(tmp_path, points).rates().sort_values("gamma0")
    np.testing.assert_allclose(rates["slope"], [-0.7, -0.25, np.nan, np.nan])
    np.testing.assert_allclose(rates["proven_slope"], [-0.4, np.nan, np.nan, np.nan])


def test_slope_ignores_the_first_steps(tmp_path):
    results = write(tmp_path, [point(1e-4, 1, slope=-0.6)])
    results.traces.loc[results.traces["iteration"] < 100, "feasibility_gap"] = 1e9
    assert results.rates()["slope"].item() == pytest.approx(-0.6)


def test_paths_that_end_at_different_steps_share_one_last_checkpoint(tmp_path):
    runs = point([0.1, 0.3], 1, max_seconds=2.0)
    runs[0]["iterations"], runs[1]["iterations"] = 120, 400
    results = write(tmp_path, [runs])
    curve = mean_curves(results.traces, results.runs)
    assert curve["iteration"].tolist()[-2:] == [100, 260]
    assert curve.iloc[-1][["f_low", "f", "f_high"]].tolist() == pytest.approx([0.1, 0.2, 0.3])


def test_planted_front_leaves_out_a_point_that_diverged(tmp_path):
    outcomes = [(0.1, 3), (0.2, 2), (0.3, 2.5), (0.4, -1), (0.4, 0), ([0.0, "diverged"], -5)]
    results = write(tmp_path, [point(*gaps, gamma0=index) for index, gaps in enumerate(outcomes)])
    assert results.pareto()["gamma0"].tolist() == [0, 1, 3]


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=1, max_size=10))
def test_front_equals_its_definition(pairs):
    points = pd.DataFrame(pairs, columns=["f", "h"], dtype=float).assign(share_diverged=0.0)
    unbeaten = [
        index
        for index, (f, h) in enumerate(pairs)
        if not any(other != (f, h) and other[0] <= f and other[1] <= h for other in pairs)
    ]
    assert sorted(pareto_front(points.assign(point_id=points.index))["point_id"]) == unbeaten


def test_planted_importance(tmp_path):
    # In decades, gamma0 moves the feasibility gap by 3 and lambda0 by 1: variances of 9 to 1.
    points = [
        point(10.0 ** (-3 * i - j), 10.0**k, gamma0=1 + i, lambda0=1 + j, r=-k) for i, j, k in np.ndindex(2, 2, 2)
    ]
    shares = write(tmp_path, points).importance().set_index("axis")
    assert shares["feasibility"].to_dict() == pytest.approx({"gamma0": 0.9, "lambda0": 0.1, "r": 0})
    assert shares["optimality"].to_dict() == pytest.approx({"gamma0": 0, "lambda0": 0, "r": 1})


@pytest.mark.parametrize("outcome", [0.0, "diverged"])
def test_an_axis_that_decides_zeros_or_divergence_explains_all(tmp_path, outcome):
    points = [point(outcome if i else 0.1, 1, gamma0=1 + i, r=-j) for i, j in np.ndindex(2, 2)]
    shares = write(tmp_path, points).importance().set_index("axis")
    assert shares["feasibility"].to_dict() == pytest.approx({"gamma0": 1, "r": 0})


def test_delta_is_the_axis_when_it_set_a_and_b(tmp_path):
    points = [point(0.1, d, delta=d, a=0.5 + d / 2, b=0.5 - d) for d in (0.1, 0.2)]
    assert write(tmp_path, points).importance()["axis"].tolist() == ["delta"]


def test_methods_are_compared_at_their_best_points(tmp_path):
    points = [
        point(0.9e-4, 0.2, gamma0=1),  # 0.9e-3 at step 100 of 10,000
        point(0.9e-4, 0.5, gamma0=2),
        point(0.9e-5, 0.1, slope=-2, method="ir-apg", batch=None, rows_read=10**7, seconds=5.0),
        point(0.5, 0.0, method="smd"),
    ]
    results = write(tmp_path, points)
    methods = read_methods(results, rankings(results)[0])
    assert methods["method"].tolist() == ["ir-apg", "ir-smd", "smd"]
    assert methods["optimality_gap"].tolist() == [0.1, 0.2, 0.0]
    np.testing.assert_allclose(methods["rows_to_tolerance"], [1e6, 100, np.nan])
    np.testing.assert_allclose(methods["seconds_to_tolerance"], [0.5, 0.02, np.nan])


def test_a_passing_dip_below_the_tolerance_is_not_an_arrival(tmp_path):
    results = write(tmp_path, [point(0.9e-4, 0.2)])
    results.traces.loc[results.traces["iteration"] == 1000, "feasibility_gap"] = 1.0
    methods = compare_methods(rankings(results)[0], mean_curves(results.traces, results.runs))
    assert methods["rows_to_tolerance"].item() == 1778
