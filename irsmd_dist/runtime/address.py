"""Which cluster a sweep goes to, checked before anything slow is done."""

import os
import socket

from irsmd_dist.core.errors import InputError
from irsmd_dist.runtime import is_joined
from irsmd_dist.spec.sweep_file import RunTable

LOCAL = "local"


def is_job_address(address: str | None) -> bool:
    return str(address).startswith(("http://", "https://"))


def is_private(address: str | None) -> bool:
    """Whether a sweep on Ray starts one of its own."""
    return address == LOCAL or (address is None and not is_joined())


def chosen_address(given: str | None, run: RunTable) -> str | None:
    """A Ray job names its cluster in RAY_ADDRESS. That yields to whatever the user has asked for."""
    if run.engine == "threads":
        if given not in (None, LOCAL) or run.nodes > 1:
            raise InputError('[run] engine = "threads" uses this machine alone, so it takes no address and no nodes.')
        return None
    source, address = "--address", given
    if given is None and not is_joined():
        source, address = "RAY_ADDRESS", os.environ.get("RAY_ADDRESS") or None
    if address is None or address in ("auto", LOCAL) or is_job_address(address):
        return address
    way_out = " Use --address local for this machine alone." * (given is None)
    host, _, port = str(address).rpartition(":")
    if "://" in host or not (host and port.isdigit() and int(port) < 65536):
        forms = '"auto", "local", the head\'s HOST:PORT or its http://HOST:8265'
        raise InputError(f'{source} must be {forms}, not "{address}".{way_out}')
    try:
        # Ray would go on trying for many minutes.
        socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
    except OSError as error:
        raise InputError(f"{source} {address}: no Ray head answers there ({error}).{way_out}") from None
    return address
