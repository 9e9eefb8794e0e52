"""The engine's loop: ask a search for runs, compute them in packs, store what ends, and tell the search."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Set
from dataclasses import dataclass, field
from functools import cached_property

from irsmd_dist.core.notes import Note
from irsmd_dist.engine.balance import balanced
from irsmd_dist.engine.driver import Outcome, Target
from irsmd_dist.engine.executor import Ended, Executor, Paused, Task, Working
from irsmd_dist.engine.failures import Failure, FailureKind
from irsmd_dist.engine.interrupts import Interrupts
from irsmd_dist.engine.listener import Listener
from irsmd_dist.engine.progress import ProgressTracker
from irsmd_dist.engine.rows import failed_rows, outcome_rows
from irsmd_dist.engine.transfer import StateRouter
from irsmd_dist.engine.wording import counted
from irsmd_dist.planning.packs import Pack, make_packs
from irsmd_dist.planning.plan import Plan
from irsmd_dist.planning.points import Run
from irsmd_dist.results.store import ResultStore
from irsmd_dist.search import Search

_PROGRESS_SECONDS = 0.5  # between two snapshots of the progress
_COMMIT_SHARE = 0.05  # each commit makes files, so commits are this share of the sweep's time so far apart
_UNWRITTEN_BYTES = 64 << 20  # with more solutions than this in memory, a commit does not wait


@dataclass
class Engine:
    """The main loop of a sweep: it hands groups of runs to the workers, and stores the results that come back."""

    plan: Plan
    start: Callable[[], Executor]  # starts the executor. It is called once, or never if no run is missing
    store: ResultStore
    labels: Mapping[str, str] = field(default_factory=dict)  # each problem's name in the progress line, by id
    targets: Mapping[str, Target] = field(default_factory=dict)  # what is known of each problem's solution, by id
    listener: Listener = field(default_factory=Listener)
    interrupts: Interrupts = field(default_factory=Interrupts)

    def __post_init__(self) -> None:
        self._tracker = ProgressTracker(self.plan.problems, self.labels, self.plan.sweep.search is not None)
        self._router = StateRouter(self.store)
        self._began = self._committed = self._published = time.monotonic()
        self._unwritten_bytes = 0  # of the solutions that wait for a commit
        self._warned: set[str] = set()
        self._given_up: set[str] = set()  # packs that failed at each try. Their states are kept for the next start

    @cached_property
    def executor(self) -> Executor:
        """Return the pool of workers that computes the runs, and start it at the first use."""
        return self.start()

    def run(self, search: Search) -> Iterator[tuple[Pack, Outcome]]:
        """Compute and store the runs that `search` asks for, skipping those that are stored already.

        `search` is a fixed grid of settings, or a tuner that chooses further runs from the results. Each pack (runs
        that one core advances together) is yielded with its results when it ends.
        """
        announced = False
        while runs := search.ask():
            run_ids = {run.id for run in runs}
            missing = self.store.missing(run_ids)
            packs = self._pack([run for run in runs if run.id in missing]) if missing else []
            self._tracker.begin_round(run_ids, packs, search.span)
            if packs:
                self.store.states.keep_only({pack.id for pack in packs})
                begun = self.store.states.ids()
                for pack, until in balanced(packs, self._tracker.costs, self.executor.cores):
                    self._submit(pack, until, resumes=pack.id in begun)
                if not announced:  # after submitting, so that the workers start while this waits for the shards
                    self._announce(len(missing))
                    announced = True
                yield from self._execute(packs)
            search.tell(self.store.runs(run_ids))
        self.store.states.keep_only(self._given_up)

    def _pack(self, runs: list[Run]) -> list[Pack]:
        """Divide runs into packs (groups that one core advances together) that suit the workers' cores and memory.

        Runs that were saved part-way stay in the packs that they had, so that they can resume.
        """
        executor, begun, width = self.executor, self.store.states.members(), self.plan.sweep.run.pack_width
        return make_packs(runs, self.plan.problems, begun, executor.cores, executor.pack_bytes, width)

    def _announce(self, run_count: int) -> None:
        """Tell the user how many runs are about to be computed, and where."""
        text = f"Computing {counted(run_count, 'run')} {self.executor.describe()}."
        if self.plan.sweep.search:
            text += " The search will choose further runs from the results."
        self.listener.note(Note(text))

    def _execute(self, packs: list[Pack]) -> Iterator[tuple[Pack, Outcome]]:
        """Handle the workers' reports until all `packs`, the groups of runs that they were given, have ended.

        Each pack's results are stored, and yielded together with the pack.
        """
        unfinished, losses = {pack.id: pack for pack in packs}, Counter[str]()
        try:
            while unfinished:
                self.interrupts.check()
                match self.executor.next_report(_PROGRESS_SECONDS):
                    case Working(pack_id, progress, state, warning):
                        if warning and warning not in self._warned:
                            self._warned.add(warning)
                            self.listener.note(Note(warning, is_warning=True))
                        self._tracker.advanced(unfinished[pack_id], progress)
                        self._router.receive(unfinished[pack_id], state)
                    case Paused(pack_id, state):
                        self._router.receive(unfinished[pack_id], state)
                        self._submit(unfinished[pack_id])
                    case Ended(pack_id, progress, outcome, solutions_file):
                        pack = unfinished.pop(pack_id)
                        self.store.add(outcome_rows(pack, outcome, solutions_file))
                        self._unwritten_bytes += outcome.x.nbytes
                        self._tracker.ended(pack, progress)
                        yield pack, outcome
                    case Failure() as failure:
                        self._handle_failure(failure, unfinished, losses)
                if time.monotonic() - self._published >= _PROGRESS_SECONDS and unfinished:
                    if self._commit_is_due():
                        self._commit(unfinished.keys())
                    self._publish()
        except KeyboardInterrupt:
            self._commit(unfinished.keys())
            raise
        except Exception:
            self.store.commit()  # no state is deleted, because the error may have come from a commit
            raise
        self._commit(unfinished.keys())
        self._publish()

    def _handle_failure(self, failure: Failure, unfinished: dict[str, Pack], losses: Counter[str]) -> None:
        """React to a worker's error: try its pack (its group of runs) again, store those runs as failed, or raise.

        `unfinished` holds the packs that have not ended, and `losses` counts how often each pack's worker process has
        died. Both are by pack id.
        """
        pack_id = failure.pack_id
        match failure.kind:
            case FailureKind.STATE_UNREACHABLE:
                self._router.attach_states()
                self._submit(unfinished[pack_id])
            case FailureKind.WORKER_LOST if losses[pack_id] < self.plan.sweep.run.retries:
                losses[pack_id] += 1
                self.listener.note(Note("A worker was lost. Another worker resumes its runs from their last save."))
                self._submit(unfinished[pack_id])
            case FailureKind.WORKER_LOST:
                pack = unfinished.pop(pack_id)
                message = f"The run's worker failed at each try (see run.retries). The last time: {failure.message}"
                self.store.add(failed_rows(pack, message))
                self._given_up.add(pack_id)
                self._tracker.ended(pack, None)
            case _:
                raise failure.as_exception()

    def _submit(self, pack: Pack, until: float = 1.0, resumes: bool = True) -> None:
        """Queue a pack (runs that one core advances together) for the workers.

        It pauses once the share `until` of its work is done. `resumes` says that it may have been saved part-way, and
        is then to go on from there.
        """
        plan, target = self.plan, self.targets.get(pack.lockstep.problem_id, Target())
        storage = self._router.storage_for(pack, resumes)
        self.executor.submit(Task(pack, plan.sweep.run, target, plan.keeps_all_solutions, until, storage))

    def _commit_is_due(self) -> bool:
        """Return whether the finished runs' results have waited long enough, or take enough memory, to be written.

        They wait at most `save_seconds`, the time between saves of unfinished runs. So a killed sweep loses no more of
        a finished run than of an unfinished one.
        """
        now = time.monotonic()
        wait = min(_COMMIT_SHARE * (now - self._began), self.plan.sweep.run.save_seconds)
        return now - self._committed >= wait or self._unwritten_bytes > _UNWRITTEN_BYTES

    def _commit(self, unfinished: Set[str]) -> None:
        """Write the finished runs' results, and only then delete what was saved for resuming those runs.

        `unfinished` has the ids of the groups of runs that are still under way, whose saves are kept.
        """
        self.store.commit()
        self.store.states.keep_only(unfinished | self._given_up)
        self._committed, self._unwritten_bytes = time.monotonic(), 0

    def _publish(self) -> None:
        """Save the sweep's progress where `irsmd status` can read it, and pass it on to be shown to the user."""
        progress = self._tracker.snapshot(self.executor.nodes())
        self.store.publish(progress)
        self.listener.progress(progress)
        self._published = time.monotonic()
