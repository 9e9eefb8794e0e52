"""Ray Tune, used as a queue of tasks.

Tune's loop runs in a thread of its own, so that it lasts through all the rounds of a search and never waits for the
disk.
"""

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

from irsmd_dist.engine.executor import Inbox, Task
from irsmd_dist.engine.failures import Failure, FailureKind
from irsmd_dist.runtime.private import environment
from irsmd_dist.runtime.trial import Assignment, Envelope, PackTrial
from irsmd_dist.runtime.waiting import cause_of


class _StopTune(Exception):
    """The exception that ends Ray Tune's loop at once.

    On an exception Tune lets its workers go, whereas on an ordinary stop it would wait for each one's next report.
    """


class TaskQueue(Searcher):
    """A queue of tasks (groups of runs to compute), in the form from which Ray Tune takes its work.

    Each task becomes one trial, Tune's unit of work, and at most `limit` trials exist at once. A cluster that scales
    itself adds cores for the trials that wait for a CPU.
    """

    def __init__(self, inbox: Inbox, assign: Callable[[Task], Assignment]) -> None:
        super().__init__()
        self.trials: dict[str, tuple[str, Envelope[Assignment]]] = {}  # by id: each unfinished trial's pack and task
        self.cores = self.limit = 1
        self._tasks: deque[Task] = deque()
        self._assign = assign
        self._inbox, self._arrived = inbox, threading.Event()

    def __reduce__(self) -> Any:
        return Searcher, ()  # Tune pickles its settings, and the tasks must stay out of that

    def put(self, task: Task) -> None:
        """Add a task to the end of the queue."""
        self._tasks.append(task)
        self._arrived.set()

    def suggest(self, trial_id: str) -> Any:
        """Hand Ray Tune the next queued group of runs, as the config dict of a new trial (Tune's unit of work).

        Return None if no trial should start now, and Tune's constant FINISHED once the sweep is over.
        """
        # With no trial to attend to, Tune would sleep a second before it asked again.
        while not (self._tasks or self.trials or self._inbox.closed):
            self._arrived.wait(0.05)
            self._arrived.clear()
        if self._inbox.closed:
            return Searcher.FINISHED
        if not self._tasks or len(self.trials) >= self.limit:
            return None
        task = self._tasks.popleft()
        self.trials[trial_id] = task.pack.id, Envelope(self._assign(task))
        return {"assignment": self.trials[trial_id][1]}

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        """Do nothing. Ray Tune requires this method, and calls it when one of its trials (units of work) ends.

        Another class, `ReportForwarder`, keeps track of which trials have ended.
        """

    def save(self, checkpoint_path: str) -> None:
        """Save nothing, because a sweep resumes from its results folder and not from Tune's files."""

    def is_waiting(self) -> bool:
        """Return whether any group of runs is still queued, or has been handed to Ray Tune and is not yet over."""
        return bool(self._tasks or self.trials)


class ReportForwarder(tune.Callback):
    """A Ray Tune callback that passes the workers' progress, results and errors on to the sweep's main loop."""

    def __init__(self, tasks: TaskQueue, inbox: Inbox) -> None:
        self.running: set[str] = set()
        self.nodes: frozenset[str] = frozenset()
        self._tasks, self._inbox = tasks, inbox
        self._released = 0  # idle trials that have been ended, whose processes no waiting trial has yet taken

    def __reduce__(self) -> Any:
        return tune.Callback, ()

    def on_trial_start(self, iteration: int, trials: Any, trial: Any, **_: Any) -> None:
        """Record that a trial (Ray Tune's unit of work) has got a worker process and is running."""
        self.running.add(trial.trial_id)
        self._released = max(0, self._released - 1)

    def on_trial_result(self, iteration: int, trials: Any, trial: Any, result: dict[str, Any], **_: Any) -> None:
        """Pass the progress or results in `result` on to the sweep's main loop, and note which machine sent them.

        Ray Tune calls this whenever a trial, its unit of work, reports.
        """
        if result["node"] not in self.nodes:
            self.nodes |= {result["node"]}
        if result["over"]:
            self._forget(trial)
        if report := result["report"].take():
            self._inbox.put(report)

    def should_release(self, trial_id: str, result: dict[str, Any]) -> bool:
        """Return whether a trial (Ray Tune's unit of work) that is done should now give up its worker process.

        A trial that is done may idle to keep its process alive. It should end once another trial waits for a process.
        """
        if not result["over"] or result["done"]:
            return False
        release = len(self._tasks.trials.keys() - self.running - {trial_id}) > self._released
        self._released += release
        return release

    def on_trial_error(self, iteration: int, trials: Any, trial: Any, **_: Any) -> None:
        """Tell the sweep's main loop that the worker of a trial (Ray Tune's unit of work) died or raised an error."""
        cause = cause_of(error) if (error := trial.get_error()) else "its process died, perhaps for lack of memory."
        if pack_id := self._forget(trial):
            self._inbox.put(Failure(FailureKind.WORKER_LOST, cause, pack_id))

    def on_step_end(self, iteration: int, trials: Any, **_: Any) -> None:
        """End Ray Tune's loop if the sweep no longer accepts reports from the workers."""
        if self._inbox.closed:
            raise _StopTune

    def _forget(self, trial: Any) -> str | None:
        """Stop tracking a trial (Ray Tune's unit of work), and return the id of the group of runs that it had.

        Return None if the trial is no longer being tracked.
        """
        self.running.discard(trial.trial_id)
        if trial.trial_id not in self._tasks.trials:
            return None
        pack_id, envelope = self._tasks.trials.pop(trial.trial_id)
        envelope.take()
        return pack_id


class _OldestUnservedFirst(FIFOScheduler):
    """A Ray Tune scheduler that chooses which waiting trial (Tune's unit of work) gets a free worker process.

    It chooses the oldest trial for which no process is starting yet. Tune's own scheduler picks the oldest trial of
    all, and ends the process that is starting for it. With short trials, a core that starts late would then never get
    to work. Tune's also looks through all the ended trials, which within hours would overload the machine it runs on.
    """

    def __init__(self, tasks: TaskQueue, forwarder: ReportForwarder) -> None:
        super().__init__()
        self._tasks, self._forwarder = tasks, forwarder
        self._pending: list[Any] = []

    def on_trial_add(self, tune_controller: Any, trial: Any) -> None:
        """Add a new trial (Ray Tune's unit of work) to the list of those that wait for a worker process."""
        self._pending.append(trial)

    def choose_trial_to_run(self, tune_controller: Any) -> Any:
        """Return the trial (Ray Tune's unit of work) to get the next free worker process, or None if none waits."""
        self._pending = [trial for trial in self._pending if trial.status == "PENDING"]
        starting = max(0, self._tasks.cores - len(self._forwarder.running) - 1)
        return self._pending[min(starting, len(self._pending) - 1)] if self._pending else None


class _IdleTrialStopper(tune.Stopper):
    """Ends a finished trial (Ray Tune's unit of work) that still holds a worker process, once another needs it."""

    def __init__(self, forwarder: ReportForwarder) -> None:
        self._forwarder = forwarder

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        return self._forwarder.should_release(trial_id, result)

    def stop_all(self) -> bool:
        """Return False, which tells Ray Tune not to stop all of its work at once."""
        return False


@contextmanager
def tuning(tasks: TaskQueue, forwarder: ReportForwarder, inbox: Inbox, **arguments: Any) -> Iterator[None]:
    """Run Ray Tune, which hands the queued `tasks` to workers, in a background thread during a `with` block.

    Each task is a group of runs to compute. `forwarder` puts the workers' progress and results into the queue `inbox`.
    `arguments` tell each new worker process such things as where to find the data, and are passed to its
    `PackTrial.setup`.
    """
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
                search_alg=tasks, scheduler=_OldestUnservedFirst(tasks, forwarder), num_samples=-1, reuse_actors=True
            ),
            run_config=tune.RunConfig(
                storage_path=scratch,
                verbose=0,
                callbacks=[forwarder],
                stop=_IdleTrialStopper(forwarder),
                checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            ),
        )

        def fit() -> None:
            """Run Tune's loop, and report a failure if the loop ends while the engine still needs it."""
            try:
                tuner.fit()
                cause = "it gave no reason."
            except Exception as error:
                cause = cause_of(error)
            inbox.put(Failure(FailureKind.FATAL, f"Ray Tune stopped: {cause}"))

        thread = threading.Thread(target=fit, name="irsmd-tune", daemon=True)
        thread.start()
        try:
            yield
        finally:
            inbox.close()
            thread.join()


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence Ray Tune's loggers for the length of a `with` block."""
    levels = {logger: logger.level for logger in map(logging.getLogger, ("ray.tune", "ray.air", "ray.train"))}
    try:
        for logger in levels:
            logger.setLevel(logging.CRITICAL)
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
