"""The checker must refuse what is wrong, whatever a solver proposes, and the note must give the true reason."""

import numpy as np
import pytest

import irsmd_dist
from irsmd_dist import LinearProblem
from irsmd_dist.problems.shards import LocalShards
from irsmd_dist.references import exact, working_set
from irsmd_dist.references.checker import check_minimiser, check_point, check_solution
from irsmd_dist.references.program import Objective, PrimalDual
from irsmd_dist.references.rows import ShardedRows
from tests.helpers import plan_of, random_rows


def opened(**keys):
    (problem,) = plan_of(LinearProblem(**keys)).problems.values()
    rows = ShardedRows(problem, LocalShards(problem))
    return rows, Objective.of(problem, rows.targets)


def unproven(**keys):
    with pytest.warns(RuntimeWarning, match="not proven"):
        found = irsmd_dist.reference(LinearProblem(**keys))
    assert (found.source, found.x, found.h, found.unique) == ("bounds", None, None, False)
    return found


@pytest.fixture(autouse=True)
def quiet_arithmetic():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize(("x", "is_minimiser"), [(24, False), (49.999, False), (900, True)])
def test_a_tiny_logistic_loss_is_not_taken_for_its_minimum(size, x, is_minimiser):
    rows, objective = opened(data=[[size], [-size]], labels=[1, -1], loss="logistic", set={"l1_ball": 900 / size})
    point = check_point(rows, objective, np.array([x / size]))
    u = objective.loss.normalised(point.z).multipliers(point.z)
    assert (check_minimiser(rows, objective, point, u) is not None) == is_minimiser
    assert check_minimiser(rows, objective, point, 0 * u) is None


def test_a_minimiser_of_f_without_the_least_h_is_not_proven():
    rows, objective = opened(data=[[1.0, 1], [-1, -1]], labels=[1, -1], mu_h=1, l1=0)

    def checked(x, multiplier):
        start = check_minimiser(rows, objective, check_point(rows, objective, np.array([2.0, 0])), np.zeros(2))
        proposal = PrimalDual(np.array(x), np.array([multiplier, 0.0]))
        return check_solution(rows, objective, start, np.zeros(2), proposal, mu=1.0)

    assert checked([0.5, 0.5], 0.5).is_unique and not checked([0.5, 0.5], 0.4).is_proven
    assert checked([0.5 - 1e-9, 0.5], 0.5) is None
    near = checked([0.5003, 0.4997], 0.5)
    assert near.is_proven and not near.is_unique and near.distance >= 0.0003 * 2**0.5


@pytest.mark.parametrize("spoil", [lambda x: 1.001 * x, lambda x: x + 1e-7, lambda x: 0 * x])
@pytest.mark.parametrize("loss", ["hinge", "logistic", "huber"])
def test_a_solver_that_lies_proves_nothing(loss, spoil, monkeypatch):
    rounds = exact.multiplier_rounds
    monkeypatch.setattr(exact, "multiplier_rounds", lambda *a: (each._replace(x=spoil(each.x)) for each in rounds(*a)))
    matrix, targets = random_rows(30, 4, loss=loss)
    found = unproven(data=matrix, labels=targets, loss=loss)
    assert "did not reach a minimiser of f" in found.note and "conditioned" not in found.note


@pytest.mark.parametrize(("loss", "small"), [("logistic", 5.0), ("hinge", 1e-15), ("squared", 1e-9)])
def test_a_row_whose_force_is_lost_in_rounding_prevents_a_proof(loss, small):
    """The first two rows cancel. The third alone decides x₁ − x₂, and pushes it to the boundary."""
    data, labels = [[1.0, 1], [1, 1], [small, -small]], [1, -1, small * 30 if loss == "squared" else 1]
    assert "f is so flat" in unproven(data=data, labels=labels, loss=loss, set={"box": [-10, 10]}).note


def test_data_that_is_too_large_to_factorise_is_called_that(monkeypatch):
    monkeypatch.setattr(working_set, "_LARGEST_SYSTEM", 0)
    monkeypatch.setattr(working_set, "_LONGEST_ROUND", 1e-3)
    matrix, targets = random_rows(30, 4, loss="squared")
    found = unproven(data=matrix, labels=targets, loss="squared")
    assert "too large" in found.note and found.h_star_lower > 0
