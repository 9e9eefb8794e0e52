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
    """A Ray actor on the sweep's own machine that sends workers the problems, and data that they cannot read.

    It unpickles the full problems only when a shard asks for rows, because that takes seconds of imports.
    """

    def __init__(self, problems_file: Path) -> None:
        restore_home()
        self._file = problems_file.open("rb")
        self._detached: dict[str, bytes] = pickle.load(self._file)
        self._readers: dict[tuple[str, ShardPosition], tuple[int, Iterator[Any]]] = {}

    @cached_property
    def _problems(self) -> dict[str, "Problem"]:
        """Return the problems with their data, loading them from the file at the first use."""
        with self._file:
            return pickle.load(self._file)

    def problem(self, problem_id: str) -> bytes:
        """Return a problem as a pickle, without its data."""
        return self._detached[problem_id]

    def chunk(self, problem_id: str, part: "ShardPosition", number: int) -> Any:
        """Return the chunk with the given number of one shard's data, or None after the last chunk.

        Chunks are asked for by number because either side may be restarted in between.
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
    """Fetch a problem, without its data, from the `ProblemServer` actor."""
    return pickle.loads(ray.get(server.problem.remote(problem_id)))


@contextmanager
def serving(problems: Mapping[str, "Problem"], retries: int) -> Iterator[str]:
    """Run a `ProblemServer` actor for the length of a `with` block, and provide the actor's name.

    Ray restarts an actor safely only if its arguments are small and hold no actor handle. So the problems go to the
    server in a file, and the shards find the server by name.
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
            raise InputError(f"The problem's functions cannot be sent to the workers: {error}.") from None
        options = {"name": name, "num_cpus": 0, "max_restarts": retries, "max_task_retries": -1}
        actor = ray.remote(ProblemServer).options(
            **options, scheduling_strategy=NodeAffinitySchedulingStrategy(this_node(), soft=False)
        )
        server: Any = actor.remote(Path(file.name))
        try:
            yield name
        finally:
            ray.kill(server)
