"""Pickle the user's functions together with their modules, for workers that cannot import those modules."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from irsmd_dist.core.errors import InputError


@contextmanager
def pickling_by_value(pickler: Any, modules: Iterable[str]) -> Iterator[None]:
    """Make cloudpickle send the code of these modules, and not just their names, within the `with` block.

    `pickler` is the module cloudpickle, or Ray's own copy of it.
    """
    imported = [sys.modules[name] for name in set(modules) & sys.modules.keys()]
    try:
        for module in imported:
            pickler.register_pickle_by_value(module)
        yield
    finally:
        for module in imported:
            pickler.unregister_pickle_by_value(module)


def pickle_for_workers(pickler: Any, content: Any) -> bytes:
    """Pickle `content` to send it to other processes, or raise InputError if the user's functions in it prevent that.

    `pickler` is the module cloudpickle, or Ray's own copy of it.
    """
    try:
        return pickler.dumps(content)
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(
            f"Your functions cannot be sent to the workers: {error}. They are pickled to reach other processes, so "
            "they must not refer to an open file, a lock or the like. Create such an object inside the function."
        ) from None
