"""Gather totals over all the rows of a data set, and derive its final encoding and the user's notes from them."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from irsmd_dist.core.errors import InputError
from irsmd_dist.core.notes import Note
from irsmd_dist.data import limits
from irsmd_dist.data.columns.cells import (
    MISSING_NUMBER,
    Factorized,
    NumberFormat,
    format_list,
    format_value,
    normalize_name,
)
from irsmd_dist.data.columns.encoding import Classes, Encoding
from irsmd_dist.data.columns.transform import ParsedRows
from irsmd_dist.data.formats.frames import MatrixFrame
from irsmd_dist.data.guessing.roles import UnusableColumn
from irsmd_dist.data.options import EACH, DataOptions, Label

# No more distinct labels than this are counted. So many cannot be classes, and counting them would fill the memory.
_MAX_LABELS_COUNTED = 10_000
MAX_CLASSES = 1000
# A number with a unit or a comparison sign, such as "12kg" or "<5".
_QUANTITY = re.compile(r"[<>~≤≥≈]?=? ?[+-]?[.,]?\d[\d.,]*+(?:[dD][+-]?\d+| ?[^\d\s]{0,6})")


def sorted_labels(labels: Iterable[Label]) -> list[Label]:
    """Sort labels: numbers by size first, then text alphabetically."""
    return sorted(labels, key=lambda v: (1, 0, v.casefold(), v) if isinstance(v, str) else (0, v, "", ""))


def chosen_classes(options: DataOptions, exact: bool = False) -> Classes | None:
    """Return the positive and negative class that the user chose with `classes`, or None if the key is not set.

    With `exact`, "01" and "1" are different labels.
    """
    if options.classes is None:
        return None
    if options.classes == EACH:
        return Classes(positive="", chosen=True, each=[])
    number_format = NumberFormat()
    from_text = number_format.exact_label if exact else number_format.canonical_label
    labels = sorted_labels(
        {from_text(v.strip()) if isinstance(v, str) else number_format.canonical_label(v) for v in options.classes}
    )
    if len(labels) < len(options.classes):
        raise InputError(f"classes names the label {format_value(labels[0])} twice.")
    return Classes(positive=labels[-1], negative=labels[0] if len(labels) == 2 else None, chosen=True)


class DataStatistics:
    """Running totals over a data set's rows, from which it is decided how to turn the rows into numeric features.

    They are each numeric column's sum and largest absolute value, and counts of the class labels, of the values in each
    text column, and of missing values. The memory needed grows with the number of columns, never with the number of
    rows.
    """

    def __init__(self, name: str, encoding: Encoding) -> None:
        self.name, self.layout = name, encoding.layout
        self.rows = 0  # the rows that are kept
        self.other_classes = 0  # rows left out because their class was not chosen
        self.dropped = 0  # rows left out because of a missing value
        self.filled = 0  # rows kept in spite of a missing value
        self.entries = 0  # non-zeros in the numeric columns
        self.unknown_entries = 0  # LIBSVM entries beyond the width of the training data
        self.width, self.has_index_zero, self.sparse, self.is_libsvm = 0, False, False, False
        # For each numeric column, over the rows that are kept:
        self.max_abs = np.zeros(0)
        self.sums: np.ndarray | float = 0.0
        self.missing_counts: np.ndarray | int = 0
        self.labels: Counter[Label] = Counter()  # counted over all rows, kept or not
        self.kept_labels: Counter[Label] = Counter()
        self.categories: list[Counter[Label]] = [Counter() for _ in (self.layout.text if self.layout else [])]
        self.unknown_columns: dict[str, None] = {}
        self.saved_index: dict[str, None] = {}  # the columns passed over as a row index when matching by position
        self.may_start_with_index = False
        self.misplaced_numbers: tuple[str, ...] = ()  # see ColumnPositions
        self.respelt: dict[Label, Label] = {}  # the training class or category that each other spelling was taken for

    def add(self, rows: ParsedRows) -> None:
        """Add one chunk of a data set's rows to the running sums, maxima and counts."""
        keep, numbers = rows.keep, rows.numbers
        kept = int(keep.sum())
        self.rows += kept
        self.other_classes += int((~rows.wanted).sum())
        self.dropped += int((rows.wanted & ~keep).sum())
        self.filled += int((rows.incomplete & keep).sum())
        self.unknown_entries += rows.unknown_entries
        self.unknown_columns.update(dict.fromkeys(rows.unknown_columns))
        self.saved_index.update(dict.fromkeys(map(rows.frame.key, rows.columns.saved_index)))
        self.may_start_with_index |= rows.columns.may_start_with_index
        self.misplaced_numbers = self.misplaced_numbers or rows.columns.misplaced_numbers
        self.respelt |= rows.respelt
        self.is_libsvm |= isinstance(rows.frame, MatrixFrame) and rows.frame.is_libsvm
        self.width = max(self.width, numbers.shape[1])
        if self.width > len(self.max_abs):
            # Leave room to grow: in text data, new words get ever higher indices all through the file.
            grown = np.zeros(max(self.width, min(2 * len(self.max_abs), limits.COLUMNS + 1)))
            grown[: len(self.max_abs)] = self.max_abs
            self.max_abs = grown
        if isinstance(numbers, np.ndarray):
            is_missing = np.isnan(numbers[keep])
            values = np.where(is_missing, 0.0, numbers[keep])
            with np.errstate(over="ignore", invalid="ignore"):
                self.sums += values.sum(axis=0)
            self.missing_counts += is_missing.sum(axis=0)
            np.maximum(self.max_abs, np.abs(values).max(axis=0, initial=0), out=self.max_abs)
        else:
            self.sparse = True
            self.has_index_zero |= numbers.indices.min(initial=1) == 0
            numbers = numbers if kept == len(keep) else numbers[keep]
            values = numbers.data
            np.maximum.at(self.max_abs, numbers.indices, np.abs(values))
        self.entries += int(np.count_nonzero(values))

        if isinstance(rows.labels, Factorized):
            for counter, mask in ((self.labels, np.ones_like(keep)), (self.kept_labels, keep)):
                for label, count in rows.labels.counts(mask):
                    if label in counter or len(counter) < _MAX_LABELS_COUNTED:
                        counter[label] += count
        for position, (counter, text) in enumerate(zip(self.categories, rows.texts, strict=True)):
            for value, count in text.counts(keep):
                counter[value] += count
            if len(counter) > limits.CATEGORIES:
                cause = f"the column has more than the limit of {limits.CATEGORIES:,} different values"
                raise self._unusable_column_error(position, cause, "")

    def _unusable_column_error(self, text_column: int, cause: str, other_advice: str) -> UnusableColumn:
        """Return the error for a column of text that cannot become features, with the advice to drop the column.

        `text_column` is its index among the data's text columns. `cause` tells the user what is wrong with it, and
        `other_advice` is any further remedy to end the message with.
        """
        assert self.layout
        column = self.layout.text[text_column]
        key = self.layout.key(column)
        return UnusableColumn(
            f"{self.name}, column {key}: {cause}. Set drop = [{key}]{other_advice}.",
            self.layout.names[column] if self.layout.names else column + 1,
        )

    def complete_encoding(self, draft: Encoding, options: DataOptions, classify: bool, notes: list[Note]) -> Encoding:
        """Finish the recipe that turns the data's rows into features and targets, now that all rows have been seen.

        `draft` holds what the user's options and the first rows decide. This adds the number of numeric columns, their
        scaling, the means that replace missing values, the categories of the text columns and, with `classify`, the
        classes. Remarks for the user are appended to `notes`.
        """
        decided: dict[str, object] = {"classes": self._decide_classes(draft.classes) if classify else None}
        self.require_rows()
        if draft.layout is None:
            base = int(not self.has_index_zero) if draft.index_base is None else draft.index_base
            self.max_abs, self.width = self.max_abs[base:], max(self.width - base, 0)
            decided["index_base"] = base
            advice = " If they start at 0, set index_base = 0." if draft.index_base is None and base == 1 else ""
            notes.append(Note(f"The data is read as LIBSVM text, with indices from {base}.{advice}"))
        limits.require(self.name, "columns", self.width + sum(map(len, self.categories)), limits.COLUMNS)
        max_abs = self.max_abs[: self.width]
        if options.scale == "max-abs" and not options.binarize and ((max_abs != 0) & (max_abs != 1)).any():
            decided["divisors"] = np.where(max_abs > 0, max_abs, 1.0).tolist()
        if isinstance(options.scale, float):
            decided["divisors"] = [options.scale] * self.width
        if options.missing in ("drop", "mean") and not self.sparse:
            # "drop" needs the means too, because `irsmd predict` gives a prediction for every row.
            means = self.sums / np.maximum(self.rows - self.missing_counts, 1)
            decided["fill"] = np.clip(np.nan_to_num(means), -max_abs, max_abs).tolist()
        categories = self._decide_categories(notes)
        if not (self.width or any(categories)):
            raise InputError(
                f"{self.name}: no row has a feature. Check that the data has more than labels, and that drop does not "
                "leave out all the rest."
            )
        return draft.model_copy(update={**decided, "width": self.width, "categories": categories})

    def require_rows(self) -> None:
        """Raise InputError if every row of the data was skipped, for a missing value or a class the user excluded."""
        if self.rows:
            return
        if self.dropped:
            raise InputError(
                f"{self.name}: every row has a missing value. "
                'Set missing = "mean" to fill them in, or list the incomplete columns in drop.'
            )
        raise InputError(f"{self.name}: no row is of the chosen classes. The labels are {self.describe_labels()}.")

    def describe_labels(self) -> str:
        """Return the labels and how often each occurs, as text for a message, such as `0 (12×), 1 (30×)`."""
        return format_list([f"{format_value(label)} ({self.labels[label]:,}×)" for label in sorted_labels(self.labels)])

    def _decide_classes(self, chosen: Classes | None) -> Classes:
        """Decide which labels are the classes +1 and −1, and raise InputError if the data does not allow it.

        `chosen` is the user's choice, which is checked against the data. Without one, the data must have exactly two
        labels, and they are taken.
        """
        layout, labels = self.layout, sorted_labels(self.labels)
        column = None if layout is None else layout.label
        place = self.name if layout is None or column is None else f"{self.name}, column {layout.key(column)}"
        other_column = "" if column is None else " If another column holds the labels, set label."
        if not labels:
            self.require_rows()
        if chosen and chosen.each is not None:
            if not 2 <= len(self.kept_labels) <= MAX_CLASSES:
                raise InputError(
                    f'{place}: classes = "each" needs from 2 to {MAX_CLASSES:,} classes, '
                    f"and the labels are {self.describe_labels()}.{other_column}"
                )
            return chosen.model_copy(update={"each": sorted_labels(self.kept_labels)})
        if chosen is None:
            if len(labels) == 1:
                raise InputError(
                    f"{place}: there is only one class, {self.describe_labels()}, "
                    f"but classification needs two classes.{other_column}"
                )
            if len(labels) > 2:
                first, second = format_value(labels[0]), format_value(labels[1])
                raise InputError(
                    f"{place}: there are more than two classes: {self.describe_labels()}. Choose two with classes = "
                    f"[{first}, {second}], or one against the rest with classes = [{first}], or "
                    f'all with classes = "each", or set loss = "squared" to predict a number.{other_column}'
                )
            chosen = Classes(negative=labels[0], positive=labels[1])
        picked = [label for label in (chosen.negative, chosen.positive) if label is not None]
        for label in picked:
            if label not in self.labels:
                cause = f"classes names {format_value(label)}, and the labels are {self.describe_labels()}"
                raise InputError(f"{place}: {cause}.{other_column}")
            if not self.kept_labels[label]:
                self.require_rows()
                raise InputError(
                    f'{place}: missing = "drop" leaves no row of the class {format_value(label)}. '
                    'Each of its rows has a missing value. Set missing = "mean" to fill them in.'
                )
        if len(self.kept_labels) < 2:
            raise InputError(
                f"{place}: there is only one class, {format_value(chosen.positive)}, and no other to set it against."
            )
        if layout is not None and column is not None:
            near = {normalize_name(str(label)) for label in picked}
            self._refuse_near_duplicates(column, [label for label in labels if normalize_name(str(label)) in near])
        return chosen

    def _refuse_near_duplicates(self, column: int, values: Iterable[Label]) -> None:
        """Raise InputError if two of a column's values differ only as typing errors do, such as "Yes" and "yes"."""
        assert self.layout
        seen: dict[str, Label] = {}
        for value in [] if column in self.layout.verbatim else values:
            if (earlier := seen.setdefault(normalize_name(str(value)), value)) != value:
                key = self.layout.key(column)
                raise InputError(
                    f"{self.name}, column {key}: the column has both {format_value(earlier)} and "
                    f"{format_value(value)}. Spell them alike, or set categorical = [{key}] if they do differ."
                )

    def _decide_categories(self, notes: list[Note]) -> list[list[Label]]:
        """Return each text column's sorted categories for one-hot encoding. Refuse a column that looks like ids.

        Remarks for the user are appended to `notes`.
        """
        layout = self.layout
        if layout is None or not layout.text:
            return []
        sizes, categories = [], [sorted_labels(counter) for counter in self.categories]
        for position, (column, counter) in enumerate(zip(layout.text, self.categories, strict=True)):
            key = layout.key(column)
            if column not in layout.verbatim and len(counter) > max(20, self.rows / 2):
                cause = (
                    f"the column has {len(counter):,} different texts in {self.rows:,} rows, "
                    f"such as {format_value(next(iter(counter)))}, so it looks like names or ids"
                )
                raise self._unusable_column_error(
                    position, cause, f", or categorical = [{key}] to make a feature of each text"
                )
            self._refuse_near_duplicates(column, counter)
            if list(counter.values()) == [self.rows] and column not in layout.verbatim:
                # One-hot encoding would give a column of ones, which is an intercept that nobody asked for.
                categories[position] = []
                notes.append(Note(f"Column {key} has the same text in every row and is left out."))
            else:
                sizes.append(f"{key} ({len(counter):,})")
                if column not in layout.verbatim and (number := _possible_number(counter)):
                    notes.append(
                        Note(
                            f"Column {key} is taken as categories, though {format_value(number)} may be a number. "
                            f"Write it as plain numbers, or confirm with categorical = [{key}].",
                            is_warning=True,
                        )
                    )
        if sizes:
            notes.append(
                Note(
                    f"These text columns are one-hot encoded (number of categories in brackets): {format_list(sizes)}."
                )
            )
        return categories

    def _one_hot_counts(self, encoding: Encoding) -> list[int]:
        """Return the number of ones in each one-hot column of the feature matrix, in the order of the columns.

        Each such column stands for one value of a text column in the data, and `encoding` lists those values.
        """
        pairs = zip(self.categories, encoding.categories, strict=True)
        return [counter[value] for counter, values in pairs for value in values]

    def nonzeros(self, encoding: Encoding) -> int:
        """Return the number of non-zeros that this data will have once it is converted to a feature matrix.

        `encoding` describes the conversion, such as what replaces missing values and whether a column of ones is added.
        """
        filled = 0 if encoding.fill is None else int((self.missing_counts * (np.array(encoding.fill) != 0)).sum())
        return self.entries + filled + sum(self._one_hot_counts(encoding)) + self.rows * encoding.intercept

    def column_scales(self, encoding: Encoding) -> np.ndarray:
        """Return the largest absolute value in each column of the feature matrix, or 1 for a column of zeros.

        `encoding` is the recipe by which the data's rows become that matrix, including any scaling.
        """
        scales = np.ones(encoding.columns)
        max_abs = self.max_abs[: encoding.width]
        if encoding.fill is not None:
            max_abs = np.maximum(max_abs, np.abs(encoding.fill) * (self.missing_counts > 0))
        max_abs = np.sign(max_abs) if encoding.binarize else max_abs
        np.divide(max_abs, encoding.divisors or 1.0, out=scales[: encoding.width], where=max_abs > 0)
        return scales

    def row_notes(self, encoding: Encoding) -> list[Note]:
        """Return messages that tell the user what happened to a data set's rows when they were read.

        They say which class labels became +1 and −1, how many rows were skipped or had missing values filled in, and
        which columns or categories were ignored because the training data lacks them. `encoding` holds the choices made
        on the training data, such as the classes. The same messages serve for training data, test data and new data.
        """
        notes = []
        if (classes := encoding.classes) and self.kept_labels:
            count = self.kept_labels[classes.positive]
            negative = "the rest" if classes.negative is None else format_value(classes.negative)
            if classes.each:
                notes.append(Note(f"Each class is set against the rest. The classes are {self.describe_labels()}."))
            else:
                notes.append(
                    Note(
                        f"Positive class: {format_value(classes.positive)} ({_format_rows(count)}), against {negative} "
                        f"({_format_rows(self.rows - count)})."
                    )
                )
            if classes.negative is None and (
                missing_like := [v for v in self.labels if str(v).lower() in MISSING_NUMBER]
            ):
                notes.append(
                    Note(
                        f"The label {format_value(missing_like[0])} counts as a class, not as a missing value. "
                        "If it means a missing label, leave those cells empty.",
                        is_warning=True,
                    )
                )
        if self.other_classes:
            notes.append(Note(f"Left out: {_format_rows(self.other_classes)} of other classes."))
        if self.dropped:
            notes.append(Note(f"Left out: {_format_rows(self.dropped)} with a missing value."))
        if self.filled:
            filler = "0" if encoding.fill is None else "the training mean"
            notes.append(
                Note(
                    f"Missing values were filled in {_format_rows(self.filled)}. A missing number became {filler}, "
                    "and a missing text belongs to no category."
                )
            )
        if self.is_libsvm and encoding.index_base is None:
            notes.append(
                Note(f"{self.name}: the indices are taken to start at 1. If they start at 0, set index_base = 0.")
            )
        if self.unknown_entries:
            count = self.unknown_entries
            notes.append(
                Note(f"{self.name}: features that the training data lacks are ignored (values affected: {count:,}).")
            )
        used = (counter for counter, values in zip(self.categories, encoding.categories, strict=True) if values)
        if unseen := sum(counter.total() for counter in used) - sum(self._one_hot_counts(encoding)):
            notes.append(
                Note(f"{self.name}: categories that the training data lacks are ignored (cells affected: {unseen:,}).")
            )
        if self.unknown_columns:
            columns = format_list(list(self.unknown_columns))
            notes.append(
                Note(f"{self.name}: columns that the training data or its first file lacks are ignored: {columns}.")
            )
        return notes + self._matching_notes(encoding)

    def _matching_notes(self, encoding: Encoding) -> list[Note]:
        """Return notes on how the columns and labels of test data or new data were matched to the training data's."""
        notes = [Note(f"{self.name}: column {key} is a saved index and is left out.") for key in self.saved_index]
        if self.may_start_with_index:
            text = (
                "there are more columns than the model has features. The first is used as a feature, but may be a "
                "saved index, and then every prediction is wrong. If it is an index, remove it, or save with "
                "index=False. If it is a feature, remove the columns that are not, such as the label."
            )
            notes.append(Note(f"{self.name}: {text}", is_warning=True))
        if self.misplaced_numbers:
            text = (
                f"the features are numbered {format_list(list(self.misplaced_numbers))}, but are matched by position, "
                "since the training data's columns have no names. If the training data had other columns or another "
                "order, save the same columns in that order. In pandas, sort_index(axis=1) sorts them."
            )
            notes.append(Note(f"{self.name}: {text}", is_warning=True))
        if self.respelt:
            pairs = format_list([f"{format_value(a)} as {format_value(b)}" for a, b in self.respelt.items()])
            notes.append(Note(f"{self.name}: spellings are matched to the training data's by reading {pairs}."))
        if (classes := encoding.classes) and self.labels and classes.positive not in self.labels:
            positive = normalize_name(str(classes.positive))
            for label in [label for label in self.labels if normalize_name(str(label)) == positive][:1]:
                text = f"the label {format_value(label)} does not count as the class {format_value(classes.positive)}"
                notes.append(Note(f"{self.name}: {text}. If they are the same, spell them alike.", is_warning=True))
        return notes


def _possible_number(categories: Iterable[Label]) -> str | None:
    """Return one of a text column's values which suggests that the column is really numeric, or else None.

    That is a plain number, or a quantity such as "12kg" if most of the values in `categories` are quantities.
    """
    texts = [str(value) for value in categories]
    quantities = [text for text in texts if _QUANTITY.fullmatch(text)]
    numbers = [text for text in texts if NumberFormat().parse_cell(text) is not None]
    if numbers:
        return numbers[0]
    return quantities[0] if 2 * len(quantities) > len(texts) else None


def _format_rows(count: int) -> str:
    """Return a count of rows as text, such as "1 row" or "1,200 rows"."""
    return "1 row" if count == 1 else f"{count:,} rows"
