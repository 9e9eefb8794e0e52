"""Waiting on a cluster without hanging."""

import time
from collections.abc import Callable
from typing import Any

import ray

from irsmd_dist.core.errors import InputError, SweepError
from irsmd_dist.engine.interrupts import Interrupts
from irsmd_dist.engine.listener import Listener

_PATIENCE_SECONDS = 15


class Waiter:
    def __init__(self, listener: Listener, interrupts: Interrupts, wait_seconds: float) -> None:
        self._listener, self._interrupts, self._wait_seconds = listener, interrupts, wait_seconds
        self._warned: set[str] = set()

    def held_up(self, since: float, what: str, patience: float = _PATIENCE_SECONDS) -> None:
        """Says that the sweep is waiting, and ends it when that has lasted too long."""
        waited = time.monotonic() - since
        if waited > (self._wait_seconds or patience):  # even a free CPU takes a moment to start a trial
            raise SweepError(f"Gave up after waiting {self._wait_seconds:g} s (run.wait_seconds) for {what}.")
        if waited >= patience and what not in self._warned:
            self._warned.add(what)
            self._listener.note(f"Waiting for {what}.")

    def until(self, ready: Callable[[], bool], what: str) -> None:
        began = time.monotonic()
        while not ready():
            self._interrupts.check()
            self.held_up(began, what, patience=0)
            time.sleep(0.2)

    def get(self, answer: Any) -> Any:
        """`ray.get`, which can be interrupted. Bad input that a worker found is raised as it was there."""
        while not ray.wait([answer], timeout=0.1)[0]:
            self._interrupts.check()
        try:
            return ray.get(answer)
        except ray.exceptions.RayTaskError as error:
            raise InputError(str(error.cause)) if isinstance(error.cause, InputError) else error from None


def cause_of(error: BaseException) -> str:
    """What went wrong in a worker, without Ray's traceback."""
    if isinstance(error, ray.exceptions.RayTaskError):
        return f"{type(error.cause).__name__}: {cause_of(error.cause)}"
    return next(iter(str(error).strip().splitlines()), type(error).__name__)
