"""The one record in which an error travels: from a worker to the engine, and from one process to another."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Self

from irsmd_dist.core.errors import InputError, SweepError


class FailureKind(StrEnum):
    """The kinds of error in a sweep. The kind decides whether the sweep ends or tries the affected runs again."""

    BAD_INPUT = "bad_input"  # the sweep ends, and the user must change something
    FATAL = "fatal"  # the sweep ends, and the same command can go on from what is stored
    WORKER_LOST = "worker_lost"  # the pack is tried again, up to `run.retries` times
    STATE_UNREACHABLE = "state_unreachable"  # the worker cannot see the saved state, so it is sent with the pack


@dataclass(frozen=True)
class Failure:
    """A report that something went wrong, in a form that can be passed between threads and processes."""

    kind: FailureKind
    message: str
    pack_id: str = ""  # empty if the failure concerns no single pack
    exception: BaseException | None = None  # the original error, kept for its type and traceback within one process

    @classmethod
    def from_exception(cls, error: BaseException) -> Self:
        """Wrap an exception in a `Failure` (an error that can be passed between threads) that ends the sweep."""
        kind = FailureKind.BAD_INPUT if isinstance(error, InputError) else FailureKind.FATAL
        fallback = "There is not enough memory." if isinstance(error, MemoryError) else type(error).__name__
        return cls(kind, str(error) or fallback, exception=error)

    def as_exception(self) -> BaseException:
        """Return the exception to raise for this failure: the original one, or else an InputError or SweepError."""
        if self.exception is not None:
            return self.exception
        return InputError(self.message) if self.kind == FailureKind.BAD_INPUT else SweepError(self.message)
