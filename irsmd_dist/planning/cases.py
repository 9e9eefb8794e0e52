"""Open the problems of a sweep, each once, and give each its id. An opened problem is called a case."""

import math
import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.errors import InputError
from irsmd_dist.core.notes import Note
from irsmd_dist.data.options import EACH
from irsmd_dist.planning import ids
from irsmd_dist.planning.build import build, linear_problems
from irsmd_dist.planning.factory import call_factory
from irsmd_dist.planning.inputs import Inputs
from irsmd_dist.planning.problem_code import problem_code, record_code
from irsmd_dist.planning.versions import ProblemVersions
from irsmd_dist.problems.base import Problem
from irsmd_dist.results.manifest import StoredProblem
from irsmd_dist.spec.fingerprint import Fingerprint
from irsmd_dist.spec.problems import InverseProblem, LinearProblem, MatrixProblemTable, ProblemTable


@dataclass(frozen=True)
class NamedVector:
    """A vector that a run needs, with a name for messages and a hash of its numbers.

    It is the starting vector x0, or the weights that scale each coordinate's step in mirror descent. The hash,
    `digest`, goes into the ids of the runs that use the vector. Two such vectors are equal when their numbers are,
    whichever files or lists they came from.
    """

    digest: str
    name: str = field(compare=False)
    values: Array = field(compare=False)


@dataclass
class Case:
    """A problem that is built and ready to run, with its id and the [problem] settings that it came from."""

    id: str
    table: ProblemTable  # as the user wrote it
    full_table: ProblemTable  # with the keys that its factory supplied; without a factory, the same keys
    problem: Problem
    notes: list[Note]  # for the user, on how the inputs were read
    # The starts and mirror weights that its points use, by the value in the grid.
    vectors: dict[str | tuple[float, ...], NamedVector] = field(default_factory=dict)
    is_one_of_each: bool = False  # whether it is one of the problems that classes = "each" makes
    code: Fingerprint = field(default_factory=dict)  # of the user's own functions in it
    first_id: str | None = None  # `ids.problem_id`, from which the ids of other versions of those functions derive

    @property
    def is_noisy(self) -> bool:
        """Whether the data was made from a known true x, which may differ from the solution x* because of noise."""
        return isinstance(self.full_table, InverseProblem) and (
            self.full_table.noise > 0 or self.full_table.true_x is not None
        )

    def fingerprint(self) -> dict[str, str]:
        """Return a hash of each of the problem's inputs, such as its data, by name.

        The hashes are stored with the results, so that a later sweep into the same folder notices if an input has
        changed.
        """
        digests = self.problem.fingerprint | {vector.name: vector.digest for vector in self.vectors.values()}
        if self.table.factory:
            digests |= ids.factory_fingerprint(self.table, self.full_table)
        return digests


def only_case(cases: Collection[Case], function: str) -> Case:
    """Return the single problem in `cases`, or raise InputError if there are several.

    `function` is the name of the function that the user called, for the error message.
    """
    if len(cases) > 1:
        raise InputError(
            f'{function} takes one problem, and classes = "each" makes several. '
            "Name one class, as in classes=[3], or use irsmd_dist.sweep."
        )
    return next(iter(cases))


class CaseOpener:
    """Opens [problem] tables as cases, and opens each only once, however many grids name it.

    `stored` has the problems that the results folder holds, by id.
    """

    def __init__(self, inputs: Inputs, stored: Mapping[str, StoredProblem] | None = None) -> None:
        stored = stored or {}
        self.by_id: dict[str, Case] = {}
        self._inputs, self._stored_ids = inputs, stored.keys()
        self._versions = ProblemVersions(stored)
        self._by_settings: dict[str, list[Case]] = {}
        self._owners: dict[str, str] = {}  # for each usual id, the distinguishing id of the problem that has it
        self._object_numbers: dict[int, int] = {}

    def open(self, table: ProblemTable) -> list[Case]:
        """Return the problem that the user's settings in `table` describe, building it only on the first request.

        It comes in a list of one. With the setting classes = "each", the list has a problem for each class of the data,
        to separate that class from the rest.
        """
        # Different objects in memory can have the same placeholder in the settings, so they are compared by identity.
        settings, in_memory = table.settings(), table.keys_in_memory()
        key = repr([id(value) if name in in_memory else settings[name] for name, value in table])
        if key not in self._by_settings:
            self._by_settings[key] = [self.by_id.setdefault(case.id, case) for case in self._build(table)]
        return self._by_settings[key]

    def _build(self, table: ProblemTable) -> Iterator[Case]:
        """Read the inputs that these [problem] settings name, and yield each resulting problem with its id.

        If the settings name a factory (a function of the user's that returns a problem's settings), it is called first.
        """
        full_table = call_factory(table, self._inputs) if table.factory else table
        record_code(full_table, self._inputs)
        if not (isinstance(full_table, LinearProblem) and full_table.classes == EACH):
            yield self._new_case(table, full_table, build(full_table, self._inputs))
            return
        for problem in linear_problems(full_table, self._inputs):
            encoding = problem.details().encoding
            assert encoding and encoding.classes
            # The problem gets the id that it would have if the user had named this one class.
            one_class = table.model_copy(update={"classes": [encoding.classes.positive]})
            yield replace(self._new_case(one_class, full_table, problem), is_one_of_each=True)

    def _new_case(self, table: ProblemTable, full_table: ProblemTable, problem: Problem) -> Case:
        """Name a built problem, give it an id, and return it bundled with its settings as a `Case`.

        `table` has the settings that the user wrote. If they name a Python function that returns further settings,
        `full_table` has those too. Its `shape`, if given, says how to fold x into a picture, and is recorded in the
        problem.
        """
        if full_table.shape:
            if math.prod(full_table.shape) != problem.n:
                raise InputError(
                    f"[problem] shape = {full_table.shape} must have as many cells as x has coordinates, "
                    f"{problem.n:,}. The shape lays x out as a picture, so its sides must multiply to that number, as "
                    "[8, 8] does to 64."
                )
            problem = replace(problem, shape=tuple(full_table.shape))
        if table.factory and not getattr(full_table, "name", None):
            problem = replace(problem, name=table.factory_name())
        usual = ids.problem_id(table, problem.fingerprint)
        chosen = self._choose_id(table, usual)
        if code := problem_code(full_table, self._inputs):
            chosen = self._versions.choose(usual, chosen, code)
        return Case(chosen, table, full_table, problem, list(problem.notes), code=code, first_id=usual)

    def _choose_id(self, table: ProblemTable, usual: str) -> str:
        """Return the id under which the problem's results are stored, making sure that no other problem has it.

        The usual id is a hash of the settings in `table` and of the data. Problems made of Python functions can have
        the same hash, if they differ only in objects in memory or in the folder of the Python file that builds them.
        The first of them keeps it, and each of the others gets a hash that covers those differences too
        (`ids.distinguishing_problem_id`). So does the first, if its results are already stored under that second hash.
        """
        if isinstance(table, MatrixProblemTable):
            return usual  # which covers the content of the data, wherever that came from
        factory_path = table.factory and os.path.relpath(self._inputs.path(table.factory), self._inputs.base)
        distinguishing = ids.distinguishing_problem_id(usual, table, factory_path, self._object_numbers)
        if distinguishing in self._stored_ids:
            return distinguishing
        owner = self._owners.setdefault(usual, distinguishing)
        return usual if owner == distinguishing else distinguishing
