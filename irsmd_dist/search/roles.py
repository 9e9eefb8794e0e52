"""Which of a method's parameters is its step size, and which is its weight of h.

A bundled method declares these roles. The user's own method does not, and its parameters' names must not matter. So
it is run for a few steps on a toy problem, with one parameter doubled at a time. For example, the update
x − γ(g_f + λ·g_h) stays the same when λ is doubled and h is halved, so λ is the weight of h. It also stays the same
when γ is doubled and both f and h are halved, so γ is the step size.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.methods.base import POSITIVE, STEP_SIZE, WEIGHT_OF_H, Method
from irsmd_dist.methods.own import OwnMethod
from irsmd_dist.results.searches import Roles
from irsmd_dist.search.toy_problem import ToyProblem

_STEPS = 6


def find_roles(method: type[Method], values: Mapping[str, Any], n: int) -> Roles:
    """Return the roles of a method's parameters, as a bundled method declares them or as an own method shows them.

    An own method is tried with its parameters at `values`, on vectors of length `n`.
    """
    return _RoleProbe(method, values, n).roles() if issubclass(method, OwnMethod) else _declared_roles(method)


def _declared_roles(method: type[Method]) -> Roles:
    """Collect the roles that a bundled method's parameters declare.

    A step size that has a range of its own, as a multiple of 1/L has, does not depend on the data's scale.
    """
    parameters = method.parameters
    steps = [key for key, parameter in parameters.items() if parameter.role is STEP_SIZE]
    return Roles(
        step_sizes=tuple(key for key in steps if parameters[key].rule.searched == POSITIVE.searched),
        relative_step_sizes=tuple(key for key in steps if parameters[key].rule.searched != POSITIVE.searched),
        weights_of_h=tuple(key for key, parameter in parameters.items() if parameter.role is WEIGHT_OF_H),
    )


class _RoleProbe:
    """Finds the roles of an own method's parameters by running the method on toy problems."""

    def __init__(self, method: type[OwnMethod], values: Mapping[str, Any], n: int) -> None:
        self._method, self._values, self._n = method, values, n
        self._moves = cache(self._run)
        self._positive = [
            key
            for key, parameter in method.parameters.items()
            if isinstance(values[key], float) and 0 < values[key] < math.inf and not isinstance(parameter.default, bool)
        ]

    def roles(self) -> Roles:
        """Return the roles that exactly one parameter is seen to have. A method that cannot be tried gets none."""
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            if not np.array_equal(self._run(), self._moves()):
                return Roles()  # the method fails, or has randomness that no seed controls
            step = self._only(self._multiplies_f_and_h) or self._only(self._multiplies_f)
            relative_step = () if step else self._only(self._scales_first_move)
            weight = self._only(self._multiplies_h) or self._only(self._scales_effect_of_h)
        if weight == (step or relative_step):
            return Roles()
        return Roles(step_sizes=step, relative_step_sizes=relative_step, weights_of_h=weight)

    def _only(self, test: Callable[[str], bool]) -> tuple[str, ...]:
        """Return the one positive parameter that passes the test, or an empty tuple if none or several pass."""
        passing = tuple(filter(test, self._positive))
        return passing if len(passing) == 1 else ()

    def _multiplies_f_and_h(self, key: str) -> bool:
        """Return whether halving both f and h undoes a doubling of this parameter, as for γ in γ(g_f + λ·g_h)."""
        return _is_undone(self._moves(), self._moves(key), self._moves(key, f=0.5, h=0.5))

    def _multiplies_f(self, key: str) -> bool:
        """Return whether, without h, halving f undoes a doubling of this parameter, as for γ in γ·g_f + η·g_h."""
        return _is_undone(self._moves(h=0), self._moves(key, h=0), self._moves(key, f=0.5, h=0))

    def _multiplies_h(self, key: str) -> bool:
        """Return whether halving h undoes a doubling of this parameter, as for λ in g_f + λ·g_h."""
        return _is_undone(self._moves(), self._moves(key), self._moves(key, h=0.5))

    def _scales_first_move(self, key: str) -> bool:
        """Return whether, without h, doubling this parameter doubles the first move, as for s in (s/L)·g_f."""
        return _is_about(self._moves(key, h=0)[0], 2 * self._moves(h=0)[0])

    def _scales_effect_of_h(self, key: str) -> bool:
        """Return whether doubling this parameter doubles the change that h makes to the iterates, and does little else.

        That holds for λ in g_f + λ·g_h/‖g_h‖, and for a small α in (1 − α)·g_f + α·g_h.
        """
        without_h, doubled_without_h = self._moves(h=0), self._moves(key, h=0)
        effect, doubled_effect = self._moves() - without_h, self._moves(key) - doubled_without_h
        return all(
            _is_about(doubled_effect[step], 2 * effect[step]) and _is_about(doubled_without_h[step], without_h[step])
            for step in (0, -1)
        )

    def _run(self, doubled: str | None = None, f: float = 1.0, h: float = 1.0) -> Array:
        """Run the method on a toy problem, and return each of its first iterates minus x0, as (steps, n).

        The parameter named by `doubled` is doubled, and the toy's functions are multiplied by `f` and `h`. If the
        method raises an error, the result is NaN, which passes no test.
        """
        values = {**self._values, doubled: 2 * self._values[doubled]} if doubled else self._values
        x0, moves = np.full(self._n, 1 / self._n), np.full((_STEPS, self._n), np.nan)
        try:
            iterates = self._method.call(ToyProblem(self._n, f, h), x0, values)
            for step, x in enumerate(islice(iterates, _STEPS)):
                moves[step:] = np.asarray(x, float) - x0  # if the generator ends, its last value stands
        except (Exception, SystemExit):
            moves[:] = np.nan
        return moves


def _is_undone(original: Array, changed: Array, compensated: Array) -> bool:
    """Return whether `changed` differs from `original` by more than rounding, and `compensated` does not."""
    change = np.linalg.norm(changed - original)
    is_real = 1e-12 * np.linalg.norm(original) < change < math.inf
    return bool(is_real and np.linalg.norm(compensated - original) < 1e-6 * change)


def _is_about(vector: Array, expected: Array) -> bool:
    """Return whether a vector is within 15% of an expected one, which must not be zero."""
    return bool(np.linalg.norm(vector - expected) < 0.15 * np.linalg.norm(expected))
