"""Load balancing: the order in which packs start, so that all cores finish together."""

import heapq
from collections.abc import Mapping

from irsmd_dist.planning.packs import Pack

# A pack is paused and moved to another core only if that saves this many seconds, and this share of the time.
_LEAST_SECONDS, _LEAST_SHARE = 0.5, 0.05


def balanced(packs: list[Pack], costs: Mapping[str, float], cores: int) -> list[tuple[Pack, float]]:
    """Order the packs (groups of runs, each computed by one core) so that all cores finish at about the same time.

    `costs` gives each pack's estimated seconds, by id. Each pack is returned with the share of its work after which it
    pauses and joins the end of the queue. A share of 1 means no pause.

    Without pauses, three equal packs would take two cores two turns. By McNaughton's rule they take one and a half: lay
    the packs end to end, cut that line into one equal length for each core, and start first the packs that were cut.
    """
    seconds = [costs[pack.id] for pack in packs]
    length = max(sum(seconds) / cores, *seconds)
    if _makespan(seconds, cores) - length < max(_LEAST_SECONDS, _LEAST_SHARE * length):
        return [(pack, 1.0) for pack in packs]
    starts, clock = [], 0.0
    for pack, cost in zip(packs, seconds, strict=True):
        beyond = clock + cost - length
        if beyond > _LEAST_SHARE * cost:
            starts.append((0.0, pack, min(1.0, beyond / cost)))
            clock = beyond
        else:
            starts.append((clock, pack, 1.0))
            clock += cost
    return [(pack, until) for _, pack, until in sorted(starts, key=lambda start: start[0])]


def _makespan(seconds: list[float], cores: int) -> float:
    """Return how long jobs of these durations take in all, if each in turn runs unbroken on the first free core."""
    ends = [0.0] * min(cores, len(seconds))
    for cost in seconds:
        heapq.heapreplace(ends, ends[0] + cost)
    return max(ends)
