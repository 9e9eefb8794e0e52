"""One run, in this process."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.errors import InputError, suggest, warn_of
from irsmd_dist.core.status import Status
from irsmd_dist.engine.driver import COSTS, Target
from irsmd_dist.engine.interrupts import Interrupts
from irsmd_dist.engine.loop import Engine
from irsmd_dist.engine.threads import ThreadExecutor
from irsmd_dist.planning.plan import Plan
from irsmd_dist.references.reference import Reference
from irsmd_dist.results.memory import MemoryStore
from irsmd_dist.search import GridSearch
from irsmd_dist.spec.grid import KEYS, PARAMETERS
from irsmd_dist.spec.own_code import names_code
from irsmd_dist.spec.problems import LinearProblem, ProblemTable, to_reference
from irsmd_dist.spec.sweep_file import read_sweep
from irsmd_dist.spec.values import at, to_whole


@dataclass(frozen=True, repr=False)
class Solution:
    """One run. The names mean what they do in the `runs` and `solutions` tables."""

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
    extras: dict[str, Any]  # the other measured columns, such as `test_accuracy` and `first_stage`

    def __repr__(self) -> str:
        ending = f"f = {self.f:.5g}, h = {self.h:.5g}" if self.status == Status.OK else f"{self.status}: {self.message}"
        return f"<Solution of {len(self.x):,} numbers after {self.iterations:,} steps: {ending}>"


def solve(problem: Any, labels: Any = None, /, *, path: int = 0, reference: Any = None, **settings: Any) -> Solution:
    """One run, in this process, with the result that it has in a sweep.

    `problem` is one of the problem types, or a linear model's data, which `labels` and the keys of [problem] then
    go with. `settings` are the keys of [grid], one value each, and `seed` and `checkpoints`. With a `reference`,
    as `irsmd_dist.reference` gives it or as {"f": ..., "h": ...}, the trace has the gaps, and with x* the distance.

        solve(A, b, loss="hinge", set={"box": [-10, 10]}, gamma0=10, iterations=100_000)
    """
    if not isinstance(problem, ProblemTable):
        own = {key: settings.pop(key) for key in list(settings) if key in LinearProblem.model_fields}
        problem = LinearProblem(**{"data": problem, "labels": labels} | own)
    elif labels is not None:
        raise InputError("solve: labels go with data, and the problem has its own.")
    plan = _plan_of_one(problem, settings)
    case = plan.only_case("solve")
    warn_of(case.notes)
    target = _target(case.made.reference if reference is None else reference, case.problem.n)
    if target.x is None and case.is_noisy:
        target = target._replace(x=case.problem.true_solution)
    (point,) = plan.points.values()
    with at("solve: path"):
        run = point.run(plan.sweep.run.seed, to_whole(path, least=0))
    interrupts = Interrupts()  # an exception cannot pass through a kernel that calls the user's functions
    with interrupts.deferred(), ThreadExecutor(plan.problems, cores=1) as executor:
        ((_, outcome),) = Engine(
            plan, lambda: executor, MemoryStore(), targets={case.id: target}, interrupts=interrupts
        ).run(GridSearch([run]))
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


def _target(reference: Any, n: int) -> Target:
    if not isinstance(reference, Reference):
        with at("solve: reference"):
            given = to_reference(reference)
        return Target() if isinstance(given, str) else Target(given["f"], given["h"])
    if reference.x is not None and len(reference.x) != n:
        raise InputError(
            f"solve: the reference is another problem's. Its x has {len(reference.x):,} numbers, not {n:,}."
        )
    return Target(reference.f, reference.h, reference.x if reference.unique else None)


def _plan_of_one(problem: ProblemTable, settings: dict[str, Any]) -> Plan:
    run = {key: settings.pop(key) for key in ("seed", "checkpoints") if key in settings}
    is_own = callable(settings.get("method")) or names_code(settings.get("method"))
    for key in settings:
        if key in type(problem).model_fields and not is_own:
            raise InputError(f'solve: "{key}" belongs to the problem, so give it to {type(problem).__name__}.')
        if key not in KEYS and not is_own:
            raise InputError(f'solve has no argument "{key}". {suggest(key, [*KEYS, "seed", "path", "checkpoints"])}')
    grid = {key: [value] for key, value in settings.items()}
    try:
        plan = Plan(read_sweep({"problem": problem, "grid": grid, "run": run}))
    except InputError as error:
        raise InputError(re.sub(r"^\[(grid|run)\]", "solve:", str(error))) from None
    if unread := [key for key in plan.sweep.grids[0].unread() if key in PARAMETERS]:
        raise InputError(f'solve: the method "{plan.sweep.grids[0].methods[0].name}" has no parameter "{unread[0]}".')
    return plan
