"""Check the form of the key `h` of [problem], which gives the outer objective, without opening any file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from irsmd_dist.core.errors import InputError
from irsmd_dist.spec.own_code import names_code
from irsmd_dist.spec.values import at, check_keys, format_setting, to_whole

# The key that selects each kind of h, with the further keys that may go with it. "value" selects the user's own h.
KINDS = {
    "quadratic": (),
    "validation": ("labels",),
    "tv": (),
    "groups": (),
    "weighted_l1": ("centre",),
    "value": ("subgradient", "prox", "smoothness", "strong_convexity"),
}
# The keys inside `h` whose value may be a file's name.
FILE_KEYS = ("quadratic", "validation", "labels", "groups", "weighted_l1", "centre")


def to_shape(value: Any) -> list[int]:
    """Convert the shape of a signal or a picture, given as one length or several, to a list of positive integers."""
    sizes = value if isinstance(value, list | tuple) else [value]
    if not sizes:
        raise InputError(
            "must be the lengths of a grid's sides, such as [256, 256]. "
            "That is the shape of x as a picture or a signal."
        )
    return [to_whole(size, 1, 10**9) for size in sizes]


def to_h(value: Any) -> Any:
    """Check the form of the setting `h`, which gives the regulariser, without opening any file.

    It may be a dict such as { tv = [8, 8] } for the total variation of an 8 × 8 picture, the user's own Python object,
    or the text "file.py:name" that names such an object.
    """
    if value is None or names_code(value) or hasattr(value, "subgradient"):
        return value
    if isinstance(value, Mapping):
        check_keys(value, [*KINDS, *(key for keys in KINDS.values() for key in keys)])
    kinds = [kind for kind in KINDS if isinstance(value, Mapping) and kind in value]
    if len(kinds) != 1:
        forms = ", ".join(f"{{ {kind} = ... }}" for kind in KINDS if kind != "value")
        raise InputError(f'must be one of {forms}, or your own, as "file.py:name"; not {format_setting(value)}.')
    check_keys(value, [*kinds, *KINDS[kinds[0]]])
    checked = {key: str(item) if isinstance(item, Path) else item for key, item in value.items()}
    if "tv" in value:
        with at("tv"):
            checked["tv"] = to_shape(value["tv"])
    return checked
