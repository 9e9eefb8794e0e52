"""What `sweep.json` records of a search, so that it can resume."""

from pydantic import BaseModel


class StoredRound(BaseModel):
    iterations: dict[str, int]  # by mirror map
    lanes: int
    to_come: int  # the longer rounds that were to follow
    trims: int = 0  # counts the rounds that seek the edge of the tolerance, between points of the same length
    fresh_paths: int = 0  # if it repeats the best points so far
    cores: int = 1
    spent: float  # of the budget


class StoredSearch(BaseModel):
    problem_id: str
    goal: str
    tolerance: float | None
    rounds: list[StoredRound] = []
