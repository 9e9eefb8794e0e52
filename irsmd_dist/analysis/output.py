"""Writing a report or a figure to its file."""

import html
from pathlib import Path, PurePath

from irsmd_dist.core.errors import InputError
from irsmd_dist.results.places import Place, Write, write_atomically

FIGURE_SUFFIXES = (".pdf", ".svg", ".png")


class PagePath(type(Path())):  # type: ignore[misc]
    """The path of an HTML report, which a notebook displays as the page itself.

    The page is shown in an iframe, which keeps its scripts and styles apart from the notebook's.
    """

    def _repr_html_(self) -> str | None:
        if not self.is_file():
            return None
        page = html.escape(self.read_text(encoding="utf-8"))
        return (
            f'<iframe srcdoc="{page}" sandbox="allow-scripts" style="width: 100%; height: 800px; border: 0"></iframe>'
        )


def suffix_of(path: Place) -> str:
    """Return a file name's ending in lower case, such as ".pdf"."""
    return PurePath(path.name).suffix.lower()


def write_output(path: Place, write: Write) -> None:
    """Write a file and put it in place in one step, so that a viewer never reloads half of it.

    `write` is a function that writes the content to the open binary file that it is given.
    """
    try:
        write_atomically(path, write, path.parent, durable=False)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}).") from None
