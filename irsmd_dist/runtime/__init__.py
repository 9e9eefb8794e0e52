"""Running a sweep on Ray: connecting, shard actors and Tune trials. No other package imports Ray."""

import sys


def is_connected() -> bool:
    """Return whether this process is connected to a Ray cluster, without importing Ray."""
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())
