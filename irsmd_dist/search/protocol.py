"""The ask-and-tell interface through which the engine gets its runs, and the simplest search, a grid."""

from typing import Protocol

import pyarrow as pa

from irsmd_dist.planning.points import Run


class Search(Protocol):
    """Anything that chooses a sweep's runs, round by round, from the results of the earlier rounds."""

    @property
    def span(self) -> tuple[float, float]:
        """The fractions of the whole search that are complete before and after the current round."""

    def ask(self) -> list[Run]:
        """Return the runs of the next round, or an empty list when the search is over.

        The engine does not compute again those runs that are stored already.
        """

    def tell(self, runs: pa.Table) -> None:
        """Take in the results of the round last asked for, as rows of the table `runs`."""


class GridSearch:
    """A search that asks for a fixed list of runs, all in one round."""

    span = (0.0, 1.0)

    def __init__(self, runs: list[Run]) -> None:
        self._runs = runs

    def ask(self) -> list[Run]:
        """Return all the grid's runs, or an empty list once their results have come in."""
        return self._runs

    def tell(self, runs: pa.Table) -> None:
        """Mark the grid as finished, whatever its results are."""
        self._runs = []
