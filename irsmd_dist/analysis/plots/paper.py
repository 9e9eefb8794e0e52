"""The style of figures for a printed page: one column wide, 8-point type, and readable in grey."""

import io
from collections.abc import Iterator
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from irsmd_dist.analysis.output import FIGURE_SUFFIXES, suffix_of, write_output
from irsmd_dist.analysis.plot_data import COLOURS, AxisScale
from irsmd_dist.core.errors import InputError, printable, quoted
from irsmd_dist.results.places import Place

COLUMN_INCHES = 3.4
# Journals refuse the Type 3 fonts that are the default.
STYLE: Any = {"font.size": 8, "axes.titlesize": 8, "legend.frameon": False, "pdf.fonttype": 42, "ps.fonttype": 42}
STYLE |= {"axes.spines.top": False, "axes.spines.right": False, "text.usetex": False, "legend.fontsize": 7}
_DASHES = ("solid", "dashed", "dashdot", "dotted")
_MARKS = "os^vDPX"


class PaperFigure(Figure):
    """A Matplotlib figure that is always saved with fonts fit for a journal, and displays itself in a notebook."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with rc_context(STYLE):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png", dpi=150)
        return picture.getvalue()

    def write(self, path: Place) -> None:
        """Save the figure as PDF, SVG or PNG, according to the ending of `path`."""
        if (suffix := suffix_of(path)) not in FIGURE_SUFFIXES:
            raise InputError(f"{path}: its ending chooses the format, and must be one of {quoted(FIGURE_SUFFIXES)}.")
        write_output(path, lambda file: self.savefig(file, format=suffix[1:], dpi=300))


def literal(text: str) -> str:
    """Escape the user's text so that Matplotlib prints it as it is.

    Matplotlib reads a formula between dollar signs, and hides a label that starts with an underscore.
    """
    return (" " if text.startswith("_") else "") + printable(text).replace("$", r"\$")


def line_styles() -> Iterator[dict[str, Any]]:
    """Yield a colour, dashes and a marker for each curve. The first 28 can be told apart without colour."""
    for index in range(1000):
        marks = {"marker": _MARKS[index % len(_MARKS)], "markevery": (0.04 * (index % 5), 0.25), "markersize": 3}
        yield marks | {
            "color": COLOURS[index % len(COLOURS)],
            "linestyle": _DASHES[index % len(_DASHES)],
            "linewidth": 1,
        }


def set_axis(panel: Axes, side: str, label: str, scale: AxisScale) -> None:
    """Label a panel's "x" or "y" axis, and make it logarithmic if its values span more than a decade."""
    panel.set(**{f"{side}label": label, f"{side}scale": "log" if scale.log and scale.decades > 1 else "linear"})
    if scale.log and scale.decades > 1:
        axis = panel.xaxis if side == "x" else panel.yaxis
        axis.set_major_locator(LogLocator(numticks=7))
        axis.set_minor_formatter(NullFormatter())


def guide(panel: Axes, side: str, at: float, text: str) -> None:
    """Draw a labelled dotted line across a panel, at one value of its "x" or "y" axis."""
    (panel.axvline if side == "x" else panel.axhline)(at, color="0.45", linewidth=0.6, linestyle=(0, (1, 2)))
    style: dict[str, Any] = {"fontsize": 6.5, "color": "0.3", "textcoords": "offset points"}
    if side == "x":
        panel.annotate(text, (at, 1), (2, 0), xycoords=("data", "axes fraction"), va="top", **style)
    else:
        panel.annotate(text, (0, at), (2, 2), xycoords=("axes fraction", "data"), **style)
