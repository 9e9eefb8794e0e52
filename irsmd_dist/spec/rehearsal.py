"""Rehearse the user's code: call it briefly in a forked copy of this process, and record what it reads and writes.

The copy has all the code's state, so the calls leave no trace in the original, and it can be killed if they hang. What
the code prints is dropped, and what it writes with Python's `open` goes to a temporary folder.
"""

import builtins
import gc
import io
import json
import os
import shutil
import signal
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

from irsmd_dist.spec.own_code import is_library_file

Calls = Callable[[], str | None]  # calls the user's code, and may return a finding to pass back

_MOST_SECONDS = 5.0
_LARGEST_COPY = 1 << 26  # bytes of a file that the code extends or updates
_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/dev/")
# These modules open files to import them or to show source lines, and not on behalf of the user's code.
_SOURCE_READERS = {"importlib._bootstrap", "importlib._bootstrap_external", "zipimport", "linecache"}
# These modules only pass on a request for an environment variable.
_GO_BETWEENS = {"os", "collections.abc", "posixpath", "pathlib"}
# The audit events of actions that would have an effect outside the copy of the process.
_REFUSED = {"subprocess.Popen", "os.system", "os.exec", "os.fork", "os.posix_spawn", "os.kill", "os.killpg"}
_REFUSED |= {"socket.__new__", "os.truncate", "os.link", "os.symlink", "os.remove", "os.rename", "os.rmdir"}


@dataclass
class Rehearsal:
    """What the user's code was seen to do in a few calls. Files are given by their real paths."""

    read: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    variables: set[str] = field(default_factory=set)  # the environment variables that it read
    findings: set[str] = field(default_factory=set)  # what the calls returned


def rehearse(calls: Calls) -> Rehearsal:
    """Make the calls in a copy of this process, and return what they did before they ended, failed or took too long."""
    seen = Rehearsal()
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        report = Path(scratch, "report").resolve()
        report.touch()
        try:
            child = os.fork()
        except (OSError, AttributeError):  # Windows has no fork
            return seen
        if not child:
            try:
                _Recorder(report).run(calls)
            finally:
                os._exit(0)
        _wait_or_kill(child)
        for line in report.read_text().split("\n")[:-1]:
            kind, name = json.loads(line)
            getattr(seen, kind).add(name)
    return seen


def _wait_or_kill(child: int) -> None:
    """Wait for a child process to end, and kill it after the time limit or on an interrupt."""
    deadline, has_ended = time.monotonic() + _MOST_SECONDS, False
    with suppress(ChildProcessError, ProcessLookupError):  # the user's program may collect its children itself
        try:
            while not (has_ended := bool(os.waitpid(child, os.WNOHANG)[0])) and time.monotonic() < deadline:
                time.sleep(0.002)
        finally:
            if not has_ended:
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


class _Recorder:
    """Isolates the forked process, and appends each thing that the user's code does there to the file `report`."""

    def __init__(self, report: Path) -> None:
        self._scratch, self._open = str(report.parent), io.open
        self._copies: dict[str, str] = {}  # the stand-in for each file that the code writes
        self._recorded: set[tuple[str, str]] = set()
        gc.freeze()  # or the clean-up of the parent's garbage would be done twice
        # Open files and sockets are shared with the parent, down to the position in a file.
        nowhere = os.open(os.devnull, os.O_RDWR)
        for descriptor in os.listdir("/dev/fd"):
            os.dup2(nowhere, int(descriptor))
        sys.stdout = sys.stderr = os.fdopen(nowhere, "w")
        self._report = os.open(report, os.O_WRONLY)

    def run(self, calls: Calls) -> None:
        """Install the hooks, which cannot be removed, and make the calls."""
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(int(2 * _MOST_SECONDS) + 1)  # in case the parent is killed meanwhile
        look_up = type(os.environ).__getitem__

        def recording_look_up(environment: Any, name: Any) -> Any:
            caller = next(frame for frame in _callers() if frame.f_globals.get("__name__") not in _GO_BETWEENS)
            if not is_library_file(caller.f_code.co_filename):
                self._record("variables", os.fsdecode(name))
            return look_up(environment, name)

        replacements: list[tuple[Any, str, Any]] = [
            (type(os.environ), "__getitem__", recording_look_up),
            (builtins, "open", self._open_copy),
            (io, "open", self._open_copy),
            # A function that Numba has yet to compile runs as Python, so that it is not compiled twice.
            (Dispatcher, "_compile_for_args", lambda function, *_, **__: function.py_func),
            *((os, name, lambda *_, **__: None) for name in ("mkdir", "rmdir", "remove", "unlink")),
            *((os, name, self._note_move) for name in ("rename", "replace")),
        ]
        for holder, name, replacement in replacements:
            setattr(holder, name, replacement)
        sys.dont_write_bytecode = True
        sys.addaudithook(self._audit)
        np.seterr(all="ignore")
        if finding := calls():
            self._record("findings", finding)

    def _record(self, kind: str, name: str) -> None:
        if (kind, name) not in self._recorded:
            self._recorded.add((kind, name))
            os.write(self._report, json.dumps([kind, name]).encode() + b"\n")

    def _note_move(self, _: Any, target: Any, **__: Any) -> None:
        self._record("written", _real_path(target))

    def _open_copy(self, file: Any, mode: str = "r", *arguments: Any, **keywords: Any) -> Any:
        """Open a file as `open` does, but a temporary copy in place of any file that the code writes."""
        if not isinstance(file, int) and not (path := _real_path(file)).startswith(self._scratch):
            if path not in self._copies and set(mode) & set("wax+"):
                copy = os.path.join(self._scratch, str(len(self._copies)))
                # "r+" is the default of np.memmap, and is often used only to read.
                self._record("read" if "r" in mode else "written", path)
                if "w" not in mode and os.path.isfile(path) and os.path.getsize(path) <= _LARGEST_COPY:
                    with self._open(path, "rb") as original, self._open(copy, "wb") as target:
                        shutil.copyfileobj(original, target)
                self._copies[path] = copy
            file = self._copies.get(path, file)
        return self._open(file, mode, *arguments, **keywords)

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Record each file that is opened, and refuse whatever would change something outside this process."""
        if event in _REFUSED:
            raise PermissionError(event)
        if event != "open" or isinstance(arguments[0], int):
            return
        path = _real_path(arguments[0])
        if path.startswith((self._scratch, *_SYSTEM_FOLDERS)):
            return
        if arguments[2] & (os.O_WRONLY | os.O_RDWR | os.O_CREAT):
            self._record("written", path)
            raise PermissionError(path)
        if not is_library_file(path) and not _is_reading_source():
            self._record("read", path)


def _real_path(file: Any) -> str:
    return os.path.realpath(os.fsdecode(file))


def _callers() -> Iterator[FrameType]:
    """Yield the frames of the calls under way, from the innermost outwards, without those of this module."""
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_code is not _Recorder.run.__code__:
        if frame.f_globals is not globals():
            yield frame
        frame = frame.f_back


def _is_reading_source() -> bool:
    """Return whether an import or a traceback lies between the user's code and the call that is under way."""
    for frame in _callers():
        if frame.f_globals.get("__name__") in _SOURCE_READERS:
            return True
        if not is_library_file(frame.f_code.co_filename):
            break
    return False
