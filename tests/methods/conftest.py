import time
from types import SimpleNamespace

import pytest

from irsmd_dist.engine import driver
from irsmd_dist.methods.descent import CompiledDescent


@pytest.fixture
def step_clock(monkeypatch):
    """Time a run by a clock on which each step takes a microsecond, however busy the machine is."""
    clock, advance = SimpleNamespace(now=0.0), CompiledDescent.advance

    def timed_advance(method, start, stop):
        advance(method, start, stop)
        clock.now += 1e-6 * (stop - start)

    monkeypatch.setattr(CompiledDescent, "advance", timed_advance)
    monkeypatch.setattr(driver, "time", SimpleNamespace(**vars(time) | {"perf_counter": lambda: clock.now}))
