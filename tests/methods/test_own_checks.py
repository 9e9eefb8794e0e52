"""The forms that the user's own method may have, and the checks of what it reports."""

import functools
import itertools
import math
import threading

import numba
import numpy as np
import pytest

import irsmd_dist
from irsmd_dist import LinearProblem, solve
from irsmd_dist.core.errors import InputWarning
from irsmd_dist.engine import stalls
from irsmd_dist.engine.executor import Ended, Task, perform
from irsmd_dist.planning.packs import make_packs
from irsmd_dist.problems.shards import LocalShards
from tests.helpers import plan_of, run_here

ROWS = {"data": [[1.0, 0.0], [0.0, 1.0]], "labels": [0.1, 5], "loss": "squared", "reference": "none"}
THREADS = {"engine": "threads", "cpus": 1}


def descend(problem, x, *, step=0.1, projects=True):
    while True:
        x = x - step * problem.f_subgradient(x)
        x = problem.project(x) if projects else x
        yield x


@pytest.mark.parametrize("domain", [{"box": [0.5, 3]}, {"ball": 1}, {"simplex": 1}])
def test_an_answer_outside_the_set_fails_and_is_not_ranked(tmp_path, domain):
    grid = {"method": descend, "projects": [True, False], "iterations": 100}
    with pytest.warns(RuntimeWarning, match="1 of 2 runs failed.*outside the set"):
        results = irsmd_dist.sweep({"problem": ROWS | {"set": domain}, "grid": grid, "run": THREADS}, tmp_path)
    assert results.best()["projects"].item() == 1


def test_rounding_does_not_count_as_leaving_the_set():
    def single(problem, x):
        yield problem.project([3.0, 0.7]).astype(np.float32)

    assert solve(LinearProblem(**ROWS, set={"box": [-0.3, 0.3]}), method=single, iterations=1).status == "ok"


class Momentum:
    def __init__(self, step):
        self.step = step

    def run(self, problem, x, *, keep=0.0):
        self.velocity = 0 * x
        while True:
            self.velocity = keep * self.velocity - self.step * problem.f_subgradient(x)
            x = x + self.velocity
            yield x

    __call__ = run


FORMS = {
    "partial": functools.partial(descend, step=0.2),
    "bound": Momentum(0.2).run,
    "object": Momentum(0.2),
    "partial of unbound": functools.partial(Momentum.run, Momentum(0.2)),
    "partial of njit": functools.partial(numba.njit(descend), step=0.2),
}


@pytest.mark.parametrize("form", [*FORMS, "njit"])
def test_any_callable_that_yields_is_a_method(form):
    settings = {"method": FORMS[form]} if form in FORMS else {"method": numba.njit(descend), "step": 0.2}
    found, expected = (
        solve(LinearProblem(**ROWS), iterations=9, **each) for each in (settings, {"method": descend, "step": 0.2})
    )
    np.testing.assert_allclose(found.x, expected.x)


def test_runs_do_not_share_the_object_of_a_bound_method():
    def answers(keep):
        plan = plan_of(ROWS, {"method": Momentum(0.1).run, "keep": keep}, iterations=20, cpus=1)
        return sorted(run["f"] for run in run_here(plan).values())

    assert answers([0.5, 0.9]) == sorted(answers(0.5) + answers(0.9))


def odd(problem, x, *, how=""):
    for k in itertools.count():
        if how == "grows":
            x = 1e5 * (x + 1) - x
        elif k == 5:
            x = {
                "zero by zero": lambda x: (x - x) / 0,
                "root": lambda x: np.array([1, np.sqrt(-1.0)]),
                "list": lambda x: [math.nan, 0],
                "overflow": lambda x: np.exp(x + 1000) * 0,
            }[how](x)
        yield x


@pytest.mark.parametrize("how", ["zero by zero", "root", "list", "grows", "overflow"])
def test_nan_fails_unless_an_overflow_explains_it(how):
    run = solve(LinearProblem(**ROWS), method=odd, how=how, iterations=100, checkpoints=1)
    assert run.status == ("diverged" if how in ("grows", "overflow") else "failed")
    if run.status == "failed":
        assert f"line {odd.__code__.co_firstlineno + 11}: odd yielded NaN in step 6" in run.message


def test_a_method_that_ends_early_says_so():
    def once(problem, x):
        yield x

    run = solve(LinearProblem(**ROWS), method=once, iterations=10)
    assert run.status == "ok" and f"line {once.__code__.co_firstlineno + 1}: once stopped yielding" in run.message


def stuck(problem, x, *, how="", at=3):
    for k in itertools.count():
        while k == at and how == "loops":
            problem.f_subgradient(x)
        if k == at and how == "waits":
            threading.Event().wait(60)
        yield x + 1


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(stalls, "PATIENCE_SECONDS", 0.3)
    monkeypatch.setattr(stalls, "_LOOK_SECONDS", 0.05)


def reports_of(plan):
    ((pack,), (problem,)) = make_packs(plan.runs, plan.problems, width=4096), plan.problems.values()
    return pack, perform(Task(pack, plan.sweep.run), problem, LocalShards(problem))


@pytest.mark.parametrize(("how", "at", "lines"), [("loops", 3, (2, 3)), ("waits", 3, (5,)), ("loops", 0, (2, 3))])
def test_a_hang_fails_its_own_run_under_a_time_limit(impatient, how, at, lines):
    pack, reports = reports_of(
        plan_of(ROWS, {"method": stuck, "how": [how, "not"], "at": at}, seconds=0.3, iterations=9)
    )
    *_, ended = reports
    assert isinstance(ended, Ended) and ended.outcome.status == ["failed", "ok"]
    message, first = ended.outcome.message[0], stuck.__code__.co_firstlineno
    assert f"Run {pack.run_ids[0]} (stuck how={how}" in message and ended.outcome.trace["iteration"][-1, 1] == 9
    assert any(f"test_own_checks.py, line {first + line}." in message for line in lines)


def test_a_hang_without_a_time_limit_gives_a_warning(impatient):
    _, reports = reports_of(plan_of(ROWS, {"method": stuck, "how": "loops"}))
    assert "has not yielded for" in next(report.warning for report in reports if report.warning)
    reports.close()


@pytest.mark.slow
def test_a_hang_is_reported_from_ray(tmp_path):
    tables = {"problem": ROWS, "grid": {"method": stuck, "how": "waits"}, "run": {"seconds": 1, "cpus": 1}}
    with pytest.warns(RuntimeWarning, match="1 of 1 runs failed"), pytest.warns(InputWarning, match="has not yielded"):
        irsmd_dist.sweep(tables, tmp_path)


def fragile(z, b):
    if z > 50:
        raise ValueError("out of range")
    return 2 * (z - b)


@pytest.mark.parametrize(
    "grid", [{"gamma0": [0.1, 20, 0.2], "r": [-1, 0]}, {"method": descend, "step": [0.1, 20, 0.2]}]
)
@pytest.mark.slow
@pytest.mark.parametrize("function", ["derivative", "value"])
def test_an_error_in_an_own_loss_fails_only_its_run(grid, function):
    def results(loss):
        plan = plan_of(ROWS | {"loss": loss, "set": {"box": [-999, 999]}}, grid | {"x0": 0}, iterations=30)
        pack, reports = reports_of(plan)
        *_, ended = reports
        return np.array([20 in point.parameters.values() for point in pack.points]), ended.outcome

    sound = {"value": lambda z, b: (z - b) ** 2, "derivative": lambda z, b: 2 * (z - b)}
    (wild, found), (_, expected) = (
        results(sound | {function: lambda z, b: fragile(abs(z), 0) * 0 + sound[function](z, b)}),
        results(sound),
    )
    assert found.status == ["failed" if each else "ok" for each in wild]
    assert all("out of range" in message for message in np.array(found.message)[wild])
    np.testing.assert_allclose(found.x[~wild], expected.x[~wild])
    np.testing.assert_allclose(found.trace["f"][:, ~wild], expected.trace["f"][:, ~wild])


@pytest.mark.parametrize("setting", [{"delta": 0.1}, {"mirror": "whitened"}])
def test_solve_warns_of_a_setting_that_the_method_does_not_use(setting):
    with pytest.warns(InputWarning, match=f"{next(iter(setting))} is ignored") as caught:
        solve(LinearProblem(**ROWS), method=descend, iterations=1, **setting)
    assert caught[0].filename == __file__


def whole_default(problem, x, *, step=1, weight=0.0):
    for k in itertools.count(1):
        x = x - step / k**0.5 * (problem.f_subgradient(x) + weight * x)
        yield x


def search(folder, **grid):
    tables = {"problem": ROWS, "grid": {"method": whole_default} | grid, "run": THREADS}
    return irsmd_dist.sweep(tables | {"search": {"steps": 3000, "goal": "h", "width": 4}}, folder)


@pytest.mark.parametrize(("low", "high"), [(0.01, 3.0), (0.2, 0.9), (0.001, 0.005)])
def test_fractional_bounds_are_searched_though_the_default_is_whole(tmp_path, low, high):
    steps = search(tmp_path, step={"from": low, "to": high}).runs["step"]
    assert steps.between(low, high).all() and steps.nunique() > 3


@pytest.mark.parametrize("again", [{"from": 1e-5, "to": 1e-3}, 1e-4, [1e-4, 1e-3]])
def test_the_best_point_is_within_the_bounds_of_the_latest_search(tmp_path, again):
    first = search(tmp_path, step={"from": 0.1, "to": 0.5})
    second = search(tmp_path, step=again)
    assert second.summary()["step"].max() <= 1e-3 and len(second.runs) > len(first.runs)
