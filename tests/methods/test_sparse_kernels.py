"""The blocked and the lazy kernel against their plain recursions."""

import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import example, given, settings
from hypothesis import strategies as st

from irsmd_dist.core.kernel_cache import cache_folder
from irsmd_dist.core.spans import SPAN
from irsmd_dist.methods.kernels.blocked import BlockedKernel
from irsmd_dist.methods.kernels.lazy import LazyKernel
from tests import plain
from tests.helpers import ROOT, drivers, kernels_of, plan_of, random_rows, run_here

N = 1003  # wide enough for these kernels, and no multiple of a vector

cases = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 1000),
        "steps": st.integers(1, 300),
        "block": st.integers(1, 200),
        "batch": st.sampled_from([1, 1, 3]),
        "box": st.sampled_from([(-np.inf, np.inf), (-0.213, 0.337), (0.0, 0.71), (-10.0, 10.0)]),
        "mu": st.sampled_from([0.0, 0.1, 3.0]),
        "l1": st.sampled_from([1.0, 0.37, 0.0]),
        "gamma0": st.sampled_from([0.013, 0.71, 29.0]),
        "lambda0": st.sampled_from([1e-4, 0.017, 0.11]),
        "x0": st.sampled_from([0.0, 0.01, 3.0]),
    }
)
LONG = {"seed": 1, "steps": 3000, "block": 4096, "batch": 1, "box": (-10.0, 10.0), "l1": 1.0, "x0": 3.0}


def compare(case, method, lanes, make_kernel):
    matrix, targets = random_rows(30, N, 0.005, case["seed"])
    shape = {"box": list(case["box"])}
    x0 = case["x0"] * np.random.default_rng(case["seed"]).normal(size=N)
    problem = {"data": sp.csr_array(matrix), "labels": targets, "set": shape, "mu_h": case["mu"], "l1": case["l1"]}
    grid = {"method": method, "gamma0": [case["gamma0"] * 1.1**i for i in range(lanes)], "r": [-2, 0.5]}
    grid |= {"lambda0": case["lambda0"], "x0": x0, "iterations": case["steps"], "batch": case["batch"]}
    ((pack, driver),) = drivers(plan_of(problem, grid), shards=2)
    kernel = make_kernel(driver.method, case["block"])
    assert type(kernel) is type(driver.method.kernel)
    driver.method.kernel, driver.method.block = kernel, case["block"] * (3 if method == "ir-smd" else 1)
    outcome = driver.work()
    project, g_f = plain.projection(shape), plain.row_oracle(matrix, targets, "hinge", case["steps"], case["batch"])
    for number, point in enumerate(pack.points):
        start, h = (project(x0), case["steps"]), (case["mu"], case["l1"])
        if method == "ir-smd":
            average = plain.algorithm_1(g_f, project, *start, *h, **point.parameters)
        else:
            average, last = plain.averaged(plain.proximal_step(g_f, project, *h), *start, **point.parameters)
        scale = max(1, np.abs(average).max())
        np.testing.assert_allclose(outcome.x[number], average, rtol=0, atol=1e-10 * scale)
        if outcome.x_last is not None:
            np.testing.assert_allclose(outcome.x_last[number], last, rtol=0, atol=1e-10 * scale)
            assert np.count_nonzero(outcome.x_last[number][last == 0]) <= N // 100


@settings(max_examples=80)
@given(cases)
def test_blocked(case):
    def kernel(method, steps):
        return BlockedKernel(method.penalty(), method.settings.geometry, N, method.slots, steps)

    compare(case, "ir-smd", 2, kernel)


@pytest.mark.parametrize("lanes", [1, 3])
@settings(max_examples=60)
@given(case=cases)
@example(case=LONG | {"mu": 3.0, "gamma0": 29.0, "lambda0": 1.0})  # P would underflow
@example(case=LONG | {"mu": 0.0, "gamma0": 900.0, "lambda0": 0.3})  # C would swallow the digits
def test_lazy(case, lanes):
    def kernel(method, steps):
        return LazyKernel(method.penalty(), method.problem.domain, method.width, method.slots, case["batch"], steps)

    compare(case, "ir-smd-prox", lanes, kernel)


@pytest.mark.parametrize(("method", "kernel"), [("ir-smd", "BlockedKernel"), ("ir-smd-prox", "LazyKernel")])
def test_a_long_run_agrees_with_the_dense_form_and_resumes_bit_for_bit(method, kernel):
    matrix, targets = random_rows(60, N, 0.01)
    problem = {"data": sp.csr_array(matrix), "labels": targets, "set": {"box": [-1, 1]}}
    plan = plan_of(problem, {"method": method, "gamma0": 3, "lambda0": 0.05}, iterations=40_000)
    (fast,) = run_here(plan).values()
    ((_, dense),) = drivers(plan)
    dense.method.is_sparse = lambda: False
    dense.method.__init__(dense.method.oracle, dense.method.settings)
    trace = dense.work().trace
    assert (kernels_of(plan), type(dense.method.kernel).__name__) == ({kernel}, "DenseKernel")
    assert fast["f"] == pytest.approx(trace["f"][-1, 0], rel=1e-3)
    assert fast["h"] == pytest.approx(trace["h"][-1, 0], rel=1e-3)

    state = None
    while True:
        ((_, driver),) = drivers(plan)
        if state:
            driver.restore(state)
        for _ in range(5):
            outcome = driver.work(0)
        if outcome:
            break
        state = driver.save()
    assert state is not None
    np.testing.assert_array_equal(outcome.x[0], fast["x"])


def test_lazy_with_bounds_for_each_coordinate():
    matrix, targets = random_rows(30, N, 0.005)
    shape = {"box": [-np.linspace(0, 0.3, N), np.linspace(0.5, 0, N)]}
    problem = {"data": sp.csr_array(matrix), "labels": targets, "set": shape}
    plan = plan_of(problem, {"method": "ir-smd-prox"}, iterations=200)
    (run,) = run_here(plan).values()
    step = plain.proximal_step(plain.row_oracle(matrix, targets, "hinge", 200), plain.projection(shape))
    assert kernels_of(plan) == {"LazyKernel"}
    np.testing.assert_allclose(
        run["x"], plain.averaged(step, np.zeros(N), 200, **run["point"].parameters)[0], atol=1e-12
    )


OTHER_PROCESSOR = """
import sys, numba, numpy
from numba.core import codegen

numba.njit(lambda: 0)()  # settles the compiler on the real processor
real = codegen.get_host_cpu_features()
codegen.get_host_cpu_features = lambda: "" if "+avx512f" in real else "+avx512f"
from irsmd_dist.core.spans import SPAN

from tests.methods.test_sparse_kernels import blocked_solutions
numpy.savez(sys.argv[1], x=blocked_solutions(), span=SPAN)
"""


def blocked_solutions():
    matrix, labels = random_rows(300, 5021, 0.002)
    problem = {"data": sp.csr_array(matrix), "labels": labels, "set": {"box": [-2, 2]}}
    plan = plan_of(problem, {"x0": [0, 1], "lambda0": [0.01, 1], "r": [-1, 0]}, iterations=3000)
    assert kernels_of(plan) == {"BlockedKernel"}
    return np.stack([run["x"] for run in run_here(plan).values()])


@pytest.mark.slow
def test_the_spans_of_either_kind_of_processor_give_the_same_bits(tmp_path):
    expected = blocked_solutions()
    # Only the blocked kernel uses spans. The other process borrows the rest, and so need not compile them again.
    borrowed = tmp_path / "irsmd-dist" / cache_folder().name
    borrowed.mkdir(parents=True)
    for path in cache_folder().glob("*.nbc"):
        if not path.name.startswith(BlockedKernel.__module__):
            (borrowed / path.name).symlink_to(path)
    command = [sys.executable, "-c", OTHER_PROCESSOR, tmp_path / "other.npz"]
    subprocess.run(command, cwd=ROOT, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, check=True)
    other = np.load(tmp_path / "other.npz")
    assert other["span"] != SPAN
    assert any(not path.is_symlink() for path in borrowed.glob(f"{BlockedKernel.__module__}*"))
    np.testing.assert_array_equal(expected, other["x"])


@given(cases)
def test_the_step_by_rows_has_the_bits_of_the_general_one(case):
    matrix, targets = random_rows(30, 9, seed=case["seed"])
    problem = {"data": matrix, "labels": targets, "set": {"box": list(case["box"])}, "mu_h": case["mu"]}
    grid = {key: case[key] for key in ("gamma0", "lambda0", "x0")} | {"r": [-2, 0.5], "iterations": case["steps"]}
    plan = plan_of(problem | {"l1": case["l1"]}, grid)
    ((_, quick),), ((_, general),) = drivers(plan), drivers(plan)
    assert quick.method.kernel._shrinks_inwards
    general.method.kernel._shrinks_inwards = False
    np.testing.assert_array_equal(quick.work().x, general.work().x)
