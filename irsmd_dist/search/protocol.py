"""A search chooses runs, round by round, from the results of those before."""

from typing import Protocol

import pyarrow as pa

from irsmd_dist.planning.points import Run


class Search(Protocol):
    @property
    def span(self) -> tuple[float, float]:
        """The shares of all its work that are done before and after the round last asked for."""

    def ask(self) -> list[Run]:
        """The next round, or nothing at the end. Runs that are stored already are not computed again."""

    def tell(self, runs: pa.Table) -> None:
        """The rows of `runs` for the whole round."""


class GridSearch:
    """The search that has one round."""

    span = (0.0, 1.0)

    def __init__(self, runs: list[Run]) -> None:
        self._runs = runs

    def ask(self) -> list[Run]:
        return self._runs

    def tell(self, runs: pa.Table) -> None:
        self._runs = []
