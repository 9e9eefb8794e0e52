"""The goal of a search: which measure it is by default, and whether the problem has that measure at all."""

import numpy as np

from irsmd_dist.core.errors import InputError
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.two_stage_linear import LinearTwoStage
from irsmd_dist.results.manifest import StoredProblem
from irsmd_dist.results.measures import RANKING_MEASURES


def choose_goal(asked: str | None, problem: Problem, stored: StoredProblem) -> str:
    """Return the name of the measure by which tuning ranks settings: `asked`, or else this problem's default.

    `stored` is the problem's saved description, with what is known of its exact solution. Raises an InputError if it is
    clear before any run that the measure asked for cannot be computed for this problem.
    """
    # The default is the first of these that the problem has.
    has_default = {
        "distance": stored.reference.unique or stored.measures_from_true_x(),
        "decision_cost": isinstance(problem, LinearTwoStage),
        "h": True,
    }
    if asked is None:
        return next(goal for goal, has in has_default.items() if has)
    if not has_default.get(asked, True) or _needs_more_of_reference(asked, stored):
        raise missing_goal_error(asked, stored)
    return asked


def _needs_more_of_reference(goal: str, stored: StoredProblem) -> bool:
    """Return whether the measure named `goal` needs a fact about the exact solution, such as h*, that is unknown.

    `stored` is the problem's saved description, which holds the facts that are known.
    """
    if not (compute := RANKING_MEASURES[goal].from_reference):
        return False
    with np.errstate(all="ignore"):
        values = compute(np.ones(1), np.ones(1), stored.reference)
    return values is None or bool(np.isnan(values).all())


def missing_goal_error(goal: str, stored: StoredProblem) -> InputError:
    """Return the error which says that `goal`, the measure to tune for, cannot be computed for a problem, and why."""
    measure = RANKING_MEASURES[goal]
    cause = f", because that needs {measure.requires}" if measure.requires else ""
    sentences = [f"[search] goal: {stored.label} has no {measure.label}{cause}."]
    if "reference" in measure.requires and stored.reference.note:
        sentences.append(stored.reference.note)
    return InputError(" ".join([*sentences, 'Choose another goal, such as "h", which needs no reference.']))
