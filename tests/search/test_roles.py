"""A search goes by what a method's parameters do, and never by what they are called."""

import itertools
import json
import runpy

import numpy as np
import pytest

import irsmd_dist
from irsmd_dist.methods.own import own_method
from irsmd_dist.methods.table import METHODS
from irsmd_dist.methods.toy_problem import ToyProblem
from irsmd_dist.methods.view import ProblemView
from irsmd_dist.results.searches import FORMAT_2_ROLES, Roles
from irsmd_dist.search import tuner
from irsmd_dist.search.roles import find_roles
from tests.helpers import random_rows

SOURCE = """
import itertools
import numpy as np

def mine(problem, x, *, {0}=1.0, {1}=0.1, {2}=0.25):
    S, W, E = {0}, {1}, {2}
    mean = x
    for k in itertools.count(1):
        g_f, g_h = problem.f_subgradient(x), problem.h_subgradient(x)
        x = problem.project({update})
        mean = mean + 4 / (k + 3) * (x - mean)
        yield mean
"""
STEP, RELATIVE_STEP, WEIGHT = {"step_sizes": ("s",)}, {"relative_step_sizes": ("s",)}, {"weights_of_h": ("w",)}
UPDATES = {
    "subgradient": ("x - S / k**0.5 * (g_f + W / k**E * g_h)", STEP | WEIGHT),
    "late decay": ("x - S / (k + 9) ** E * (g_f + W / (k + 9) ** E * g_h)", STEP | WEIGHT),
    "geometric decay": ("x - S * (g_f + W * E**k * g_h)", STEP | WEIGHT),
    "proximal": ("problem.h_prox(x - S / k**E * g_f, S * W / k**0.5)", STEP | WEIGHT),
    "two step sizes": ("x - S / k**E * g_f - W / k * g_h", STEP | WEIGHT),
    "multiplicative": ("x * np.exp(-S / k**E * (g_f + W * g_h))", STEP | WEIGHT),
    "convex combination": ("x - S / k**E * ((1 - W) * g_f + W * g_h)", STEP | WEIGHT),
    "normalised h": ("x - S / k**E * (g_f + W * g_h / (np.linalg.norm(g_h) or 1))", STEP | WEIGHT),
    "normalised step": ("x - S / k**E * (g_f + W * g_h) / (np.linalg.norm(g_f) or 1)", RELATIVE_STEP | WEIGHT),
    "over L": ("x - S / problem.lipschitz * (g_f + W / k**E * g_h)", RELATIVE_STEP | WEIGHT),
    "Frank-Wolfe": ("x + 2 / (k + 2) * (problem.linear_minimiser(g_f + W / k**E * g_h) - x)", WEIGHT),
    "penalty on f": ("x - S * (W * k**E * g_f + g_h)", STEP),
    "no h": ("x - S / k**E * g_f", STEP),
    "two of a kind": ("x - S * W * E * (g_f + g_h)", {}),
    "stands still": ("x", {}),
    "raises": ("x[problem.n]", {}),
    "exits": ("__import__('sys').exit(1)", {}),
    "never ends": ("max(problem.f(x) for _ in itertools.count())", {}),
    "unseeded": ("x - S * (g_f + W * g_h + 1e-9 * np.random.default_rng().normal())", {}),
}


def written(folder, update, names=("s", "w", "e")):
    folder.mkdir(exist_ok=True)
    (folder / "mine.py").write_text(SOURCE.format(*names, update=UPDATES[update][0]))
    return folder / "mine.py"


def roles_of(function, **given):
    method = own_method(function)
    return find_roles(method, {key: float(each.default) for key, each in method.parameters.items()} | given, 7)


@pytest.mark.parametrize("update", UPDATES)
def test_roles_are_found_from_behaviour(tmp_path, update):
    assert roles_of(runpy.run_path(written(tmp_path, update))["mine"]) == Roles(**UPDATES[update][1])


@pytest.mark.parametrize(("step", "weight"), list(itertools.product([1e-6, 1e3], [1e-6, 1e3])))
def test_roles_are_found_whatever_the_sizes(tmp_path, step, weight):
    function = runpy.run_path(written(tmp_path, "subgradient"))["mine"]
    assert roles_of(function, s=step, w=weight) == Roles(**STEP, **WEIGHT)


def test_the_toy_problem_offers_all_that_a_method_may_use():
    internal = {"begin"}
    offered = {name for name in vars(ProblemView) if not name.startswith("_")} - internal | {"n", "mu_h"}
    assert offered <= set(dir(ToyProblem(3, 1, 1)))


@pytest.mark.parametrize("name", METHODS)
def test_a_bundled_method_declares_the_roles_that_its_stored_searches_have(name):
    method = METHODS[name]
    stored = {role: tuple(key for key in keys if key in method.parameters) for role, keys in FORMAT_2_ROLES}
    assert find_roles(method, {}, 1) == Roles(**stored)


MATRIX, LABELS = random_rows(rows=20, n=7)
PROBLEM = {"data": MATRIX, "labels": LABELS, "set": {"box": [-10, 10]}}


def searched(folder, update, names, goal="h", steps=5000):
    """The values that the search tried and what they gave, whatever the parameters are called."""
    grid = {"method": f"{written(folder, update, names)}:mine"}
    search = {"steps": steps, "goal": goal, "tolerance": 0.05}
    tables = {"problem": PROBLEM, "grid": grid, "search": search, "run": {"engine": "threads", "checkpoints": 1}}
    runs = irsmd_dist.sweep(tables, folder / "out").runs
    return np.unique(runs[["round", "path", "iterations", *names, "f", "h"]].to_numpy(float, na_value=-1), axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("update", "goal", "names"),
    [
        ("subgradient", "h", ("size", "weight", "power")),
        ("subgradient", "distance", ("lambda0", "gamma0", "step")),
        ("proximal", "gap", ("r", "b", "a")),
        ("normalised step", "excess", ("alpha0", "step", "lambda0")),
    ],
)
def test_renaming_the_parameters_does_not_change_the_search(tmp_path, update, goal, names):
    usual = searched(tmp_path / "usual", update, ("gamma0", "lambda0", "b"), goal)
    np.testing.assert_array_equal(searched(tmp_path / "renamed", update, names, goal), usual)


@pytest.mark.slow
def test_a_search_that_is_stored_without_roles_resumes_with_those_of_its_names(tmp_path, monkeypatch):
    names = ("step", "weight", "lambda0")
    with monkeypatch.context() as by_names:
        by_names.setattr(tuner, "find_roles", lambda *_: FORMAT_2_ROLES)
        old = searched(tmp_path, "subgradient", names)
    path = tmp_path / "out/sweep.json"
    manifest = json.loads(path.read_text())
    for search in manifest["searches"].values():
        del search["roles"], search["rounds"][3:]
    path.write_text(json.dumps(manifest))
    np.testing.assert_array_equal(searched(tmp_path, "subgradient", names), old)

    assert not np.array_equal(searched(tmp_path / "new", "subgradient", names), old)
    ((key, new),) = irsmd_dist.load(tmp_path / "new/out").manifest.searches.items()
    assert key in manifest["searches"] and new.roles == Roles(step_sizes=("step",), weights_of_h=("weight",))
