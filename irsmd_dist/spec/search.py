"""The [search] table of a sweep file, checked."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, StrictBool, model_validator

from irsmd_dist.core.errors import InputError
from irsmd_dist.results.measures import RANKING_MEASURES
from irsmd_dist.spec.values import CheckedTable, NonNegative, format_setting, one_of, to_positive, whole_number


def _to_keys(value: Any) -> list[str]:
    """Convert the setting `tune`, which names one parameter to tune or several, to a list of names."""
    keys = [value] if isinstance(value, str) else value
    if not isinstance(keys, list | tuple) or not keys:
        raise InputError(f'must be a list of keys, such as ["gamma0", "lambda0"], not {format_setting(value)}.')
    return list(map(str, keys))


class SearchTable(CheckedTable):
    """The [search] section of a sweep file, which asks for a method's settings to be tuned automatically.

    It gives the steps or seconds to spend, the measure to minimise, and the parameters to tune. docs/search.md
    describes each setting.
    """

    steps: Annotated[int | None, whole_number(1000, 10**17)] = None
    seconds: Annotated[float | None, BeforeValidator(to_positive)] = None
    goal: Annotated[str | None, one_of(RANKING_MEASURES)] = None
    tolerance: NonNegative | None = None
    tune: Annotated[list[str] | None, BeforeValidator(_to_keys)] = None
    theorem1: StrictBool = False
    width: Annotated[int | None, whole_number(4, 100_000)] = None

    @property
    def by_clock(self) -> bool:
        """Whether the budget for tuning is given in seconds, and not in steps of the method."""
        return self.seconds is not None

    @property
    def budget(self) -> float:
        """The number of steps or of seconds that each search (the tuning of one method on one problem) may spend."""
        return float(self.steps or self.seconds or 0)

    @model_validator(mode="after")
    def _check_one_budget(self) -> Self:
        if (self.steps is None) == (self.seconds is None):
            raise InputError(
                "needs one budget: either steps or seconds. Give exactly one of them to limit the tuning, as in "
                "seconds = 60."
            )
        return self
