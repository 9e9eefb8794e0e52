"""How a pack's saved state and solutions travel between its worker and the store.

A state can be as large as a gigabyte, so a worker that sees the results folder reads and writes it there. Any other
worker gets the state with its task, and sends new states back in its reports. The engine's `StateRouter` and the
worker's `PackStorage` make that choice between them, so that neither the loop nor an executor has to.
"""

from dataclasses import dataclass

from irsmd_dist.core.arrays import State
from irsmd_dist.engine.driver import Outcome
from irsmd_dist.engine.rows import solution_rows
from irsmd_dist.planning.packs import Pack
from irsmd_dist.results.store import DirectAccess, ResultStore

# Solutions up to this size are sent to the engine, which puts those of many packs into one file.
_SENT_BYTES = 1 << 20


@dataclass(frozen=True)
class PackStorage:
    """A worker's means of saving and loading the data of its pack (runs that one core advances together).

    That data is the state, from which unfinished runs resume, and the final vectors x. This object is sent to the
    worker along with the pack.
    """

    direct_access: DirectAccess | None = None
    attached_state: State | None = None
    state_is_in_store: bool = False  # whether the worker is to look for a saved state through `direct_access`

    def can_load_state(self) -> bool:
        """Return whether this worker can get the saved progress from which its runs are to resume.

        It is False only if that must be read from a results folder that this process cannot see.
        """
        return not self.state_is_in_store or (self.direct_access is not None and self.direct_access.is_reachable())

    def load_state(self, pack: Pack) -> State | None:
        """Return the saved arrays from which a pack (a group of runs) resumes, or None if it starts afresh."""
        if self.state_is_in_store and self.direct_access:
            return self.direct_access.load_state(pack.id)
        return self.attached_state

    def save_state(self, pack: Pack, state: State) -> State | None:
        """Write `state`, the arrays from which a pack (a group of runs) can resume, to the results folder.

        Return None if that worked. Otherwise return the state, to be sent to the main process, which writes it instead.
        """
        if self.direct_access and self.direct_access.save_state(pack.id, pack.members(), state):
            return None
        return state

    def save_solutions(self, pack: Pack, outcome: Outcome) -> tuple[Outcome, str | None]:
        """Write the final vectors x of a pack (a group of runs) straight to the results folder, if they are large.

        Return the pack's results, `outcome`, without those vectors, and the file's name. Vectors that are small, or
        cannot be written, stay in the results, and the name is then None.
        """
        if self.direct_access and outcome.x.nbytes > _SENT_BYTES:
            name = self.direct_access.save_solutions(pack.id, solution_rows(pack, outcome))
            if name:
                return outcome.with_solutions_of(outcome.solved[:0]), name
        return outcome, None


class StateRouter:
    """Decides whether workers read the saved progress of unfinished runs from disk, or are sent it with their work.

    Workers read it from the results folder until one of them turns out not to see that folder. From then on it is
    always sent along with the runs, because the main process cannot tell which worker will get them.
    """

    def __init__(self, store: ResultStore) -> None:
        self._store = store
        self._attaches_states = store.direct_access is None

    def storage_for(self, pack: Pack, resumes: bool) -> PackStorage:
        """Return the object with which a worker loads and saves the progress and final vectors x of `pack`, its runs.

        `resumes` says that these runs may have been saved part-way, and are then to go on from there.
        """
        if resumes and self._attaches_states:
            return PackStorage(self._store.direct_access, attached_state=self._store.states.load(pack.id))
        return PackStorage(self._store.direct_access, state_is_in_store=resumes)

    def receive(self, pack: Pack, state: State | None) -> None:
        """Save `state`, the arrays from which a pack (a group of runs) can resume, on behalf of a worker.

        A worker sends them when it cannot write to the results folder itself. None means that it sent none.
        """
        if state:
            self._store.states.save(pack.id, pack.members(), state)
            self.attach_states()

    def attach_states(self) -> None:
        """From now on, send workers the saved arrays from which their runs resume, so that they need not read any file.

        This is needed once some worker cannot see the results folder, where the arrays are saved.
        """
        self._attaches_states = True
