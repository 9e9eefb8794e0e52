"""What `irsmd_dist.sweep` shows while it runs: Python warnings, and in a notebook a progress bar."""

import html
import sys
import warnings
from typing import Any

from irsmd_dist.core.errors import InputWarning
from irsmd_dist.core.notes import Note
from irsmd_dist.engine.listener import Listener
from irsmd_dist.engine.wording import progress_sentences
from irsmd_dist.results.store import Progress


class _WarningListener(Listener):
    """Receives a running sweep's messages, issues its warnings as Python warnings, and ignores everything else."""

    def note(self, note: Note) -> None:
        if note.is_warning:
            warnings.warn(note.text, InputWarning, stacklevel=5)


class _NotebookBar(_WarningListener):
    """Shows a running sweep's progress as a bar in a Jupyter notebook, in plain HTML that needs no widgets."""

    def __init__(self, handle: Any) -> None:
        self._handle, self._is_shown = handle, False

    def note(self, note: Note) -> None:
        super().note(note)
        self._show(str(note), None)

    def progress(self, progress: Progress) -> None:
        self._show(" ".join(progress_sentences(progress)), progress.fraction)

    def _show(self, text: str, fraction: float | None) -> None:
        """Draw the bar with a text beside it, replacing what was shown. Without a fraction the bar only pulses."""
        value = "" if fraction is None else f' value="{fraction:.3f}"'
        bar = f'<progress{value}></progress> <span class="tex2jax_ignore">{html.escape(text)}</span>'
        draw = self._handle.update if self._is_shown else self._handle.display
        draw({"text/html": bar, "text/plain": text}, raw=True)
        self._is_shown = True


def python_listener() -> Listener:
    """Return the object that shows the messages and progress of a sweep that is started from Python.

    It issues Python warnings, and in a notebook it also draws a progress bar.
    """
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return _NotebookBar(sys.modules["IPython.display"].DisplayHandle())
    return _WarningListener()
