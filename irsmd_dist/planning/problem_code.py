"""Find the user's own code in a [problem] table, and take its fingerprint."""

from collections.abc import Iterator, Mapping
from typing import Any

from irsmd_dist.planning.inputs import Inputs
from irsmd_dist.planning.operators import is_operator
from irsmd_dist.planning.rehearsed_calls import rehearsed_calls
from irsmd_dist.spec.fingerprint import Fingerprint
from irsmd_dist.spec.own_code import names_code
from irsmd_dist.spec.problems import CONTENT_KEYS, INPUT_KEYS, MatrixProblemTable, ProblemTable
from irsmd_dist.spec.values import at


def record_code(table: ProblemTable, inputs: Inputs) -> None:
    """Have `inputs` take the fingerprints of a problem's code, before building the problem calls that code."""
    for key, value in _code_settings(table):
        with at(f"[problem] {key}"):
            if key == "h" and isinstance(table, MatrixProblemTable):
                inputs.snapshot(key, value)  # planning/outer.py rehearses it, once the data has given the length of x
            else:
                inputs.code_of(key, value, rehearsed_calls(table, key, value, inputs))


def problem_code(table: ProblemTable, inputs: Inputs) -> Fingerprint:
    """Return the fingerprint of a problem's own loss, h, operator, oracles and scenarios, or {} if it has none.

    For a problem from a factory, `table` is what the factory made. That covers all that the factory's code, its
    arguments and the files that it read can do to a result. Call `record_code` and build the problem first.
    """
    code: Fingerprint = {}
    for key, value in _code_settings(table):
        parts = inputs.code_of(key, value)
        code |= {_unique(name, key, code, digest): digest for name, digest in parts.items()}
    return code


def _code_settings(table: ProblemTable) -> Iterator[tuple[str, Any]]:
    """Yield the key and value of each setting that holds the user's code."""
    in_memory = table.keys_in_memory()
    return ((key, value) for key, value in table if _is_code(table, key, value, key in in_memory))


def _is_code(table: ProblemTable, key: str, value: Any, is_in_memory: bool) -> bool:
    """Return whether a setting is the user's code or another object whose content the problem's id does not cover."""
    if key in INPUT_KEYS:
        return is_operator(value)
    if key in CONTENT_KEYS and names_code(value):
        return True
    is_bundled_h = key == "h" and isinstance(table, MatrixProblemTable) and isinstance(value, Mapping)
    return is_in_memory and key != "arguments" and not (is_bundled_h and "value" not in value)


def _unique(name: str, key: str, code: Fingerprint, digest: str) -> str:
    """Return a part's name, extended by its setting's `key` if another setting has a different part of that name."""
    return name if code.get(name, digest) == digest else f"{name} (of {key})"
