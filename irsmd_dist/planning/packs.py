"""Packs: the runs that one driver advances in lockstep, and how a round is cut into them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from irsmd_dist.core.sets import project
from irsmd_dist.core.vector_type import WIDTH
from irsmd_dist.methods.base import Settings
from irsmd_dist.planning.points import Lockstep, Point, Run, start_values
from irsmd_dist.problems.base import Problem
from irsmd_dist.results.store import PackMembers
from irsmd_dist.spec.values import identify

Lane = tuple[Point, ...]  # points that differ only in r, and so share their steps

_MOST_LANES = 256
_MOST_SLOTS = 8
_PACK_SECONDS = (2, 20)  # long enough to hide a trial's overhead; short enough for results to come in steadily
PACKS_A_SECOND = 8  # that a head can start and store with time to spare
_COPIES = 6  # of each run's vector that a driver may hold at once: state, solutions, and those being sent
PACK_BYTES = 1 << 30


@dataclass(frozen=True)
class Pack:
    lanes: tuple[Lane, ...]
    seed: int
    path: int

    @property
    def lockstep(self) -> Lockstep:
        return self.lanes[0][0].lockstep

    @property
    def points(self) -> list[Point]:
        """In the order of the driver's runs."""
        return [point for slot in zip(*self.lanes, strict=True) for point in slot]

    @cached_property
    def run_ids(self) -> list[str]:
        return [point.run(self.seed, self.path).id for point in self.points]

    @cached_property
    def id(self) -> str:
        return identify(self.run_ids)

    def settings(self, problem: Problem) -> Settings:
        firsts, averages = [lane[0] for lane in self.lanes], self.lockstep.method.averages
        return Settings(
            parameters={key: np.array([point.parameters[key] for point in firsts]) for key in firsts[0].parameters},
            r=np.array([point.parameters["r"] if averages else 0.0 for point in self.points]).reshape(-1, len(firsts)),
            x0=project(problem.domain, np.stack([start_values(point.x0, problem.n) for point in firsts])),
            geometry=self.lockstep.geometry(problem),
            iterations=self.lockstep.iterations,
        )

    def members(self) -> PackMembers:
        return PackMembers([[point.id for point in lane] for lane in self.lanes], self.seed, self.path)

    def cost(self, problem: Problem) -> float:
        """In seconds, roughly. A lane that goes alone takes about as long as half a tile."""
        lanes = len(self.lanes) if _goes_alone(self.lockstep, problem) else max(len(self.lanes), WIDTH // 2)
        return min(lanes * _stepping(self.lockstep, problem), (self.lockstep.seconds or math.inf) * len(self.points))


def _goes_alone(lockstep: Lockstep, problem: Problem) -> bool:
    return problem.in_python or lockstep.method.is_users


def _stepping(lockstep: Lockstep, problem: Problem) -> float:
    return lockstep.iterations * lockstep.method.seconds_a_step(problem, lockstep.batch)


def make_packs(
    runs: Iterable[Run],
    problems: Mapping[str, Problem],
    begun: Iterable[PackMembers] = (),
    cores: int = 1,
    pack_bytes: float = PACK_BYTES,
    width: int | None = None,
) -> list[Pack]:
    """Packs of at most `width` lanes: first those `begun` whose runs are all here, then the rest, the longest first."""
    missing = {(run.point.id, run.seed, run.path): run.point for run in runs}
    resumed = []
    for ids, seed, path in begun:
        if all((point, seed, path) in missing for lane in ids for point in lane):
            taken = tuple(tuple(missing.pop((point, seed, path)) for point in lane) for lane in ids)
            resumed.append(Pack(taken, seed, path))

    groups = _lanes_by_group(missing)
    seconds = {
        group: min(_stepping(group.lockstep, problems[group.lockstep.problem_id]), group.time_limit) for group in groups
    }
    fair_share = sum(seconds[group] * len(lanes) for group, lanes in groups.items()) / cores
    pack_seconds = max(float(np.clip(fair_share / 12, *_PACK_SECONDS)), cores / PACKS_A_SECOND)
    packs = []
    for group, lanes in groups.items():
        fits = max(1, int(pack_bytes / (8 * _COPIES * problems[group.lockstep.problem_id].n * group.slots)))
        if width:
            count = math.ceil(len(lanes) / min(width, fits))
        else:
            # A tile's lanes cost no more than one, so a tile is split only to fit memory or to fill the cores.
            widest = min(fits, _MOST_LANES, max(WIDTH, int(pack_seconds / seconds[group])))
            widest = widest - widest % WIDTH if widest >= WIDTH else min(widest, 2)
            count = math.ceil(len(lanes) / widest)
            share = math.ceil(seconds[group] * len(lanes) / fair_share * (1 - 1e-9))  # of the cores
            count = math.ceil(count / share) * share
        packs += [Pack(tuple(part), group.seed, group.path) for part in _split(lanes, count, width is None)]
    return resumed + sorted(packs, key=lambda pack: -pack.cost(problems[pack.lockstep.problem_id]))


class _Group(NamedTuple):
    """Lanes that can share a pack."""

    lockstep: Lockstep
    seed: int
    path: int
    slots: int

    @property
    def time_limit(self) -> float:
        return (self.lockstep.seconds or math.inf) * self.slots


def _lanes_by_group(points: Mapping[tuple[str, int, int], Point]) -> dict[_Group, list[Lane]]:
    trajectories: dict[Any, list[Point]] = defaultdict(list)
    for (_, seed, path), point in points.items():
        moving = tuple(
            value for key, value in point.parameters.items() if key != "r" or not point.lockstep.method.averages
        )
        trajectories[point.lockstep, seed, path, point.x0, moving].append(point)
    groups: dict[_Group, list[Lane]] = defaultdict(list)
    for (lockstep, seed, path, *_), alike in trajectories.items():
        for first in range(0, len(alike), _MOST_SLOTS):
            lane = tuple(alike[first : first + _MOST_SLOTS])
            groups[_Group(lockstep, seed, path, len(lane))].append(lane)
    return groups


def _split(lanes: list[Lane], count: int, in_tiles: bool) -> Iterator[list[Lane]]:
    """Into `count` even parts, of whole tiles where there are enough."""
    unit = WIDTH if in_tiles and math.ceil(len(lanes) / WIDTH) >= count else 1
    units = math.ceil(len(lanes) / unit)
    count = min(count, units)
    for part in range(count):
        yield lanes[units * part // count * unit : units * (part + 1) // count * unit]
