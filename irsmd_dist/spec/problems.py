"""The [problem] table. Its four kinds are also the problem types of the Python interface."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from irsmd_dist.core.errors import InputError
from irsmd_dist.core.penalty import ElasticNet
from irsmd_dist.core.sets import Ball, Box, L1Ball, Set, Simplex
from irsmd_dist.data.options import DataOptions
from irsmd_dist.problems.inverse import GENERATORS
from irsmd_dist.problems.losses import LOSSES
from irsmd_dist.spec.outer import FILE_KEYS, to_outer, to_shape
from irsmd_dist.spec.own_code import names_code
from irsmd_dist.spec.values import (
    Positive,
    Size,
    Table,
    check_keys,
    one_of,
    plain,
    shown,
    to_choice,
    to_number,
    to_positive,
    whole,
)

# Keys that name an input. Its content decides a run's result; where it lies does not.
INPUT_KEYS = ("data", "labels", "test", "test_labels", "matrix", "rhs", "smps", "stoch", "factory", "true_x")
IN_MEMORY = "<in memory>"  # the setting of such a key, where it has no name
CONTENT_KEYS = ("h", "loss")  # the same holds for these, where they have a fingerprint
NEUTRAL_KEYS = ("reference", "reference_seconds", "shape")  # they change no run

SHAPES: dict[str, Callable[[float], Set]] = {"ball": Ball, "l1_ball": L1Ball, "simplex": Simplex}  # given by one number

_NET = ("mu_h", "l1")

Function = Callable[..., Any]


def _to_bound(value: Any) -> float | list[float]:
    if isinstance(value, list | tuple | np.ndarray):
        return [to_number(item, infinite=True) for item in value]
    return to_number(value, infinite=True)


def _to_set(value: Any) -> dict[str, Any] | None:
    if value is None:
        return None
    if isinstance(value, Mapping):
        check_keys(value, ("box", *SHAPES))
    if not isinstance(value, Mapping) or len(value) != 1:
        forms = "{ box = [lower, upper] }, { ball = radius }, { l1_ball = radius } and { simplex = total }"
        raise InputError(f"must be one of {forms}.")
    ((shape, size),) = value.items()
    if shape != "box":
        return {shape: to_positive(size)}
    if not isinstance(size, list | tuple) or len(size) != 2:
        raise InputError(f"box must be [lower, upper], each a number or a list, not {shown(size)}.")
    lower, upper = (_to_bound(bound) for bound in size)
    if isinstance(lower, list) and isinstance(upper, list) and len(lower) != len(upper):
        raise InputError(f"box has {len(lower)} lower bounds and {len(upper)} upper ones.")
    if np.any(np.greater(lower, upper) | np.isposinf(lower) | np.isneginf(upper)):
        raise InputError(f"box is empty: in {shown(size)} a lower bound is above its upper bound.")
    return {"box": [lower, upper]}


def to_reference(value: Any) -> str | dict[str, float]:
    if isinstance(value, str) and value in ("auto", "none"):
        return value
    if not isinstance(value, dict) or set(value) != {"f", "h"}:
        raise InputError(f'must be "auto", "none" or {{ f = ..., h = ... }}, not {shown(value)}.')
    return {key: to_number(value[key]) for key in ("f", "h")}


def _to_path(value: Any) -> str | None:
    if value is not None and (not isinstance(value, str | Path) or not str(value)):
        raise InputError(f"must be a file name, not {shown(value)}.")
    return None if value is None else str(value)


def _to_source(value: Any) -> Any:
    is_columns = isinstance(value, dict) and any(not isinstance(item, str | int | float) for item in value.values())
    if type(value) in (bool, int, float, dict) and not is_columns:
        raise InputError(f"must be a file name, not {shown(value)}.")
    if isinstance(value, list) and any(isinstance(item, str) for item in value):
        raise InputError("must be one name, not a list. For several files, give a glob or their folder.")
    return _to_path(value) if isinstance(value, str | Path) else value


def _to_loss(value: Any) -> Any:
    is_own = names_code(value) or isinstance(value, Mapping) or hasattr(value, "derivative")
    return value if is_own else to_choice(value, LOSSES)


def _taking(*arguments: str) -> Any:
    def check(function: Any) -> Any:
        try:
            if callable(function):
                inspect.signature(function, follow_wrapped=False).bind(*arguments)
        except TypeError:
            raise InputError(f"must take the arguments ({', '.join(arguments)}).") from None
        except ValueError:
            pass  # a compiled function may not tell its signature
        return function

    return BeforeValidator(check)


FileName = Annotated[str | None, BeforeValidator(_to_path)]
Source = Annotated[Any, BeforeValidator(_to_source)]


class ProblemTable(Table):
    kind: ClassVar[str]

    set: Annotated[Any, BeforeValidator(_to_set)] = None
    reference: Annotated[Any, BeforeValidator(to_reference)] = "auto"
    reference_seconds: Size = 60.0
    shape: Annotated[list[int] | None, BeforeValidator(to_shape)] = None
    factory: FileName = None  # as "file.py:function", which is called with `arguments`
    arguments: dict[str, Any] = {}  # noqa: RUF012

    def __repr__(self) -> str:
        given = (f"{key}={shown(value)}" for key, value in sorted(self.given().items()))
        return f"{type(self).__name__}({', '.join(given)})"

    __str__ = __repr__

    def given(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in self.model_fields_set}

    def settings(self) -> dict[str, Any]:
        """Every key with its value, as JSON."""
        return {"kind": self.kind} | {
            key: plain(value) if key not in INPUT_KEYS or isinstance(value, str | None) else IN_MEMORY
            for key, value in self
        }

    def identity(self) -> dict[str, Any]:
        """The keys that decide a result. Defaults are left out, so that a new key never changes an old id."""
        fields, ignored = type(self).model_fields, (*INPUT_KEYS, *NEUTRAL_KEYS)
        return {
            key: value
            for key, value in self.settings().items()
            if key == "kind" or (key not in ignored and value != plain(fields[key].default))
        }

    def files(self) -> list[tuple[str, str]]:
        """Each name of an input, after its key. Code has the key "factory"."""
        values, outer = dict(self), getattr(self, "h", None)
        named = [(key, values.get(key)) for key in INPUT_KEYS]
        named += [(key, outer.get(key)) for key in FILE_KEYS] if isinstance(outer, Mapping) else []
        named += [("factory", values[key]) for key in CONTENT_KEYS if names_code(values.get(key))]
        return [(key, name) for key, name in named if isinstance(name, str)]

    def domain(self, n: int) -> Set:
        if self.set is None:
            return Box()
        ((shape, size),) = self.set.items()
        if shape != "box":
            return SHAPES[shape](size)
        lengths = [len(bound) for bound in size if isinstance(bound, list)]
        if lengths and lengths[0] != n:
            raise InputError(f"[problem] set has bounds for {lengths[0]} coordinates, but x has {n}.")
        return Box(*(np.full(n, bound) if lengths else bound for bound in size))

    def _need_one(self, *choices: tuple[str, ...]) -> None:
        """Exactly one group of keys is used, and all of it."""
        used = [keys for keys in choices if any(getattr(self, key) is not None for key in keys)]
        if len(used) != 1:
            raise InputError("needs either " + ", or ".join(" and ".join(keys) for keys in choices) + ".")
        if missing := [key for key in used[0] if getattr(self, key) is None]:
            raise InputError(f'needs the key "{missing[0]}" too.')


class RowTable(ProblemTable):
    """A problem on a matrix. With `h`, the elastic net is 0 unless it is asked for."""

    h: Annotated[Any, BeforeValidator(to_outer)] = None
    mu_h: Size
    l1: Size = 1.0

    def net(self) -> ElasticNet:
        return ElasticNet(*(getattr(self, key) * (self.h is None or key in self.model_fields_set) for key in _NET))

    def settings(self) -> dict[str, Any]:
        return super().settings() | dict(zip(_NET, self.net(), strict=True))


class LinearProblem(RowTable, DataOptions):  # type: ignore[misc]
    """f is the mean loss over the rows of `data`, and h = (mu_h/2)‖x‖² + l1·‖x‖₁, or what the key `h` says.

    `data` is a file name, or an array, sparse matrix, DataFrame, dict of columns or Arrow table.
    """

    kind: ClassVar[str] = "linear"

    data: Source = None
    labels: Any = None
    test: Source = None
    test_labels: Any = None
    loss: Annotated[Any, BeforeValidator(_to_loss)] = "hinge"
    huber_delta: Positive = 1.0
    mu_h: Size = 0.1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.data is None and not self.factory:
            raise InputError('needs the key "data".')
        return self


class InverseProblem(RowTable):
    """f = ‖Ax − b‖², for one of the paper's problems (`name` and `n`) or your own (`matrix` and `rhs`).

    `matrix` may be a SciPy LinearOperator. With `true_x`, distances are from that, unless x* is known.
    """

    kind: ClassVar[str] = "inverse"

    name: Annotated[str | None, one_of(GENERATORS)] = None
    n: Annotated[int | None, whole(1, 10_000)] = None
    noise: Size = 0.0
    noise_seed: Annotated[int, whole(0, 10**15)] = 0
    matrix: Source = None
    rhs: Source = None
    true_x: Source = None
    mu_h: Size = 0.5

    @model_validator(mode="after")
    def _check(self) -> Self:
        own = ("matrix",) if self.rhs is None and isinstance(self.matrix, str) else ("matrix", "rhs")
        if not self.factory:
            self._need_one(("name", "n"), own)
        if self.name and self.true_x is not None:
            raise InputError("true_x is for your own matrix. A named problem has its own.")
        if self.name and self.n and self.n % GENERATORS[self.name].divisor:
            raise InputError(f"n must be a multiple of {GENERATORS[self.name].divisor} for {self.name}, not {self.n}.")
        if self.noise and not (self.name or self.factory):
            raise InputError("noise is for the named problems. Add your own to rhs.")
        return self


class TwoStageProblem(ProblemTable):
    """Least c(z) + E q(y, ξ), with u(z) ≤ 0 and t(z) + w(y, ξ) ≤ 0: from SMPS files, or from functions.

    Each function returns its value and a subgradient; t, w and u return a vector and its Jacobian.
    `first` and `second` are the lengths of z and y. A box may give bounds for (z, y).
    """

    kind: ClassVar[str] = "two-stage"

    smps: FileName = None
    stoch: FileName = None
    first: Annotated[int | None, whole(1, 10**7)] = None
    second: Annotated[int | None, whole(1, 10**7)] = None
    scenarios: Any = None
    probabilities: Any = None
    c: Annotated[Function | None, _taking("z")] = None
    q: Annotated[Function | None, _taking("y", "xi")] = None
    t: Annotated[Function | None, _taking("z")] = None
    w: Annotated[Function | None, _taking("y", "xi")] = None
    u: Annotated[Function | None, _taking("z")] = None
    mu_h: Size = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._need_one(("smps",), ("factory",), ("first", "second", "scenarios", "c", "q", "t", "w"))
        if self.smps and self.set:
            raise InputError("cannot have a set with smps: the core file's BOUNDS give it.")
        return self


class PythonProblem(ProblemTable):
    """Your own oracles: f(x) is exact, and f_subgradient(x, rng) is unbiased, with all randomness from rng.

    Without `h` and `h_subgradient`, h is the elastic net. With them, `mu_h` states h's strong convexity.
    Each of `f_gradient(x)`, `lipschitz`, `h_lipschitz` and `h_prox(x, t)` admits the methods that need it.
    """

    kind: ClassVar[str] = "python"

    n: Annotated[int | None, whole(1, 10**8)] = None
    f: Annotated[Function | None, _taking("x")] = None
    f_subgradient: Annotated[Function | None, _taking("x", "rng")] = None
    h: Annotated[Function | None, _taking("x")] = None
    h_subgradient: Annotated[Function | None, _taking("x", "rng")] = None
    f_gradient: Annotated[Function | None, _taking("x")] = None
    h_prox: Annotated[Function | None, _taking("x", "t")] = None
    lipschitz: Positive | None = None
    h_lipschitz: Size | None = None
    mu_h: Size | None = None
    l1: Size = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._need_one(("factory",), ("n", "f", "f_subgradient"))
        if self.h or self.h_subgradient:
            self._need_one(("h", "h_subgradient"))
        elif (self.h_prox or self.h_lipschitz is not None) and not self.factory:
            raise InputError("has h_prox or h_lipschitz, which go with h and h_subgradient.")
        return self


KINDS: dict[str, type[ProblemTable]] = {
    table.kind: table for table in (LinearProblem, InverseProblem, TwoStageProblem, PythonProblem)
}
