"""Make points and runs. A point is one method with one choice of settings on one problem; a run adds a sample path."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.errors import InputError, quoted
from irsmd_dist.core.mirrors import Geometry, geometry
from irsmd_dist.core.notes import Note
from irsmd_dist.core.sets import project
from irsmd_dist.core.theorems import Guarantee, exponents_of
from irsmd_dist.data.formats.arrays import read_vector
from irsmd_dist.methods.base import Method, Value
from irsmd_dist.methods.table import METHODS
from irsmd_dist.planning import ids
from irsmd_dist.planning.cases import Case, NamedVector
from irsmd_dist.planning.inputs import Inputs
from irsmd_dist.problems.base import EXACT, FINITE_SUM, LEAST_SQUARES, Problem
from irsmd_dist.spec.grid_keys import read_value
from irsmd_dist.spec.sweep import RunTable

# The default length of a run.
_ITERATIONS = 100_000
_ITERATIONS_AT_PYTHON_SPEED = 10_000
_ITERATIONS_UNDER_A_TIME_LIMIT = 10**10

LARGEST_WEIGHT = 250  # no weight γ_k^r of the averaged iterate may grow beyond 10 to this power, lest it overflow


class Lockstep(NamedTuple):
    """The settings that runs must have in common for one core to advance them together, step by step."""

    problem_id: str
    method: type[Method]
    mirror: str
    weights: NamedVector | None  # of the mirror map, where a worker cannot work them out from the problem
    batch: int | None  # samples a step, or None for the full gradient
    iterations: int
    seconds: float | None  # the time limit of each run
    parameters: tuple[float, ...]  # the values of the method's parameters that decide when things happen

    def geometry(self, problem: Problem) -> Geometry:
        """Return the object that takes these runs' mirror-descent steps within the problem's feasible set."""
        weights = self.weights.values if self.weights else problem.mirror_weights(self.mirror)
        return geometry(self.mirror, problem.domain, weights)


class Point(NamedTuple):
    """One method with one choice of all its settings, on one problem: one cell of a grid."""

    id: str
    lockstep: Lockstep
    x0: float | NamedVector | None  # None for a method that chooses its own start
    parameters: dict[str, Value]
    delta: float | None  # from which a and b were computed, if they were
    guarantee: Guarantee  # which of the paper's theorems cover these settings
    round: int | None = None  # of the search that asked for the point
    checkpoints: int | None = None  # set by a search that wants fewer than `run.checkpoints`

    def run(self, seed: int, path: int) -> "Run":
        """Return a `Run`, the description of one run with these settings. Nothing is computed.

        `seed` generates many independent sequences of random samples, and `path` is the number of the one to use.
        """
        return Run(ids.run_id(self.id, seed, path), self, seed, path)


class Run(NamedTuple):
    """One run to compute: a method and its settings on a problem (`point`), on one sequence of random samples.

    `path` is the number of that sequence among those that `seed` generates.
    """

    id: str
    point: Point
    seed: int
    path: int


class PointMaker:
    """Completes the user's choices of settings with defaults, for one method on one problem, the one in `case`.

    Each complete choice is returned as a `Point`, and one that cannot be run is refused. Some defaults, such as the
    number of steps, come from `run`, the [run] section of the sweep file.
    """

    def __init__(self, case: Case, method: type[Method], run: RunTable, inputs: Inputs) -> None:
        self.case, self.method, self._inputs = case, method, inputs
        self._traits = traits = case.problem.traits()
        if lacking := [need for need in method.needs if need not in traits]:
            fitting = [other for other, kind in METHODS.items() if traits.issuperset(kind.needs)]
            raise InputError(f'method "{method.name}" needs {" and ".join(lacking)}. These fit: {quoted(fitting)}.')
        self.defaults = _default_settings(method, case.problem, run)
        self._geometries: dict[tuple[str, NamedVector | None], Geometry] = {}
        self._checked_starts: set[tuple[float | NamedVector, str]] = set()

    def point(self, chosen: Mapping[str, Any]) -> Point:
        """Return a full choice of the method's settings: the values in `chosen`, by name, and defaults for the rest.

        The caller must have checked each chosen value already.
        """
        method, values = self.method, self.defaults | dict(chosen)
        if "delta" in values:
            values["a"], values["b"] = exponents_of(values["delta"])
        parameters = {key: values[key] for key in method.parameters}
        batch = self._batch(values)
        iterations = self._iterations(values)
        mirror, weights = self._mirror(values)
        if method.averages and -parameters["a"] * parameters["r"] * math.log10(iterations + 1) > LARGEST_WEIGHT:
            raise InputError(
                f"r = {parameters['r']:g} would overflow the average's weights. Take r nearer to 0. "
                "The answer is an average of the iterates, each weighted by its step size to the power r."
            )
        lockstep = Lockstep(
            problem_id=self.case.id,
            method=method,
            mirror=mirror,
            weights=weights,
            batch=batch,
            iterations=iterations,
            seconds=values.get("seconds"),
            parameters=tuple(parameters[key] for key, parameter in method.parameters.items() if parameter.lockstep),
        )
        guarantee = method.guarantee(parameters, self.case.problem, self.geometry(lockstep))
        x0 = self._start(values["x0"], mirror) if "x0" in method.reads else None
        point_id = ids.point_id(
            problem_id=self.case.id,
            method=method,
            parameters=parameters,
            x0=x0.digest if isinstance(x0, NamedVector) else x0,
            mirror=mirror,
            weights_digest=weights.digest if weights else None,
            batch=batch,
            iterations=iterations,
            seconds=lockstep.seconds,
        )
        return Point(point_id, lockstep, x0, parameters, values.get("delta"), guarantee)

    def geometry(self, lockstep: Lockstep) -> Geometry:
        """Return the object that takes mirror-descent steps within the problem's feasible set. It is cached.

        `lockstep` has the runs' settings, which name the mirror map and give its weights.
        """
        key = (lockstep.mirror, lockstep.weights)
        if key not in self._geometries:
            if lockstep.mirror == "diagonal" and lockstep.weights and lockstep.weights.values.min() <= 0:
                raise InputError("mirror: each weight of the diagonal must be above 0.")
            self._geometries[key] = lockstep.geometry(self.case.problem)
        return self._geometries[key]

    def _batch(self, values: Mapping[str, Any]) -> int | None:
        """Return the number of samples that each step draws, or None if it takes the full gradient."""
        batch = values["batch"] if "batch" in self.method.reads else self.method.own_batch
        if batch == "full" and EXACT not in self._traits:
            raise InputError(f'batch "full" needs {EXACT}. Give a number of samples.')
        if batch in ("full", None):
            return None
        if LEAST_SQUARES in self._traits and FINITE_SUM not in self._traits:
            raise InputError(
                'batch must be "full", since an operator has no rows to draw. '
                "A is given only as functions that multiply by it, so single rows cannot be sampled."
            )
        return batch

    def _iterations(self, values: Mapping[str, Any]) -> int:
        """Return the most steps that the run may take: the number given, or else a default that suits its speed."""
        if "iterations" in values:
            return values["iterations"]
        if "seconds" not in values:
            return (
                _ITERATIONS_AT_PYTHON_SPEED if self.case.problem.in_python or self.method.is_own_method else _ITERATIONS
            )
        if self.method.plans_ahead:
            raise InputError(
                f'method "{self.method.name}" shares its steps among its rounds, so it needs iterations. '
                "It must know the number of steps in advance, so set iterations as well as seconds."
            )
        return _ITERATIONS_UNDER_A_TIME_LIMIT

    def _mirror(self, values: Mapping[str, Any]) -> tuple[str, NamedVector | None]:
        """Return the name and the weights of the mirror map (the geometry of a step) that the settings `values` choose.

        The weights precondition the step. They are None if the map has none, or has the problem's defaults, which the
        worker processes compute themselves.
        """
        method = self.method
        mirror, diagonal = values["mirror"] if "mirror" in method.reads else ("euclidean", None)
        if mirror not in method.mirrors:
            raise InputError(
                f'method "{method.name}" cannot use the mirror map "{mirror}", only {quoted(method.mirrors)}.'
            )
        if mirror == "whitened":
            return mirror, self._whitening_weights
        return mirror, None if diagonal is None else self._read_vector("mirror", diagonal)

    @cached_property
    def _whitening_weights(self) -> NamedVector:
        """The matrix that preconditions each step when the user sets mirror = "whitened".

        It is a regularised inverse of AᵀA/m, where the matrix A holds the m rows of training data.
        """
        weights = self.case.problem.mirror_weights("whitened")
        assert weights is not None
        return NamedVector(ids.WHITENING_DIGEST, "", weights)

    def _read_vector(self, key: str, given: str | tuple[float, ...]) -> NamedVector:
        """Read a vector that is given as a file's name or as numbers, and check that it is as long as x.

        `key` names the setting in error messages: "x0" for the starting vector, or "mirror" for the mirror map's
        weights.
        """
        if given not in self.case.vectors:
            values = read_vector(self._inputs.path(given)) if isinstance(given, str) else np.array(given)
            if len(values) != self.case.problem.n:
                what = given if isinstance(given, str) else "the vector"
                raise InputError(f"{key}: {what} has {len(values):,} numbers, but x has {self.case.problem.n:,}.")
            digest = ids.vector_digest(values)
            name = given if isinstance(given, str) else f"vector {digest[:6]}"
            self.case.vectors[given] = NamedVector(digest, name, values.astype(float))
        return self.case.vectors[given]

    def _start(self, given: Any, mirror: str) -> float | NamedVector:
        """Read the starting vector x0 that the user has `given`, and check that mirror descent can move away from it.

        It cannot if `mirror`, the name of the mirror map, is "entropy" and x0 is on the edge of the simplex. If x0 is
        infeasible, a note tells the user that it is projected onto the feasible set.
        """
        x0 = given if isinstance(given, float) else self._read_vector("x0", given)
        if (x0, mirror) not in self._checked_starts:
            self._checked_starts.add((x0, mirror))
            name = x0.name if isinstance(x0, NamedVector) else f"{x0:g}"
            asked = start_values(x0, self.case.problem.n)
            projected = project(self.case.problem.domain, asked[None])[0]
            if mirror == "entropy" and projected.min() <= 0:
                raise InputError(
                    f"x0 = {name} lies on the simplex's edge, which the entropy map can never leave. "
                    "Give a start x0 inside the simplex, with every coordinate above 0, or choose another mirror map."
                )
            note = Note(f"x0 = {name} lies outside the set, and is projected onto it.")
            if not np.allclose(projected, asked, rtol=1e-12, atol=1e-15) and note not in self.case.notes:
                self.case.notes.append(note)
        return x0


def _default_settings(method: type[Method], problem: Problem, run: RunTable) -> dict[str, Any]:
    """Return the default of each setting that a [grid] can vary, for this method on this problem.

    A value in the sweep file's [run] section comes first, then a default of the problem, and then one of the method.
    """
    defaults: dict[str, Any] = {
        key: float(parameter.default) if isinstance(parameter.default, int) else parameter.default
        for key, parameter in method.parameters.items()
    }
    defaults |= {"x0": 0.0, "mirror": ("euclidean", None), "batch": 1}
    for key, value in problem.grid_defaults.items():
        # A problem's defaults are meant for the bundled methods, not for an own method's parameter of the same name.
        if not (method.is_own_method and key in method.parameters):
            defaults[key] = read_value(key, value)
    return defaults | run.model_dump(include={"batch", "iterations", "seconds"}, exclude_none=True)


def start_values(x0: float | NamedVector | None, n: int) -> Array:
    """Expand a starting vector `x0` to an array of n numbers, which may still lie outside the feasible set.

    A single number is repeated n times, and None stands for the origin.
    """
    return x0.values if isinstance(x0, NamedVector) else np.full(n, x0 or 0.0)
