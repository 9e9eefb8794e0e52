"""The driver, which advances one pack of runs from checkpoint to checkpoint, and measures the runs there."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Array, Indices, State
from irsmd_dist.core.sampling import SamplePath
from irsmd_dist.core.schedule import next_checkpoint
from irsmd_dist.core.sets import project
from irsmd_dist.core.status import Status
from irsmd_dist.methods.own import OwnMethod
from irsmd_dist.planning.packs import Pack
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.oracle import Oracle
from irsmd_dist.problems.own_loss import LossErrorMessage, take_loss_error
from irsmd_dist.problems.shards import Shards
from irsmd_dist.results.measures import RANKING_MEASURES, PackSolutions, measure_solutions
from irsmd_dist.results.schema import RUNS

# A run that ends with f this many times above both f(x0) and f(0) has blown up, though nothing overflowed.
_BLOWN_UP = 1e3
_STRIDE_SECONDS = 0.5  # the longest that one call of a kernel should take


# Columns of `traces` by name, each as (checkpoints, runs): the costs, and the measures that the problem has.
# The measures are NaN once a run is not ok.
Trace = dict[str, Array]
COSTS = ("iteration", "rows_read", "seconds")


class Target(NamedTuple):
    """What is known of a problem's exact solution: f*, h* and x*, each None if it is not known."""

    f: float | None = None
    h: float | None = None
    x: Array | None = None


class PackProgress(NamedTuple):
    """How far a pack (runs that one core advances together) has come, and the f and h of its best run.

    The best run is the one that had the lowest f when the runs were last measured.
    """

    fraction: float  # of the pack's work
    steps: int  # of all its runs together
    f: float
    h: float


@dataclass(frozen=True)
class Outcome:
    """The results of a finished pack (runs that one core advanced together).

    For each run it holds how the run ended, the history of its f, h and other measures, and its final vector x.

    A run's x is a weighted average of iterates, and runs that differ only in those weights share one sequence of
    iterates. If the pack has L such sequences, run number i·L + j is the i-th average of sequence j.
    """

    status: list[Status]
    message: list[str | None]
    trace: Trace
    columns: dict[str, Array]  # further columns of `runs`
    solved: Indices  # the runs for which `x` and `x_last` have a row
    x: Array
    x_last: Array | None

    def front_only(self, target: Target) -> "Outcome":
        """Return a copy of these results that saves space by keeping x only for the runs that could be ranked best.

        These are the runs on a Pareto front of the loss f against the regulariser h, or against another measure that
        runs can be ranked by. `target` gives the optimal values f* and h*, where they are known.
        """
        final = {name: values[-1] for name, values in self.trace.items()} | self.columns
        f, h = final["f"], final["h"]
        f_gap, h_gap = f if target.f is None else np.abs(f - target.f), h if target.h is None else np.abs(h - target.h)
        fronts = [_front(f_gap, h_gap), _front(f, h)]
        for measure in RANKING_MEASURES.values():
            if measure.name in final:
                fronts.append(_front(f_gap if measure.needs_tolerance else 0 * f, measure.as_cost(final[measure.name])))
        return self.with_solutions_of(np.unique(np.concatenate(fronts)))

    def with_solutions_of(self, runs: Indices) -> "Outcome":
        """Return a copy that keeps the final vector x only for the runs with the indices `runs`."""
        return replace(self, solved=runs, x=self.x[runs], x_last=None if self.x_last is None else self.x_last[runs])


def _front(first: Array, second: Array) -> Indices:
    """Return the indices of the Pareto front: the entries that no other undercuts in both `first` and `second`."""
    order = np.lexsort((second, first))
    return order[second[order] < np.fmin.accumulate(np.concatenate([[np.inf], second[order][:-1]]))]


def _check_known(names: Iterable[str]) -> None:
    """Raise KeyError if one of `names`, the quantities that a problem reports, has no column in the stored results.

    Such a quantity, for example a new kind of test error, would otherwise be dropped silently.
    """
    if unknown := sorted(set(names) - set(RUNS.names)):
        raise KeyError(f'A problem reports "{unknown[0]}". Add it to the table in results/measures.py.')


class Driver:
    """Takes the steps of one pack (runs that one core advances together), and detects runs that diverge.

    At chosen steps, called checkpoints, it records each run's f, h and other measures. A time limit applies to each
    run, and a run's time is an equal share of the time that the pack's steps take.
    """

    def __init__(
        self, pack: Pack, problem: Problem, shards: Shards, serve: str, checkpoints: int, x_star: Array | None = None
    ) -> None:
        lockstep = pack.lockstep
        self._oracle = Oracle(problem, shards, SamplePath(pack.seed, pack.path), lockstep.batch, serve, len(pack.lanes))
        self.method, self.step = lockstep.method(self._oracle, pack.settings(problem)), 0
        self._problem, self._iterations, self._budget = problem, lockstep.iterations, lockstep.seconds
        self._checkpoint_count = min(checkpoints, self._iterations)
        self._runs, self._x_star = len(pack.points), x_star
        self._seconds, self._stride = 0.0, 1
        self._status = [Status.OK] * self._runs
        self._message: list[str | None] = [None] * self._runs
        self._checkpoints: list[dict[str, Array]] = []
        self._outcome: Outcome | None = None
        self._warm = False
        self.loss_has_failed = False  # whether the user's loss has raised an error, which fails all the runs
        take_loss_error()  # an earlier pack in this thread may have left one
        self._hint = f"Try a smaller {'gamma0' if 'gamma0' in self.method.parameters else 'step'}, or scale the data."

    @property
    def progress(self) -> float:
        """Return how far the runs have come, from 0 to 1: the share of their steps or of their time limit used."""
        spent = self._seconds / self._budget if self._budget else 0.0
        return 1.0 if self._outcome else min(1.0, max(self.step / self._iterations, spent))

    def snapshot(self) -> PackProgress:
        """Return how far the runs have come, and the lowest f among them, for the display of progress."""
        f = h = np.nan
        if self._checkpoints:
            pairs = zip(self._checkpoints[-1]["f"].tolist(), self._checkpoints[-1]["h"].tolist(), strict=True)
            f, h = min((pair for pair in pairs if np.isfinite(pair[0])), default=(f, h))
        return PackProgress(self.progress, self.step * self._runs, f, h)

    def work(self, seconds: float = np.inf, until: float = 1.0) -> Outcome | None:
        """Advance the runs for about `seconds`, or until the share `until` (from 0 to 1) of their work is done.

        Return their results if all of them have ended, and otherwise None.
        """
        deadline = time.monotonic() + seconds
        with np.errstate(all="ignore"):
            while self._outcome is None:
                self._take_stride()
                if time.monotonic() >= deadline or self.progress >= until:
                    break
        return self._outcome

    def _take_stride(self) -> None:
        """Advance the runs for up to about half a second, or to the next step at which f and h are due to be recorded.

        At such a step, record them.
        """
        method, grain = self.method, self.method.grain
        if not self._warm:
            self._warm_up()
        mark = self._next_checkpoint()
        stop = min(mark, -(-(self.step + self._stride) // grain) * grain)  # rounded up to a multiple of `grain`
        began = time.perf_counter()
        method.advance(self.step, stop)
        took = max(time.perf_counter() - began, 1e-9)
        self._seconds += took / self._runs
        left = (self._budget - self._seconds) * self._runs if self._budget else np.inf
        self._stride = max(1, min(8 * self._stride, int((stop - self.step) / took * min(_STRIDE_SECONDS, left))))
        self.step = stop
        for lane, message in self._oracle.take_errors().items():
            # A method may ask about several points of each lane at once.
            for run in range(lane % method.lanes, self._runs, method.lanes):
                self._end(run, Status.FAILED, message)
        last = stop == self._iterations or left <= 0 or Status.OK not in self._status
        if stop == mark or last:
            self._measure(last)

    def _next_checkpoint(self) -> int:
        """Return the number of the step at which the runs' f and h are measured next.

        Under a time limit, the measurements are spread over the steps that the runs can take at their pace so far.
        """
        left, end = self._checkpoint_count - len(self._checkpoints), self._iterations
        if self._budget and self._seconds and left > 1:
            end = min(end, int(self.step * self._budget / self._seconds))
        last = int(self._checkpoints[-1]["iteration"][0]) if self._checkpoints else 0
        return min(max(self.step + 1, next_checkpoint(last, end, left)), self._iterations)

    def _warm_up(self) -> None:
        """Take one step and undo it, so that the time to load the compiled code is not counted as the runs' time."""
        state = {name: array.copy() for name, array in self.method.save().items()}
        self.method.advance(self.step, self.step + 1)
        self.method.restore(state)
        self._warm = True

    def _measure(self, last: bool) -> None:
        """Record each run's f, h and other measures at the present step. With `last`, also end the runs."""
        method, problem, gather = self.method, self._problem, self._oracle.gather
        x = method.solutions(self.step).reshape(self._runs, -1)
        f, h, tested = problem.f(gather, x), self._oracle.h(x), problem.held_out_metrics(gather, x)
        for run, message in self._oracle.take_errors().items():
            self._end(run, Status.FAILED, message)
        for run in np.flatnonzero(~np.isfinite(f + h)).tolist():
            cause = f"x, f or h had overflowed or become NaN by step {self.step:,}."
            self._end(run, Status.DIVERGED, f"{cause} {self._hint}")
        going = np.array(self._status) == Status.OK
        steps, seconds = np.full(self._runs, self.step), np.full(self._runs, self._seconds)
        rows_read = np.resize(method.rows_read(self.step), self._runs)
        solutions = PackSolutions(x, None, self._x_star, {"f": f, "h": h} | tested)
        measures = measure_solutions(solutions, at_end=False)
        _check_known(solutions.reported)
        self._checkpoints.append(
            {"iteration": steps, "rows_read": rows_read, "seconds": seconds}
            | {name: np.where(going, values, np.nan) for name, values in measures.items()}
        )
        if last or not going.any():
            self._finish(solutions)

    def _finish(self, solutions: PackSolutions) -> None:
        """End the runs: mark those whose f has blown up as diverged, take the final measures, and keep the results.

        `solutions` holds each run's final vector x, with its f and h.
        """
        method, problem, gather = self.method, self._problem, self._oracle.gather
        x, f = solutions.x, solutions.reported["f"]
        at_origin = abs(problem.f(gather, project(problem.domain, np.zeros((1, problem.n))))[0])
        scale = at_origin if 0 < at_origin < np.inf else 1.0
        if np.any(f > _BLOWN_UP * scale):
            at_start = np.resize(problem.f(gather, method.settings.x0), self._runs)
            for run in np.flatnonzero(f > _BLOWN_UP * np.fmax(scale, np.abs(at_start))).tolist():
                self._end(run, Status.DIVERGED, f"f grew from {at_start[run]:.3g} to {f[run]:.3g}. {self._hint}")
        if isinstance(method, OwnMethod):
            self._check_own_answers(method, x)
        last = np.tile(method.last_iterates(), (self._runs // method.lanes, 1)) if method.keeps_last else None
        reported = problem.extra_columns(gather, x)
        _check_known(reported)
        solutions = solutions._replace(x_last=last, reported={**solutions.reported, **reported})
        columns = reported | {"f_scale": np.full(self._runs, scale)} | measure_solutions(solutions, at_end=True)
        self._outcome = Outcome(self._status, self._message, self._trace(), columns, np.arange(self._runs), x, last)

    def _trace(self) -> Trace:
        """Return the runs' history so far: by name, an array for each recorded quantity, such as f or h.

        An array has a row for each step at which the runs were measured, and a column for each run. If a quantity has
        been recorded only since the runs were resumed, its earlier rows are NaN.
        """
        names = dict.fromkeys([*COSTS, *(name for checkpoint in self._checkpoints for name in checkpoint)])
        unknown = np.full(self._runs, np.nan)
        return {name: np.array([checkpoint.get(name, unknown) for checkpoint in self._checkpoints]) for name in names}

    def _check_own_answers(self, method: OwnMethod, x: Array) -> None:
        """Fail each run of the user's method whose answer lies outside the set, and note each that ended early."""
        with_answer = np.flatnonzero(np.array(self._status) == Status.OK)
        for run, nearest in zip(with_answer.tolist(), project(self._problem.domain, x[with_answer]), strict=True):
            self._message[run] = method.early_ends.get(run)
            # The allowance covers rounding, also in single precision.
            allowance = 1e-6 * np.abs(nearest) + 1e-7 * np.abs(nearest).max() + 1e-12
            if np.any(np.abs(x[run] - nearest) > allowance):
                where = f"outside the set, at a distance of {np.linalg.norm(x[run] - nearest):.3g}"
                self._end(run, Status.FAILED, f"{method.name} ended {where}. Yield problem.project(x).")

    def _end(self, run: int, status: Status, message: str) -> None:
        """Mark a run as failed or diverged, unless it is marked already."""
        self.loss_has_failed |= isinstance(message, LossErrorMessage)
        if self._status[run] == Status.OK:
            self._status[run], self._message[run] = status, str(message)

    def save(self) -> State:
        """Return all that is needed to resume the runs, as named arrays.

        Runs that are loaded from these with the method `restore` reach the same results as if they had never stopped.
        """
        own = {
            "step": np.array(self.step),
            "spent": np.array(self._seconds),
            "status": np.array(self._status),
            "message": np.array([message or "" for message in self._message]),
        }
        trace = {f"trace.{name}": rows for name, rows in self._trace().items()}
        return own | trace | {f"method.{name}": array.copy() for name, array in self.method.save().items()}

    def restore(self, state: State) -> None:
        """Load the arrays that `save` returned, so that the runs go on from the step at which they were saved."""
        self.step, self._seconds = int(state["step"]), float(state["spent"])
        self._status = list(map(Status, state["status"].tolist()))
        self._message = [message or None for message in state["message"].tolist()]
        trace = {name.removeprefix("trace."): rows for name, rows in state.items() if name.startswith("trace.")}
        self._checkpoints = [dict(zip(trace, rows, strict=True)) for rows in zip(*trace.values(), strict=True)]
        own = {name.removeprefix("method."): array for name, array in state.items() if name.startswith("method.")}
        self.method.restore(self.method.upgrade_state(own, self.step))
