"""What every executor must do."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from irsmd_dist.engine.executor import Ended, Paused, Task, Working
from irsmd_dist.engine.failures import FailureKind
from irsmd_dist.engine.interrupts import Interrupts
from irsmd_dist.engine.listener import Listener
from irsmd_dist.engine.threads import ThreadExecutor
from irsmd_dist.engine.transfer import PackStorage
from irsmd_dist.planning.packs import make_packs
from tests import plain
from tests.helpers import plan_of, random_rows

MATRIX, LABELS = random_rows()
STEPS = 200


@pytest.fixture(scope="module")
def plan():
    grid = {"gamma0": [0.1, 0.3, 1], "r": [-1, 0.5], "problem": {"loss": ["hinge", "logistic"]}}
    return plan_of({"data": MATRIX, "labels": LABELS}, grid, iterations=STEPS, paths=3, shards=2, cpus=2, checkpoints=9)


@contextmanager
def on_ray(plan):
    from irsmd_dist.runtime.executor import ray_executor

    with ray_executor(plan.problems, plan, None, Listener(), Interrupts()) as executor:
        yield executor


OPENERS = {
    "inline": lambda plan: ThreadExecutor(plan.problems, 1, 2),
    "threads": lambda plan: ThreadExecutor(plan.problems, 2, 2),
    "on_ray": on_ray,
}


def last_reports(executor, tasks):
    for task in tasks:
        executor.submit(task)
    last = {}
    while len(last) < len(tasks):
        if (report := executor.next_report(0.1)) and not isinstance(report, Working):
            assert last.setdefault(report.pack_id, report) is report
    return [last[task.pack.id] for task in tasks]


@pytest.mark.parametrize("name", ["inline", "threads", pytest.param("on_ray", marks=pytest.mark.slow)])
def test_contract(plan, name):
    tasks = [Task(pack, plan.sweep.run) for pack in make_packs(plan.runs, plan.problems)]
    with OPENERS[name](plan) as executor:
        assert executor.cores >= 1 and executor.pack_bytes > 0 and executor.describe().startswith("on ")
        shards = executor.shards(next(iter(plan.problems)))
        total = sum(shards.ask(shard, "f", "value", np.zeros((1, 7)))().values[0] for shard in range(shards.count))
        assert (shards.count, total) == (2, len(MATRIX))

        whole = last_reports(executor, tasks)
        assert executor.next_report(0.3) is None
        halves = last_reports(executor, [replace(task, until=0.2) for task in tasks])
        assert all(isinstance(half, Paused) and 0.2 * STEPS <= half.state["step"] < STEPS for half in halves)
        storages = [PackStorage(attached_state=half.state) for half in halves]
        resumed = last_reports(executor, [replace(t, storage=each) for t, each in zip(tasks, storages, strict=True)])

        (failure,) = last_reports(executor, [replace(tasks[0], storage=PackStorage(state_is_in_store=True))])
        assert failure.kind == FailureKind.STATE_UNREACHABLE

        # A task that is still running when the executor is left must not hold it up.
        endless = plan_of({"data": MATRIX, "labels": LABELS}, iterations=10**14, save_seconds=0)
        executor.submit(Task(*make_packs(endless.runs, endless.problems), endless.sweep.run))
        while not (report := executor.next_report(0.1)):
            pass
        assert isinstance(report, Working) and report.progress.steps == report.state["step"] > 0

    for task, first, second in zip(tasks, whole, resumed, strict=True):
        assert isinstance(first, Ended) and first.progress[:2] == (1, 6 * STEPS)
        np.testing.assert_array_equal(first.outcome.x, second.outcome.x)
        loss = plan.cases[task.pack.lockstep.problem_id].table.loss
        g_f = plain.row_oracle(MATRIX, LABELS, loss, STEPS, path=task.pack.path)
        for x, point in zip(first.outcome.x, task.pack.points, strict=True):
            expected = plain.algorithm_1(g_f, lambda x: x, np.zeros(7), STEPS, **point.parameters)
            np.testing.assert_allclose(x, expected, rtol=0, atol=1e-12)
