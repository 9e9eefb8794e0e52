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
    """A listener that prints each note, and a line of progress every few seconds, as suits a log file."""

    def __init__(self) -> None:
        self._printed_at = time.monotonic()

    def note(self, note: Note) -> None:
        click.secho(str(note), err=True, fg="yellow" if note.is_warning else None)

    def progress(self, progress: Progress) -> None:
        if time.monotonic() - self._printed_at >= _LINE_SECONDS or progress.fraction == 1:
            self._printed_at = time.monotonic()
            click.echo(" ".join(progress_sentences(progress)), err=True)


class _ProgressBar(Listener):
    """A listener that keeps a progress bar up to date on a terminal, and prints notes above the bar."""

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
    """Provide a listener that shows a sweep's notes and progress on standard error, within a `with` block."""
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
