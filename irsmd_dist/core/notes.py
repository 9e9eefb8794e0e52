"""Notes and warnings for the user, such as how a data file was read."""

from dataclasses import dataclass
from typing import Self

from irsmd_dist.core.errors import WARNING


@dataclass(frozen=True)
class Note:
    """Something that the user should know, which does not stop the work.

    A warning is a note about a guess that spoils the result if it is wrong.
    """

    text: str
    is_warning: bool = False

    def __str__(self) -> str:
        """Return the note as it is printed, and as `sweep.json` stores it."""
        return WARNING + self.text if self.is_warning else self.text

    @classmethod
    def parse(cls, printed: str) -> Self:
        """Rebuild a note from its printed form."""
        return cls(printed.removeprefix(WARNING), printed.startswith(WARNING))
