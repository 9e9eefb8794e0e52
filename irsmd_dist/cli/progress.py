"""Showing a sweep's progress on standard error: as a bar on a terminal, and as plain lines elsewhere."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import click
from rich import progress as bars
from rich.console import Console
from rich.table import Column

from irsmd_dist.core.notes import Note
from irsmd_dist.engine.listener import Listener
from irsmd_dist.engine.wording import progress_sentences
from irsmd_dist.results.store import Progress

_LINE_SECONDS = 10  # between two lines of progress, where no bar can be drawn


class _ProgressLines(Listener):
    """Shows a running sweep in plain lines, as suits a log file: each message, and its progress every few seconds."""

    def __init__(self) -> None:
        self._printed_at = time.monotonic()

    def note(self, note: Note) -> None:
        click.secho(str(note), err=True, fg="yellow" if note.is_warning else None)

    def progress(self, progress: Progress) -> None:
        if time.monotonic() - self._printed_at >= _LINE_SECONDS or progress.fraction == 1:
            self._printed_at = time.monotonic()
            click.echo(" ".join(progress_sentences(progress)), err=True)


class _ProgressBar(Listener):
    """Shows a running sweep on a terminal: a progress bar that is kept up to date, with messages printed above it."""

    def __init__(self, bar: bars.Progress) -> None:
        self._bar = bar
        self._task = bar.add_task("Starting the sweep.", total=None)

    def note(self, note: Note) -> None:
        style = "yellow" if note.is_warning else None
        self._bar.console.print(str(note), style=style, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def progress(self, progress: Progress) -> None:
        text = "\n".join(progress_sentences(progress))
        self._bar.update(self._task, total=1, completed=progress.fraction, description=text)


@contextmanager
def progress_display() -> Iterator[Listener]:
    """Provide, within a `with` block, an object that shows a running sweep's messages and progress on stderr.

    It draws a progress bar on a terminal, and prints plain lines elsewhere.
    """
    console = Console(stderr=True)
    if not console.is_interactive:
        yield _ProgressLines()
        return
    # The text wraps, because cutting off a long line would cut its numbers short.
    columns = (
        bars.BarColumn(10),
        bars.TextColumn("{task.description}", markup=False, table_column=Column(overflow="fold")),
    )
    with bars.Progress(*columns, console=console, transient=True) as bar:
        yield _ProgressBar(bar)
