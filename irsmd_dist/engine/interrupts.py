"""Handling of Ctrl-C and SIGTERM that waits until it is safe to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Interrupts:
    """A handler that postpones Ctrl-C and SIGTERM until the next call of `check`.

    A second signal raises KeyboardInterrupt at once.
    """

    def __init__(self) -> None:
        self._signalled = False

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Catch Ctrl-C and SIGTERM within a `with` block, and restore the earlier handlers afterwards.

        Outside the main thread this does nothing, because only the main thread may set handlers.
        """
        main = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, self._handle) for number in _SIGNALS if main}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)

    def _handle(self, *_: object) -> None:
        """Remember the first signal, and raise KeyboardInterrupt at the second."""
        if self._signalled:
            raise KeyboardInterrupt
        self._signalled = True

    def signalled(self) -> bool:
        """Return whether Ctrl-C or SIGTERM has arrived."""
        return self._signalled

    def check(self) -> None:
        """Raise KeyboardInterrupt if Ctrl-C or SIGTERM has arrived."""
        if self._signalled:
            raise KeyboardInterrupt
