"""A worker's direct access to the results folder, so that large arrays need not pass through the main process."""

from contextlib import suppress
from dataclasses import dataclass

import pyarrow as pa

from irsmd_dist.core.arrays import State
from irsmd_dist.core.errors import SweepError
from irsmd_dist.results.locks import CLAIMS
from irsmd_dist.results.parts import parquet_writer
from irsmd_dist.results.places import Place
from irsmd_dist.results.states import StateFiles
from irsmd_dist.results.store import PackMembers
from irsmd_dist.results.workspace import WORKSPACE, Workspace

# The folders that have failed to answer this process. They are not asked again, because each failure takes long.
_FAILED: set["FolderAccess"] = set()


@dataclass(frozen=True)
class FolderAccess:
    """A handle with which a worker process writes straight into the results folder, bypassing the main process.

    The worker saves unfinished runs and final vectors x through it. It implements the interface `DirectAccess`, and
    works only while the sweep that made it holds the folder's lock.
    """

    folder: Place
    token: str  # the name of the claim file, which the sweep keeps in the folder while it holds the lock

    def is_reachable(self) -> bool:
        """Return whether this process can see the results folder, and its sweep still holds the folder's lock."""
        try:
            return self not in _FAILED and (self.folder / WORKSPACE / CLAIMS / self.token).exists()
        except OSError:
            _FAILED.add(self)
            return False

    def load_state(self, pack_id: str) -> State | None:
        return StateFiles(Workspace(self.folder)).load(pack_id)

    def save_state(self, pack_id: str, members: PackMembers, state: State) -> bool:
        with suppress(SweepError):
            if self.is_reachable():
                StateFiles(Workspace(self.folder)).save(pack_id, members, state)
                return True
        return False

    def save_solutions(self, pack_id: str, rows: pa.Table) -> str | None:
        name = f"pack-{pack_id}-{self.token[-8:]}.parquet"
        with suppress(SweepError):
            if self.is_reachable():
                Workspace(self.folder).commit(self.folder / "solutions" / name, parquet_writer(rows))
                return name
        return None
