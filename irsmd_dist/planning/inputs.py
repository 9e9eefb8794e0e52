"""Open the data sets, arrays and Python objects that a [problem] table names."""

from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse as sp

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.errors import InputError
from irsmd_dist.data.dataset import Dataset, open_dataset
from irsmd_dist.data.formats.arrays import read_array
from irsmd_dist.data.options import DataOptions
from irsmd_dist.data.sources import SourceKeys
from irsmd_dist.spec.fingerprint import CodeSnapshot, Fingerprint
from irsmd_dist.spec.own_code import load_named_object, modules_beside, reporting_user_errors
from irsmd_dist.spec.rehearsal import Calls, Rehearsal, rehearse


class Inputs:
    """Finds and opens a sweep's input files. Each data set is opened once, however many problems use it.

    Relative names start at the folder `base`. When the sweep is submitted to a Ray cluster, `moved` gives the new name
    of each file that was sent along.
    """

    def __init__(self, base: Path, moved: Mapping[str, str] | None = None) -> None:
        self.base, self._moved = base, moved or {}
        self.modules: set[str] = set()  # the user's own modules, which must be sent because workers cannot import them
        self._opened: dict[tuple[Any, ...], Dataset] = {}
        self._loaded: dict[str, tuple[Any, CodeSnapshot]] = {}  # by "file.py:name"
        self._in_memory: dict[tuple[str, int], tuple[Any, CodeSnapshot]] = {}  # by the object's key and id
        self._code: dict[tuple[str, CodeSnapshot], Fingerprint] = {}

    def open(
        self, role: SourceKeys, source: Any, labels: Any, options: DataOptions, classify: bool, encoding: Any = None
    ) -> Dataset:
        """Open a data set from a file or from memory, or return it again if it was opened in the same way before.

        `source` gives the rows, and `labels` their labels if those come separately. `role` names the settings that gave
        them, such as "test", for messages. `options` says how to parse and scale the data, and `classify` whether the
        labels are classes. For test or validation data, `encoding` says how the training data's columns and labels were
        turned into numbers, so that the same is done here.
        """
        source, labels = (self._current_name(item) if isinstance(item, str) else item for item in (source, labels))
        names = (item if isinstance(item, str) else id(item) for item in (source, labels, encoding))
        key = (*names, options.model_dump_json(), classify)
        if key not in self._opened:
            self._opened[key] = open_dataset(
                source, options, classify=classify, base=self.base, labels=labels, encoding=encoding, role=role
            )
        return self._opened[key]

    def _current_name(self, written: str) -> str:
        """Return a file's name as the user wrote it, or its new name if the file was sent to a Ray cluster."""
        return self._moved.get(written, written)

    def path(self, name: str) -> Path:
        """Return the path on this machine of a file that the sweep names."""
        return self.base / Path(self._current_name(name)).expanduser()

    def array(self, given: Any) -> Any:
        """Read a dense or sparse array of finite floats, from a file's name or from an object in memory."""
        found = read_array(self.path(given)) if isinstance(given, str) else given
        try:
            found = found if sp.issparse(found) else np.asarray(found)
            found = found.astype(np.float64) if found.dtype.kind in "biuf" else None
        except ValueError:
            found = None
        if found is None or not np.isfinite(sp.csr_array(found).data if sp.issparse(found) else found).all():
            raise InputError("must hold finite real numbers, in rows of one length.")
        return found

    def vector(self, given: Any, n: int) -> Array:
        """Read a vector of n floats. A single number is repeated n times, and a matrix is flattened row by row."""
        found = self.array(given)
        found = found.toarray() if sp.issparse(found) else found
        if found.ndim and found.size != n:
            raise InputError(f"has {found.size:,} numbers, where {n:,} are needed.")
        return np.full(n, found.ravel())

    def own_object(self, given: Any) -> Any:
        """Return the regulariser h or the loss that the user wrote, as an object with its functions as attributes.

        `given` may be "file.py:name", a class to instantiate, a dict of functions, or the object itself.
        """
        return self._load(given)[0] if isinstance(given, str) else _as_object(given)

    def snapshot(self, key: str, given: Any) -> CodeSnapshot:
        """Return the state of the user's code in the setting `key`, as it was when this sweep first asked for it."""
        if isinstance(given, str):
            return self._load(given)[1]
        if (key, id(given)) not in self._in_memory:
            self._in_memory[key, id(given)] = given, CodeSnapshot(key, given)
        return self._in_memory[key, id(given)][1]

    def code_of(self, key: str, given: Any, calls: Calls | None = None) -> Fingerprint:
        """Return the fingerprint of the user's code in the setting `key`. The first request rehearses the `calls`."""
        snapshot = self.snapshot(key, given)
        if (key, snapshot) not in self._code:
            self._code[key, snapshot] = snapshot.fingerprint(rehearse(calls) if calls else Rehearsal())
        return self._code[key, snapshot]

    def _load(self, written: str) -> tuple[Any, CodeSnapshot]:
        """Load the h or loss that "file.py:name" names, once, and return it as an object with its snapshot."""
        if written not in self._loaded:
            with load_named_object(self.path(written)) as (given, path):
                own = _as_object(given)
                self._loaded[written] = own, CodeSnapshot(written.rpartition(":")[2], own)
                self.modules.update(modules_beside(path))
        return self._loaded[written]


def _as_object(given: Any) -> Any:
    """Convert a dict of functions to an object with those attributes, and a class to an instance."""
    with reporting_user_errors():
        if isinstance(given, Mapping):
            return SimpleNamespace(**given)
        return given() if isinstance(given, type) else given
