"""Running a sweep on a private Ray in a child process, so that the caller stays free to use Ray in other ways."""

import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress

import cloudpickle

from irsmd_dist.api.preparing import PreparedSweep
from irsmd_dist.api.remote.events import EventReader, EventWriter
from irsmd_dist.api.running import run_on_ray
from irsmd_dist.engine.listener import Listener
from irsmd_dist.runtime.address import LOCAL
from irsmd_dist.runtime.private import prepare_for_private_ray
from irsmd_dist.spec.pickling import pickle_for_workers, pickling_by_value

# The child sets its environment before it unpickles anything, because the user's functions may import Ray.
_CHILD_PROGRAM = (
    f"from {prepare_for_private_ray.__module__} import {prepare_for_private_ray.__name__} as prepare; prepare(); "
    f"from {__name__} import main; main()"
)


def run_in_child(prepared: PreparedSweep, listener: Listener) -> set[str]:
    """Run a sweep in a child process that starts its own Ray, wait for it, and return the ids of all its runs."""
    with pickling_by_value(cloudpickle, prepared.plan.modules):
        request = pickle_for_workers(cloudpickle, prepared)
    reader = EventReader(listener)
    with subprocess.Popen(
        [sys.executable, "-c", _CHILD_PROGRAM],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(os.path.abspath(path) for path in sys.path)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,  # otherwise a terminal's Ctrl-C would reach the child twice
    ) as child:
        assert child.stdin and child.stdout
        try:
            with suppress(BrokenPipeError):
                child.stdin.write(request)
                child.stdin.flush()
            del request
            for line in child.stdout:
                reader.read_line(line.decode(errors="replace"))
        except BaseException:
            child.communicate()  # closes the child's input, which makes it store its finished runs and stop
            raise
    return reader.run_ids("The sweep's process died, perhaps for lack of memory.")


def main() -> None:
    """Be the child process: read a pickled sweep from standard input, start Ray, run the sweep on it, and exit."""

    def stop_with_parent() -> None:
        """Wait until the parent closes this process's input or dies, and then interrupt the sweep."""
        os.read(sys.stdin.fileno(), 1)
        os.kill(os.getpid(), signal.SIGTERM)

    def sweep() -> set[str]:
        """Unpickle the sweep that the parent sends, run it, and return the ids of its runs."""
        prepared = pickle.load(sys.stdin.buffer)
        prepared.plan.modules = set()  # the user's code arrived pickled by value, and so is sent on by value anyway
        threading.Thread(target=stop_with_parent, daemon=True).start()
        return run_on_ray(prepared, LOCAL, writer)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    writer = EventWriter()
    sys.exit(writer.run_and_report(sweep))
