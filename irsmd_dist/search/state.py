"""The state of one search between two rounds.

The state is never stored. A search that resumes builds it again by replaying its stored rounds.
"""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import pandas as pd

from irsmd_dist.planning.points import Point
from irsmd_dist.search.sampler import ToleranceBracket


class SearchPhase(Enum):
    """The stage that automatic tuning has reached: still drawing new settings, finishing, done or failed.

    It decides what kind of runs can come next.
    """

    HALVING = auto()  # sampling rounds, with ever longer runs of ever fewer points
    FINISHING = auto()  # the longest planned runs have given a result, so boundary and confirmation rounds may follow
    DONE = auto()  # the budget pays for no further round
    FAILED = auto()  # every run of a round failed: the user's code is at fault, and other settings will not mend it


class Candidate(NamedTuple):
    """A choice of settings (`point`) that tuning tries, with the name of the mirror map that it was proposed for."""

    mirror: str
    point: Point

    @property
    def iterations(self) -> int:
        """The number of steps in each run with these settings."""
        return self.point.lockstep.iterations


@dataclass
class SearchState:
    """What tuning has learnt from its finished batches of runs, and needs in order to plan the next batch."""

    mirrors: list[str]  # the mirror maps that are still being tried, the most promising first
    seconds_per_step: dict[str, float]  # by mirror map; an estimate, unless the search goes by the clock
    seconds_a_round: float = 0.0  # what a round costs besides its steps; measured only in a search by the clock
    phase: SearchPhase = SearchPhase.HALVING
    rounds_done: int = 0
    tried: dict[str, Candidate] = field(default_factory=dict)  # the points of all finished rounds, by id
    means: pd.DataFrame = field(default_factory=pd.DataFrame)  # `point_means` of those with a result on all paths
    finalists: list[Candidate] = field(default_factory=list)  # what a confirmation round would repeat, the best first
    bracket: ToleranceBracket | None = None  # where a boundary round would look

    @property
    def is_over(self) -> bool:
        """Whether the search will ask for no more runs."""
        return self.phase in (SearchPhase.DONE, SearchPhase.FAILED)
