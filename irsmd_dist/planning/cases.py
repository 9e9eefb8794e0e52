"""The problems of a sweep, opened, each with its id."""

import hashlib
import math
import os
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.errors import InputError
from irsmd_dist.data.options import EACH
from irsmd_dist.planning.build import build, linear_problems
from irsmd_dist.planning.factory import call_factory, factory_name
from irsmd_dist.planning.inputs import Inputs
from irsmd_dist.problems.base import Problem
from irsmd_dist.spec.problems import CONTENT_KEYS, INPUT_KEYS, InverseProblem, LinearProblem, ProblemTable, RowTable
from irsmd_dist.spec.values import identify, plain


@dataclass(frozen=True)
class Vector:
    """A vector from a file or a list. Two are the same when their numbers are."""

    digest: str
    name: str = field(compare=False)
    values: Array = field(compare=False)


@dataclass
class Case:
    """One problem of the sweep."""

    id: str
    table: ProblemTable  # as written
    made: ProblemTable  # after its factory, if it has one
    problem: Problem
    notes: list[str]
    vectors: dict[str | tuple[float, ...], Vector] = field(default_factory=dict)
    is_one_of_each: bool = False  # of the classes

    @property
    def is_noisy(self) -> bool:
        """Whether the problem has a true x that need not be x*."""
        return isinstance(self.made, InverseProblem) and (self.made.noise > 0 or self.made.true_x is not None)

    def fingerprint(self) -> dict[str, str]:
        found = self.problem.fingerprint | {vector.name: vector.digest for vector in self.vectors.values()}
        return found | ({"a setting that the factory makes": self._factorys_settings()} if self.table.factory else {})

    def _factorys_settings(self) -> str:
        """The id holds only the keys as written. Functions and data have fingerprints of their own."""
        skipped = {*self.table.given(), *CONTENT_KEYS}
        own = {key: value for key, value in self.made.identity().items() if key not in skipped}
        return identify({key: value for key, value in own.items() if "<" not in str(value)})


class Cases:
    """Opens each problem once, however many grids name it. `stored` has the ids in the results folder."""

    def __init__(self, inputs: Inputs, stored: Container[str]) -> None:
        self.by_id: dict[str, Case] = {}
        self._inputs, self._stored = inputs, stored
        self._opened: dict[str, list[Case]] = {}
        self._origins: dict[str, str] = {}
        self._objects: dict[int, int] = {}

    def open(self, table: ProblemTable) -> list[Case]:
        """One, or with classes = "each" one for each class."""
        # What lies in memory is told apart by its identity.
        settings = table.settings()
        key = repr([id(value) if "<" in str(settings[name]) else settings[name] for name, value in table])
        if key not in self._opened:
            self._opened[key] = [self.by_id.setdefault(case.id, case) for case in self._build(table)]
        return self._opened[key]

    def _build(self, table: ProblemTable) -> Iterator[Case]:
        made = call_factory(table, self._inputs) if table.factory else table
        if not (isinstance(made, LinearProblem) and made.classes == EACH):
            yield self._case(table, made, build(made, self._inputs))
            return
        for problem in linear_problems(made, self._inputs):
            encoding = problem.details().encoding
            assert encoding and encoding.classes
            own = table.model_copy(update={"classes": [encoding.classes.positive]})
            yield replace(self._case(own, made, problem), is_one_of_each=True)

    def _case(self, table: ProblemTable, made: ProblemTable, problem: Problem) -> Case:
        if made.shape and math.prod(made.shape) != problem.n:
            raise InputError(
                f"[problem] shape = {made.shape} must have as many cells as x has coordinates, {problem.n:,}."
            )
        problem = replace(problem, shape=tuple(made.shape)) if made.shape else problem
        if table.factory and not getattr(made, "name", None):
            problem = replace(problem, name=factory_name(table))
        return Case(self._id(table, problem), table, made, problem, list(problem.notes))

    def _id(self, table: ProblemTable, problem: Problem) -> str:
        """A short id leaves out a factory's folder, which may move, and what exists only in memory.

        Problems that differ only there share it. The first keeps it, and the others add their origin.
        """
        inputs = {key: digest for key, digest in problem.fingerprint.items() if key in (*INPUT_KEYS, *CONTENT_KEYS)}
        keys = {key: value for key, value in table.identity().items() if key not in inputs}
        short = identify(keys, inputs, factory_name(table))
        if isinstance(table, RowTable):
            return short
        file = table.factory and os.path.relpath(self._inputs.path(table.factory), self._inputs.base)
        origin = identify(short, file, [self._content(value) for key, value in table if key in table.identity()])
        return origin if origin in self._stored or self._origins.setdefault(short, origin) != origin else short

    def _content(self, value: Any) -> Any:
        """Numbers by their bytes. Any other object in memory goes by the order in which it was first met."""
        if isinstance(value, Mapping):
            return {str(key): self._content(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._content(item) for item in value]
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return [value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest()]
        named = plain(value)
        in_memory = isinstance(named, str) and named == f"<{type(value).__name__}>"
        return [named, self._objects.setdefault(id(value), len(self._objects))] if in_memory else named
