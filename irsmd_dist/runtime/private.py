"""Making a process fit to start a private Ray: on loopback, behind a token of its own, and silent to the world.

Ray reads these settings once, when it is imported. So they are for a process that has no other use for Ray.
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

_dedicated = False


def dedicate() -> bool:
    """Gives this process over to private Rays. False if Ray has been imported, when it is too late."""
    global _dedicated
    if not _dedicated and "ray" not in sys.modules:
        _dedicated = True
        skip_last_collection()
        os.environ.update(
            RAY_AUTH_MODE="token",  # a Ray without tokens, such as 2.50, ignores these two
            RAY_AUTH_TOKEN=secrets.token_hex(32),
            RAY_USAGE_STATS_ENABLED="0",
            RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
        )
        for name in ("no_proxy", "NO_PROXY"):
            os.environ[name] = f"{os.environ.get(name, '')},127.0.0.1,localhost".lstrip(",")
    return _dedicated


def is_dedicated() -> bool:
    return _dedicated


@contextmanager
def environment(**values: str) -> Iterator[None]:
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
    """The folder that a private Ray's processes take as their home while they start, and keep their files in."""
    root = None if len(tempfile.gettempdir()) + len("/irsmd-12345678") <= _LONGEST_TEMP_PATH else "/tmp"
    with tempfile.TemporaryDirectory("", "irsmd-", root, ignore_cleanup_errors=True) as home:
        # Without this file in its home, a head asks the metadata addresses which cloud it is on. No switch stops it.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        # What the workers would otherwise look for in the wrong home.
        real = {
            _USERS_HOME: str(Path.home()),
            "PYTHONUSERBASE": site.getuserbase(),
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache"),
        }
        with environment(RAY_TMPDIR=home, **real):
            yield Path(home)


def settle_in_worker() -> None:
    """Gives the user's code, and the credentials that a URI needs, the real home back."""
    if _USERS_HOME in os.environ:
        os.environ["HOME"] = os.environ[_USERS_HOME]
