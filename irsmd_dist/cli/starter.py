"""Write a first sweep file for a data set, with the label, loss and scaling chosen from the data."""

import json
import os
import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from irsmd_dist.cli.starter_tables import MU_H, grid_tables, search_tables
from irsmd_dist.core.errors import printable
from irsmd_dist.core.notes import Note, warnings_among
from irsmd_dist.data.columns.cells import factorize, format_list, format_value, normalize_name
from irsmd_dist.data.columns.statistics import MAX_CLASSES, sorted_labels
from irsmd_dist.data.dataset import Dataset, Scan, open_dataset
from irsmd_dist.data.guessing.roles import LABEL_NAMES, UnusableColumn
from irsmd_dist.data.options import EACH, DataOptions
from irsmd_dist.problems.losses import LOSSES

PLACEHOLDER = "FILL IN"
_FEW_VALUES = 20  # a column with at most this many distinct values may hold classes


@dataclass
class Starter:
    """Builds the configuration file, in TOML, that the command `irsmd init` prints to get a user started on a data set.

    It looks at the data to choose each option of the file's [problem] section that the user did not give, such as the
    loss. An option that only the user can choose is written as "FILL IN". Internally that option gets a provisional
    value, so that the others can be worked out.
    """

    data: str
    labels: str | None
    loss: str | None
    values: dict[str, Any]  # the keys of DataOptions that have been given or chosen
    grid: bool = False
    comments: dict[str, str] = field(default_factory=dict)
    open_keys: list[str] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)  # the reader's warnings

    def text(self) -> str:
        """Read the data, and return the text of a TOML file that configures a sweep on it.

        Afterwards `open_keys` lists the options that the user must still fill in.
        """
        while True:
            try:
                return self._render(self._choose_all())
            except UnusableColumn as error:
                self._choose(
                    "drop",
                    [*self.values.get("drop", []), error.key],
                    "These columns are left out, because they look like ids, dates or amounts with units.",
                )

    def _choose(self, key: str, value: Any, comment: str) -> None:
        """Set an option in the [problem] section of the TOML file being built, with the comment to write above it."""
        self.values[key], self.comments[key] = value, comment

    def _leave_open(self, key: str, provisional: Any, comment: str) -> None:
        """Mark an option of the TOML file being built as one that the user must fill in.

        Meanwhile it has the value `provisional`, so that other options can be chosen. `comment` is written above it.
        """
        self._choose(key, provisional, comment)
        self.open_keys.append(key)

    def _scan(self) -> Scan:
        """Read the user's data once to gather statistics, from which options such as the loss and scaling are chosen.

        The options chosen so far are applied. Missing values and any number of classes are accepted.
        """
        options = DataOptions(**{"missing": "mean", **self.values})
        return Scan(self.data, options, True, Path.cwd(), self.labels, None)

    def _open_dataset(self) -> Dataset:
        """Read and check the user's data with the options chosen so far, just as `irsmd sweep` later will."""
        options, classify = DataOptions(**self.values), LOSSES[self.loss or "hinge"].classifies
        return open_dataset(self.data, options, classify=classify, base=Path.cwd(), labels=self.labels)

    def _choose_all(self) -> Dataset:
        """Choose the label, loss, scaling and other options that the user did not give, and open the data with them."""
        scan = self._scan()
        if "label" not in self.values and self._choose_label(scan):
            scan = self._scan()
        if "loss" not in self.comments:
            self._choose_loss(scan)
        statistics = scan.statistics
        if "missing" not in self.values and (incomplete := statistics.filled + statistics.dropped):
            self._leave_open(
                "missing",
                "mean",
                f'Rows with a missing value: {incomplete:,}. "drop" leaves those rows out. '
                '"mean" or "zero" fills in the missing values.',
            )
        max_abs = statistics.max_abs[statistics.max_abs > 0]
        if "scale" not in self.values and len(max_abs):
            # In sparse data rare features are small, and scaling them up would only add noise.
            uneven = max_abs.max() > 2 or (max_abs.max() if statistics.sparse else max_abs.min()) < 0.05
            sizes = f"The columns' largest absolute values range from {max_abs.min():.5g} to {max_abs.max():.5g}."
            self._choose("scale", "max-abs" if uneven else "none", f'{sizes} "max-abs" rescales them all to 1.')
        if "intercept" not in self.values:
            self._choose(
                "intercept",
                not statistics.sparse,
                "Whether to add a column of ones. The regulariser h penalises its weight like any other.",
            )
        return self._open_dataset()

    def _choose_label(self, scan: Scan) -> bool:
        """Choose the column to predict, or leave it for the user to fill in if several columns are likely.

        `scan` holds the statistics from a first reading of the data. Returns True if the data must be read again,
        because the column that is provisionally chosen is not the one that `scan` used.
        """
        layout, first_rows = scan.draft.layout, scan.first_frame
        if layout is None or layout.label is None:
            return False
        keys = {j: layout.names[j] if layout.names else j + 1 for j in range(layout.count)}
        labels = scan.statistics.labels
        alternatives = []
        if normalize_name(layout.name(layout.label)) not in LABEL_NAMES and len(labels) != 2:
            first = min(set(keys) - set(layout.dropped))
            numeric = not any(isinstance(label, str) for label in labels)
            alternatives = [
                j
                for j in dict.fromkeys([first, *(layout.text if numeric else [])])
                if j != layout.label
                and 2
                <= len(factorize(first_rows.column(j), first_rows.number_format).values)
                <= min(_FEW_VALUES, len(first_rows) / 2)
            ]
        if not alternatives:
            # Once the label is given as a key, the reader stops warning that it was a guess.
            self.warnings = warnings_among(scan.notes)
            self._choose("label", keys[layout.label], "The column to predict, by name or by position from 1.")
            return False
        choices = format_list([layout.key(j) for j in [*alternatives, layout.label]])
        self._leave_open("label", keys[alternatives[0]], f"The column to predict. The likely columns are {choices}.")
        return True

    def _choose_loss(self, scan: Scan) -> None:
        """Choose the hinge loss if the labels look like classes, and otherwise the squared loss.

        `scan` holds the statistics from a first reading of the data. A loss that the user gave is kept. For more than
        two classes, this also sets the option `classes`, which says which of them to tell apart.
        """
        labels, layout = sorted_labels(scan.statistics.labels), scan.draft.layout
        has_words = any(isinstance(label, str) for label in labels)
        few = 2 < len(labels) <= _FEW_VALUES and all(isinstance(label, int) for label in labels)
        # A few whole numbers are grades if the column has a name like "quality", and otherwise classes.
        named = layout and layout.names and layout.label is not None and layout.name(layout.label)
        classes = has_words or len(labels) <= 2 or (few and (not named or normalize_name(named) in LABEL_NAMES))
        self.loss = self.loss or ("hinge" if classes or "classes" in self.values else "squared")
        self.comments["loss"] = 'Use "hinge" or "logistic" to predict a class, and "squared" to predict a number.'
        if "classes" in self.values or len(labels) <= 2:
            return
        subject = f"labels of {format_value(self.values['label'])}" if "label" in self.values else "labels"
        choice = (
            'List two classes to tell apart, or one to set against the rest. "each" fits a model for every class. '
            f"The {subject} are {scan.statistics.describe_labels()}."
        )
        if LOSSES[self.loss].classifies and len(labels) <= max(_FEW_VALUES, min(MAX_CLASSES, scan.statistics.rows / 2)):
            self._choose("classes", EACH, choice)
        elif LOSSES[self.loss].classifies:
            self._leave_open("classes", [labels[0]], choice)
        elif few:
            self.comments["loss"] += f" To classify, add a key such as classes = [{labels[0]}, {labels[-1]}]."

    def _line(self, key: str, value: Any) -> str:
        """Write one option as the TOML line `key = value`, below its comment.

        An option that is left for the user to choose gets the value "FILL IN".
        """
        if key in self.open_keys:
            value = [PLACEHOLDER] if key == "classes" else PLACEHOLDER
        return toml_comment(self.comments.get(key, "")) + f"{key} = {toml_value(value)}\n"

    def _render(self, data: Dataset) -> str:
        """Return the text of the TOML file that configures a sweep on `data`, once all its options have been chosen."""
        assert self.loss
        self.warnings = warnings_among(self.warnings + data.notes)
        tables = grid_tables(data, self.loss) if self.grid else search_tables(data)
        if self.open_keys:
            options = " ".join(f"--{key} ..." for key in self.open_keys)
            head = toml_comment(
                f'Not ready yet: replace each "{PLACEHOLDER}" below. Or run irsmd init again with {options}, '
                "which also adapts the other keys to your choices."
            )
        else:
            storage = "sparse" if data.sparse else "dense"
            head = toml_comment(f"{data.name}: {data.rows:,} rows, {data.columns:,} features, {storage}.")
            head += "".join(toml_comment(str(note)) for note in dict.fromkeys(data.notes + self.warnings))
        order = {key: place for place, key in enumerate(DataOptions.model_fields)}
        keys = {"data": _absolute(self.data)} | ({"labels": _absolute(self.labels)} if self.labels else {})
        keys |= {"loss": self.loss} | {key: self.values[key] for key in sorted(self.values, key=order.__getitem__)}
        problem = "".join(self._line(key, value) for key, value in keys.items())
        return f"""{head}
[problem]
{problem}# Among the models x with the least loss f, find the one with the least regulariser
# h = mu_h/2 * |x|_2^2 + |x|_1.
mu_h = {MU_H}
# To score each run on held-out data too, name its file:
# test = "FILE"

{tables}"""


def _absolute(source: str) -> str:
    """Make a local path absolute, and return a URI or "sklearn:NAME" unchanged.

    The path goes into a printed configuration file. A relative one would depend on where the user saves that file.
    """
    if source.startswith("sklearn:") or "://" in source:
        return source
    return Path(os.path.abspath(os.path.expanduser(source))).as_posix()


def toml_value(value: Any) -> str:
    """Format a string, number, Boolean or list as a TOML value."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_comment(text: str) -> str:
    """Format text as wrapped lines of TOML comment."""
    return "".join(f"# {line}\n" for line in textwrap.wrap(printable(text), 108, break_on_hyphens=False))
