"""Problems that differ are never taken for one."""

import numpy as np
import pytest

import irsmd_dist
from tests.helpers import plan_of

FACTORY = """
import irsmd_dist
def make(w=({},)):
    return irsmd_dist.PythonProblem(n=1, f=lambda x: abs(x[0] - w[-1]), f_subgradient=lambda x, rng: (x > w[-1]) - 0.5)
"""
ONES, TWOS = np.ones(500), np.append(np.ones(499), 2)


@pytest.fixture
def factories(tmp_path):
    for target, folder in enumerate("ab", 1):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "p.py").write_text(FACTORY.format(target))
    return [f"{tmp_path}/{folder}/p.py:make" for folder in "ab"]


@pytest.mark.parametrize("key", ["factory", "arguments", "f"])
def test_an_axis_plans_each_problem_and_its_folder_resumes_in_any_order(tmp_path, factories, key):
    oracles = {"n": 1, "f_subgradient": lambda x, rng: x}
    problem, values = {
        "factory": ({}, factories),
        "arguments": ({"factory": factories[0]}, [{"w": ONES}, {"w": TWOS}]),
        "f": (oracles, [lambda x: abs(x[0] - 1), lambda x: abs(x[0] - 2)]),
    }[key]
    problem = problem | {"kind": "python"}

    def sweep(values):
        run = {"iterations": 1, "engine": "threads"}
        tables = {"problem": problem, "grid": {"gamma0": 1e-9, "problem": {key: values}}, "run": run}
        return irsmd_dist.sweep(tables, tmp_path / "out").runs.set_index("problem_id")["f"]

    first = sweep(values)
    (alone,) = plan_of(problem | {key: values[0]}).cases
    assert sorted(first) == pytest.approx([1, 2]) and first[alone] == pytest.approx(1)
    assert sweep(values).equals(first)
    if key != "f":  # a function in memory is known by its place in the axis
        assert sweep(values[::-1]).equals(first) and sweep(values[1:]).equals(first)


def test_equal_arrays_are_one_problem(factories):
    axis = {"problem": {"arguments": [{"w": ONES}, {"w": ONES.copy()}]}}
    assert len(plan_of({"kind": "python", "factory": factories[0]}, axis).cases) == 1


def sweep_of_a_factory(folder, arguments):
    (folder / "p.py").write_text(f"import irsmd_dist\ndef make(): return irsmd_dist.InverseProblem({arguments})")
    problem = {"kind": "inverse", "factory": f"{folder}/p.py:make"}
    run = {"iterations": 10, "engine": "threads"}
    return irsmd_dist.sweep({"problem": problem, "grid": {"gamma0": 0.01}, "run": run}, folder / "out", address="local")


def test_a_folder_refuses_a_setting_that_was_changed_in_the_factory(tmp_path):
    first = sweep_of_a_factory(tmp_path, "name='phillips', n=8").runs
    assert sweep_of_a_factory(tmp_path, "n=8, name='phillips'").runs.equals(first)
    with pytest.raises(irsmd_dist.InputError, match="a setting that the factory makes has changed"):
        sweep_of_a_factory(tmp_path, "name='phillips', n=8, mu_h=2")


def test_a_noisy_problem_has_its_distance_from_the_true_x_by_every_route(tmp_path):
    results = sweep_of_a_factory(tmp_path, "name='phillips', n=8, noise=0.1")
    x, true = results.solution()[["x", "true_x"]].to_numpy().T
    alone = irsmd_dist.solve(irsmd_dist.InverseProblem(name="phillips", n=8, noise=0.1), gamma0=0.01, iterations=10)
    expected = pytest.approx(np.linalg.norm(x - true) / np.linalg.norm(true))
    assert results.runs["distance"].item() == expected and alone.trace["distance"].iloc[-1] == expected


def test_a_search_cannot_tune_what_none_of_its_methods_reads(tmp_path):
    tables = {"problem": {"data": np.eye(2), "labels": [0, 1]}, "search": {"steps": 1e4, "tune": ["alpha0"]}}
    with pytest.raises(irsmd_dist.InputError, match='tune cannot be "alpha0"'):
        irsmd_dist.sweep(tables, tmp_path)
