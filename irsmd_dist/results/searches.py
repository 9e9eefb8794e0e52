"""What `sweep.json` records of each search: its goal, its parameters' roles, and the plan of each round."""

from enum import Enum
from typing import Any

from pydantic import BaseModel, SerializerFunctionWrapHandler, model_serializer, model_validator

# The fields of a round that `sweep.json` spells differently.
_SPELLING_ON_DISK = {"longer_rounds_left": "to_come", "boundary_number": "trims"}


class RoundKind(Enum):
    """The three kinds of round in a search, which differ in where their points come from."""

    SAMPLING = "sampling"  # new points, drawn around the best points of the round before
    BOUNDARY = "boundary"  # new points whose f should lie just inside or just outside the tolerance
    CONFIRMATION = "confirmation"  # the best points so far, repeated on paths that the search has not seen


class StoredRound(BaseModel):
    """The plan of one round of a search: how many points it runs, for how many steps, and at what cost."""

    iterations: dict[str, int]  # the steps of each run, by mirror map
    lanes: int  # the number of points for each mirror map
    longer_rounds_left: int  # how many rounds of longer runs were planned to follow this round
    boundary_number: int = 0  # 1 in the first boundary round, 2 in the second, and 0 in other kinds of round
    fresh_paths: int = 0  # the number of new paths in a confirmation round, and 0 in other kinds of round
    cores: int = 1
    spent: float  # the steps or seconds that the round takes from the budget

    @property
    def kind(self) -> RoundKind:
        """Whether this is a sampling, a boundary or a confirmation round."""
        if self.fresh_paths:
            return RoundKind.CONFIRMATION
        return RoundKind.BOUNDARY if self.boundary_number else RoundKind.SAMPLING

    @model_validator(mode="before")
    @classmethod
    def _read_spelling_on_disk(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        names = {on_disk: name for name, on_disk in _SPELLING_ON_DISK.items()}
        return {names.get(key, key): value for key, value in fields.items()}

    @model_serializer(mode="wrap")
    def _write_spelling_on_disk(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {_SPELLING_ON_DISK.get(name, name): value for name, value in serialize(self).items()}


class Roles(BaseModel, frozen=True):
    """The names of a method's parameters that a search treats specially, grouped by what they do."""

    step_sizes: tuple[str, ...] = ()  # these multiply a subgradient, so a good value depends on the data's scale
    relative_step_sizes: tuple[str, ...] = ()  # these scale a step that adapts to the data, such as 1/L
    weights_of_h: tuple[str, ...] = ()  # these weigh h against f


# A search that is stored without roles took them from these names, and must keep them to ask for the same runs again.
FORMAT_2_ROLES = Roles(step_sizes=("gamma0",), relative_step_sizes=("step",), weights_of_h=("lambda0", "alpha0"))


class StoredSearch(BaseModel):
    """The record of one search, from which it can resume with the help of its stored runs."""

    problem_id: str
    goal: str
    tolerance: float | None
    rounds: list[StoredRound] = []
    roles: Roles = FORMAT_2_ROLES
