"""The errors that users see as a message without a traceback, and helpers for wording such messages."""

import os
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path


class InputWarning(UserWarning):
    """A warning that the program had to guess how to read the user's input, so the user should check the guess."""


class InputError(ValueError):
    """The error raised for bad input. Its message says where the fault is, what it is, and what to do."""


class SweepError(RuntimeError):
    """The error raised when a sweep (a set of runs) cannot go on, as on a full disk or a lost cluster.

    The runs that have finished are kept.
    """


def printable(text: str) -> str:
    """Replace line breaks and terminal escape codes with spaces, so that the text prints safely on one line."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def as_path(value: object, what: str) -> Path:
    """Convert a value to a Path, or raise an InputError that names the argument `what`."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{what} must be a path, not {type(value).__name__}.")
    return Path(value)


def quoted(names: Iterable[object]) -> str:
    """Join names with commas, each in double quotes."""
    return ", ".join(f'"{name}"' for name in names)


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that suggests the valid choice nearest to a misspelt word, or else lists all choices."""
    valid = list(choices)
    near = get_close_matches(word.lower(), valid, n=1)
    return f'Did you mean "{near[0]}"?' if near else f"Choose from {quoted(valid)}."
