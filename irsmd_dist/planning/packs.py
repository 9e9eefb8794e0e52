"""Group runs into packs. A pack is a set of runs on one problem and sample path, which one core advances together.

Each sequence of iterates in a pack is a lane. A kernel steps `WIDTH` lanes at once with SIMD instructions, and such a
group of lanes is a tile. Points that differ only in the averaging exponent r have the same iterates, so they share a
lane, in which each has a slot for its own average.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from irsmd_dist.core.sets import project
from irsmd_dist.core.vector_type import WIDTH
from irsmd_dist.methods.base import LaneSettings
from irsmd_dist.planning import ids
from irsmd_dist.planning.points import Lockstep, Point, Run, start_values
from irsmd_dist.problems.base import Problem
from irsmd_dist.results.store import PackMembers

Lane = tuple[Point, ...]  # points that differ only in r, and so share their steps

_MOST_LANES = 256
_MOST_SLOTS = 8
_PACK_SECONDS = (2, 20)  # long enough to hide the cost of starting a pack, and short enough for steady results
PACKS_A_SECOND = 8  # the rate at which a cluster's head node can start and store packs, with time to spare
_COPIES = 6  # of each run's vector that a driver may hold at once: state, solutions, and those being sent
PACK_BYTES = 1 << 30  # the most memory that the vectors of one pack may take


@dataclass(frozen=True)
class Pack:
    """Runs on one problem and one sequence of random samples, which one core advances together, step by step.

    A run's answer is an average of its iterates, weighted by the step size to a power r. Runs that differ only in r
    have the same iterates, so these are computed once: each entry of `lanes` lists the settings of such runs.
    """

    lanes: tuple[Lane, ...]
    seed: int
    path: int

    @property
    def lockstep(self) -> Lockstep:
        """The settings that all runs in this group share, such as the method, batch size and number of steps."""
        return self.lanes[0][0].lockstep

    @property
    def points(self) -> list[Point]:
        """The method and settings of each run in this group, in the order in which the results come.

        The runs are held in `lanes`, as lists of runs that share their iterates and only average them differently. The
        order is the first run of every list, then the second of every list, and so on.
        """
        return [point for slot in zip(*self.lanes, strict=True) for point in slot]

    @cached_property
    def run_ids(self) -> list[str]:
        """The ids of the runs in this group, in the order in which their results come."""
        return [point.run(self.seed, self.path).id for point in self.points]

    @cached_property
    def id(self) -> str:
        """The id under which this group of runs reports its progress and is saved, so that it can be resumed."""
        return ids.pack_id(self.run_ids)

    def settings(self, problem: Problem) -> LaneSettings:
        """Collect these runs' parameters and starting vectors into the arrays that their method is started with.

        The starting vectors are projected onto the problem's feasible set.
        """
        firsts, averages = [lane[0] for lane in self.lanes], self.lockstep.method.averages
        return LaneSettings(
            parameters={key: np.array([point.parameters[key] for point in firsts]) for key in firsts[0].parameters},
            r=np.array([point.parameters["r"] if averages else 0.0 for point in self.points]).reshape(-1, len(firsts)),
            x0=project(problem.domain, np.stack([start_values(point.x0, problem.n) for point in firsts])),
            geometry=self.lockstep.geometry(problem),
            iterations=self.lockstep.iterations,
        )

    def members(self) -> PackMembers:
        """Return a record of which runs are in this group, so that it can be formed again after an interruption.

        The record has the ids of the runs' settings, and the seed and number of their sequence of random samples. It is
        saved with the group's progress.
        """
        return PackMembers([[point.id for point in lane] for lane in self.lanes], self.seed, self.path)

    def cost(self, problem: Problem) -> float:
        """Estimate roughly how many seconds this group of runs takes on one core."""
        lanes = len(self.lanes)
        if not (problem.in_python or self.lockstep.method.is_own_method):
            lanes = max(lanes, WIDTH // 2)  # in a kernel, even a single lane takes about as long as half a tile
        time_limit = (self.lockstep.seconds or math.inf) * len(self.points)
        return min(lanes * _seconds_of_one_lane(self.lockstep, problem), time_limit)


def _seconds_of_one_lane(lockstep: Lockstep, problem: Problem) -> float:
    """Estimate how many seconds one run with the settings `lockstep` takes for all its steps, with no time limit."""
    return lockstep.iterations * lockstep.method.seconds_per_step(problem, lockstep.batch)


def make_packs(
    runs: Iterable[Run],
    problems: Mapping[str, Problem],
    begun: Iterable[PackMembers] = (),
    cores: int = 1,
    pack_bytes: float = PACK_BYTES,
    width: int | None = None,
) -> list[Pack]:
    """Divide runs into packs (groups that one core advances together), and return these in the order to start.

    `problems` has the runs' problems by id. The packs are sized to keep `cores` cores busy, and to need at most
    `pack_bytes` of memory each. First come the packs that an interrupted sweep had `begun`, if all their runs are still
    wanted, since their progress is saved. The new packs follow, the longest first. `width`, if given, is the most runs
    in a new pack, where runs that share their iterates count as one.
    """
    missing = {(run.point.id, run.seed, run.path): run.point for run in runs}
    resumed = []
    for point_ids, seed, path in begun:
        if all((point, seed, path) in missing for lane in point_ids for point in lane):
            taken = tuple(tuple(missing.pop((point, seed, path)) for point in lane) for lane in point_ids)
            resumed.append(Pack(taken, seed, path))

    groups = _lanes_by_group(missing)
    seconds = {
        group: min(_seconds_of_one_lane(group.lockstep, problems[group.lockstep.problem_id]), group.time_limit)
        for group in groups
    }
    seconds_a_core = sum(seconds[group] * len(lanes) for group, lanes in groups.items()) / cores
    pack_seconds = max(float(np.clip(seconds_a_core / 12, *_PACK_SECONDS)), cores / PACKS_A_SECOND)
    packs = []
    for group, lanes in groups.items():
        bytes_a_lane = 8 * _COPIES * problems[group.lockstep.problem_id].n * group.slots
        fits = max(1, int(pack_bytes / bytes_a_lane))
        if width:
            count = math.ceil(len(lanes) / min(width, fits))
        else:
            # A tile's lanes cost no more than one, so a tile is split only to fit memory or to fill the cores.
            widest = min(fits, _MOST_LANES, max(WIDTH, int(pack_seconds / seconds[group])))
            widest = widest - widest % WIDTH if widest >= WIDTH else min(widest, 2)
            count = math.ceil(len(lanes) / widest)
            # Give each of the cores that this group's work is worth the same number of packs.
            its_cores = math.ceil(seconds[group] * len(lanes) / seconds_a_core * (1 - 1e-9))
            count = math.ceil(count / its_cores) * its_cores
        packs += [Pack(tuple(part), group.seed, group.path) for part in _split(lanes, count, width is None)]
    return resumed + sorted(packs, key=lambda pack: -pack.cost(problems[pack.lockstep.problem_id]))


class _LaneGroup(NamedTuple):
    """What runs must have in common for one core to advance them together.

    `lockstep` has settings such as the problem, the method and the number of steps. `seed` and `path` identify the
    sequence of random samples. `slots` is the number of runs that share each sequence of iterates and differ only in
    how they average it.
    """

    lockstep: Lockstep
    seed: int
    path: int
    slots: int

    @property
    def time_limit(self) -> float:
        """The most seconds that computing one sequence of iterates may take.

        Runs that differ only in how they average the iterates share one sequence, so their time limits are added up.
        """
        return (self.lockstep.seconds or math.inf) * self.slots


def _lanes_by_group(points: Mapping[tuple[str, int, int], Point]) -> dict[_LaneGroup, list[Lane]]:
    """Sort runs into groups that one core could advance together, keyed by what each group has in common.

    Each group is a list of lanes. A lane is a tuple of the settings of runs that have the same iterates and differ only
    in how they average them. `points` maps (id of the settings, seed, number of the sequence of random samples) to the
    settings of each run.
    """
    trajectories: dict[Any, list[Point]] = defaultdict(list)
    for (_, seed, path), point in points.items():
        step_parameters = tuple(
            value for key, value in point.parameters.items() if key != "r" or not point.lockstep.method.averages
        )
        trajectories[point.lockstep, seed, path, point.x0, step_parameters].append(point)
    groups: dict[_LaneGroup, list[Lane]] = defaultdict(list)
    for (lockstep, seed, path, *_), alike in trajectories.items():
        for first in range(0, len(alike), _MOST_SLOTS):
            lane = tuple(alike[first : first + _MOST_SLOTS])
            groups[_LaneGroup(lockstep, seed, path, len(lane))].append(lane)
    return groups


def _split(lanes: list[Lane], count: int, in_tiles: bool) -> Iterator[list[Lane]]:
    """Split a list of lanes into `count` nearly equal parts. Each lane is one sequence of iterates to compute.

    The CPU advances 8 lanes (`WIDTH`) at once with vector instructions. So with `in_tiles`, the list is cut only at
    multiples of 8, if that still gives `count` parts.
    """
    unit = WIDTH if in_tiles and math.ceil(len(lanes) / WIDTH) >= count else 1
    units = math.ceil(len(lanes) / unit)
    count = min(count, units)
    for part in range(count):
        yield lanes[units * part // count * unit : units * (part + 1) // count * unit]
