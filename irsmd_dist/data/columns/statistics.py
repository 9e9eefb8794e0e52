"""What one pass over the data learns, and the decisions and notes that follow from it."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from irsmd_dist.core.errors import WARNING, InputError
from irsmd_dist.data import limits
from irsmd_dist.data.columns.cells import MISSING_NUMBER, Coded, Spelling, listed, loose, shown
from irsmd_dist.data.columns.encoding import Classes, Encoding
from irsmd_dist.data.columns.transform import Rows
from irsmd_dist.data.formats.frames import MatrixFrame
from irsmd_dist.data.guessing.roles import UnusableColumn
from irsmd_dist.data.options import EACH, DataOptions, Label

# Past this many, labels are counted no further: they are not classes.
_LABELS_COUNTED = 10_000
MOST_CLASSES = 1000
_QUANTITY = re.compile(r"[<>~≤≥≈]?=? ?[+-]?[.,]?\d[\d.,]*+(?:[dD][+-]?\d+| ?[^\d\s]{0,6})")


def ordered(labels: Iterable[Label]) -> list[Label]:
    """Numbers by size, then text by the alphabet."""
    return sorted(labels, key=lambda v: (1, 0, v.casefold(), v) if isinstance(v, str) else (0, v, "", ""))


def chosen_classes(options: DataOptions) -> Classes | None:
    if options.classes is None:
        return None
    if options.classes == EACH:
        return Classes(positive="", chosen=True, each=[])
    labels = ordered({Spelling().label(v.strip() if isinstance(v, str) else v) for v in options.classes})
    if len(labels) < len(options.classes):
        raise InputError(f"classes names the label {shown(labels[0])} twice.")
    return Classes(positive=labels[-1], negative=labels[0] if len(labels) == 2 else None, chosen=True)


class Statistics:
    """Totals over the rows that are kept. Its memory grows with the columns, never with the rows."""

    def __init__(self, name: str, encoding: Encoding) -> None:
        self.name, self.layout = name, encoding.layout
        self.rows = self.other_classes = self.dropped = self.filled = self.entries = self.unknown_entries = 0
        self.width, self.index_zero, self.sparse, self.ragged = 0, False, False, False
        self.peaks = np.zeros(0)
        self.sums: np.ndarray | float = 0.0
        self.holes: np.ndarray | int = 0
        self.labels: Counter[Label] = Counter()  # of all rows
        self.kept_labels: Counter[Label] = Counter()
        self.categories: list[Counter[Label]] = [Counter() for _ in (self.layout.text if self.layout else [])]
        self.unknown_columns: dict[str, None] = {}

    def add(self, rows: Rows) -> None:
        keep, numbers = rows.keep, rows.numbers
        kept = int(keep.sum())
        self.rows += kept
        self.other_classes += int((~rows.wanted).sum())
        self.dropped += int((rows.wanted & ~keep).sum())
        self.filled += int((rows.incomplete & keep).sum())
        self.unknown_entries += rows.unknown_entries
        self.unknown_columns.update(dict.fromkeys(rows.unknown_columns))
        self.ragged |= isinstance(rows.frame, MatrixFrame) and rows.frame.ragged
        self.width = max(self.width, numbers.shape[1])
        if self.width > len(self.peaks):
            # Room to grow, since a vocabulary's indices rise all through the file.
            grown = np.zeros(max(self.width, min(2 * len(self.peaks), limits.COLUMNS + 1)))
            grown[: len(self.peaks)] = self.peaks
            self.peaks = grown
        if isinstance(numbers, np.ndarray):
            holes = np.isnan(numbers[keep])
            values = np.where(holes, 0.0, numbers[keep])
            with np.errstate(over="ignore", invalid="ignore"):
                self.sums += values.sum(axis=0)
            self.holes += holes.sum(axis=0)
            np.maximum(self.peaks, np.abs(values).max(axis=0, initial=0), out=self.peaks)
        else:
            self.sparse = True
            self.index_zero |= numbers.indices.min(initial=1) == 0
            numbers = numbers if kept == len(keep) else numbers[keep]
            values = numbers.data
            np.maximum.at(self.peaks, numbers.indices, np.abs(values))
        self.entries += int(np.count_nonzero(values))

        if isinstance(rows.labels, Coded):
            for counter, mask in ((self.labels, np.ones_like(keep)), (self.kept_labels, keep)):
                for label, count in rows.labels.counts(mask):
                    if label in counter or len(counter) < _LABELS_COUNTED:
                        counter[label] += count
        for position, (counter, text) in enumerate(zip(self.categories, rows.texts, strict=True)):
            for value, count in text.counts(keep):
                counter[value] += count
            if len(counter) > limits.CATEGORIES:
                cause = f"it has more than the limit of {limits.CATEGORIES:,} different values"
                raise self._unusable(position, cause, "")

    def _unusable(self, text_column: int, cause: str, other_cure: str) -> UnusableColumn:
        assert self.layout
        column = self.layout.text[text_column]
        key = self.layout.key(column)
        return UnusableColumn(
            f"{self.name}, column {key}: {cause}. Set drop = [{key}]{other_cure}.",
            self.layout.names[column] if self.layout.names else column + 1,
        )

    def decide(self, draft: Encoding, options: DataOptions, classify: bool, notes: list[str]) -> Encoding:
        """Complete the draft that the pass began with."""
        decided: dict[str, object] = {"classes": self._classes(draft.classes) if classify else None}
        self.require_rows()
        if draft.layout is None:
            base = int(not self.index_zero) if draft.index_base is None else draft.index_base
            self.peaks, self.width = self.peaks[base:], max(self.width - base, 0)
            decided["index_base"] = base
            notes.append(f"LIBSVM text, with indices from {base} (key: index_base).")
        limits.require(self.name, "columns", self.width + sum(map(len, self.categories)), limits.COLUMNS)
        peaks = self.peaks[: self.width]
        if options.scale == "max-abs" and not options.binarize and ((peaks != 0) & (peaks != 1)).any():
            decided["divisors"] = np.where(peaks > 0, peaks, 1.0).tolist()
        if isinstance(options.scale, float):
            decided["divisors"] = [options.scale] * self.width
        if options.missing in ("drop", "mean") and not self.sparse:
            # Also kept for "drop": a prediction is owed for every row.
            means = self.sums / np.maximum(self.rows - self.holes, 1)
            decided["fill"] = np.clip(np.nan_to_num(means), -peaks, peaks).tolist()
        categories = self._categories(notes)
        if not (self.width or any(categories)):
            raise InputError(f"{self.name}: no row has a feature.")
        return draft.model_copy(update={**decided, "width": self.width, "categories": categories})

    def require_rows(self) -> None:
        if self.rows:
            return
        if self.dropped:
            raise InputError(f'{self.name}: every row has a missing value. Set missing = "mean", or use drop.')
        raise InputError(f"{self.name}: no row is of the chosen classes. The labels are {self.found()}.")

    def found(self) -> str:
        return listed([f"{shown(label)} ({self.labels[label]:,}×)" for label in ordered(self.labels)])

    def _classes(self, chosen: Classes | None) -> Classes:
        layout, labels = self.layout, ordered(self.labels)
        column = None if layout is None else layout.label
        place = self.name if layout is None or column is None else f"{self.name}, column {layout.key(column)}"
        other_column = "" if column is None else " If another column holds the labels, set label."
        if not labels:
            self.require_rows()
        if chosen and chosen.each is not None:
            if not 2 <= len(self.kept_labels) <= MOST_CLASSES:
                cause = f'classes = "each" needs from 2 to {MOST_CLASSES:,} classes, and the labels are {self.found()}'
                raise InputError(f"{place}: {cause}.{other_column}")
            return chosen.model_copy(update={"each": ordered(self.kept_labels)})
        if chosen is None:
            if len(labels) == 1:
                raise InputError(
                    f"{place}: there is one class, {self.found()}, and classes needs two to choose from." + other_column
                )
            if len(labels) > 2:
                first, second = shown(labels[0]), shown(labels[1])
                raise InputError(
                    f"{place}: there are more than two classes: {self.found()}. Choose two with classes = "
                    f"[{first}, {second}], or one against the rest with classes = [{first}], or "
                    f'all with classes = "each", or set loss = "squared" to predict a number.{other_column}'
                )
            chosen = Classes(negative=labels[0], positive=labels[1])
        picked = [label for label in (chosen.negative, chosen.positive) if label is not None]
        for label in picked:
            if label not in self.labels:
                cause = f"classes names {shown(label)}, and the labels are {self.found()}"
                raise InputError(f"{place}: {cause}.{other_column}")
            if not self.kept_labels[label]:
                self.require_rows()
                raise InputError(f'{place}: missing = "drop" leaves no row of the class {shown(label)}.')
        if len(self.kept_labels) < 2:
            raise InputError(f"{place}: there is one class, {shown(chosen.positive)}, and no rest to set it against.")
        if layout is not None and column is not None:
            near = {loose(str(label)) for label in picked}
            self._refuse_twins(column, [label for label in labels if loose(str(label)) in near])
        return chosen

    def _refuse_twins(self, column: int, values: Iterable[Label]) -> None:
        assert self.layout
        seen: dict[str, Label] = {}
        for value in [] if column in self.layout.verbatim else values:
            if (twin := seen.setdefault(loose(str(value)), value)) != value:
                key = self.layout.key(column)
                raise InputError(
                    f"{self.name}, column {key}: it has both {shown(twin)} and {shown(value)}. "
                    f"Spell them alike, or set categorical = [{key}] if they do differ."
                )

    def _categories(self, notes: list[str]) -> list[list[Label]]:
        layout = self.layout
        if layout is None or not layout.text:
            return []
        sizes, categories = [], [ordered(counter) for counter in self.categories]
        for position, (column, counter) in enumerate(zip(layout.text, self.categories, strict=True)):
            key = layout.key(column)
            if column not in layout.verbatim and len(counter) > max(20, self.rows / 2):
                cause = (
                    f"it has {len(counter):,} different texts in {self.rows:,} rows, "
                    f"such as {shown(next(iter(counter)))}, so it looks like names or ids"
                )
                raise self._unusable(position, cause, f", or categorical = [{key}] for one feature each")
            self._refuse_twins(column, counter)
            if list(counter.values()) == [self.rows] and column not in layout.verbatim:
                # Its column of ones would be an intercept that nobody asked for.
                categories[position] = []
                notes.append(f"Column {key} has the same text in every row and is left out.")
            else:
                sizes.append(f"{key} ({len(counter):,})")
                if column not in layout.verbatim and (number := _possible_number(counter)):
                    notes.append(
                        f"{WARNING}Column {key} is taken as categories, though {shown(number)} may be a number. "
                        f"Write it as plain numbers, or confirm with categorical = [{key}]."
                    )
        if sizes:
            notes.append(f"One-hot encoded, with this many values: {listed(sizes)}.")
        return categories

    def _known(self, encoding: Encoding) -> list[int]:
        """For each one-hot column, the rows that have it."""
        pairs = zip(self.categories, encoding.categories, strict=True)
        return [counter[value] for counter, values in pairs for value in values]

    def nonzeros(self, encoding: Encoding) -> int:
        filled = 0 if encoding.fill is None else int((self.holes * (np.array(encoding.fill) != 0)).sum())
        return self.entries + filled + sum(self._known(encoding)) + self.rows * encoding.intercept

    def column_scales(self, encoding: Encoding) -> np.ndarray:
        scales = np.ones(encoding.columns)
        peaks = self.peaks[: encoding.width]
        if encoding.fill is not None:
            peaks = np.maximum(peaks, np.abs(encoding.fill) * (self.holes > 0))
        peaks = np.sign(peaks) if encoding.binarize else peaks
        np.divide(peaks, encoding.divisors or 1.0, out=scales[: encoding.width], where=peaks > 0)
        return scales

    def remarks(self, encoding: Encoding) -> list[str]:
        """What happened to the rows, for training, test and new data alike."""
        notes = []
        if (classes := encoding.classes) and self.kept_labels:
            count = self.kept_labels[classes.positive]
            negative = "the rest" if classes.negative is None else shown(classes.negative)
            notes.append(
                f"Each class against the rest: {self.found()}."
                if classes.each
                else f"Positive class: {shown(classes.positive)} ({_rows(count)}), against {negative} "
                f"({_rows(self.rows - count)})."
            )
            if classes.negative is None and (blanks := [v for v in self.labels if str(v).lower() in MISSING_NUMBER]):
                notes.append(f"{WARNING}The label {shown(blanks[0])} counts as a class, not as a missing value.")
        if self.other_classes:
            notes.append(f"Left out: {_rows(self.other_classes)} of other classes.")
        if self.dropped:
            notes.append(f"Left out: {_rows(self.dropped)} with a missing value.")
        if self.filled:
            filler = "0" if encoding.fill is None else "the training mean"
            notes.append(f"Missing values in {_rows(self.filled)}: a number became {filler}, a text no category.")
        if self.ragged and encoding.index_base is None:
            notes.append(f"{self.name}: its indices are taken to start at 1 (key: index_base).")
        if self.unknown_entries:
            count = self.unknown_entries
            notes.append(f"{self.name}: features that the training data lacks weigh 0 (values: {count:,}).")
        used = (counter for counter, values in zip(self.categories, encoding.categories, strict=True) if values)
        if unseen := sum(counter.total() for counter in used) - sum(self._known(encoding)):
            notes.append(f"{self.name}: categories that the training data lacks weigh 0 (cells: {unseen:,}).")
        if self.unknown_columns:
            notes.append(f"{self.name}: columns not read before are ignored: {listed(list(self.unknown_columns))}.")
        return notes


def _possible_number(categories: Iterable[Label]) -> str | None:
    """A plain number among them, or a quantity such as 12kg where most are like that."""
    texts = [str(value) for value in categories]
    quantities = [text for text in texts if _QUANTITY.fullmatch(text)]
    numbers = [text for text in texts if Spelling().number(text) is not None]
    return next(iter(numbers or (quantities if 2 * len(quantities) > len(texts) else [])), None)


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"
