"""Measuring how far a sweep has come, and estimating the time that is left."""

import math
import time
from bisect import bisect_right
from collections.abc import Mapping, Set

from irsmd_dist.engine.driver import PackProgress
from irsmd_dist.planning.packs import Pack
from irsmd_dist.problems.base import Problem
from irsmd_dist.results.store import LeadingRun, NodesUsed, Progress

_SETTLING_SECONDS = 20  # no time left is estimated until work has gone on for this long
# Starting can be slow at a steady pace too. So in the first minutes, no time left is given that is over this many times
# the time that it was measured in.
_FIRST_MINUTES_SECONDS, _MOST_EXTRAPOLATION = 120, 30
_STEADY_RATIO = 1.5  # two rates of work count as the same pace if they differ by less than this factor


class TimeEstimator:
    """An estimator of the time that a sweep has left, which gives no figure until the pace of work is steady.

    The first seconds go to starting workers and compiling, and resumed runs jump ahead at their first report. So the
    pace is taken from the later half of the elapsed time alone, and is first trusted when the third and fourth quarters
    of that time agree.
    """

    def __init__(self) -> None:
        self._readings: list[tuple[float, float]] = []  # the time, and the share of the work done by then
        self._began: float | None = None
        self._is_steady = False

    def seconds_left(self, now: float, done: float) -> float | None:
        """Record the share of the work that is done at time `now`, and return the seconds left, or None if unsure."""
        if not 0 < done < 1:
            return None
        if self._began is None:
            self._began = now
        elapsed = now - self._began
        self._readings.append((now, done))
        del self._readings[: self._index_at(now - elapsed / 2)]
        first, middle, last = self._readings[0], self._readings[self._index_at(now - elapsed / 4)], (now, done)
        rate = _rate(first, last)
        is_far_ahead = elapsed < _FIRST_MINUTES_SECONDS and 1 - done > _MOST_EXTRAPOLATION * elapsed * rate
        if elapsed >= _SETTLING_SECONDS and not (self._is_steady or is_far_ahead):
            slower, faster = sorted([_rate(first, middle), _rate(middle, last)])
            self._is_steady = faster < _STEADY_RATIO * slower
        return (1 - done) / rate if self._is_steady and rate > 0 else None

    def _index_at(self, moment: float) -> int:
        """Return the index of the last recorded pair (time, share of the work done) whose time is at most `moment`."""
        return max(0, bisect_right(self._readings, (moment, math.inf)) - 1)


def _rate(earlier: tuple[float, float], later: tuple[float, float]) -> float:
    """Return the share of the work done per second between two readings of (time, share done)."""
    seconds = later[0] - earlier[0]
    return (later[1] - earlier[1]) / seconds if seconds else 0.0


class ProgressTracker:
    """A tally of the workers' reports, from which it makes snapshots of the whole sweep's progress."""

    def __init__(self, problems: Mapping[str, Problem], labels: Mapping[str, str], is_search: bool) -> None:
        self.costs: dict[str, float] = {}  # the estimated seconds of each pack of this round
        self._problems, self._labels = problems, labels if len(problems) > 1 else {}
        self._is_search, self._estimator = is_search, TimeEstimator()
        self._asked: set[str] = set()  # the ids of the runs of all rounds so far
        self._running: dict[str, tuple[Pack, PackProgress]] = {}
        self._leaders: dict[str, LeadingRun] = {}  # by problem
        self._latest_problem = ""  # the problem of the last report, whose leading run is shown
        self._unfinished_runs = self._steps_of_ended = 0
        self._cost = self._cost_of_ended = 0.0
        self._span = (0.0, 1.0)

    def begin_round(self, run_ids: Set[str], packs: list[Pack], span: tuple[float, float]) -> None:
        """Start counting the progress of a new round, that is, a batch of runs that the sweep plans together.

        `run_ids` names all its runs, and `packs` are the groups of them that are still to be computed. `span` has two
        fractions from 0 to 1: how much of the whole sweep is done before this round, and how much after it.
        """
        self._span = span
        self.costs = {pack.id: pack.cost(self._problems[pack.lockstep.problem_id]) for pack in packs}
        self._cost, self._cost_of_ended = sum(self.costs.values()), 0.0
        self._asked |= run_ids
        self._unfinished_runs = sum(len(pack.run_ids) for pack in packs)

    def advanced(self, pack: Pack, progress: PackProgress) -> None:
        """Record how far an unfinished pack (runs that one core advances together) has come."""
        self._running[pack.id] = pack, progress
        if math.isfinite(progress.f + progress.h):
            self._latest_problem = key = pack.lockstep.problem_id
            leader = LeadingRun(progress.f, progress.h, self._labels.get(key, ""))
            self._leaders[key] = min(leader, self._leaders.get(key, leader))

    def ended(self, pack: Pack, progress: PackProgress | None) -> None:
        """Record that a pack (runs that one core advances together) has ended.

        `progress` is its last report, or None if it failed without a result.
        """
        if progress:
            self.advanced(pack, progress)
            self._steps_of_ended += progress.steps
        self._running.pop(pack.id, None)
        self._unfinished_runs -= len(pack.run_ids)
        self._cost_of_ended += self.costs[pack.id]

    def snapshot(self, nodes: NodesUsed) -> Progress:
        """Return the whole sweep's progress at this moment. `nodes` lists the machines that it has used so far."""
        running, total = self._running.values(), len(self._asked)
        finished, work_done = total - self._unfinished_runs, self._work_done()
        # A grid's percentage counts runs, and not their cost, so that it agrees with the counts shown beside it.
        runs_done = finished + sum(len(pack.run_ids) * progress.fraction for pack, progress in running)
        return Progress(
            fraction=work_done if self._is_search else runs_done / total,
            steps=self._steps_of_ended + sum(progress.steps for _, progress in running),
            finished=finished,
            running=sum(len(pack.run_ids) for pack, _ in running),
            total=total,
            is_search=self._is_search,
            seconds_left=self._estimator.seconds_left(time.monotonic(), work_done),
            leader=self._leaders.get(self._latest_problem),
            nodes=nodes,
        )

    def _work_done(self) -> float:
        """Return the share of the sweep's computing that is done, with runs weighted by their estimated time."""
        start, end = self._span
        if not self._unfinished_runs:
            return end
        in_part = sum(self.costs[pack.id] * progress.fraction for pack, progress in self._running.values())
        return start + (end - start) * min(1.0, (self._cost_of_ended + in_part) / self._cost)
