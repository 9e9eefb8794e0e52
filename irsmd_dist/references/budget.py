"""The time and the cores that the search for a reference may use."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Budget:
    """A deadline, a number of cores, and a way to learn that the user has asked to stop."""

    deadline: float  # on the clock of time.monotonic
    cores: int = 1
    stopped: Callable[[], bool] = bool

    @classmethod
    def of(cls, seconds: float, cores: int = 1, stopped: Callable[[], bool] = bool) -> "Budget":
        """Return a budget that ends this many seconds from now."""
        return cls(time.monotonic() + seconds, cores, stopped)

    def left(self) -> float:
        """Return the seconds until the deadline, or 0 once the user has asked to stop."""
        return 0.0 if self.stopped() else self.deadline - time.monotonic()

    def is_over(self) -> bool:
        """Return whether the time has run out or the user has asked to stop."""
        return self.left() <= 0

    def share(self, fraction: float) -> "Budget":
        """Return a budget that ends after this fraction of the time that is left."""
        return replace(self, deadline=time.monotonic() + fraction * self.left())
