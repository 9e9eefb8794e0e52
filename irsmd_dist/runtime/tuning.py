"""Ray Tune as a queue of tasks. Its loop runs in a thread, so that it outlasts a round and waits for no disk."""

import logging
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ray import tune
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Searcher

from irsmd_dist.core.errors import SweepError
from irsmd_dist.engine.executor import Inbox, Lost, Task
from irsmd_dist.runtime.private import environment
from irsmd_dist.runtime.trial import Envelope, PackTrial, Posting
from irsmd_dist.runtime.waiting import cause_of


class _Closed(Exception):
    """Ends Tune's loop at once. It releases its actors on an exception, and would wait for each step on a stop."""


class TaskQueue(Searcher):
    """Gives Tune a trial for each task, up to `limit` at once. An autoscaler sees those that wait for a CPU."""

    def __init__(self, inbox: Inbox, post: Callable[[Task], Posting]) -> None:
        super().__init__()
        self.trials: dict[str, tuple[str, Envelope[Posting]]] = {}  # those not yet over, with their packs' ids
        self.cores = self.limit = 1
        self._tasks: deque[Task] = deque()
        self._post = post
        self._inbox, self._arrived = inbox, threading.Event()

    def __reduce__(self) -> Any:
        return Searcher, ()  # Tune pickles its settings, and the tasks must stay out of that

    def put(self, task: Task) -> None:
        self._tasks.append(task)
        self._arrived.set()

    def suggest(self, trial_id: str) -> Any:
        # With no trial to attend to, Tune would sleep a second before it asked again.
        while not (self._tasks or self.trials or self._inbox.closed):
            self._arrived.wait(0.05)
            self._arrived.clear()
        if self._inbox.closed:
            return Searcher.FINISHED
        if not self._tasks or len(self.trials) >= self.limit:
            return None
        task = self._tasks.popleft()
        self.trials[trial_id] = task.pack.id, Envelope(self._post(task))
        return {"posting": self.trials[trial_id][1]}

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        pass

    def save(self, checkpoint_path: str) -> None:
        pass

    def is_waiting(self) -> bool:
        return bool(self._tasks or self.trials)


class Relay(tune.Callback):
    """Passes the trials' reports on to the engine."""

    def __init__(self, tasks: TaskQueue, inbox: Inbox) -> None:
        self.running: set[str] = set()
        self.nodes: frozenset[str] = frozenset()
        self._tasks, self._inbox = tasks, inbox
        self._released = 0  # lingering trials whose processes are on their way to waiting ones

    def __reduce__(self) -> Any:
        return tune.Callback, ()

    def on_trial_start(self, iteration: int, trials: Any, trial: Any, **_: Any) -> None:
        self.running.add(trial.trial_id)
        self._released = max(0, self._released - 1)

    def on_trial_result(self, iteration: int, trials: Any, trial: Any, result: dict[str, Any], **_: Any) -> None:
        if result["node"] not in self.nodes:
            self.nodes |= {result["node"]}
        if result["over"]:
            self._forget(trial)
        if news := result["news"].take():
            self._inbox.put(news)

    def releases(self, trial_id: str, result: dict[str, Any]) -> bool:
        """Whether a lingering trial should end now."""
        if not result["over"] or result["done"]:
            return False
        release = len(self._tasks.trials.keys() - self.running - {trial_id}) > self._released
        self._released += release
        return release

    def on_trial_error(self, iteration: int, trials: Any, trial: Any, **_: Any) -> None:
        cause = cause_of(error) if (error := trial.get_error()) else "its process died, perhaps for lack of memory."
        if pack_id := self._forget(trial):
            self._inbox.put(Lost(pack_id, cause))

    def on_step_end(self, iteration: int, trials: Any, **_: Any) -> None:
        if self._inbox.closed:
            raise _Closed

    def _forget(self, trial: Any) -> str | None:
        self.running.discard(trial.trial_id)
        if trial.trial_id not in self._tasks.trials:
            return None
        pack_id, envelope = self._tasks.trials.pop(trial.trial_id)
        envelope.take()
        return pack_id


class _InTurn(FIFOScheduler):
    """Names the trial that gets a process which has come free: the oldest that has no core yet.

    Tune's own names the oldest of all, and ends the process that is starting for it, so under short packs a late
    core never gets to work. It also looks through the ended trials, which would saturate a head within hours.
    """

    def __init__(self, tasks: TaskQueue, relay: Relay) -> None:
        super().__init__()
        self._tasks, self._relay = tasks, relay
        self._pending: list[Any] = []

    def on_trial_add(self, tune_controller: Any, trial: Any) -> None:
        self._pending.append(trial)

    def choose_trial_to_run(self, tune_controller: Any) -> Any:
        self._pending = [trial for trial in self._pending if trial.status == "PENDING"]
        starting = max(0, self._tasks.cores - len(self._relay.running) - 1)
        return self._pending[min(starting, len(self._pending) - 1)] if self._pending else None


class _Release(tune.Stopper):
    def __init__(self, relay: Relay) -> None:
        self._relay = relay

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        return self._relay.releases(trial_id, result)

    def stop_all(self) -> bool:
        return False


@contextmanager
def tuning(tasks: TaskQueue, relay: Relay, inbox: Inbox, **arguments: Any) -> Iterator[None]:
    """Keeps Tune's loop going. `arguments` are those of each trial's `setup`."""
    settings = environment(
        TUNE_DISABLE_AUTO_CALLBACK_LOGGERS="1",
        TUNE_DISABLE_SIGINT_HANDLER="1",
        TUNE_GLOBAL_CHECKPOINT_S="1000000000",  # the results folder is what a sweep resumes from
        TUNE_MAX_PENDING_TRIALS_PG="1000000",  # the queue has its own limit, which follows the cluster
        RAY_AIR_NEW_OUTPUT="0",
    )
    with settings, _quiet(), tempfile.TemporaryDirectory(prefix="irsmd-tune-", ignore_cleanup_errors=True) as scratch:
        tuner = tune.Tuner(
            tune.with_parameters(PackTrial, **arguments),
            tune_config=tune.TuneConfig(
                search_alg=tasks, scheduler=_InTurn(tasks, relay), num_samples=-1, reuse_actors=True
            ),
            run_config=tune.RunConfig(
                storage_path=scratch,
                verbose=0,
                callbacks=[relay],
                stop=_Release(relay),
                checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            ),
        )

        def fit() -> None:
            try:
                tuner.fit()
                cause = "it gave no reason."
            except Exception as error:
                cause = cause_of(error)
            inbox.put(SweepError(f"Ray Tune stopped: {cause}"))

        thread = threading.Thread(target=fit, name="irsmd-tune", daemon=True)
        thread.start()
        try:
            yield
        finally:
            inbox.close()
            thread.join()


@contextmanager
def _quiet() -> Iterator[None]:
    levels = {logger: logger.level for logger in map(logging.getLogger, ("ray.tune", "ray.air", "ray.train"))}
    try:
        for logger in levels:
            logger.setLevel(logging.CRITICAL)
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
