"""`solve`, which makes one run in this process, and the `Solution` that it returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.errors import InputError, suggest
from irsmd_dist.core.notes import warn_of
from irsmd_dist.core.status import Status
from irsmd_dist.engine.driver import COSTS, Outcome, Target
from irsmd_dist.engine.interrupts import Interrupts
from irsmd_dist.engine.loop import Engine
from irsmd_dist.engine.threads import ThreadExecutor
from irsmd_dist.methods.base import Method
from irsmd_dist.planning.cases import Case, only_case
from irsmd_dist.planning.plan import Plan
from irsmd_dist.planning.points import Point
from irsmd_dist.references.reference import Reference
from irsmd_dist.results.memory import MemoryStore
from irsmd_dist.search import GridSearch
from irsmd_dist.spec.grid import Grid
from irsmd_dist.spec.grid_keys import KEYS, PARAMETERS
from irsmd_dist.spec.methods import DEFAULT_METHOD, to_method
from irsmd_dist.spec.problems import LinearProblem, ProblemTable, to_reference
from irsmd_dist.spec.sweep import RunTable, Sweep
from irsmd_dist.spec.values import at, to_whole

_RUN_KEYS = ("seed", "checkpoints")  # the keys of [run] that `solve` takes and that are not keys of [grid] too


@dataclass(frozen=True, repr=False)
class Solution:
    """The result of one run, as `solve` returns it: the point x that was reached, its f and h, and their history.

    The names mean what they do in a sweep's tables `runs` and `solutions`.

    Attributes:
        x: The method's answer. For IR-SMD it is the weighted average of the iterates.
        x_last: The last iterate, for a method such as "ir-smd-prox" whose iterates have true zeros. Otherwise None.
        f: The value at x of the inner objective f, such as the loss. It is NaN unless the status is "ok".
        h: The value at x of the outer objective h, the regulariser. It is NaN unless the status is "ok".
        status: "ok", "diverged" if the iterates blew up, or "failed" if one of your functions did.
        message: What went wrong, if the status is not "ok".
        iterations: The number of steps taken.
        seconds: The time that the steps took.
        theorem1: Whether the settings meet the conditions of the paper's Theorem 1.
        theorem2: Whether the settings meet the conditions of the paper's Theorem 2.
        trace: A DataFrame with a row for each checkpoint, and the columns `iteration`, `f`, `h` and other measures.
        extras: The further measures that this problem has, such as `test_accuracy` and `first_stage`, by name.

    Example:
        >>> import irsmd_dist
        >>> run = irsmd_dist.solve("sklearn:digits", classes=[3, 8], scale="max-abs", iterations=1000)
        >>> run
        <Solution of 64 numbers after 1,000 steps: f = ..., h = ...>
        >>> run.status, int(run.trace["iteration"].iloc[-1])
        ('ok', 1000)
    """

    x: Array
    x_last: Array | None
    f: float
    h: float
    status: Status
    message: str | None
    iterations: int
    seconds: float
    theorem1: bool
    theorem2: bool
    trace: pd.DataFrame
    extras: dict[str, Any]

    def __repr__(self) -> str:
        ending = f"f = {self.f:.5g}, h = {self.h:.5g}" if self.status == Status.OK else f"{self.status}: {self.message}"
        return f"<Solution of {len(self.x):,} numbers after {self.iterations:,} steps: {ending}>"


def solve(problem: Any, labels: Any = None, /, *, path: int = 0, reference: Any = None, **settings: Any) -> Solution:
    """Run one method once on one problem, in this process, and return the point that it reaches.

    The result is the same as that of the run with these settings in a sweep. Nothing is written to disk.

    Args:
        problem: A LinearProblem, InverseProblem, TwoStageProblem or PythonProblem. It may also be a linear model's
            data, and `settings` then take the arguments of LinearProblem too, such as `loss` and `set`.
        labels: The labels, if `problem` is data that does not hold them.
        path: The number of the sample path. Each number gives another independent sequence of samples.
        reference: The exact answer, as `irsmd_dist.reference` returns it or as {"f": ..., "h": ...}. The trace then
            has the gaps to f* and h*, and the distance from x* if that is known.
        **settings: One value for any key of a sweep file's [grid]: `method` (by default "ir-smd"), its parameters
            such as `gamma0` and `lambda0`, `x0`, `mirror`, `batch`, `iterations` and `seconds`. Also `seed` and
            `checkpoints`, as in [run].

    Returns:
        A `Solution`. A run that diverges or fails raises no exception, so look at its `status`.

    Example:
        >>> import numpy as np, irsmd_dist
        >>> A, b = np.array([[2.0, 1.0], [-1.0, -2.0]]), [1, -1]
        >>> run = irsmd_dist.solve(A, b, loss="hinge", set={"box": [-10, 10]}, lambda0=1, iterations=100_000)
        >>> run.status, run.x.round(1)
        ('ok', array([0.3, 0.3]))
    """
    plan = _plan_one_point(problem, labels, settings)
    case = only_case(plan.cases.values(), "solve")
    warn_of(case.notes)
    target = _target(case, reference)
    (point,) = plan.points.values()
    with at("solve: path"):
        run = point.run(plan.sweep.run.seed, to_whole(path, least=0))
    # Ctrl-C is deferred, because an exception cannot pass through a kernel that calls the user's functions.
    interrupts = Interrupts()
    with interrupts.deferred(), ThreadExecutor(plan.problems, cores=1) as executor:
        ((_, outcome),) = Engine(
            plan, lambda: executor, MemoryStore(), targets={case.id: target}, interrupts=interrupts
        ).run(GridSearch([run]))
    return _as_solution(outcome, point, target)


def _plan_one_point(problem: Any, labels: Any, settings: dict[str, Any]) -> Plan:
    """Turn the arguments of `solve`, the function that makes one run, into the plan of a sweep with just that run.

    `problem` is a problem's description, or plain data with its `labels`. Each of `settings` goes to the problem, the
    run or the method, according to its name.
    """
    base = Path.cwd()
    with at("solve: method"):
        method = to_method(settings.pop("method", DEFAULT_METHOD), base)
    is_data = not isinstance(problem, ProblemTable)
    _refuse_ambiguous_names(method, settings, is_data)
    if is_data:
        given = {key: settings.pop(key) for key in list(settings) if key in LinearProblem.model_fields}
        problem = LinearProblem.read("solve:", {"data": problem, "labels": labels} | given)
    elif labels is not None:
        raise InputError("solve: labels can be given only with data. Give them to the problem itself.")
    run = RunTable.read("solve:", {key: settings.pop(key) for key in _RUN_KEYS if key in settings})
    _refuse_unknown_names(method, problem, settings)
    grid = Grid.of_one_point("solve:", method, settings)
    return Plan(Sweep(name="solve", base=base, run=run, grids=[grid], problems=[[problem]]))


def _refuse_ambiguous_names(method: type[Method], settings: Mapping[str, Any], is_data: bool) -> None:
    """Raise InputError if a keyword in `settings`, which the user gave to `solve`, could mean two things.

    It could if it names a parameter of the method and also an option of `solve` itself, such as `seed`. If `solve` was
    given plain data in place of a problem (`is_data`), the arguments of LinearProblem count as its options too.
    """
    for key in settings:
        if key not in method.parameters:
            continue
        if key in _RUN_KEYS:
            raise InputError(
                f'solve: "{key}" is both an argument of solve and a parameter of "{method.name}". Rename the parameter.'
            )
        if is_data and key in LinearProblem.model_fields:
            raise InputError(
                f'solve: "{key}" is both an argument of LinearProblem and a parameter of "{method.name}". '
                "Give solve a LinearProblem in place of the data, so that it is clear which is meant."
            )


def _refuse_unknown_names(method: type[Method], problem: ProblemTable, settings: Mapping[str, Any]) -> None:
    """Raise InputError for a keyword given to `solve` that is misspelt, or belongs to the problem or another method."""
    for key in settings:
        if key in method.parameters:
            continue
        if key in type(problem).model_fields:
            raise InputError(f'solve: "{key}" belongs to the problem, so give it to {type(problem).__name__}.')
        if key in PARAMETERS:
            raise InputError(f'solve: the method "{method.name}" has no parameter "{key}".')
        if key not in KEYS:
            known = [*method.parameters, *(each for each in KEYS if each not in PARAMETERS), *_RUN_KEYS, "path"]
            raise InputError(f'solve has no argument "{key}". {suggest(key, known)}')


def _target(case: Case, reference: Any) -> Target:
    """Return the optimal values f* and h*, and the vector x, that the run of `solve` is compared with.

    They come from `reference`, the exact answer that the user gave, or else from `case`, the loaded problem with its
    settings. Without a unique x*, the vector is the true x from which noisy data was generated, if there is one.
    """
    if isinstance(reference, Reference):
        if reference.x is not None and len(reference.x) != case.problem.n:
            raise InputError(
                f"solve: the reference is another problem's. Its x has {len(reference.x):,} numbers, not "
                f"{case.problem.n:,}. Pass the reference (the exact solution) that was computed for this problem."
            )
        target = Target(reference.f, reference.h, reference.x if reference.unique else None)
    else:
        with at("solve: reference"):
            given = to_reference(case.full_table.reference if reference is None else reference)
        target = Target() if isinstance(given, str) else Target(given["f"], given["h"])
    if target.x is None and case.is_noisy:
        return target._replace(x=case.problem.true_solution)
    return target


def _as_solution(outcome: Outcome, point: Point, target: Target) -> Solution:
    """Convert `outcome`, the raw results of a single run, to the `Solution` that `solve` returns.

    `point` is the run's method and settings. Where `target` knows f* and h*, |f − f*| and |h − h*| are added to the
    run's history.
    """
    trace = pd.DataFrame({name: values[:, 0] for name, values in outcome.trace.items()})
    known = {"feasibility_gap": ("f", target.f), "optimality_gap": ("h", target.h)}
    trace = trace.assign(**{gap: (trace[name] - star).abs() for gap, (name, star) in known.items() if star is not None})
    traced = {name: values[-1] for name, values in outcome.trace.items() if name not in (*COSTS, "f", "h", "distance")}
    ok = outcome.status[0] == Status.OK
    return Solution(
        x=outcome.x[0],
        x_last=None if outcome.x_last is None else outcome.x_last[0],
        f=float(trace["f"].iloc[-1]) if ok else np.nan,
        h=float(trace["h"].iloc[-1]) if ok else np.nan,
        status=outcome.status[0],
        message=outcome.message[0],
        iterations=int(trace["iteration"].iloc[-1]),
        seconds=float(trace["seconds"].iloc[-1]),
        theorem1=point.guarantee.theorem1,
        theorem2=point.guarantee.theorem2,
        trace=trace.dropna(subset="f"),
        extras={name: values[0] for name, values in (outcome.columns | traced).items()},
    )
