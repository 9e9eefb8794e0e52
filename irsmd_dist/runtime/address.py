"""Choosing the Ray cluster for a sweep, and checking its address before anything slow is done."""

import os
import socket

from irsmd_dist.core.errors import InputError
from irsmd_dist.runtime import is_connected
from irsmd_dist.spec.sweep import RunTable

LOCAL = "local"  # the address that asks for a private Ray on this machine


def is_job_address(address: str | None) -> bool:
    """Return whether an address is the HTTP URL of a cluster's job server, to which a sweep is sent as a job."""
    return str(address).startswith(("http://", "https://"))


def is_private(address: str | None) -> bool:
    """Return whether this address means starting a Ray for this sweep alone, rather than joining a cluster."""
    return address == LOCAL or (address is None and not is_connected())


def chosen_address(given: str | None, run: RunTable) -> str | None:
    """Return the address of the Ray cluster to use, or None if none is named. Raise InputError if it is unusable.

    `given`, the address that the user gave, comes first. Otherwise it is the environment variable RAY_ADDRESS, which is
    how a Ray job finds its cluster. `run` is the sweep file's [run] section, which may rule out Ray.
    """
    if run.engine == "threads":
        if given not in (None, LOCAL) or run.nodes > 1:
            raise InputError(
                '[run] engine = "threads" uses this machine alone, so it takes no address and no nodes. '
                "Remove engine to use a cluster, or else leave out --address and run.nodes."
            )
        return None
    source, address = "--address", given
    if given is None and not is_connected():
        source, address = "RAY_ADDRESS", os.environ.get("RAY_ADDRESS") or None
    if address is None or address in ("auto", LOCAL) or is_job_address(address):
        return address
    way_out = " Use --address local for this machine alone." if given is None else ""
    host, _, port = str(address).rpartition(":")
    if "://" in host or not (host and port.isdigit() and int(port) < 65536):
        forms = '"auto", "local", the head\'s HOST:PORT or its http://HOST:8265'
        raise InputError(f'{source} must be {forms}, not "{address}".{way_out}')
    try:
        # Ray itself would try a dead address for many minutes before it gave up.
        socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
    except OSError as error:
        raise InputError(f"{source} {address}: no Ray head answers there ({error}).{way_out}") from None
    return address
