"""Read the functions and constants that the user's own h or loss must or may have."""

from typing import Any

from irsmd_dist.core.errors import InputError
from irsmd_dist.spec.values import at, to_nonnegative


def required_functions(own: Any, *names: str) -> list[Any]:
    """Return the named functions of `own`, a regulariser or loss that the user wrote, or raise InputError."""
    if missing := [name for name in names if not callable(getattr(own, name, None))]:
        raise InputError(f'needs a function "{missing[0]}". Give an object or a dict with {" and ".join(names)}.')
    return [getattr(own, name) for name in names]


def declared_constant(own: Any, name: str) -> float | None:
    """Return a constant, such as `smoothness`, of a regulariser or loss that the user wrote, or None if absent."""
    value = getattr(own, name, None)
    with at(name):
        return None if value is None else to_nonnegative(value)
