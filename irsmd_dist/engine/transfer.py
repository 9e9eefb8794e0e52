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
    """A worker's means of loading and saving its pack's state and solutions. It is sent along with the task."""

    direct_access: DirectAccess | None = None
    attached_state: State | None = None
    state_is_in_store: bool = False  # whether the worker is to look for a saved state through `direct_access`

    def can_load_state(self) -> bool:
        """Return False if the pack's saved state lies in a store that this process cannot see."""
        return not self.state_is_in_store or (self.direct_access is not None and self.direct_access.is_reachable())

    def load_state(self, pack: Pack) -> State | None:
        """Return the saved state from which the pack goes on, or None if the pack starts from its first step."""
        if self.state_is_in_store and self.direct_access:
            return self.direct_access.load_state(pack.id)
        return self.attached_state

    def save_state(self, pack: Pack, state: State) -> State | None:
        """Write a pack's state to the store. If that fails, return the state, to be sent to the engine instead."""
        if self.direct_access and self.direct_access.save_state(pack.id, pack.members(), state):
            return None
        return state

    def save_solutions(self, pack: Pack, outcome: Outcome) -> tuple[Outcome, str | None]:
        """Write large solutions to the store, and return the outcome without them, with their file's name.

        Solutions that are small, or cannot be written, stay in the outcome. The name is then None.
        """
        if self.direct_access and outcome.x.nbytes > _SENT_BYTES:
            name = self.direct_access.save_solutions(pack.id, solution_rows(pack, outcome))
            if name:
                return outcome.with_solutions_of(outcome.solved[:0]), name
        return outcome, None


class StateRouter:
    """The engine's side of moving saved states: it decides whether workers fetch them or are sent them.

    Workers fetch their states from the store until one of them turns out not to see it. From then on every state is
    sent with its task, because the engine cannot tell which worker will get a task.
    """

    def __init__(self, store: ResultStore) -> None:
        self._store = store
        self._attaches_states = store.direct_access is None

    def storage_for(self, pack: Pack, resumes: bool) -> PackStorage:
        """Return the `PackStorage` to send with a pack's task. `resumes` says that the pack may have a saved state."""
        if resumes and self._attaches_states:
            return PackStorage(self._store.direct_access, attached_state=self._store.states.load(pack.id))
        return PackStorage(self._store.direct_access, state_is_in_store=resumes)

    def receive(self, pack: Pack, state: State | None) -> None:
        """Store a state that a worker has sent because it could not write to the store. None means none was sent."""
        if state:
            self._store.states.save(pack.id, pack.members(), state)
            self.attach_states()

    def attach_states(self) -> None:
        """Send every saved state along with its task from now on, because some worker cannot see the store."""
        self._attaches_states = True
