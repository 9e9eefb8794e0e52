"""Make packs wait part of the way, in every process that has this folder on its PYTHONPATH. See `Gate` in chaos.py.

While the file named by IRSMD_TEST_GATE exists, each pack on the path that the file names, or on a later one, stops
after a share of its work. It goes on reporting and saving its state, as a pack that takes very long would.
"""

import importlib.machinery
import os
import sys
import time
from pathlib import Path

_HELD_AT = 0.3


def _is_held(path):
    try:
        return path >= int(Path(os.environ["IRSMD_TEST_GATE"]).read_text() or 0)
    except FileNotFoundError:
        return False


def _add_gate(driver):
    create, work = driver.__init__, driver.work

    def create_with_path(self, pack, *arguments):
        create(self, pack, *arguments)
        self.gated_path = pack.path

    def work_up_to_the_gate(self, seconds=float("inf"), until=1.0):
        if not _is_held(self.gated_path):
            return work(self, seconds, until)
        if self.progress < _HELD_AT:
            return work(self, seconds, min(until, _HELD_AT))
        time.sleep(0.2)
        return None

    driver.__init__, driver.work = create_with_path, work_up_to_the_gate


class _GateImporter:
    """Add the gate when the driver's module is imported, so that other processes do not pay for that import."""

    @staticmethod
    def find_spec(name, path, target=None):
        if name != "irsmd_dist.engine.driver":
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        execute = spec.loader.exec_module
        spec.loader.exec_module = lambda module: (execute(module), _add_gate(module.Driver))
        return spec


sys.meta_path.insert(0, _GateImporter)
