"""Apply overrides, which `--set KEY=VALUE` gives, to the tables of a sweep file before they are validated."""

import glob
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from irsmd_dist.core.errors import InputError
from irsmd_dist.spec.outer import FILE_KEYS
from irsmd_dist.spec.own_code import names_code
from irsmd_dist.spec.problems import INPUT_KEYS

TABLES = ("problem", "grid", "search", "run")

# Keys that cannot be given together. Overriding one removes the others.
_CONFLICTS = {
    ("grid", "delta"): ("a", "b"),
    ("grid", "a"): ("delta",),
    ("grid", "b"): ("delta",),
    ("search", "steps"): ("seconds",),
    ("search", "seconds"): ("steps",),
}
_RUN_KEYS_THAT_CAN_BE_AXES = ("iterations", "seconds", "batch")


def parse_override(text: str) -> tuple[str, Any]:
    """Split the argument KEY=VALUE of the command-line option `--set` into a setting's name and its new value.

    The value is parsed as TOML. A bare word is taken as text, because a shell or `ray submit` may have removed its
    quotes.
    """
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f'--set "{text}": write it as KEY=VALUE, such as run.shards=4.')
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError as error:
        if value[0] in "[{\"'":
            raise InputError(f'--set "{text}": the value is not valid TOML ({error}).') from None
        if re.fullmatch(r"[-+\d.eE_ ]+(,[-+\d.eE_ ]+)+", value):
            raise InputError(f'--set "{text}": write a list as [{value}], and a decimal point as a point.') from None
        return key, value


def with_override(tables: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    """Return a copy of `tables`, a sweep file parsed into nested dicts, in which one setting has a new value.

    `key` names the section and the setting, joined by a dot, as in "run.seed".
    """
    section, *keys = key.split(".")
    if section not in TABLES or not keys:
        raise InputError(f'--set {key}: a key starts with "problem.", "grid.", "search." or "run.".')
    if isinstance(value, str) and (_takes_file_name(section, keys) or names_code(value)):
        value = _prefer_current_folder(value)

    def overridden(table: Any) -> Any:
        """Return one table with the new value, and without the keys that conflict with it."""
        return _with_value(_without_keys(table, _CONFLICTS.get((section, keys[0]), ())), keys, value)

    def without_axis(grid: Any) -> Any:
        """Return one grid without its axis for the overridden key, since that axis would win over the override."""
        if section == "run" and keys[0] in _RUN_KEYS_THAT_CAN_BE_AXES:
            return _without_keys(grid, keys[:1])
        if section == "problem" and isinstance(grid, Mapping):
            return {**grid, "problem": _without_keys(grid.get("problem", {}), keys[:1])}
        return grid

    if section == "grid":
        return tables | {"grid": _change_each_grid(tables.get("grid", {}), overridden)}
    changed = tables | {section: overridden(tables.get(section, {}))}
    if "grid" in tables:
        changed["grid"] = _change_each_grid(tables["grid"], without_axis)
    return changed


def _takes_file_name(section: str, keys: list[str]) -> bool:
    """Return whether text given for a setting of a sweep file is the name of a file.

    The setting "problem.h.groups", say, comes as the `section` "problem" and the `keys` ["h", "groups"]. A parameter of
    a method that the user wrote never names a file, whatever it is called.
    """
    is_of_problem = "problem" in (section, keys[0])
    return keys[-1] == "x0" or (is_of_problem and keys[-1] in (*INPUT_KEYS, *FILE_KEYS))


def _prefer_current_folder(name: str) -> str:
    """Make a file's name absolute if the current folder has such a file, as someone typing in a shell expects.

    Otherwise the name is returned unchanged, and is later looked for beside the sweep file. It may have wildcards, lack
    its suffix, or end in ":NAME" to select something inside the file.
    """
    stem = name
    if not glob.glob(name) and "://" not in name:
        stem = name.rpartition(":")[0] or name
    return str(Path.cwd() / name) if stem and (glob.glob(stem) or glob.glob(f"{stem}.*")) else name


def _change_each_grid(grids: Any, change: Callable[[Any], Any]) -> Any:
    """Return `change(grid)` for a sweep file's one grid of settings to try, or a list of these if it has several."""
    return [change(grid) for grid in grids] if isinstance(grids, list | tuple) else change(grids)


def _with_value(table: Any, keys: list[str], value: Any) -> Any:
    """Return a copy of nested dicts in which table[keys[0]][keys[1]]... is `value`."""
    table = table if isinstance(table, Mapping) else {}
    return {**table, keys[0]: _with_value(table.get(keys[0]), keys[1:], value) if keys[1:] else value}


def _without_keys(table: Any, keys: Any) -> Any:
    """Return a copy of a dict without these keys. Anything but a dict is returned as it is, to be refused later."""
    return {key: value for key, value in table.items() if key not in keys} if isinstance(table, Mapping) else table
