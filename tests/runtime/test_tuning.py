"""Tune as a queue, on a real Ray, with trials that stand in for packs."""

import os
import time
from types import SimpleNamespace

import pytest

from irsmd_dist.engine.executor import Inbox
from irsmd_dist.runtime import tuning
from irsmd_dist.runtime.trial import PackTrial

pytestmark = pytest.mark.usefixtures("local_ray")


@pytest.mark.slow
def test_a_process_that_starts_slowly_gets_to_work_among_short_packs(monkeypatch, tmp_path):
    class Trial(PackTrial):
        def setup(self, config, *_, **__):
            try:
                (tmp_path / "first").mkdir()
            except FileExistsError:
                # Each later process is ready only once the first has done 20 more packs.
                ready_at = len(list(tmp_path.glob("pack-*"))) + 20
                while len(list(tmp_path.glob("pack-*"))) < ready_at:
                    time.sleep(0.05)
            self._stay_idle = False
            self.reset_config(config)

        def _perform(self, assignment):
            time.sleep(0.1)
            (tmp_path / f"pack-{time.monotonic_ns()}").touch()
            yield os.getpid()

    monkeypatch.setattr(tuning, "PackTrial", Trial)
    inbox, packs, processes = Inbox(2), 400, set()
    tasks = tuning.TaskQueue(inbox, lambda task: SimpleNamespace(pace=1))
    tasks.cores, tasks.limit = 2, 4
    for number in range(packs):
        tasks.put(SimpleNamespace(pack=SimpleNamespace(id=str(number))))
    with tuning.tuning(tasks, tuning.ReportForwarder(tasks, inbox), inbox):
        while len(processes) < 2 and (packs := packs - 1):
            processes.add(inbox.take(120))
    assert len(processes) == 2 and None not in processes
