"""Waiting for a Ray cluster, with a time limit and without blocking Ctrl-C."""

import time
from collections.abc import Callable
from typing import Any

import ray

from irsmd_dist.core.errors import InputError
from irsmd_dist.core.notes import Note
from irsmd_dist.engine.failures import Failure, FailureKind
from irsmd_dist.engine.interrupts import Interrupts
from irsmd_dist.engine.listener import Listener

_PATIENCE_SECONDS = 15


class ClusterWaiter:
    """A helper that waits for a cluster, tells the user what is awaited, and gives up after `wait_seconds`."""

    def __init__(self, listener: Listener, interrupts: Interrupts, wait_seconds: float) -> None:
        self._listener, self._interrupts, self._wait_seconds = listener, interrupts, wait_seconds
        self._warned: set[str] = set()

    def check_delay(self, since: float, what: str, patience: float = _PATIENCE_SECONDS) -> Failure | None:
        """Return a `Failure` if the wait for `what`, begun at time `since`, has passed the time limit, and else None.

        After `patience` seconds the user is told, once, what the sweep is waiting for.
        """
        waited = time.monotonic() - since
        if waited > (self._wait_seconds or patience):  # even a free CPU takes a moment to start a trial
            message = f"The sweep gave up after waiting {self._wait_seconds:g} s (run.wait_seconds) for {what}."
            return Failure(FailureKind.FATAL, message)
        if waited >= patience and what not in self._warned:
            self._warned.add(what)
            self._listener.note(Note(f"Waiting for {what}."))
        return None

    def until(self, ready: Callable[[], bool], what: str) -> None:
        """Block until `ready()` is true, or raise SweepError at the time limit. `what` names the thing awaited."""
        began = time.monotonic()
        while not ready():
            self._interrupts.check()
            if failure := self.check_delay(began, what, patience=0):
                raise failure.as_exception()
            time.sleep(0.2)

    def get(self, answer: Any) -> Any:
        """Wait for the result of a Ray call, as `ray.get` does, but let Ctrl-C interrupt the wait.

        An InputError in the worker is raised here as an InputError.
        """
        while not ray.wait([answer], timeout=0.1)[0]:
            self._interrupts.check()
        try:
            return ray.get(answer)
        except ray.exceptions.RayTaskError as error:
            raise InputError(str(error.cause)) if isinstance(error.cause, InputError) else error from None


def cause_of(error: BaseException) -> str:
    """Return one line that says what went wrong in a worker, without Ray's traceback."""
    if isinstance(error, ray.exceptions.RayTaskError):
        return f"{type(error.cause).__name__}: {cause_of(error.cause)}"
    return next(iter(str(error).strip().splitlines()), type(error).__name__)
