"""The [search] table."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, StrictBool, model_validator

from irsmd_dist.core.errors import InputError
from irsmd_dist.results.measures import RANKING_MEASURES
from irsmd_dist.spec.values import Size, Table, one_of, shown, to_positive, whole


def _to_keys(value: Any) -> list[str]:
    keys = [value] if isinstance(value, str) else value
    if not isinstance(keys, list | tuple) or not keys:
        raise InputError(f'must be a list of keys, such as ["gamma0", "lambda0"], not {shown(value)}.')
    return list(map(str, keys))


class SearchTable(Table):
    steps: Annotated[int | None, whole(1000, 10**17)] = None
    seconds: Annotated[float | None, BeforeValidator(to_positive)] = None
    goal: Annotated[str | None, one_of(tuple(RANKING_MEASURES))] = None
    tolerance: Size | None = None
    tune: Annotated[list[str] | None, BeforeValidator(_to_keys)] = None
    theorem1: StrictBool = False
    width: Annotated[int | None, whole(4, 100_000)] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.steps is None) == (self.seconds is None):
            raise InputError("needs one budget: either steps or seconds.")
        return self
