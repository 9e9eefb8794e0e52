"""The saved states of unfinished packs, as files in the hidden `.irsmd` folder of the results."""

import json
import zipfile
from collections.abc import Set
from contextlib import suppress
from typing import Any

import numpy as np

from irsmd_dist.core.arrays import State
from irsmd_dist.results.places import Place, map_paths, names_in
from irsmd_dist.results.store import PackMembers
from irsmd_dist.results.workspace import Workspace

_MEMBERS = "layout"  # the key in the file under which the list of the pack's runs is kept
_SUFFIX = ".npz"
_DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile)  # what a bad file raises


class StateFiles:
    """Saves the arrays from which unfinished runs can resume in .npz files. It implements `StateStore`.

    There is one file for each pack, that is, for each group of runs that one core advances together.
    """

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace

    def _path(self, pack_id: str) -> Place:
        return self._workspace.home / f"{pack_id}{_SUFFIX}"

    def ids(self) -> set[str]:
        return {name.removesuffix(_SUFFIX) for name in names_in(self._workspace.home) if name.endswith(_SUFFIX)}

    def save(self, pack_id: str, members: PackMembers, state: State) -> None:
        arrays: dict[str, Any] = state | {_MEMBERS: np.array(json.dumps(members._asdict()))}
        self._workspace.commit(self._path(pack_id), lambda file: np.savez(file, **arrays))

    def load(self, pack_id: str) -> State | None:
        with suppress(*_DAMAGE), self._path(pack_id).open("rb") as file, np.load(file) as arrays:
            return {name: arrays[name] for name in arrays if name != _MEMBERS}
        return None

    def members(self) -> list[PackMembers]:
        return list(filter(None, map_paths([self._path(pack_id) for pack_id in sorted(self.ids())], _members_in)))

    def keep_only(self, pack_ids: Set[str]) -> None:
        self._workspace.delete([self._path(pack_id) for pack_id in self.ids() - pack_ids])


def _members_in(path: Place) -> PackMembers | None:
    """Read which runs were saved, for resuming later, in the .npz file at `path`. Return None if it is damaged."""
    with suppress(*_DAMAGE), path.open("rb") as file, np.load(file) as arrays:
        return PackMembers(**json.loads(str(arrays[_MEMBERS])))
    return None
