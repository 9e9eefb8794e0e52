"""Skip Python's garbage collection while libraries are imported and when the process exits.

The libraries' objects live as long as the process does. The collector's passes over them find nothing, and take a
quarter of the time that a sweep's process needs to start and end.
"""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Switch off Python's garbage collector for the length of a `with` block."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def skip_last_collection() -> None:
    """Make this process skip Python's final garbage collection, so that it exits sooner.

    Use this only in a process that runs none of the user's own program, whose objects may rely on being finalised.
    """
    atexit.register(gc.freeze)
