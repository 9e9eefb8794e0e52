"""What `sweep.json` records of each search: its goal, its parameters' roles, and the plan of each round."""

from enum import Enum
from typing import Any

from pydantic import BaseModel, SerializerFunctionWrapHandler, model_serializer, model_validator

# The fields of a round that `sweep.json` spells differently.
_SPELLING_ON_DISK = {"longer_rounds_left": "to_come", "boundary_number": "trims"}


class RoundKind(Enum):
    """The three kinds of round (batch of runs) in an automatic search for a method's best settings.

    A sampling round draws new settings near the best so far. A confirmation round repeats the best settings on fresh
    random samples. A boundary round tries settings whose loss f should be about as far above its minimum as the user
    tolerates, because the regulariser h can be lowest there.
    """

    SAMPLING = "sampling"  # new points, drawn around the best points of the round before
    BOUNDARY = "boundary"  # new points whose f should lie just inside or just outside the tolerance
    CONFIRMATION = "confirmation"  # the best points so far, repeated on paths that the search has not seen


class StoredRound(BaseModel):
    """The plan of one round (batch of runs) of an automatic search for a method's best settings.

    It says how many settings are tried, for how many steps, and how much of the search's budget that takes.
    """

    iterations: dict[str, int]  # the steps of each run, by mirror map
    lanes: int  # the number of points for each mirror map
    longer_rounds_left: int  # how many rounds of longer runs were planned to follow this round
    boundary_number: int = 0  # 1 in the first boundary round, 2 in the second, and 0 in other kinds of round
    fresh_paths: int = 0  # the number of new paths in a confirmation round, and 0 in other kinds of round
    cores: int = 1
    spent: float  # the steps or seconds that the round takes from the budget

    @property
    def kind(self) -> RoundKind:
        """What this batch of runs is for, within an automatic search for a method's best settings.

        It samples new settings, repeats the best ones to confirm them, or tries to lower the regulariser h by letting
        the loss f rise as far as the user tolerates.
        """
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
    """The names of a method's parameters that are step sizes, and of those that weigh the regulariser against the loss.

    Automatic tuning needs to know them: a good step size, for example, depends on the scale of the data.
    """

    step_sizes: tuple[str, ...] = ()  # these multiply a subgradient, so a good value depends on the data's scale
    relative_step_sizes: tuple[str, ...] = ()  # these scale a step that adapts to the data, such as 1/L
    weights_of_h: tuple[str, ...] = ()  # these weigh h against f


# A search that is stored without roles took them from these names, and must keep them to ask for the same runs again.
FORMAT_2_ROLES = Roles(step_sizes=("gamma0",), relative_step_sizes=("step",), weights_of_h=("lambda0", "alpha0"))


class StoredSearch(BaseModel):
    """The record of one automatic search for good settings: its goal, and the plan of each batch of runs so far.

    With this record and the stored runs, an interrupted search can resume.
    """

    problem_id: str
    goal: str
    tolerance: float | None
    rounds: list[StoredRound] = []
    roles: Roles = FORMAT_2_ROLES
