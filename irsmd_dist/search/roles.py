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
from irsmd_dist.methods.toy_problem import ToyProblem
from irsmd_dist.results.searches import Roles

_STEPS = 6


def find_roles(method: type[Method], values: Mapping[str, Any], n: int) -> Roles:
    """Return which of a method's parameters are step sizes, and which are weights of the regulariser h.

    A built-in method declares this. A user-written method is tried on a toy problem to find out, with its parameters at
    `values` and an x of length `n`.
    """
    return _RoleProbe(method, values, n).roles() if issubclass(method, OwnMethod) else _declared_roles(method)


def _declared_roles(method: type[Method]) -> Roles:
    """Return which parameters a built-in method declares to be step sizes, and which weights of the regulariser h.

    Some step sizes do not depend on the data's scale, such as a multiple of 1/L for the Lipschitz constant L of ∇f.
    They are recognised by having a tuning range of their own, and are listed separately, as relative step sizes.
    """
    parameters = method.parameters
    steps = [key for key, parameter in parameters.items() if parameter.role is STEP_SIZE]
    return Roles(
        step_sizes=tuple(key for key in steps if parameters[key].rule.searched == POSITIVE.searched),
        relative_step_sizes=tuple(key for key in steps if parameters[key].rule.searched != POSITIVE.searched),
        weights_of_h=tuple(key for key, parameter in parameters.items() if parameter.role is WEIGHT_OF_H),
    )


class _RoleProbe:
    """Finds which parameter of a user-written method is its step size, and which its weight of the regulariser h.

    It runs the method on toy problems, with one parameter doubled at a time.
    """

    def __init__(self, method: type[OwnMethod], values: Mapping[str, Any], n: int) -> None:
        self._method, self._values, self._n = method, values, n
        self._moves = cache(self._run)
        self._positive = [
            key
            for key, parameter in method.parameters.items()
            if isinstance(values[key], float) and 0 < values[key] < math.inf and not isinstance(parameter.default, bool)
        ]

    def roles(self) -> Roles:
        """Return which parameter acts as the step size, and which as the weight of h, in runs on a toy problem.

        Each is named only if exactly one parameter acts so. Neither is named if the method fails on the toy problem, or
        its runs cannot be repeated.
        """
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
        """Return, in a tuple, the name of the method's one positive parameter for which `test(name)` is true.

        The tuple is empty if none or several pass.
        """
        passing = tuple(filter(test, self._positive))
        return passing if len(passing) == 1 else ()

    def _multiplies_f_and_h(self, key: str) -> bool:
        """Test whether the parameter named `key` is the step size of a user-written method.

        It is if the iterates on a toy problem stay the same when it is doubled and both the loss f and the regulariser
        h are halved. An example is γ in the step x − γ(∇f + λ∇h).
        """
        return _is_undone(self._moves(), self._moves(key), self._moves(key, f=0.5, h=0.5))

    def _multiplies_f(self, key: str) -> bool:
        """Test whether the parameter named `key` is the step size that a user-written method uses for the loss f.

        It is if the iterates on a toy problem without a regulariser h stay the same when it is doubled and f is halved.
        An example is γ in the step x − γ∇f − η∇h.
        """
        return _is_undone(self._moves(h=0), self._moves(key, h=0), self._moves(key, f=0.5, h=0))

    def _multiplies_h(self, key: str) -> bool:
        """Test whether the parameter named `key` is the weight of the regulariser h in a user-written method.

        It is if the iterates on a toy problem stay the same when it is doubled and h is halved. An example is λ in the
        step x − γ(∇f + λ∇h).
        """
        return _is_undone(self._moves(), self._moves(key), self._moves(key, h=0.5))

    def _scales_first_move(self, key: str) -> bool:
        """Test whether the parameter named `key` is a step size that does not depend on the scale of the loss f.

        It is if doubling it doubles the method's first step x₁ − x₀, on a toy problem without a regulariser. An example
        is s in the step x − (s/L)∇f, where L is the Lipschitz constant of ∇f.
        """
        return _is_about(self._moves(key, h=0)[0], 2 * self._moves(h=0)[0])

    def _scales_effect_of_h(self, key: str) -> bool:
        """Test whether the parameter named `key` acts roughly as the weight of the regulariser h against the loss f.

        It does if doubling it doubles h's effect on the iterates on a toy problem, and does little else. Examples are λ
        in the direction ∇f + λ∇h/‖∇h‖, and a small α in (1 − α)∇f + α∇h.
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
    """Return whether a change to a method had an effect on its iterates, which a second change then cancelled.

    The arrays hold iterates with neither change, with the first, and with both. So `changed` must differ from
    `original` by more than rounding, and `compensated` must not.
    """
    change = np.linalg.norm(changed - original)
    is_real = 1e-12 * np.linalg.norm(original) < change < math.inf
    return bool(is_real and np.linalg.norm(compensated - original) < 1e-6 * change)


def _is_about(vector: Array, expected: Array) -> bool:
    """Return whether a vector is within 15% of an expected one, which must not be zero."""
    return bool(np.linalg.norm(vector - expected) < 0.15 * np.linalg.norm(expected))
