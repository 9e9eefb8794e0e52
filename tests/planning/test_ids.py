"""Ids keep the values that release 94f3b02 computed, which released_ids.json holds. That file must never change."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from irsmd_dist.planning import ids, points
from irsmd_dist.planning.packs import make_packs
from irsmd_dist.planning.plan import Plan
from irsmd_dist.spec.sweep_file import read_sweep

RELEASED = json.loads(Path(__file__).with_name("released_ids.json").read_text())

OWN_CODE = """
import irsmd_dist
import numpy as np

RATES = [0.5, 0.25]

def shrink(x):
    return RATES[0] * x

def method(problem, x, *, step=1.0, rule="plain", twice=False):
    while True:
        x = shrink(x) - step * problem.f_subgradient(x)
        yield x

h = {"value": lambda x: x @ x, "subgradient": lambda x: 2 * x, "smoothness": 2, "prox": lambda x, t: x / (1 + 2 * t)}
loss = {"value": lambda z, b: (z - b) ** 4, "derivative": lambda z, b: 4 * (z - b) ** 3, "classifies": True}

def oracles(w=(1,)):
    return irsmd_dist.PythonProblem(n=1, f=lambda x: abs(x[0] - w[-1]), f_subgradient=lambda x, rng: x, l1=2)

def incomes(classes=("<=50K", ">50K")):
    return irsmd_dist.LinearProblem(data=np.eye(2), labels=["<=50K", ">50K"], classes=classes, mu_h=3)
"""
A, B = np.arange(24.0).reshape(6, 4) % 5, np.array([1.0, -1, 1, 1, -1, -1])
LINEAR = {"data": A, "labels": B}
INVERSE = {"kind": "inverse", "matrix": A, "rhs": B}
ORACLES = {"kind": "python", "n": 1, "f_subgradient": lambda x, rng: x}
SAMPLED = ["ir-smd", "ir-smd-prox", "smd", "fixed", "sequential", "rssa", "ir-ig", "ar-ip-seg", "ir-scg"]
EXACT = ["a-irg", "rb-irg", "fc-bio", "bundle", "ir-apg", "bi-sg", "big-sam", "solodov", "mng", "dbgd", "cg-bio"]

SWEEPS = {
    "defaults": {"problem": LINEAR},
    "methods": {
        "problem": INVERSE | {"l1": 0, "set": {"box": [-1, 1]}},
        "grid": [{"method": SAMPLED + EXACT + ["agm-bio"]}, {"method": "big-sam", "smoothing": 0.5}],
    },
    "grid": {
        "problem": LINEAR | {"loss": "huber", "huber_delta": 2, "scale": "max-abs", "test": A[::-1], "test_labels": B},
        "grid": [
            {"delta": 0.2, "r": [-4, 0], "batch": [3, "full"]},
            {"x0": [2, [1, 2, 3, 4]], "iterations": 7},
            {"mirror": ["whitened", {"diagonal": [1, 2, 3, 4]}], "seconds": 2},
        ],
        "run": {"seed": 5},
    },
    "paths": {"problem": LINEAR, "grid": {}, "run": {"paths": 2}},
    "each class": {"problem": {"data": A, "labels": list("abcabc"), "classes": "each"}, "grid": {}},
    "h": {
        "problem": LINEAR,
        "grid": {
            "problem": {
                "h": [
                    {"quadratic": np.eye(4)},
                    {"validation": A**2, "labels": B},
                    {"tv": [2, 2]},
                    {"groups": 2},
                    {"weighted_l1": [1, 2, 3, 4], "centre": 1},
                    "own.py:h",
                ]
            }
        },
    },
    "own loss": {"problem": LINEAR | {"loss": "own.py:loss"}, "grid": {}},
    "own method": {"problem": LINEAR, "grid": {"method": "own.py:method", "twice": [True, False]}},
    "named": {"problem": {"kind": "inverse", "name": "phillips", "n": 8, "noise": 0.1}, "grid": {}},
    "true x": {"problem": INVERSE | {"true_x": [1, 2, 3, 4]}, "grid": {}},
    "operator": {"problem": INVERSE | {"matrix": aslinearoperator(A)}, "grid": {}},
    "functions": {"problem": ORACLES, "grid": {"problem": {"f": [lambda x: x[0], lambda x: 2 * x[0]]}}},
    "factory": {
        "problem": {"kind": "python", "factory": "own.py:oracles"},
        "grid": {"problem": {"arguments": [{"w": np.ones(200)}, {"w": np.zeros(200)}]}},
    },
    "factory with <": {"problem": {"factory": "own.py:incomes"}, "grid": {}},
}


@pytest.fixture(autouse=True)
def own_code(tmp_path, monkeypatch):
    (tmp_path / "own.py").write_text(OWN_CODE)
    monkeypatch.chdir(tmp_path)


def ids_of(plan):
    return {
        "problems": list(plan.cases),
        "points": list(plan.points),
        "runs": [run.id for run in plan.runs],
        "packs": sorted(pack.id for pack in make_packs(plan.runs, plan.problems, width=4096)),
    }


@pytest.mark.parametrize("name", SWEEPS)
def test_ids_and_fingerprints_are_the_released_ones(name):
    plan = Plan(read_sweep(SWEEPS[name]))
    assert ids_of(plan) == RELEASED[name]["ids"]
    for case, released in zip(plan.cases.values(), RELEASED[name]["fingerprints"], strict=True):
        assert case.fingerprint().items() >= released.items()


def test_search_ids_are_the_released_ones():
    search = RELEASED["search"]
    specification = ids.search_specification_id(search["starts"], map(tuple, search["limits"]), None, False)
    assert specification == search["specification_id"]
    assert ids.search_id(specification, "h", 0.01, 3, 2, False) == search["search_id"]


def test_a_new_field_of_lockstep_changes_no_id(monkeypatch):
    class Wider(points.Lockstep):
        def __iter__(self):
            return iter(("a new field", *super().__iter__()))

    monkeypatch.setattr(points, "Lockstep", Wider)
    assert list(Plan(read_sweep(SWEEPS["grid"])).points) == RELEASED["grid"]["ids"]["points"]


def test_a_text_with_an_angle_bracket_is_not_taken_for_an_object_in_memory():
    def open_case():
        (case,) = Plan(read_sweep(SWEEPS["factory with <"])).cases.values()
        return case

    before = open_case()
    assert before.full_table.keys_in_memory() == ["data", "labels"]
    Path("own.py").write_text(OWN_CODE.replace('classes=("<=50K", ">50K")', 'classes=("<=50K",)'))
    assert open_case().fingerprint() != before.fingerprint()
