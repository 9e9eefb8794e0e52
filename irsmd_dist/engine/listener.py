"""The interface through which a running sweep tells its user what is happening."""

from irsmd_dist.core.notes import Note
from irsmd_dist.results.store import Progress


class Listener:
    """A receiver for a sweep's messages and progress. This base class ignores both, and subclasses show them."""

    def note(self, note: Note) -> None:
        """Receive a note or a warning for the user."""

    def progress(self, progress: Progress) -> None:
        """Receive the latest snapshot of the sweep's progress. One comes about twice a second."""
