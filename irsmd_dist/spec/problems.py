"""The four kinds of [problem] table, which are also the problem types of the Python interface."""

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
from irsmd_dist.spec.outer import FILE_KEYS, to_h, to_shape
from irsmd_dist.spec.own_code import names_code
from irsmd_dist.spec.values import (
    CheckedTable,
    NonNegative,
    Positive,
    check_keys,
    format_setting,
    holds_objects,
    one_of,
    to_choice,
    to_json,
    to_number,
    to_positive,
    whole_number,
)

# The next three lists say how each key enters a problem's id: see planning/ids.py.
# These keys name an input. Its content decides a run's result, and where it lies does not.
INPUT_KEYS = ("data", "labels", "test", "test_labels", "matrix", "rhs", "smps", "stoch", "factory", "true_x")
# These keys count by their content too, wherever the opened problem's fingerprint has a digest for them.
CONTENT_KEYS = ("h", "loss")
# These keys change no run.
NEUTRAL_KEYS = ("reference", "reference_seconds", "shape")

IN_MEMORY = "<in memory>"  # is stored in place of a file's name, for an input that was given as an object

# The feasible sets that one number describes, which is their radius or their total.
SHAPES: dict[str, Callable[[float], Set]] = {"ball": Ball, "l1_ball": L1Ball, "simplex": Simplex}

Function = Callable[..., Any]


def _to_bound(value: Any) -> float | list[float]:
    """Convert the lower or the upper bound on x to a number or a list of numbers, which may be infinite."""
    if isinstance(value, list | tuple | np.ndarray):
        return [to_number(item, infinite=True) for item in value]
    return to_number(value, infinite=True)


def _to_set(value: Any) -> dict[str, Any] | None:
    """Check the user's description of the feasible set, and return it with its numbers as floats.

    It is a dict with one entry, such as { ball = 2 } for the ball of radius 2, or None for no constraint.
    """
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
        raise InputError(f"box must be [lower, upper], each a number or a list, not {format_setting(size)}.")
    lower, upper = (_to_bound(bound) for bound in size)
    if isinstance(lower, list) and isinstance(upper, list) and len(lower) != len(upper):
        raise InputError(f"box has {len(lower)} lower bounds and {len(upper)} upper ones.")
    if np.any(np.greater(lower, upper) | np.isposinf(lower) | np.isneginf(upper)):
        raise InputError(
            f"box is empty: a lower bound is above its upper bound. You gave {format_setting(size)}. "
            "Write [lower, upper], with the lower bound first, as in box = [0, 1]."
        )
    return {"box": [lower, upper]}


def to_reference(value: Any) -> str | dict[str, float]:
    """Check the setting `reference`, which says where the optimal values of f and h come from.

    It is "auto" to compute them, "none" to do without, or a dict that gives them as "f" and "h".
    """
    if isinstance(value, str) and value in ("auto", "none"):
        return value
    if not isinstance(value, dict) or set(value) != {"f", "h"}:
        raise InputError(f'must be "auto", "none" or {{ f = ..., h = ... }}, not {format_setting(value)}.')
    return {key: to_number(value[key]) for key in ("f", "h")}


def _to_path(value: Any) -> str | None:
    """Check that a setting is a file's name or None, and convert a Path to text."""
    if value is not None and (not isinstance(value, str | Path) or not str(value)):
        raise InputError(f"must be a file name, not {format_setting(value)}.")
    return None if value is None else str(value)


def _to_source(value: Any) -> Any:
    """Check that a setting for input data is either one file's name or an object such as an array or DataFrame."""
    is_columns = isinstance(value, dict) and any(not isinstance(item, str | int | float) for item in value.values())
    if type(value) in (bool, int, float, dict) and not is_columns:
        raise InputError(f"must be a file name, not {format_setting(value)}.")
    if isinstance(value, list) and any(isinstance(item, str) for item in value):
        raise InputError("must be one name, not a list. For several files, give a glob or their folder.")
    return _to_path(value) if isinstance(value, str | Path) else value


def _to_loss(value: Any) -> Any:
    """Check that a setting is the name of a bundled loss, or has the form of the user's own loss."""
    is_own = names_code(value) or isinstance(value, Mapping) or hasattr(value, "derivative")
    return value if is_own else to_choice(value, LOSSES)


def _function_taking(*arguments: str) -> Any:
    """Return a pydantic validator for a field whose function must accept these positional arguments."""

    def check(function: Any) -> Any:
        """Return the function, or raise InputError if its signature does not accept the arguments."""
        try:
            if callable(function):
                inspect.signature(function, follow_wrapped=False).bind(*arguments)
        except TypeError:
            raise InputError(f"must take the arguments ({', '.join(arguments)}).") from None
        except ValueError:
            pass  # a compiled function may not tell its signature
        return function

    return BeforeValidator(check)


def _is_input_in_memory(key: str, value: Any) -> bool:
    """Return whether the setting named `key` could name an input file, but has the data itself as its `value`."""
    return key in INPUT_KEYS and not isinstance(value, str | None)


FileName = Annotated[str | None, BeforeValidator(_to_path)]
Source = Annotated[Any, BeforeValidator(_to_source)]


class ProblemTable(CheckedTable):
    """The settings that describe an optimisation problem, as in the [problem] section of a sweep file.

    This base class has the settings that all four kinds of problem share, such as the feasible set.
    """

    kind: ClassVar[str]

    set: Annotated[Any, BeforeValidator(_to_set)] = None
    reference: Annotated[Any, BeforeValidator(to_reference)] = "auto"
    reference_seconds: NonNegative = 60.0
    shape: Annotated[list[int] | None, BeforeValidator(to_shape)] = None
    factory: FileName = None  # as "file.py:function", which is called with `arguments`
    arguments: dict[str, Any] = {}  # noqa: RUF012

    def __repr__(self) -> str:
        given = (f"{key}={format_setting(value)}" for key, value in sorted(self.given().items()))
        return f"{type(self).__name__}({', '.join(given)})"

    __str__ = __repr__

    def given(self) -> dict[str, Any]:
        """Return, by name, the problem's settings that the user gave, without those left at their defaults."""
        return {key: getattr(self, key) for key in self.model_fields_set}

    def settings(self) -> dict[str, Any]:
        """Return all the problem's settings by name, defaults included, in a form that can be stored as JSON.

        An object that JSON cannot hold, such as a function or a data array, is replaced by a placeholder text.
        """
        values = {key: IN_MEMORY if _is_input_in_memory(key, value) else to_json(value) for key, value in self}
        return {"kind": self.kind} | values

    def keys_in_memory(self) -> list[str]:
        """Return the names of the settings whose values are not stored as JSON, such as functions and data arrays."""
        return [key for key, value in self if _is_input_in_memory(key, value) or holds_objects(value)]

    def factory_name(self) -> str:
        """Return the name of the factory, the user's function that builds this problem, or "" if there is none.

        The name is "file.py:function" without the folder, which may move.
        """
        return Path(self.factory or "").name

    def files(self) -> list[tuple[str, str]]:
        """Return a pair (name of the setting, name of the file) for each input file that this problem's settings name.

        Every Python file is listed under "factory", the setting for a function that builds the problem, even if it was
        given for the regulariser `h` or for the `loss`.
        """
        values, h = dict(self), getattr(self, "h", None)
        named = [(key, values.get(key)) for key in INPUT_KEYS]
        if isinstance(h, Mapping):
            named += [(key, h.get(key)) for key in FILE_KEYS]
        named += [("factory", values[key]) for key in CONTENT_KEYS if names_code(values.get(key))]
        return [(key, name) for key, name in named if isinstance(name, str)]

    def domain(self, n: int) -> Set:
        """Return the feasible set that the user's setting `set` describes, for an x with n coordinates."""
        if self.set is None:
            return Box()
        ((shape, size),) = self.set.items()
        if shape != "box":
            return SHAPES[shape](size)
        lengths = [len(bound) for bound in size if isinstance(bound, list)]
        if lengths and lengths[0] != n:
            raise InputError(f"[problem] set has bounds for {lengths[0]} coordinates, but x has {n}.")
        return Box(*(np.full(n, bound) if lengths else bound for bound in size))

    def _require_one_of(self, *choices: tuple[str, ...]) -> None:
        """Raise InputError unless the user has given all the settings of one of `choices`, and none of the others.

        Each choice is a tuple of the names of settings that go together, such as ("matrix", "rhs").
        """
        used = [keys for keys in choices if any(getattr(self, key) is not None for key in keys)]
        if len(used) != 1:
            raise InputError("needs either " + ", or ".join(" and ".join(keys) for keys in choices) + ".")
        if missing := [key for key in used[0] if getattr(self, key) is None]:
            raise InputError(f'needs the key "{missing[0]}" too.')


class MatrixProblemTable(ProblemTable):
    """The base class of the settings of problems whose loss f comes from a matrix: linear models and inverse problems.

    It has the settings that describe their regulariser h.
    """

    h: Annotated[Any, BeforeValidator(to_h)] = None
    mu_h: NonNegative
    l1: NonNegative = 1.0

    def elastic_net(self) -> ElasticNet:
        """Return the part (mu_h/2)‖x‖² + l1·‖x‖₁ of the regulariser, with the weights from the user's settings.

        If the user gives a further regulariser, in the setting `h`, both weights default to 0.
        """
        if self.h is None:
            return ElasticNet(self.mu_h, self.l1)
        given = self.given()
        return ElasticNet(given.get("mu_h", 0.0), given.get("l1", 0.0))

    def settings(self) -> dict[str, Any]:
        """Return all the problem's settings by name, defaults included, in a form that can be stored as JSON.

        `mu_h` and `l1`, the weights of ½‖x‖² and ‖x‖₁ in the regulariser, have the values that are in effect: they
        default to 0 if the user gives another regulariser.
        """
        mu_h, l1 = self.elastic_net()
        return super().settings() | {"mu_h": mu_h, "l1": l1}


class LinearProblem(MatrixProblemTable, DataOptions):  # type: ignore[misc]
    """A linear classifier or regression model: among the weights x with the least mean loss f, find those with least h.

    f is the mean over the rows a of a loss of a·x and the row's label. By default h = (mu_h/2)‖x‖² + l1·‖x‖₁.
    All arguments are given by name. They are checked at once, but the data is opened only when the problem is used.

    Args:
        data: The training rows: a file's name, a bundled set such as "sklearn:digits", or an array, sparse matrix,
            DataFrame, dict of columns or Arrow table.
        labels: The labels, as a vector or a file's name, for data that does not hold them.
        test: Held-out rows, for the measures `test_loss` and `test_accuracy`.
        test_labels: The labels of the held-out rows, if those do not hold them.
        loss: "hinge" (the default), "squared-hinge" or "logistic" for classes, and "absolute", "squared" or "huber" for
            numbers. Your own is an object with `value(z, b)` and `derivative(z, b)`.
        huber_delta: The residual beyond which the Huber loss is linear. The default is 1.
        mu_h: The weight of ½‖x‖² in h. The default is 0.1, or 0 if `h` is given.
        l1: The weight of ‖x‖₁ in h. The default is 1, or 0 if `h` is given.
        h: A further term of h: {"quadratic": Q}, {"validation": rows, "labels": b}, {"tv": shape}, {"groups": size}
            or {"weighted_l1": weights, "centre": c}. Your own is an object with `value(x)` and `subgradient(x)`.
        set: The feasible set: {"box": [lower, upper]}, {"ball": radius}, {"l1_ball": radius} or {"simplex": total}.
            Each bound of a box is a number or a list. The default is all of Rⁿ.
        label: The column to predict, by its name or by its position counted from 1.
        classes: Two labels to keep, one label to set against the rest, or "each" for one such problem for each class.
        scale: "none" (the default), "max-abs" to divide each column by its largest absolute value, or a number by which
            to divide every numeric column.
        intercept: Whether to add a last column of ones. The default is False.
        binarize: Whether to turn each non-zero into 1. The default is False.
        missing: What to do about missing values: "refuse" (the default), "drop" their rows, or fill in the column's
            "mean" or "zero".
        drop: The columns to leave out.
        categorical: The columns to one-hot encode, even if they hold numbers.
        separator: The character between a text table's columns, or "tab" or "space". By default it is detected.
        decimal: The decimal mark of a text table, "." or ",". By default it is detected.
        header: Whether a table's first row names its columns. By default this is detected.
        skip: The number of lines above a table. By default it is detected.
        encoding: The code page of text that is not UTF-8 or UTF-16. The default is Windows-1252.
        index_base: The first column index of LIBSVM text, 0 or 1. By default it is detected.
        factory: "file.py:function", which returns a problem of this type. The other arguments override its own.
        arguments: A dict of keyword arguments for the factory.
        reference: Where a sweep gets f* and h*: "auto" (the default) computes them where it can, "none" does without,
            and {"f": ..., "h": ...} gives them.
        reference_seconds: The time limit of that computation. The default is 60.
        shape: The sides of x as a picture, such as [256, 256], for the report.

    Example:
        >>> import irsmd_dist
        >>> problem = irsmd_dist.LinearProblem(data="sklearn:digits", classes=[3, 8], scale="max-abs")
        >>> run = irsmd_dist.solve(problem, lambda0=0.001)
        >>> run.x.shape, run.f < 0.05
        ((64,), True)
    """

    kind: ClassVar[str] = "linear"

    data: Source = None
    labels: Any = None
    test: Source = None
    test_labels: Any = None
    loss: Annotated[Any, BeforeValidator(_to_loss)] = "hinge"
    huber_delta: Positive = 1.0
    mu_h: NonNegative = 0.1

    @model_validator(mode="after")
    def _check_keys_together(self) -> Self:
        """Raise InputError if the user has given neither training data nor a function that builds the problem."""
        if self.data is None and not self.factory:
            raise InputError('needs the key "data".')
        return self


class InverseProblem(MatrixProblemTable):
    """A linear inverse problem: among the x with the least f(x) = ‖Ax − b‖², find the one with the least h.

    By default h = (mu_h/2)‖x‖² + l1·‖x‖₁. Give either `name` and `n`, for one of the paper's test problems, or your own
    `matrix` and `rhs`. All arguments are given by name.

    Args:
        name: A test problem: "baart", "foxgood" or "phillips".
        n: The test problem's number of unknowns, up to 10,000. It is even for baart, and a multiple of 4 for phillips.
        noise: The norm of the Gaussian noise that is added to a test problem's b, relative to ‖b‖. The default is 0.
        noise_seed: The seed of that noise. The default is 0.
        matrix: Your own A: a file's name, an array, a sparse matrix or a SciPy LinearOperator.
        rhs: Your own b, as a vector or a file's name. It can be left out if the matrix's file holds b too.
        true_x: The x from which your b was made. Distances are then measured from it, unless x* is known.
        mu_h: The weight of ½‖x‖² in h. The default is 0.5, or 0 if `h` is given.
        l1: The weight of ‖x‖₁ in h. The default is 1, or 0 if `h` is given.
        h: A further term of h: {"quadratic": Q}, {"validation": rows, "labels": b}, {"tv": shape}, {"groups": size}
            or {"weighted_l1": weights, "centre": c}. Your own is an object with `value(x)` and `subgradient(x)`.
        set: The feasible set: {"box": [lower, upper]}, {"ball": radius}, {"l1_ball": radius} or {"simplex": total}.
            Each bound of a box is a number or a list. The default is all of Rⁿ.
        factory: "file.py:function", which returns a problem of this type. The other arguments override its own.
        arguments: A dict of keyword arguments for the factory.
        reference: Where a sweep gets f* and h*: "auto" (the default) computes them where it can, "none" does without,
            and {"f": ..., "h": ...} gives them.
        reference_seconds: The time limit of that computation. The default is 60.
        shape: The sides of x as a picture, such as [256, 256], for the report.

    Example:
        Of all solutions of x₁ + 2x₂ = 5, find the one with the least Euclidean norm.

        >>> import numpy as np, irsmd_dist
        >>> problem = irsmd_dist.InverseProblem(matrix=np.array([[1.0, 2.0]]), rhs=[5.0], l1=0)
        >>> irsmd_dist.reference(problem).x.round(3)
        array([1., 2.])
    """

    kind: ClassVar[str] = "inverse"

    name: Annotated[str | None, one_of(GENERATORS)] = None
    n: Annotated[int | None, whole_number(1, 10_000)] = None
    noise: NonNegative = 0.0
    noise_seed: Annotated[int, whole_number(0, 10**15)] = 0
    matrix: Source = None
    rhs: Source = None
    true_x: Source = None
    mu_h: NonNegative = 0.5

    @model_validator(mode="after")
    def _check_keys_together(self) -> Self:
        """Raise InputError if the user's settings for this problem are incomplete or contradict each other.

        They must give either a bundled test problem's name and a size that suits it, or a matrix and a right-hand side,
        unless they name a function that builds the problem. `noise` is only for a test problem, and `true_x` only for
        the user's own matrix.
        """
        # A file may hold both A and b.
        own = ("matrix",) if self.rhs is None and isinstance(self.matrix, str) else ("matrix", "rhs")
        if not self.factory:
            self._require_one_of(("name", "n"), own)
        if self.name and self.true_x is not None:
            raise InputError(
                "true_x is for your own matrix. A named problem has its own. "
                "Remove true_x, or give matrix and rhs in place of name and n."
            )
        if self.name and self.n and self.n % GENERATORS[self.name].divisor:
            raise InputError(f"n must be a multiple of {GENERATORS[self.name].divisor} for {self.name}, not {self.n}.")
        if self.noise and not (self.name or self.factory):
            raise InputError(
                "noise is for the named problems. Add your own to rhs. "
                "With your own matrix, remove the key noise, and put the noise in the right-hand side b yourself."
            )
        return self


class TwoStageProblem(ProblemTable):
    """A two-stage stochastic program: minimise c(z) + E q(y, ξ) subject to u(z) ≤ 0 and t(z) + w(y, ξ) ≤ 0.

    z is decided first, and y once the scenario ξ is known, so x = (z, y_1, …, y_N). f is the expected violation of the
    constraints, and h the expected cost. Give either `smps`, or the sizes, scenarios and functions, all by name.

    Args:
        smps: The path of a linear program's SMPS files (.cor, .tim and .sto), without the suffix.
        stoch: Another stochastic file, to read in place of the .sto file.
        first: The length of z.
        second: The length of y.
        scenarios: The values of ξ, as a list, or as the rows of an array or a DataFrame.
        probabilities: The probability of each scenario. By default all are equally likely.
        c: The first-stage cost. `c(z)` returns its value and a subgradient.
        q: The second-stage cost. `q(y, xi)` returns its value and a subgradient.
        t: The first stage's part of the joint constraints. `t(z)` returns a vector and its Jacobian.
        w: The second stage's part of the joint constraints. `w(y, xi)` returns a vector and its Jacobian.
        u: Optional constraints on the first stage alone. `u(z)` returns a vector and its Jacobian.
        mu_h: The weight of a term ½‖x‖² that is added to h. The default is 0.
        set: {"box": [lower, upper]}, where each bound is a number or a list for (z, y). SMPS files give their own.
        factory: "file.py:function", which returns a problem of this type. The other arguments override its own.
        arguments: A dict of keyword arguments for the factory.
        reference: Where a sweep gets f* and h*: "auto" (the default) computes them where it can, "none" does without,
            and {"f": ..., "h": ...} gives them.
        reference_seconds: The time limit of that computation. The default is 60.
        shape: The sides of x as a picture, such as [256, 256], for the report.

    Example:
        Buy z now at the price 1, or y later at the price 3, to meet a demand of 1 or 2. It is best to buy 2 now.

        >>> import irsmd_dist
        >>> problem = irsmd_dist.TwoStageProblem(
        ...     first=1,
        ...     second=1,
        ...     scenarios=[1.0, 2.0],
        ...     c=lambda z: (z[0], [1.0]),
        ...     q=lambda y, demand: (3 * y[0], [3.0]),
        ...     t=lambda z: (-z, [[-1.0]]),
        ...     w=lambda y, demand: (demand - y, [[-1.0]]),
        ...     set={"box": [0, 5]},
        ... )
        >>> run = irsmd_dist.solve(problem, lambda0=3)
        >>> round(run.extras["first_stage"][0])
        2
    """

    kind: ClassVar[str] = "two-stage"

    smps: FileName = None
    stoch: FileName = None
    first: Annotated[int | None, whole_number(1, 10**7)] = None
    second: Annotated[int | None, whole_number(1, 10**7)] = None
    scenarios: Any = None
    probabilities: Any = None
    c: Annotated[Function | None, _function_taking("z")] = None
    q: Annotated[Function | None, _function_taking("y", "xi")] = None
    t: Annotated[Function | None, _function_taking("z")] = None
    w: Annotated[Function | None, _function_taking("y", "xi")] = None
    u: Annotated[Function | None, _function_taking("z")] = None
    mu_h: NonNegative = 0.0

    @model_validator(mode="after")
    def _check_keys_together(self) -> Self:
        """Raise InputError unless the user's settings describe the stochastic program in exactly one way, and fully.

        The ways are: files in SMPS, the standard format for stochastic linear programs; a function that builds the
        problem; or the sizes, scenarios, cost functions and constraint functions. SMPS files hold their own bounds, so
        no feasible set may be given with them.
        """
        self._require_one_of(("smps",), ("factory",), ("first", "second", "scenarios", "c", "q", "t", "w"))
        if self.smps and self.set:
            raise InputError(
                "cannot have a set with smps: the core file's BOUNDS give it. "
                "Remove set, and bound the variables in the BOUNDS section of the .cor file."
            )
        return self


class PythonProblem(ProblemTable):
    """A problem given by your own Python functions: among the minimisers of a convex f, find the one with the least h.

    Without `h` and `h_subgradient`, h = (mu_h/2)‖x‖² + l1·‖x‖₁. Some methods need one of the optional gradients,
    constants or maps below. All arguments are given by name.

    Args:
        n: The length of x.
        f: `f(x)` returns the exact value of f. It is called at checkpoints.
        f_subgradient: `f_subgradient(x, rng)` returns an unbiased estimate of a subgradient of f. It must take all its
            randomness from `rng`, a NumPy Generator.
        f_gradient: Optional. `f_gradient(x)` returns the exact gradient or subgradient of f.
        lipschitz: Optional. The Lipschitz constant of the gradient of f.
        h: Optional. `h(x)` returns the value of your own h.
        h_subgradient: Goes with `h`. `h_subgradient(x, rng)` returns an unbiased estimate of a subgradient of h.
        h_prox: Optional. `h_prox(x, t)` returns the z with the least t·h(z) + ½‖z − x‖².
        h_lipschitz: Optional. The Lipschitz constant of the gradient of your h.
        mu_h: The weight of ½‖x‖² in h, by default 0.1. With your own h it states h's strong convexity, by default 0.
        l1: The weight of ‖x‖₁ in h, by default 1. It does not apply to your own h.
        set: The feasible set: {"box": [lower, upper]}, {"ball": radius}, {"l1_ball": radius} or {"simplex": total}.
            Each bound of a box is a number or a list. The default is all of Rⁿ.
        factory: "file.py:function", which returns a problem of this type. The other arguments override its own.
        arguments: A dict of keyword arguments for the factory.
        reference: Where a sweep gets f* and h*: "auto" (the default) computes them where it can, "none" does without,
            and {"f": ..., "h": ...} gives them.
        reference_seconds: The time limit of that computation. The default is 60.
        shape: The sides of x as a picture, such as [256, 256], for the report.

    Example:
        Of all points with x₁ + x₂ = 2, find the one with the least Euclidean norm, from noisy gradients.

        >>> import numpy as np, irsmd_dist
        >>> problem = irsmd_dist.PythonProblem(
        ...     n=2,
        ...     f=lambda x: (x.sum() - 2) ** 2 / 2,
        ...     f_subgradient=lambda x, rng: np.full(2, x.sum() - 2 + rng.normal(scale=0.1)),
        ...     mu_h=1,
        ...     l1=0,
        ... )
        >>> irsmd_dist.solve(problem, x0=[3, 0], lambda0=1).x.round(1)
        array([1., 1.])
    """

    kind: ClassVar[str] = "python"

    n: Annotated[int | None, whole_number(1, 10**8)] = None
    f: Annotated[Function | None, _function_taking("x")] = None
    f_subgradient: Annotated[Function | None, _function_taking("x", "rng")] = None
    h: Annotated[Function | None, _function_taking("x")] = None
    h_subgradient: Annotated[Function | None, _function_taking("x", "rng")] = None
    f_gradient: Annotated[Function | None, _function_taking("x")] = None
    h_prox: Annotated[Function | None, _function_taking("x", "t")] = None
    lipschitz: Positive | None = None
    h_lipschitz: NonNegative | None = None
    mu_h: NonNegative | None = None
    l1: NonNegative = 1.0

    @model_validator(mode="after")
    def _check_keys_together(self) -> Self:
        """Raise InputError if the functions that the user has given for this problem are incomplete or conflict.

        Either the length of x, the loss f and its subgradient are needed, or else a function that builds the problem. A
        regulariser h must come with its subgradient, and its proximal map or Lipschitz constant only with both.
        """
        self._require_one_of(("factory",), ("n", "f", "f_subgradient"))
        if self.h or self.h_subgradient:
            self._require_one_of(("h", "h_subgradient"))
        elif (self.h_prox or self.h_lipschitz is not None) and not self.factory:
            raise InputError(
                "has h_prox or h_lipschitz, which go with h and h_subgradient. "
                "They describe your own regulariser, so give those two functions as well, or remove them."
            )
        return self


KINDS: dict[str, type[ProblemTable]] = {
    table.kind: table for table in (LinearProblem, InverseProblem, TwoStageProblem, PythonProblem)
}
