"""Notice when the user's own method stops yielding, and say at which line it is stuck.

The method's steps are taken in a thread of their own, which the worker watches. So the worker can still report, and
can be stopped, whatever the method does.
"""

import ctypes
import sys
import threading
import time
import traceback
from collections.abc import Generator
from pathlib import Path
from typing import NamedTuple

from irsmd_dist.engine.driver import Driver, Outcome
from irsmd_dist.methods.own import OwnMethod
from irsmd_dist.planning.packs import Pack
from irsmd_dist.spec.own_code import is_library_file

PATIENCE_SECONDS = 10.0  # a step that takes longer than this is reported
_BUDGETS = 3  # a run with a time limit fails if one step takes this many times the limit, and is reported too
_LOOK_SECONDS = 1.0  # between two looks at the method


class Stall(NamedTuple):
    """A step of the user's method that is taking too long, in one lane (one sequence of iterates) of a pack."""

    lane: int
    message: str
    is_fatal: bool  # whether the step has overrun the run's time limit, so that the run fails


class _Abandoned(BaseException):
    """The exception that ends a thread whose work is no longer wanted. It passes through `except Exception`."""


def watched_work(driver: Driver, pack: Pack, seconds: float) -> Generator[Stall | None, None, Outcome | None]:
    """Do `driver.work(seconds)` in another thread and return its result, yielding about once a second meanwhile.

    A step that is overdue is yielded once, and again if it becomes fatal. Closing the generator abandons the work.
    """
    method = driver.method
    if not isinstance(method, OwnMethod) or sys.gettrace():  # a debugger follows one thread, and may pause it at will
        return driver.work(seconds)
    results: list[Outcome | BaseException | None] = []

    def work() -> None:
        try:
            results.append(driver.work(seconds))
        except BaseException as error:
            results.append(error)

    thread = threading.Thread(target=work, name="irsmd-method", daemon=True)
    thread.start()
    position, waited, was_reported = None, 0.0, False
    try:
        while True:
            began = time.monotonic()
            thread.join(_LOOK_SECONDS)
            if not thread.is_alive():
                break
            before, position, place = position, method.position(), _place_in_users_code(thread)
            if position != before:
                waited, was_reported = 0.0, False
            elif place:
                waited += min(time.monotonic() - began, 2 * _LOOK_SECONDS)  # the machine may have been asleep
            stall = _stall(pack, *position, place, waited) if position and place else None
            yield stall if stall and (stall.is_fatal or not was_reported) else None
            was_reported |= stall is not None
    finally:
        if thread.is_alive():
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(_Abandoned))
    if isinstance(result := results.pop(), BaseException):
        raise result
    return result


def run_text(pack: Pack, lane: int) -> str:
    """Name a lane's run by its id, its method and its parameters, for a message."""
    point = pack.lanes[lane][0]
    values = (
        f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}" for key, value in point.parameters.items()
    )
    return f"Run {pack.run_ids[lane]} ({' '.join([pack.lockstep.method.name, *values])})"


def _stall(pack: Pack, lane: int, step: int, place: str, waited: float) -> Stall | None:
    """Describe a step that has taken `waited` seconds so far, or return None if that is not too long."""
    if waited < PATIENCE_SECONDS:
        return None
    limit = pack.lockstep.seconds
    is_fatal = limit is not None and waited >= _BUDGETS * limit
    what = f"{run_text(pack, lane)} has not yielded for {waited:.0f} seconds, in step {step + 1:,}, at {place}."
    if is_fatal:
        return Stall(
            lane, f"{what} It is stopped, since its limit is seconds = {limit:g}. Yield x after each step.", True
        )
    return Stall(lane, f"{what} If it is stuck, stop the sweep, and make the method yield x after each step.", False)


def _place_in_users_code(thread: threading.Thread) -> str | None:
    """Return the file and line of the user's code that a thread is at, or None if it is compiling or importing."""
    frame = sys._current_frames().get(thread.ident or 0)
    stack = [(each.f_code, line) for each, line in traceback.walk_stack(frame)] if frame else []
    if any(code.co_name in ("_acquire_compile_lock", "_compile_for_args", "_find_and_load") for code, _ in stack):
        return None
    own = [(code, line) for code, line in stack if not is_library_file(code.co_filename)] or stack
    return f"{Path(own[0][0].co_filename).name}, line {own[0][1]}" if own else None
