"""Preparing a process to start a private Ray: one that listens on loopback, has its own token and contacts nobody.

Ray reads these settings once, when it is imported. So they suit only a process that has no other use for Ray.
"""

import os
import secrets
import site
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from irsmd_dist.core.collector import skip_last_collection

_USERS_HOME = "IRSMD_USERS_HOME"
_LONGEST_TEMP_PATH = 31  # Ray's sockets lie about 75 characters deeper, and a socket's path can have 107

_prepared = False


def prepare_for_private_ray() -> bool:
    """Set the environment variables for starting a private Ray, one that only this machine can connect to.

    Ray reads them when it is imported. Return False if that has happened already, so that it is too late.
    """
    global _prepared
    if not _prepared and "ray" not in sys.modules:
        _prepared = True
        skip_last_collection()
        os.environ.update(
            RAY_AUTH_MODE="token",  # a Ray without tokens, such as 2.50, ignores these two
            RAY_AUTH_TOKEN=secrets.token_hex(32),
            RAY_USAGE_STATS_ENABLED="0",
            RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
        )
        for name in ("no_proxy", "NO_PROXY"):
            os.environ[name] = f"{os.environ.get(name, '')},127.0.0.1,localhost".lstrip(",")
    return _prepared


def is_prepared_for_private_ray() -> bool:
    """Return whether this process can start a private Ray, one that only this machine can connect to.

    It can if the environment variables for that were set before Ray was imported.
    """
    return _prepared


@contextmanager
def environment(**values: str) -> Iterator[None]:
    """Set environment variables for the length of a `with` block, and restore them afterwards."""
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})


@contextmanager
def private_home() -> Iterator[Path]:
    """Provide a temporary folder for the files of a Ray that is started on this machine for one sweep.

    Ray's processes also use the folder as HOME while they start.
    """
    root = None if len(tempfile.gettempdir()) + len("/irsmd-12345678") <= _LONGEST_TEMP_PATH else "/tmp"
    with tempfile.TemporaryDirectory("", "irsmd-", root, ignore_cleanup_errors=True) as home:
        # Without this file in its home, a head asks the metadata addresses which cloud it is on. No switch stops it.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        # Without these, the workers would look for packages and compiled kernels in the temporary home.
        real = {
            _USERS_HOME: str(Path.home()),
            "PYTHONUSERBASE": site.getuserbase(),
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache"),
        }
        with environment(RAY_TMPDIR=home, **real):
            yield Path(home)


def restore_home() -> None:
    """Set HOME back to the user's real home folder, in a Ray worker that was started with a temporary one.

    The user's own code may need it, and the credentials for storage such as S3 are looked for there.
    """
    if _USERS_HOME in os.environ:
        os.environ["HOME"] = os.environ[_USERS_HOME]
