"""Locks that let only one sweep at a time write to a results folder.

The holder of the lock keeps an empty file, its claim, in the folder's workspace. A worker that can see the claim knows
that it sees the same folder as its sweep, and that the sweep still holds the lock.
"""

import hashlib
import math
import os
import secrets
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Protocol

from filelock import FileLock, Timeout

from irsmd_dist.core.errors import SweepError
from irsmd_dist.results.places import Place, Uri, names_in

CLAIMS = "claims"  # the workspace's folder of claim files
# How often a lease is renewed, and how long it lasts without renewal.
RENEW_SECONDS, LEASE_SECONDS = 3.0, 30.0
# In seconds. The quick check before a sweep reads its data ignores older claims. Taking the lease ignores none.
_CLOCK_SKEW = 15 * 60


class FolderLock(Protocol):
    """A lock that gives one sweep the sole right to write to a results folder."""

    token: str  # the name of this lock's claim file

    def acquire(self) -> bool:
        """Try to take the lock, and return False if another sweep holds it."""

    def check(self) -> None:
        """Raise an error if another sweep has taken over the lock. It is called before each write."""

    def release(self) -> None:
        """Give up the lock, and delete the file that marks this sweep as its holder."""

    def is_held(self, verify: bool = False) -> bool:
        """Return whether any sweep holds the lock.

        With `verify`, wait a moment to rule out a sweep that is just ending or that has been killed.
        """


def lock_for(home: Place) -> FolderLock:
    """Return a lock, not yet acquired, for the results folder whose hidden subfolder .irsmd is `home`.

    On a disk it is a file lock. At a URI, such as s3://bucket/name, it is a lock that expires unless it is renewed.
    """
    return Lease(home) if isinstance(home, Uri) else DiskLock(home)


class DiskLock:
    """A file lock on a results folder on disk. The operating system releases it however its process ends."""

    def __init__(self, home: Path) -> None:
        self.token, self._claims, self._path = secrets.token_hex(8), home / CLAIMS, home / "lock"
        self._lock = FileLock(self._path)

    def acquire(self) -> bool:
        self._claims.mkdir(parents=True, exist_ok=True)
        try:
            self._lock.acquire(timeout=1)  # `irsmd status` takes the lock briefly, to see whether it is free
        except Timeout:
            return False
        for name in names_in(self._claims):
            (self._claims / name).unlink(missing_ok=True)
        (self._claims / self.token).touch()
        return True

    def check(self) -> None:
        pass

    def release(self) -> None:
        with suppress(OSError):
            (self._claims / self.token).unlink()
        self._lock.release()

    def is_held(self, verify: bool = False) -> bool:
        try:
            if self._path.exists():
                with FileLock(self._path, timeout=float(verify)):
                    pass
        except Timeout:
            return True
        except OSError:
            pass  # a read-only copy of a folder
        return False


class Lease:
    """A lock that expires unless it is renewed, for storage such as S3 that has no file locks.

    A sweep claims the lock by writing an empty file of its own, and then lists all such files. If two sweeps do so at
    once, at least one of them sees the other's file and withdraws. The holder rewrites its file every few seconds, and
    a file that is not rewritten stops counting.
    """

    def __init__(self, home: Uri) -> None:
        self.token = f"{_this_machine()}-{os.getpid()}-{secrets.token_hex(4)}"
        self._claims = home / CLAIMS
        self._renewed, self._lost = 0.0, False
        self._released, self._renewing = threading.Event(), threading.Lock()

    def acquire(self) -> bool:
        old_claims = names_in(self._claims)
        # A claim's age proves nothing, since this machine's clock may be wrong. Only watching it does.
        if self._is_renewed(LEASE_SECONDS, oldest=math.inf):
            return False
        for name in old_claims:
            (self._claims / name).unlink()
        if not self._claim():
            self.release()
            return False
        threading.Thread(target=self._keep_renewing, name="irsmd-lease", daemon=True).start()
        return True

    def check(self) -> None:
        # This uses the wall clock, because the monotonic clock stops while the machine sleeps.
        if time.time() - self._renewed > LEASE_SECONDS / 2:
            self._renew()
        if self._lost:
            raise SweepError(
                f"{self._claims.parent.parent}: another sweep took it over while this sweep's connection was lost. "
                "Let the other sweep end, and then start this one again."
            )

    def release(self) -> None:
        with self._renewing, suppress(OSError):
            self._released.set()
            (self._claims / self.token).unlink()

    def is_held(self, verify: bool = False) -> bool:
        if verify:
            return self._is_renewed(2 * RENEW_SECONDS, oldest=_CLOCK_SKEW)
        return bool(self._live_claims(oldest=LEASE_SECONDS))

    def _claim(self) -> bool:
        """Try to take the results folder's lock by writing a marker file, and return whether no other sweep has one."""
        began = time.time()
        (self._claims / self.token).write_bytes(b"")
        alone = names_in(self._claims) == [self.token]
        self._renewed = began if alone else 0.0
        return alone

    def _renew(self) -> None:
        """Keep the lock from expiring, by rewriting the file that marks this sweep as its holder.

        If the renewal is late and another sweep has taken over meanwhile, mark the lock as lost instead.
        """
        with self._renewing:
            if not (self._lost or self._released.is_set()):
                is_fresh = time.time() - self._renewed < LEASE_SECONDS / 2
                # While the lease is fresh, any other claim is that of a contender who will withdraw.
                if is_fresh:
                    began = time.time()
                    (self._claims / self.token).write_bytes(b"")
                    self._renewed = began
                else:
                    self._lost = not ((self._claims / self.token).exists() and self._claim())

    def _keep_renewing(self) -> None:
        """Renew the lock every few seconds, so that it does not expire, until it is released. A thread runs this."""
        while not self._released.wait(RENEW_SECONDS):
            with suppress(OSError, ValueError):  # the next write will meet the same error, and report it
                self._renew()

    def _live_claims(self, oldest: float) -> dict[str, float]:
        """Return when each claim was last written, if its sweep may be alive and it is under `oldest` seconds old."""
        found = {}
        for name in names_in(self._claims):
            with suppress(FileNotFoundError):
                written = (self._claims / name).stat().st_mtime
                if not _has_ended(name) and time.time() - written < oldest:
                    found[name] = written
        return found

    def _is_renewed(self, seconds: float, oldest: float) -> bool:
        """Watch for up to `seconds`, and return whether any sweep claims the lock or renews its hold in that time."""
        first = latest = self._live_claims(oldest)
        deadline = time.monotonic() + seconds
        while latest and latest.items() <= first.items() and time.monotonic() < deadline:
            time.sleep(RENEW_SECONDS / 4)
            latest = self._live_claims(oldest)
        return not latest.items() <= first.items()


@cache
def _this_machine() -> str:
    """Return an id of this machine, which changes at a reboot and differs between containers (PID namespaces).

    Two processes with the same id can therefore look each other up by process id.
    """
    try:
        facts = Path("/proc/sys/kernel/random/boot_id").read_text() + os.readlink("/proc/self/ns/pid")
    except OSError:
        return secrets.token_hex(6)
    return hashlib.sha256(facts.encode()).hexdigest()[:12]


def _has_ended(token: str) -> bool:
    """Return whether a lock was claimed on this machine by a process that no longer exists.

    `token` is the name of the file that claims the lock, which starts with the ids of the machine and the process.
    """
    machine, _, rest = token.partition("-")
    return machine == _this_machine() and not Path("/proc", rest.partition("-")[0]).exists()
