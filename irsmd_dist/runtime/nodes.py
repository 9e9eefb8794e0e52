"""The nodes (machines) of a Ray cluster, which may join and leave while a sweep runs."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import ray
from ray.util.placement_group import placement_group, remove_placement_group

_REFRESH_SECONDS = 2.0


def this_node() -> str:
    """Return Ray's id of the machine on which this process runs."""
    return ray.get_runtime_context().get_node_id()


def working_nodes() -> dict[str, dict[str, float]]:
    """Return the resources, such as CPUs and memory, of each live machine of the Ray cluster, by its id.

    A machine without CPUs, such as one that only coordinates the others, is left out.
    """
    return {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")}


class ClusterNodes:
    """A cached list of a Ray cluster's machines that have CPUs, with their resources, such as CPUs and memory."""

    def __init__(self) -> None:
        self.nodes, self._fetched_at = working_nodes(), time.monotonic()

    def refresh(self) -> bool:
        """Fetch the list of nodes again if it is a few seconds old, and return whether a node has joined or left."""
        before = self.nodes
        if time.monotonic() - self._fetched_at >= _REFRESH_SECONDS:
            self.nodes, self._fetched_at = working_nodes(), time.monotonic()
        return self.nodes.keys() != before.keys()

    @property
    def cores(self) -> int:
        """Return the number of CPUs of all the nodes together, and at least 1."""
        return max(1, int(sum(resources["CPU"] for resources in self.nodes.values())))

    def least(self, resource: str, per_core: bool = False) -> float:
        """Return the smallest amount of a resource, such as memory, on any machine of the cluster that has it.

        With `per_core`, each machine's amount is first divided by its number of CPUs. Return infinity if none has it.
        """
        amounts = (have.get(resource, 0.0) / (have["CPU"] if per_core else 1) for have in self.nodes.values())
        return min(filter(None, amounts), default=float("inf"))


@contextmanager
def requesting_nodes(nodes: int) -> Iterator[None]:
    """Ask a Ray cluster that scales itself to have this many machines, for the length of a `with` block.

    The request is a Ray placement group, which reserves a CPU on each machine. Unlike Ray's `request_resources`, it
    ends when the sweep is killed, and so leaves no machines running.
    """
    group = placement_group([{"CPU": 1}] * nodes, "STRICT_SPREAD")
    try:
        yield
    finally:
        remove_placement_group(group)
