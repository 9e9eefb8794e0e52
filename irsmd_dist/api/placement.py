"""Deciding where a prepared sweep runs: in threads, on Ray from this process, or in a child process."""

from enum import Enum, auto

from irsmd_dist.api.preparing import PreparedSweep
from irsmd_dist.planning.packs import make_packs
from irsmd_dist.planning.plan import Plan
from irsmd_dist.planning.points import Run
from irsmd_dist.runtime import is_connected
from irsmd_dist.runtime.address import is_private
from irsmd_dist.runtime.private import is_prepared_for_private_ray
from irsmd_dist.search import search_specifications

_RAY_START_SECONDS = 5.0  # work that takes less than this is not worth starting Ray for
_SECONDS_PER_NONZERO = 5e-8  # to read one non-zero of the data
_KEYS_OF_RAY = {"shards", "serve", "nodes"}  # setting one of these keys of [run] asks for Ray


class Placement(Enum):
    """The places where a sweep that starts on this machine can have its runs computed."""

    THREADS = auto()  # in this process, without Ray
    RAY = auto()  # on a Ray that this process starts or joins
    CHILD_PROCESS = auto()  # on a private Ray that a child process starts


def choose_placement(prepared: PreparedSweep, address: str | None) -> Placement:
    """Decide whether a sweep runs in threads, on Ray from this process, or on Ray from a child process.

    `address` is that of the Ray cluster to use, if any. Starting a Ray for this sweep alone needs settings that must be
    made before Ray is imported, and that would disturb any other use of Ray. So in a process that has not made them,
    such as a user's program, a child process starts that Ray.
    """
    if not needs_ray(prepared.plan, prepared.missing, address):
        return Placement.THREADS
    if not is_private(address) or (is_prepared_for_private_ray() and not is_connected()):
        return Placement.RAY
    return Placement.CHILD_PROCESS if prepared.may_have_work() else Placement.THREADS


def needs_ray(plan: Plan, runs: list[Run], address: str | None) -> bool:
    """Return whether the planned sweep should be computed on Ray rather than in threads of this process.

    `runs` are the runs that are still to be computed, and `address` is that of a Ray cluster, if one is named. The
    user's setting `run.engine` decides, unless it is "auto". Then Ray is used if the user asks for a cluster or for the
    data to be divided among processes, if the user's Python code runs in each step, or if the work would take longer
    than Ray takes to start.
    """
    run, search, problems = plan.sweep.run, plan.sweep.search, plan.problems
    if run.engine != "auto":
        return run.engine == "ray"
    calls_python = plan.sweep.own_methods or any(problem.calls_python for problem in problems.values())
    if address or is_connected() or _KEYS_OF_RAY & run.model_fields_set or calls_python:
        return True
    nonzeros = {problem.sums_key() or key: problem.samples * problem.row_nonzeros for key, problem in problems.items()}
    if search:
        searches = search_specifications(plan).values()
        stepping = sum(search.seconds or (search.steps or 0) * each.seconds_per_step() for each in searches)
    else:
        stepping = sum(pack.cost(problems[pack.lockstep.problem_id]) for pack in make_packs(runs, problems))
    return stepping + _SECONDS_PER_NONZERO * sum(nonzeros.values()) > _RAY_START_SECONDS
