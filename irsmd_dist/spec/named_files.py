"""Find the files whose paths can be put together from the strings in the user's code."""

import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress

_DEEPEST = 4  # levels of folders


def files_named_by(texts: Collection[str], folders: Iterable[str]) -> Iterator[str]:
    """Yield the real path of each file under the folders whose path is made of the texts, apart from Python files.

    Each step of the path must be one text, or two joined. A text that is itself a path counts as its steps, and as a
    further place to start.
    """
    steps = {step for text in texts for step in text.split(os.sep)}
    starts = {os.path.join(folder, text) for folder in folders for text in ("", *texts) if not text or os.sep in text}
    for start in starts:
        yield from _files_under(start, steps, _DEEPEST)


def _files_under(path: str, steps: set[str], depth: int) -> Iterator[str]:
    """Yield `path` if it is a file, or else the files that at most `depth` further steps lead to."""
    if os.path.isfile(path) and not path.endswith(".py"):
        yield os.path.realpath(path)
    elif depth and os.path.realpath(path if os.path.isdir(path) else os.sep) != os.sep:
        with suppress(OSError):
            for name in os.listdir(path):
                if name in steps or any(name[:cut] in steps and name[cut:] in steps for cut in range(1, len(name))):
                    yield from _files_under(os.path.join(path, name), steps, depth - 1)
