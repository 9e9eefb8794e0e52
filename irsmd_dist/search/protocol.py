"""The ask-and-tell interface through which the engine gets its runs, and the simplest search, a grid."""

from typing import Protocol

import pyarrow as pa

from irsmd_dist.planning.points import Run


class Search(Protocol):
    """Anything that chooses which runs to compute, in rounds (batches of runs), from the earlier rounds' results."""

    @property
    def span(self) -> tuple[float, float]:
        """The fractions of the whole search that are complete before and after the current batch of runs."""

    def ask(self) -> list[Run]:
        """Return the next batch of runs to compute, or an empty list when the search is over.

        The list may include runs whose results are saved already. They are not computed again.
        """

    def tell(self, runs: pa.Table) -> None:
        """Take in the results of the runs that `ask` returned last. `runs` has a row for each run."""


class GridSearch:
    """A search over a grid of settings, which asks for a fixed list of runs, all at once."""

    span = (0.0, 1.0)

    def __init__(self, runs: list[Run]) -> None:
        self._runs = runs

    def ask(self) -> list[Run]:
        """Return all the grid's runs, or an empty list once their results have come in."""
        return self._runs

    def tell(self, runs: pa.Table) -> None:
        """Mark the grid as finished, whatever its results are."""
        self._runs = []
