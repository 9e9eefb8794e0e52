"""Notes and warnings for the user, such as how a data file was read."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass

from irsmd_dist.core.errors import InputWarning


@dataclass(frozen=True)
class Note:
    """A message that the user should see, but which does not stop the work, such as how a data file was read.

    `is_warning` marks a message about a guess that spoils the result if it is wrong.
    """

    text: str
    is_warning: bool = False

    def __str__(self) -> str:
        """Return the message as it is printed and saved with the results: a warning starts with "Warning: "."""
        return f"Warning: {self.text}" if self.is_warning else self.text


def warnings_among(notes: Iterable[Note]) -> list[Note]:
    """Return the notes that are warnings, each once and in their order."""
    return [note for note in dict.fromkeys(notes) if note.is_warning]


def warn_of(notes: Iterable[Note]) -> None:
    """Issue a Python `InputWarning` for each distinct note that is a warning, and ignore the other notes.

    This is for the functions of the Python interface, which print nothing.
    """
    for note in warnings_among(notes):
        warnings.warn(note.text, InputWarning, stacklevel=3)
