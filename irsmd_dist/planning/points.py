"""Points and runs, with their ids."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.errors import InputError, quoted
from irsmd_dist.core.mirrors import Geometry, geometry
from irsmd_dist.core.sets import project
from irsmd_dist.core.theorems import Guarantee, exponents_of
from irsmd_dist.data.formats.arrays import read_vector
from irsmd_dist.methods.base import Method, Value
from irsmd_dist.methods.table import METHODS
from irsmd_dist.planning.cases import Case, Vector
from irsmd_dist.planning.inputs import Inputs
from irsmd_dist.problems.base import EXACT, FINITE_SUM, LEAST_SQUARES, Problem
from irsmd_dist.spec.grid import read_value
from irsmd_dist.spec.sweep_file import RunTable
from irsmd_dist.spec.values import identify

_ITERATIONS = 100_000
_ITERATIONS_AT_PYTHON_SPEED = 10_000
_ITERATIONS_UNDER_A_BUDGET = 10**10
LARGEST_WEIGHT = 250  # as a power of ten


class Lockstep(NamedTuple):
    """What all lanes of a pack have in common."""

    problem_id: str
    method: type[Method]
    mirror: str
    weights: Vector | None  # of the mirror map, where a worker cannot work them out
    batch: int | None
    iterations: int
    seconds: float | None
    parameters: tuple[float, ...]

    def geometry(self, problem: Problem) -> Geometry:
        weights = self.weights.values if self.weights else problem.mirror_weights(self.mirror)
        return geometry(self.mirror, problem.domain, weights)


class Point(NamedTuple):
    id: str
    lockstep: Lockstep
    x0: float | Vector | None
    parameters: dict[str, Value]
    delta: float | None
    guarantee: Guarantee
    round: int | None = None  # of the search that asked for it
    checkpoints: int | None = None  # if that wants fewer than the sweep does

    def run(self, seed: int, path: int) -> "Run":
        return Run(identify(self.id, seed, path), self, seed, path)


class Run(NamedTuple):
    """A point on one sample path."""

    id: str
    point: Point
    seed: int
    path: int


class PointMaker:
    """Makes the points of one method on one problem, and refuses those that cannot be run."""

    def __init__(self, case: Case, method: type[Method], run: RunTable, inputs: Inputs) -> None:
        self.case, self.method, self._inputs = case, method, inputs
        self._traits = traits = case.problem.traits()
        if lacking := [need for need in method.needs if need not in traits]:
            fitting = [other for other, kind in METHODS.items() if traits.issuperset(kind.needs)]
            raise InputError(f'method "{method.name}" needs {" and ".join(lacking)}. These fit: {quoted(fitting)}.')
        own = {key: parameter.default for key, parameter in method.parameters.items()}
        self.defaults: dict[str, Any] = {key: float(v) if isinstance(v, int) else v for key, v in own.items()}
        self.defaults |= {"x0": 0.0, "mirror": ("euclidean", None), "batch": 1}
        self.defaults |= {
            key: read_value(key, value)
            for key, value in case.problem.grid_defaults.items()
            if not (method.is_users and key in own)
        }
        self.defaults |= run.model_dump(include={"batch", "iterations", "seconds"}, exclude_none=True)
        self._geometries: dict[tuple[str, Vector | None], Geometry] = {}
        self._starts: set[tuple[float | Vector, str]] = set()

    def point(self, chosen: Mapping[str, Any]) -> Point:
        """`chosen` has a checked value for some keys of [grid]."""
        method, case, problem, values = self.method, self.case, self.case.problem, self.defaults | dict(chosen)
        if "delta" in values:
            values["a"], values["b"] = exponents_of(values["delta"])
        parameters = {key: values[key] for key in method.parameters}
        batch = values["batch"] if "batch" in method.reads else method.own_batch
        if batch == "full" and EXACT not in self._traits:
            raise InputError(f'batch "full" needs {EXACT}. Give a number of samples.')
        if batch not in ("full", None) and LEAST_SQUARES in self._traits and FINITE_SUM not in self._traits:
            raise InputError('batch must be "full", since an operator has no rows to draw.')
        if method.plans_ahead and "seconds" in values and "iterations" not in values:
            raise InputError(f'method "{method.name}" shares its steps among its rounds, so it needs iterations.')
        mirror, diagonal = values["mirror"] if "mirror" in method.reads else ("euclidean", None)
        if mirror not in method.mirrors:
            raise InputError(
                f'method "{method.name}" cannot use the mirror map "{mirror}", only {quoted(method.mirrors)}.'
            )
        slow = problem.in_python or method.is_users
        unset = (
            _ITERATIONS_UNDER_A_BUDGET if "seconds" in values else _ITERATIONS_AT_PYTHON_SPEED if slow else _ITERATIONS
        )
        lockstep = Lockstep(
            case.id,
            method,
            mirror,
            self._whitening if mirror == "whitened" else None if diagonal is None else self._vector("mirror", diagonal),
            None if batch == "full" else batch,
            values.get("iterations", unset),
            values.get("seconds"),
            tuple(parameters[key] for key, parameter in method.parameters.items() if parameter.lockstep),
        )
        if (
            method.averages
            and -parameters["a"] * parameters["r"] * math.log10(lockstep.iterations + 1) > LARGEST_WEIGHT
        ):
            raise InputError(f"r = {parameters['r']:g} would overflow the average's weights. Take r nearer to 0.")
        shape = self.geometry(lockstep)
        x0 = self._start(values["x0"], mirror) if "x0" in method.reads else None
        digests: list[object] = [item.digest if isinstance(item, Vector) else item for item in (*lockstep, x0)]
        digests[1] = [method.name, method.digest] if method.digest else method.name
        late = [key for key, each in method.parameters.items() if each.is_late and parameters[key] == each.default]
        return Point(
            identify(digests, {key: value for key, value in parameters.items() if key not in late}),
            lockstep,
            x0,
            parameters,
            values.get("delta"),
            method.guarantee(parameters, problem, shape),
        )

    @cached_property
    def _whitening(self) -> Vector:
        """The data decides it, so no digest of its rounded numbers enters an id."""
        inverse = self.case.problem.mirror_weights("whitened")
        assert inverse is not None
        return Vector("", "", inverse)

    def geometry(self, lockstep: Lockstep) -> Geometry:
        key = (lockstep.mirror, lockstep.weights)
        if key not in self._geometries:
            if lockstep.mirror == "diagonal" and lockstep.weights and lockstep.weights.values.min() <= 0:
                raise InputError("mirror: each weight of the diagonal must be above 0.")
            self._geometries[key] = lockstep.geometry(self.case.problem)
        return self._geometries[key]

    def _vector(self, key: str, given: str | tuple[float, ...]) -> Vector:
        if given not in self.case.vectors:
            values = read_vector(self._inputs.path(given)) if isinstance(given, str) else np.array(given)
            digest = identify(values.astype(float).tolist())
            name = given if isinstance(given, str) else f"vector {digest[:6]}"
            if len(values) != self.case.problem.n:
                what = given if isinstance(given, str) else "the vector"
                raise InputError(f"{key}: {what} has {len(values):,} numbers, but x has {self.case.problem.n:,}.")
            self.case.vectors[given] = Vector(digest, name, values.astype(float))
        return self.case.vectors[given]

    def _start(self, given: Any, mirror: str) -> float | Vector:
        x0 = given if isinstance(given, float) else self._vector("x0", given)
        if (x0, mirror) not in self._starts:
            self._starts.add((x0, mirror))
            asked = start_values(x0, self.case.problem.n)
            inside, name = (
                project(self.case.problem.domain, asked[None])[0],
                x0.name if isinstance(x0, Vector) else f"{x0:g}",
            )
            if mirror == "entropy" and inside.min() <= 0:
                raise InputError(f"x0 = {name} lies on the simplex's edge, which the entropy map can never leave.")
            note = f"x0 = {name} lies outside the set, and is projected onto it."
            if not np.allclose(inside, asked, rtol=1e-12, atol=1e-15) and note not in self.case.notes:
                self.case.notes.append(note)
        return x0


def start_values(x0: float | Vector | None, n: int) -> Array:
    return x0.values if isinstance(x0, Vector) else np.full(n, x0 or 0.0)
