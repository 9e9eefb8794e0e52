"""The Ray actor through which workers get the problems, and any data that only the sweep's own machine has."""

import pickle
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from irsmd_dist.core.errors import InputError, SweepError
from irsmd_dist.runtime.nodes import this_node
from irsmd_dist.runtime.private import restore_home

if TYPE_CHECKING:
    from irsmd_dist.problems.base import Problem, ShardPosition


class ProblemServer:
    """A Ray actor (a server process) that sends workers the problems, and any data files that they cannot see.

    It runs on the machine that started the sweep. It unpickles the problems with their data only when rows of data are
    asked for, because that takes seconds of imports.
    """

    def __init__(self, problems_file: Path) -> None:
        restore_home()
        self._file = problems_file.open("rb")
        self._detached: dict[str, bytes] = pickle.load(self._file)
        self._readers: dict[tuple[str, ShardPosition], tuple[int, Iterator[Any]]] = {}

    @cached_property
    def _problems(self) -> dict[str, "Problem"]:
        """Return the problems with their data, by id, unpickling them from a temporary file at the first use."""
        with self._file:
            return pickle.load(self._file)

    def problem(self, problem_id: str) -> bytes:
        """Return a problem as a pickle, without its data."""
        return self._detached[problem_id]

    def chunk(self, problem_id: str, part: "ShardPosition", number: int) -> Any:
        """Return one block of rows of a problem's data, for a process that cannot read the data's files itself.

        The rows are divided among several such processes, and `part` says whose share is meant. `number` counts the
        blocks within that share, and past the last one the result is None. Blocks are asked for by number because the
        asking process, or this one, may be restarted between two calls.
        """
        position, reader = self._readers.pop((problem_id, part), (None, None))
        if reader is None or position != number:
            reader = self._problems[problem_id].read(part)
            for _ in range(number):
                next(reader)
        if (chunk := next(reader, None)) is not None:
            self._readers[problem_id, part] = number + 1, reader
        return chunk


def fetch_problem(server: Any, problem_id: str) -> "Problem":
    """Fetch a problem, without its data, from `server`, the Ray process that hands problems out to workers."""
    return pickle.loads(ray.get(server.problem.remote(problem_id)))


@contextmanager
def serving(problems: Mapping[str, "Problem"], retries: int) -> Iterator[str]:
    """Run a `ProblemServer`, the Ray process that hands `problems` out to workers, during a `with` block.

    Yield the name by which Ray finds it. It is restarted up to `retries` times. Ray restarts such a process safely only
    if its arguments are small and refer to no other process. So the problems go to the server in a file, and the
    processes that hold the data find the server by name.
    """
    name = f"irsmd-problems-{uuid.uuid4().hex}"
    with tempfile.NamedTemporaryFile(prefix="irsmd-problems-") as file:
        try:
            pickle.dump({key: ray.cloudpickle.dumps(problem.detached()) for key, problem in problems.items()}, file)
            ray.cloudpickle.dump(problems, file)
            file.flush()
        except OSError as error:
            raise SweepError(f"{file.name}: cannot be written ({error.strerror}).") from None
        except Exception as error:
            raise InputError(
                f"The problem's functions cannot be sent to the workers: {error}. They are pickled to reach other "
                "processes, so they must not refer to an open file, a lock or the like. "
                "Create such an object inside the function."
            ) from None
        options = {"name": name, "num_cpus": 0, "max_restarts": retries, "max_task_retries": -1}
        actor = ray.remote(ProblemServer).options(
            **options, scheduling_strategy=NodeAffinitySchedulingStrategy(this_node(), soft=False)
        )
        server: Any = actor.remote(Path(file.name))
        try:
            yield name
        finally:
            ray.kill(server)
