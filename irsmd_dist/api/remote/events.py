"""How a sweep in another process reports back: as marked lines of JSON, among whatever else that process prints.

There are four events: a `Note`, a `Progress`, a `Failure`, and the ids of the runs once the sweep has finished.
"""

import json
import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict

from irsmd_dist.core.errors import InputError, SweepError, printable
from irsmd_dist.core.notes import Note
from irsmd_dist.engine.failures import Failure, FailureKind
from irsmd_dist.engine.listener import Listener
from irsmd_dist.results.store import NodesUsed, Progress

Event = Note | Progress | Failure | set[str]

_MARK = "@irsmd "  # starts each line that holds an event
# Two progress events are this share of the time so far apart, because a job's whole log is fetched at each look.
_PROGRESS_SHARE = 0.01


def encode_event(event: Event) -> str:
    """Convert a sweep's message, progress, error or final run ids to a line of JSON for another process to read.

    The line starts with a fixed mark, which tells it from other output.
    """
    match event:
        case Note():
            pair: list[object] = ["note", asdict(event)]
        case Progress():
            pair = ["progress", event.model_dump()]
        case Failure():
            pair = ["failure", {"kind": event.kind, "message": event.message}]
        case _:
            pair = ["done", sorted(event)]
    return _MARK + json.dumps(pair)


def decode_event(line: str) -> Event | None:
    """Return the message, progress, error or final run ids that a line printed by a sweep's process carries.

    Return None for a line that `encode_event` did not make.
    """
    if not line.startswith(_MARK):
        return None
    try:
        match json.loads(line.removeprefix(_MARK)):
            case ["note", {"text": text, "is_warning": is_warning}]:
                return Note(text, is_warning)
            case ["progress", fields]:
                return Progress.model_validate(fields)
            case ["failure", {"kind": kind, "message": message}]:
                return Failure(FailureKind(kind), message)
            case ["done", run_ids]:
                return set(run_ids)
    except ValueError:
        pass  # another writer's output fell into the line
    return None


class EventWriter(Listener):
    """Prints a sweep's messages, progress and result as lines of JSON, for another process to read."""

    def __init__(self) -> None:
        self._began = self._written_at = time.monotonic()

    def note(self, note: Note) -> None:
        _print_event(note)

    def progress(self, progress: Progress) -> None:
        now = time.monotonic()
        if now - self._written_at >= _PROGRESS_SHARE * (now - self._began) or progress.fraction == 1:
            self._written_at = now
            _print_event(progress.model_copy(update={"nodes": NodesUsed()}))  # a large cluster's ids fill a log

    def run_and_report(self, sweep: Callable[[], set[str]]) -> int:
        """Call `sweep`, print the run ids it returns or its error as a line of JSON, and return the exit status."""
        try:
            _print_event(sweep())
        except (InputError, SweepError, MemoryError) as error:
            _print_event(Failure.from_exception(error))
            return 1
        except KeyboardInterrupt:
            return 130
        return 0


def _print_event(event: Event) -> None:
    """Print a sweep's message, progress or result as JSON on its own line, even after an unfinished line."""
    print(f"\n{encode_event(event)}\n", end="", flush=True)


class EventReader:
    """Reads what a sweep in another process prints, and passes its messages and progress on to be shown here."""

    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self._ending: Failure | set[str] | None = None
        self._last_output: deque[str] = deque(maxlen=3)  # lines that were no events, to explain a crash

    def read_line(self, line: str) -> None:
        """Handle one line printed by the sweep's process: pass on a message or progress, or remember how it ended."""
        match event := decode_event(line):
            case Note():
                self._listener.note(event)
            case Progress():
                self._listener.progress(event)
            case Failure() | set():
                self._ending = event
            case None if line.strip():
                self._last_output.append(printable(line.strip()[:300]))

    def run_ids(self, crash_message: str) -> set[str]:
        """Return the ids of the sweep's runs once its process has ended, or raise the error that the sweep reported.

        If the process ended without reporting either, raise a SweepError that starts with `crash_message`.
        """
        if isinstance(self._ending, Failure):
            raise self._ending.as_exception()
        if self._ending is None:
            raise SweepError(f"{crash_message} Its last output: {' | '.join(self._last_output) or 'none'}.")
        return self._ending
