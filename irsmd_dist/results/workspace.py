"""The workspace of a results folder: the hidden subfolder .irsmd, with the lock, the drafts and the progress.

Every change to the results folder goes through `Workspace`, which writes atomically and checks the lock first.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from irsmd_dist.core.errors import InputError, SweepError
from irsmd_dist.results.locks import FolderLock, lock_for
from irsmd_dist.results.places import Place, Uri, Write, map_paths, move, names_in, write_atomically
from irsmd_dist.results.store import Progress

WORKSPACE, PROGRESS = ".irsmd", "progress.json"
IN_USE = "another sweep is writing to this folder. Wait for it to end, or choose another folder."


class Workspace:
    """Locks a results folder, writes its files atomically, and keeps the sweep's progress in its subfolder .irsmd."""

    def __init__(self, folder: Place) -> None:
        self.folder = folder
        self.home = folder / WORKSPACE  # the hidden subfolder
        self._lock: FolderLock | None = None

    def check_available(self) -> None:
        """Raise an InputError if the folder cannot be written or another sweep is using it. Nothing is created."""
        if cause := self._why_unwritable():
            raise InputError(f"{self.folder}: cannot be written to, since {cause}.")
        if lock_for(self.home).is_held(verify=True):
            raise InputError(f"{self.folder}: {IN_USE}")

    def _why_unwritable(self) -> str | None:
        """Return the reason why the folder cannot be created or written to, or None if there is none."""
        if isinstance(self.folder, Uri):
            return "there is no such bucket" if self.folder.lacks_bucket() else None
        nearest = next(path for path in (self.folder, *self.folder.absolute().parents) if os.path.exists(path))
        if not nearest.is_dir():
            return f"{nearest} is not a folder"
        return None if os.access(nearest, os.W_OK | os.X_OK) else f"{nearest} is read-only"

    @contextmanager
    def locked(self) -> Iterator[str]:
        """Hold the results folder's lock during a `with` block, and yield the name of the file that marks its holder.

        It raises an InputError if another sweep holds the lock. Half-written files that a killed sweep left behind are
        deleted.
        """
        lock = lock_for(self.home)
        try:
            try:
                if not lock.acquire():
                    raise InputError(f"{self.folder}: {IN_USE}")
            except OSError as error:
                raise InputError(f"{self.folder}: cannot be written to ({error.strerror}).") from None
            self._lock = lock
            self.delete([self.home / name for name in names_in(self.home) if name.startswith(".draft")])
            yield lock.token
        finally:
            lock.release()

    def is_locked(self) -> bool:
        """Return whether any sweep holds the folder's lock."""
        return lock_for(self.home).is_held()

    def commit(self, path: Place, write: Write, durable: bool = True) -> None:
        """Write a file atomically with the function `write`. With `durable`, the file survives a power cut."""
        with self._changing(path):
            try:
                write_atomically(path, write, self.home, durable)
            except FileNotFoundError:  # a sweep that the lock did not keep out has deleted the draft as it started
                write_atomically(path, write, self.home, durable)

    def move(self, source: Place, target: Place) -> None:
        """Move a file within the results folder, replacing any file at `target`.

        If `source` is gone, nothing is done: another sweep that found the file waiting has moved or merged it.
        """
        with self._changing(target):
            try:
                move(source, target)
            except OSError:
                if source.exists() or not self.home.exists():
                    raise

    def delete(self, paths: list[Place]) -> None:
        """Delete these files, ignoring any that are already gone."""

        def delete_one(path: Place) -> None:
            with self._changing(path):
                path.unlink(missing_ok=True)

        map_paths(paths, delete_one)

    @contextmanager
    def _changing(self, path: Place) -> Iterator[None]:
        """Guard a `with` block that changes the file `path`: check first that this sweep still holds the folder's lock.

        An OSError in the block is raised as a SweepError.
        """
        try:
            if self._lock:
                self._lock.check()
            yield
        except OSError as error:
            raise SweepError(f"{path}: cannot be written ({error.strerror or error}).") from None

    def is_being_set_up(self) -> bool:
        """Return whether the results folder's first sweep is still starting, so that there may be nothing to read yet.

        A first start writes the folder's description `sweep.json`, then the empty tables of results, and then the file
        that records its progress.
        """
        return self.home.is_dir() and not (self.home / PROGRESS).exists()

    def write_progress(self, progress: Progress) -> None:
        """Save the sweep's progress, which `irsmd status` shows."""
        text = progress.model_dump_json().encode()
        self.commit(self.home / PROGRESS, lambda file: file.write(text), durable=False)

    def read_progress(self) -> Progress:
        """Return the sweep's last saved progress, or an empty `Progress` if none can be read."""
        try:
            return Progress.model_validate_json((self.home / PROGRESS).read_bytes())
        except (OSError, ValueError):
            return Progress()
