"""Starting a private Ray, or joining the cluster that the user names."""

import inspect
import io
import logging
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO

import ray

from irsmd_dist.core.cores import usable_cores
from irsmd_dist.core.errors import InputError, SweepError
from irsmd_dist.runtime.address import is_private
from irsmd_dist.runtime.private import environment, prepare_for_private_ray, private_home

_QUIET = {"logging_level": logging.CRITICAL, "log_to_driver": False}


class _RayOutputFilter:
    """A wrapper of stdout or stderr that drops whatever Ray's background threads write.

    Those threads print pages about each lost process, and no setting stops them. The sweep reports losses itself.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        """Write the text to the wrapped stream, unless one of Ray's threads is the writer."""
        return len(text) if threading.current_thread().name.startswith("ray") else self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def connected(address: str | None = None, cpus: int | None = None) -> Iterator[None]:
    """Connect this process to the Ray cluster at `address` for the length of a `with` block.

    If the address is None or "local", Ray is started on this machine, with `cpus` cores. If the process is connected
    already, that Ray is used and is left running.
    """
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module=r"ray\b")
        if not ray.is_initialized():
            stack.enter_context(redirect_stdout(_RayOutputFilter(sys.stdout)))  # type: ignore[type-var]
            stack.enter_context(redirect_stderr(_RayOutputFilter(sys.stderr)))  # type: ignore[type-var]
            stack.enter_context(_private_ray(cpus) if is_private(address) else _joined_cluster(address))
        elif address not in (None, "auto", ray.get_runtime_context().gcs_address):
            raise InputError(
                f'address "{address}": this process is already connected to another Ray. '
                "Call ray.shutdown() first, or leave out the address to use that cluster."
            )
        yield


@contextmanager
def _private_ray(cpus: int | None) -> Iterator[None]:
    """Start a Ray that only this machine can connect to, and shut it down at the end of the `with` block."""
    assert prepare_for_private_ray(), "Ray was imported before this process was held to loopback."
    with private_home() as home:
        try:
            with environment(HOME=str(home)):
                _init("Ray could not start", address="local", num_cpus=cpus or usable_cores(), include_dashboard=False)
            yield
        finally:
            # Newer versions would otherwise return while their processes still write to the home.
            waits = "wait_for_processes" in inspect.signature(ray.shutdown).parameters
            _shut_down(**{"wait_for_processes": True} if waits else {})


@contextmanager
def _joined_cluster(address: str | None) -> Iterator[None]:
    """Connect to an existing cluster, and disconnect at the end of the `with` block."""
    try:
        _init(f"The cluster at {address} could not be joined", address=address)
        yield
    finally:
        _shut_down()


def _shut_down(**options: bool) -> None:
    """Disconnect from Ray without letting it print."""
    # At shutdown Ray prints the repeated messages that it has held back, and does so from this thread.
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        ray.shutdown(**options)


def _init(failure: str, **options: Any) -> None:
    """Call `ray.init`, and turn any error into a one-line message that starts with the text `failure`."""
    try:
        ray.init(**options, **_QUIET)  # type: ignore[arg-type]
    except Exception as error:
        kind = SweepError if options["address"] == "local" else InputError
        message = f"{failure}: {' '.join(str(error).split())}"
        if "Version mismatch" in message:
            message += " Install the cluster's versions here, or use --address http://HEAD:8265, which needs no match."
        raise kind(message) from None
