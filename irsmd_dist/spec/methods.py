"""Turn a value of the key `method` into a method: a bundled one by its name, or the user's own function."""

import inspect
import sys
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from irsmd_dist.core.errors import InputError
from irsmd_dist.methods.base import Method
from irsmd_dist.methods.own import OwnMethod, generator_function_of, own_method
from irsmd_dist.methods.table import METHODS
from irsmd_dist.methods.toy_problem import ToyProblem
from irsmd_dist.results.schema import RUNS
from irsmd_dist.spec.fingerprint import CodeSnapshot
from irsmd_dist.spec.hashing import short_hash
from irsmd_dist.spec.own_code import load_named_object, modules_beside, modules_of, names_code
from irsmd_dist.spec.rehearsal import rehearse
from irsmd_dist.spec.source_digest import source_digest
from irsmd_dist.spec.values import to_choice

DEFAULT_METHOD = "ir-smd"
_REHEARSED_STEPS, _REHEARSED_LENGTH = 20, 3  # the length is that of x

# An own method's parameter becomes a column of `runs`, so it cannot be named like a column of that table or of those
# made from it. The columns of IR-SMD's parameters are the exception: they hold any method's parameter of that name.
_RESERVED = {*RUNS.names, "iteration", "x", "x_last", "paths", "rank", "failed", "slope", "row", "column", "value"}
_RESERVED -= {"a", "b", "r", "gamma0", "lambda0"}


def to_method(value: Any, base: Path) -> type[Method]:
    """Return the optimisation method that the user's setting `method` stands for.

    `value` is a bundled method's name, a generator function that the user wrote, or "file.py:function" with the file
    relative to the folder `base`.
    """
    if names_code(value):
        with load_named_object(base / Path(value).expanduser()) as (function, path):
            return _wrap_own_method(function, value, modules_beside(path))
    if callable(value):
        return _wrap_own_method(value, None, _modules_of_callable(value))
    if str(value).endswith(".py"):
        raise InputError(f'must name the function too, as in "{value}:my_method".')
    return METHODS[to_choice(value, METHODS)]


def _modules_of_callable(given: Any) -> list[str]:
    """Return the names of the user's modules that belong with a method that was given as an object in memory."""
    function = given if inspect.isfunction(given) else generator_function_of(given)
    return modules_of(function) if function else []


def _wrap_own_method(function: Any, written: str | None, modules: list[str]) -> type[Method]:
    """Wrap the user's generator function as a method, check its names, and take the fingerprint of its code.

    `written` is its "file.py:function", if it came from a sweep file, and `modules` are the user's modules beside it.
    """
    method = own_method(function, written=written, modules=tuple(modules))
    if method.name in METHODS:
        raise InputError(f'"{method.name}" is the name of a bundled method. Give your function another.')
    for key in method.parameters:
        if key in _RESERVED or key.startswith("problem_"):
            raise InputError(
                f'"{method.name}" has the argument "{key}", a name that the tables use already. Rename it.'
            )
    generator: Any = generator_function_of(function)
    package = (generator.__module__ or "").partition(".")[0]
    snapshot = CodeSnapshot(method.name, function, "" if package in sys.stdlib_module_names else package)
    seen = rehearse(lambda: _run_twice(method))
    method.code, method.is_repeatable = snapshot.fingerprint(seen), not seen.findings
    method.first_digest = source_digest(function if inspect.isfunction(function) else generator, modules)
    method.digest = short_hash(method.first_digest, method.code)  # until a plan has compared it with a results folder
    return method


def _run_twice(method: type[OwnMethod]) -> str | None:
    """Run a method twice for a few steps on the same toy problem, and return a finding if the two runs differ."""
    values = {key: 1.0 if key in method.required else each.default for key, each in method.parameters.items()}
    n, runs = _REHEARSED_LENGTH, []
    for _ in range(2):
        iterates = method.call(ToyProblem(n, 1.0, 1.0), np.full(n, 1 / n), values)
        runs.append(np.array([np.array(x, float) for x in islice(iterates, _REHEARSED_STEPS)]))
    are_equal = runs[0].shape == runs[1].shape and np.allclose(runs[0], runs[1], rtol=1e-9, atol=0, equal_nan=True)
    return None if are_equal else "the runs differ"
