"""The search for one combination of the keys that the grid fixes.

All that it does follows from its stored rounds and from the rows of `runs`. So after a kill it goes through those
rounds again, asking for runs that are stored already, and is then where it was.
"""

import time
from collections.abc import Callable, Mapping

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.planning.points import Point, Run
from irsmd_dist.results.searches import StoredRound, StoredSearch
from irsmd_dist.search.briefs import Brief
from irsmd_dist.search.evolution import Strategy
from irsmd_dist.search.merit import Figures, Judge
from irsmd_dist.search.rounds import Outlay, Widths, is_wide, next_outlay
from irsmd_dist.spec.search import SearchTable
from irsmd_dist.spec.sweep_file import RunTable

Rows = Mapping[str, Mapping[str, float]]  # by run id: the columns of `Figures`, `seconds` and `failed`

_FEW_CHECKPOINTS = 3
_WIDTH, _TILE = 16, 8
_FRESH_PATHS = 2


class Study:
    """`cores` is asked only when a round is planned by the clock."""

    def __init__(
        self, brief: Brief, table: SearchTable, run: RunTable, record: StoredSearch, cores: Callable[[], int]
    ) -> None:
        self.record, self.budget = record, float(table.steps or table.seconds or 0)
        self._brief, self._table, self._run, self._cores = brief, table, run, cores
        self._sampled = brief.first.maker.method.draws(brief.batch)
        self._strategies = {mirror: Strategy(space, self._sampled) for mirror, space in brief.spaces.items()}
        self._judge = Judge(record.goal, record.tolerance)
        self._number, self._began, self._is_new = 0, 0.0, False
        self._points: dict[str, list[Point]] = {}  # of the round under way, by mirror map
        self._paths = range(run.paths)
        self._tried: dict[str, tuple[str, Point, Array]] = {}  # by point id, each with its column of `Figures`
        self._finalists: list[tuple[str, Point]] = []  # the best first
        self._edge: tuple[Point | None, Point | None, float] | None = None
        self._standing = list(brief.spaces)  # the mirror maps, the best first

        self._step_seconds = dict.fromkeys(brief.spaces, brief.seconds_a_step())
        self._overhead = 0.0

    @property
    def span(self) -> tuple[float, float]:
        """The shares of the budget that are spent before and after the round under way."""
        spent = [each.spent / self.budget for each in self.record.rounds[: self._number + 1]]
        return min(1.0, sum(spent[: self._number])), min(1.0, sum(spent))

    def ask(self) -> list[Run]:
        self._is_new = self._number == len(self.record.rounds)
        if self._is_new:
            if not (planned := self._plan()):
                return []
            self.record.rounds.append(planned)
        this, paths = self.record.rounds[self._number], self._run.paths
        if this.fresh_paths:
            self._points, self._paths = {}, range(paths, paths + this.fresh_paths)
            for mirror, point in self._finalists[: this.lanes]:
                self._points.setdefault(mirror, []).append(point)
        elif this.trims:
            assert self._edge
            self._points = {
                mirror: self._strategies[mirror].trim(*self._edge, this.lanes) for mirror in this.iterations
            }
        else:
            rng = np.random.default_rng([self._run.seed, self._number])
            scouts = self._judge.goal in ("h", "excess") and (this.to_come > 0 or not self._judge.reached)
            self._paths = range(paths)
            self._points = {
                mirror: self._strategies[mirror].propose(steps, this.lanes, rng, this.to_come, scouts)
                for mirror, steps in this.iterations.items()
            }
        self._began = time.monotonic()
        few = _FEW_CHECKPOINTS if this.to_come >= 2 else None  # a short run's would cost more than its steps
        points = [point._replace(round=self._number, checkpoints=few) for own in self._points.values() for point in own]
        return [point.run(self._run.seed, path) for path in self._paths for point in points]

    def tell(self, rows: Rows) -> None:
        this, entries = self.record.rounds[self._number], [(m, p) for m, own in self._points.items() for p in own]
        found = [[rows[point.run(self._run.seed, path).id] for path in self._paths] for _, point in entries]
        figures = Figures(
            *(np.array([np.mean([row[name] for row in own]) for own in found]) for name in Figures._fields)
        )
        if self._table.seconds:
            self._clock(
                this,
                [(mirror, sum(row["seconds"] for row in own)) for (mirror, _), own in zip(entries, found, strict=True)],
            )
        self._number += 1
        if all(row["failed"] for own in found for row in own):
            self.budget = 1e-300  # the user's code is at fault, and no other settings will mend it
            self._finalists, self.record.rounds[self._number :] = [], []
        elif not this.fresh_paths:
            ranked = [entries[index] for index in self._judge.steering(figures)]
            # A round that trims has no news of where to search.
            for mirror in () if this.trims else self._points:
                self._strategies[mirror].learn([point for other, point in ranked if other == mirror])
                if self._judge.goal == "h" and self._judge.reached:
                    self._strategies[mirror].hold_weights()
            self._standing = list(dict.fromkeys([*(mirror for mirror, _ in ranked), *self._points]))
            self._choose_finalists(entries, figures)
            self._find_edge(entries[0][0], entries[0][1].lockstep.iterations)

    def _choose_finalists(self, entries: list[tuple[str, Point]], figures: Figures) -> None:
        """The points of this length and the leader of all. Any other would be a pack of its own, at a pack's cost."""
        for (mirror, point), column in zip(entries, np.transpose(figures), strict=True):
            self._tried[point.id] = mirror, point, column
        tried, latest = list(self._tried.values()), {point.lockstep.iterations for _, point in entries}
        order = self._judge.final(Figures(*np.transpose([column for _, _, column in tried])))
        self._finalists = [
            tried[at][:2] for at in order if at == order[0] or tried[at][1].lockstep.iterations in latest
        ]

    def _find_edge(self, mirror: str, length: int) -> None:
        peers = [each for each in self._tried.values() if (each[0], each[1].lockstep.iterations) == (mirror, length)]
        self._edge = None
        if edge := self._judge.edge(Figures(*np.transpose([column for _, _, column in peers]))):
            inside, outside = (None if at is None else peers[at][1] for at in edge[:2])
            self._edge = inside, outside, edge.share

    def _clock(self, this: StoredRound, seconds: list[tuple[str, float]]) -> None:
        """What a step costs, and what a round costs besides."""
        stepping = sum(each for _, each in seconds) / this.cores
        if self._is_new:
            # The first round's wait is for workers to start and kernels to compile.
            this.spent = time.monotonic() - self._began if self._number else stepping
        if not this.fresh_paths:
            for mirror, own in self._points.items():
                steps = len(own) * len(self._paths) * this.iterations[mirror]
                self._step_seconds[mirror] = max(sum(each for other, each in seconds if other == mirror) / steps, 1e-10)
            self._overhead = max(0.0, this.spent - stepping)

    def _widths(self, cores: int) -> Widths:
        """By steps, the last runs are few and long. By the clock, a full tile costs no more than one lane."""
        arms, trims = len(self._standing), self._judge.goal == "h"
        if self._table.seconds:
            width = self._table.width or max(_WIDTH, _TILE * cores)
            return Widths(
                width, width, max(width, _FRESH_PATHS * _TILE) * self._sampled, arms, width * trims, fewest=width
            )
        width = self._table.width or _WIDTH * self._run.nodes
        # A winner at the edge may cross it on fresh paths, so the runner-up is confirmed too.
        return Widths(width, width // 2, (1 + trims) * _FRESH_PATHS * self._sampled, arms, width // 2 * trims)

    def _plan(self) -> StoredRound | None:
        rounds, table, paths = self.record.rounds, self._table, self._run.paths
        last, left = rounds[-1] if rounds else None, self.budget - sum(each.spent for each in rounds)
        is_ending = bool(self._finalists and last and not last.to_come and not last.fresh_paths)
        if left <= 0 and not is_ending:
            return None
        cores = self._cores() if table.seconds else 1
        widths = self._widths(cores)
        costs = {mirror: paths * (each / cores if table.seconds else 1) for mirror, each in self._step_seconds.items()}
        best = self._standing[0]
        trims = 1 if table.seconds else 2  # by the clock, few lanes cost as much as many
        # Steps get cheaper as runs grow, so the clock often leaves room for one more round than was planned.
        may_repeat = is_ending and table.seconds
        if (
            last
            and may_repeat
            and not last.trims
            and left >= 0.95 * last.spent * (1 + widths.after(last.lanes) / last.lanes)
        ):
            return last.model_copy()
        # A last round that took longer than planned leaves time for the confirmation alone.
        is_late = bool(last and table.seconds and 2 * last.spent > left + 0.08 * self.budget and self._sampled)
        if last and is_ending and widths.trimming and self._edge and last.trims < trims and not is_late:
            lanes = last.lanes if last.trims else max(1, min(widths.trimming, last.lanes) // trims)
            spent = lanes * max(last.iterations.values()) * costs[best]
            return last.model_copy(update={"lanes": lanes, "trims": last.trims + 1, "spent": spent})
        if last and is_ending and self._sampled:
            lanes, steps = max(1, min(widths.confirming, last.lanes) // _FRESH_PATHS), max(last.iterations.values())
            spent = lanes * _FRESH_PATHS * steps * costs[best] / paths
            return last.model_copy(update={"lanes": lanes, "trims": 0, "fresh_paths": _FRESH_PATHS, "spent": spent})

        before = last.iterations.get(best, 0) * costs[best] if last else 0.0
        outlay = next_outlay(left, before, len(rounds), widths, self._overhead)
        longest = self._brief.longest
        if longest and before >= longest * costs[best]:
            # The runs are as long as they may be, so the rest of the budget goes into more rounds of them.
            affordable = (left / before - widths.after(widths.usual)) // widths.usual
            outlay = Outlay(before, widths.usual, int(affordable > 1)) if affordable >= 1 else None
        if not outlay:
            return None
        mirrors = self._standing if is_wide(outlay.to_come) else [best]
        iterations = {
            mirror: min(_three_digits(outlay.effort / costs[mirror]), longest or 10**15) for mirror in sorted(mirrors)
        }
        spent = outlay.lanes * sum(steps * costs[mirror] for mirror, steps in iterations.items())
        return StoredRound(iterations=iterations, lanes=outlay.lanes, to_come=outlay.to_come, cores=cores, spent=spent)


def _three_digits(steps: float) -> int:
    unit = 10 ** max(0, len(str(int(steps))) - 3)
    return max(1, int(steps) // unit * unit)
