"""The one loop: ask a search for runs, execute them in packs, store what ends, and tell the search."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Set
from dataclasses import dataclass, field
from functools import cached_property

from irsmd_dist.core.arrays import State
from irsmd_dist.core.errors import SweepError
from irsmd_dist.engine.balance import balanced
from irsmd_dist.engine.driver import Outcome, Target
from irsmd_dist.engine.executor import Ended, Executor, Lost, Paused, Task, Unreached, Working
from irsmd_dist.engine.interrupts import Interrupts
from irsmd_dist.engine.listener import Listener
from irsmd_dist.engine.progress import Tracker
from irsmd_dist.engine.rows import failed_rows, outcome_rows
from irsmd_dist.planning.packs import Pack, make_packs
from irsmd_dist.planning.plan import Plan
from irsmd_dist.planning.points import Run
from irsmd_dist.results.store import Store
from irsmd_dist.search import Search

_PROGRESS_SECONDS = 0.5
_COMMIT_SHARE = 0.05  # each commit makes files, so they are this share of the sweep's time so far apart
_UNWRITTEN_BYTES = 64 << 20


@dataclass
class Engine:
    plan: Plan
    start: Callable[[], Executor]  # called once, and not at all if nothing is missing
    store: Store
    labels: Mapping[str, str] = field(default_factory=dict)  # these two by problem
    targets: Mapping[str, Target] = field(default_factory=dict)
    listener: Listener = field(default_factory=Listener)
    interrupts: Interrupts = field(default_factory=Interrupts)

    def __post_init__(self) -> None:
        self._tracker = Tracker(self.plan.problems, self.labels)
        self._began = self._committed = self._published = time.monotonic()
        self._hands_over = self.store.depot is None  # whether states travel with their tasks
        self._unwritten = 0  # bytes of solutions

    @cached_property
    def executor(self) -> Executor:
        return self.start()

    def run(self, search: Search) -> Iterator[tuple[Pack, Outcome]]:
        """Yields each pack as it ends."""
        announced = False
        while runs := search.ask():
            run_ids = {run.id for run in runs}
            missing = self.store.missing(run_ids)
            packs = self._pack([run for run in runs if run.id in missing]) if missing else []
            self._tracker.begin(packs, len(run_ids) - len(missing), search.span)
            if packs:
                self.store.states.keep_only({pack.id for pack in packs})
                begun = self.store.states.ids()
                for pack, until in balanced(packs, self._tracker.costs, self.executor.cores):
                    self._submit(pack, until, resumes=pack.id in begun)
                if not announced:  # only now, so that the workers start while the shards load
                    self.listener.note(f"Runs: {len(missing):,}. Packs: {len(packs):,}. {self.executor.describe()}")
                    announced = True
                yield from self._execute(packs)
            search.tell(self.store.runs(run_ids))
        self.store.states.keep_only(self._tracker.given_up)

    def _pack(self, runs: list[Run]) -> list[Pack]:
        executor, begun, width = self.executor, self.store.states.members(), self.plan.sweep.run.pack_width
        return make_packs(runs, self.plan.problems, begun, executor.cores, executor.pack_bytes, width)

    def _execute(self, packs: list[Pack]) -> Iterator[tuple[Pack, Outcome]]:
        unfinished, losses = {pack.id: pack for pack in packs}, Counter[str]()
        try:
            while unfinished:
                self.interrupts.check()
                match self.executor.next_report(_PROGRESS_SECONDS):
                    case Working(pack_id, standing, state):
                        self._tracker.advanced(unfinished[pack_id], standing)
                        self._save(unfinished[pack_id], state)
                    case Paused(pack_id, state):
                        self._save(unfinished[pack_id], state)
                        self._submit(unfinished[pack_id])
                    case Unreached(pack_id):
                        self._hands_over = True
                        self._submit(unfinished[pack_id])
                    case Lost(pack_id) if losses[pack_id] < self.plan.sweep.run.retries:
                        losses[pack_id] += 1
                        self.listener.note("A trial was lost. Another goes on from its saved state.")
                        self._submit(unfinished[pack_id])
                    case Lost(pack_id, cause):
                        pack = unfinished.pop(pack_id)
                        self.store.add(failed_rows(pack, f"Its trial failed at each try: {cause}"))
                        self._tracker.ended(pack, None)
                    case Ended(pack_id, standing, outcome, deposit):
                        pack = unfinished.pop(pack_id)
                        self.store.add(outcome_rows(pack, outcome, deposit))
                        self._unwritten += outcome.x.nbytes
                        self._tracker.ended(pack, standing)
                        yield pack, outcome
                if time.monotonic() - self._published >= _PROGRESS_SECONDS and unfinished:
                    if self._commit_is_due():
                        self._commit(unfinished.keys())
                    self._publish()
        except KeyboardInterrupt:
            self._commit(unfinished.keys())
            raise
        except SweepError:
            self.store.commit()  # all states stay, since it may be a commit that failed
            raise
        self._commit(unfinished.keys())
        self._publish()

    def _submit(self, pack: Pack, until: float = 1.0, resumes: bool = True) -> None:
        plan, target = self.plan, self.targets.get(pack.lockstep.problem_id, Target())
        state = self.store.states.load(pack.id) if resumes and self._hands_over else None
        fetches = resumes and not self._hands_over
        task = Task(pack, plan.sweep.run, target, plan.keeps_all_solutions, state, until, self.store.depot, fetches)
        self.executor.submit(task)

    def _save(self, pack: Pack, state: State | None) -> None:
        if state:
            self.store.states.save(pack.id, pack.members(), state)
            self._hands_over = True

    def _commit_is_due(self) -> bool:
        """A kill then costs no more of a finished pack's work than of an unfinished one's."""
        now = time.monotonic()
        wait = min(_COMMIT_SHARE * (now - self._began), self.plan.sweep.run.save_seconds)
        return now - self._committed >= wait or self._unwritten > _UNWRITTEN_BYTES

    def _commit(self, unfinished: Set[str]) -> None:
        self.store.commit()
        # Only now are the ended packs' rows safe without their states.
        self.store.states.keep_only(unfinished | self._tracker.given_up)
        self._committed, self._unwritten = time.monotonic(), 0

    def _publish(self) -> None:
        progress = self._tracker.progress(self.executor.nodes())
        self.store.publish(progress)
        self.listener.progress(progress)
        self._published = time.monotonic()
