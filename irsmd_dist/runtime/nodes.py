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
    """Return the resources of each live node that has a CPU, by node id. A head without CPUs is left out."""
    return {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")}


class ClusterNodes:
    """A cached list of the cluster's nodes that have CPUs, with their resources."""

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
        """Return the smallest amount of a resource, such as memory, on any node that has it. Infinity if none has."""
        amounts = (have.get(resource, 0.0) / (have["CPU"] if per_core else 1) for have in self.nodes.values())
        return min(filter(None, amounts), default=float("inf"))


@contextmanager
def requesting_nodes(nodes: int) -> Iterator[None]:
    """Ask the cluster's autoscaler for this many nodes, for the length of a `with` block.

    The request is a placement group. Unlike `request_resources`, it ends when the sweep is killed, and so leaves no
    machines running.
    """
    group = placement_group([{"CPU": 1}] * nodes, "STRICT_SPREAD")
    try:
        yield
    finally:
        remove_placement_group(group)
