"""Turn the parsed rows of a file into the model's feature matrix and targets, as an Encoding prescribes."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from irsmd_dist.core.errors import InputError
from irsmd_dist.data.columns import cells
from irsmd_dist.data.columns.cells import BadCell, Column, Factorized, format_value
from irsmd_dist.data.columns.encoding import ColumnRoles, Encoding
from irsmd_dist.data.formats.frames import Frame, Matrix, MatrixFrame, TableFrame
from irsmd_dist.data.guessing.roles import ColumnPositions, match_columns
from irsmd_dist.data.options import Label


@dataclass
class ParsedRows:
    """A chunk of a data file's rows, with its columns sorted into numeric features, text features and labels.

    The columns are in the training data's order. Boolean masks mark the rows to skip, for a missing value or a class
    that the user excluded, but no row has been removed yet.
    """

    frame: Frame
    numbers: Matrix
    texts: list[Factorized]
    labels: Factorized | np.ndarray | None
    wanted: np.ndarray  # a mask of the rows of the chosen classes
    keep: np.ndarray  # a mask of the wanted rows that are not left out for a missing value
    incomplete: np.ndarray  # a mask of the wanted rows that have a missing value
    unknown_columns: list[str]  # the frame's columns that the training data lacks
    unknown_entries: int  # the number of LIBSVM entries beyond the width of the training data
    columns: ColumnPositions
    respelt: dict[Label, Label]  # the training data's class or category that each other spelling was taken for


def _match_spellings(values: list[Label | None], known: Collection[Label]) -> dict[Label, Label]:
    """Map each value to the one known value from which it differs only in case, spacing or a final full stop."""
    if not (unknown := [value for value in values if isinstance(value, str) and value not in known]):
        return {}
    by_spelling: dict[str, list[Label]] = {}
    for value in known:
        by_spelling.setdefault(cells.normalize_name(str(value)), []).append(value)
    matches = {value: by_spelling.get(cells.normalize_name(value), []) for value in unknown}
    return {value: found[0] for value, found in matches.items() if len(found) == 1}


class RowEncoder:
    """Turns chunks of a data file's rows into a numeric feature matrix and the values to predict.

    `encoding` says how: which column is the label, how columns are scaled, and so on. Call `parse` to check a chunk,
    and then `matrix` and `targets` to convert it. `draft` is True in the first pass over the data, when `encoding` may
    still lack the number of columns, the classes, and whether a LIBSVM file counts columns from 0 or 1. `labelled` is
    False for data to predict on, whose labels are not needed.
    """

    def __init__(self, encoding: Encoding, *, classify: bool, labelled: bool = True, draft: bool = False) -> None:
        self.encoding, self.classify, self.labelled, self.draft = encoding, classify, labelled, draft
        self._fill = np.array(encoding.fill or 0.0)
        self._divisors = None if encoding.divisors is None else np.array(encoding.divisors)
        self._category_indices = [{value: j for j, value in enumerate(values)} for values in encoding.categories]
        self._matched: tuple[object, ColumnPositions] | None = None

    def parse(self, frame: Frame) -> ParsedRows:
        """Check a chunk of a data file's rows, and sort its columns into numeric features, text features and labels.

        Rows to skip, for a missing value or a class that the user excluded, are marked but not removed. A value that
        cannot be used, such as a word in a numeric column, raises InputError.
        """
        layout, unknown_entries = self.encoding.layout, 0
        if isinstance(frame, MatrixFrame) and frame.is_libsvm:
            numbers, unknown_entries = self._fit_width(frame)
            columns = ColumnPositions(np.empty(0, int), [], None, [])
        else:
            columns = self._match_columns(frame)
            for column, message in frame.uncalculated.items() if isinstance(frame, TableFrame) else ():
                if column == columns.label or column in columns.features():
                    raise InputError(message)
            numbers = frame.numbers(columns.numeric)
            self._refuse_infinite(frame, numbers, columns)
        texts: list[Factorized] = []
        respelt: dict[Label, Label] = {}
        for layout_column, column in zip(layout.text if layout else [], columns.text, strict=True):
            assert layout
            verbatim, exact = layout_column in layout.verbatim, layout_column in layout.exact
            values, codes = cells.factorize(frame.column(column), frame.number_format, verbatim, exact)
            words: list[Any] = [None if value is None else str(value) for value in values]
            # Unless a column is verbatim, its categories in the training data differ by more than their spelling.
            is_matched = not (self.draft or verbatim or self.encoding.predates_rules_3)
            matches = _match_spellings(words, self._category_indices[len(texts)]) if is_matched else {}
            texts.append(Factorized([matches.get(word, word) for word in words], codes))
            respelt |= matches

        labels, wanted, unlabelled = None, np.ones(len(frame), bool), np.zeros(len(frame), bool)
        if self.labelled:
            labels = self._labels(frame, columns.label)
            unlabelled = labels.missing() if isinstance(labels, Factorized) else np.isnan(labels)
            if isinstance(labels, Factorized):
                matches = self._respelt_labels(labels.values)
                labels = Factorized([matches.get(value, value) for value in labels.values], labels.codes)
                respelt |= matches
                wanted = self._in_chosen_classes(frame, labels)
        gaps = [
            (unlabelled, columns.label),
            *zip((text.missing() for text in texts), columns.text, strict=True),
        ]
        if isinstance(numbers, np.ndarray) and (is_missing := np.isnan(numbers)).any():
            gaps += [(is_missing[:, j], int(columns.numeric[j])) for j in np.flatnonzero(is_missing.any(axis=0))]
        incomplete = np.logical_or.reduce([gap for gap, _ in gaps]) & wanted
        if self.encoding.missing == "refuse" and incomplete.any():
            row = int(incomplete.argmax())
            raise self._missing_value_error(
                frame, row, next(column for gap, column in gaps if gap[row]), unlabelled[row]
            )
        keep = wanted & ~(incomplete if self.encoding.missing == "drop" and self.labelled else unlabelled)
        unknown = [frame.key(column) for column in columns.unknown]
        return ParsedRows(
            frame, numbers, texts, labels, wanted, keep, incomplete, unknown, unknown_entries, columns, respelt
        )

    def _match_columns(self, frame: Frame) -> ColumnPositions:
        """Find the position of each of the training data's columns in `frame`, a chunk of rows from some data file.

        A test file may order its columns differently, for example. The answer is reused for later chunks of the same
        file.
        """
        key = (frame.source, frame.count, frame.names)
        if self._matched is None or self._matched[0] != key:
            layout = self.encoding.layout or ColumnRoles(count=self.encoding.width)
            if self.draft and self.encoding.layout is None:
                raise InputError(f"{frame.source}: this file is not LIBSVM text, but the files before it are.")
            self._matched = key, match_columns(layout, frame, self.labelled)
        return self._matched[1]

    def _fit_width(self, frame: MatrixFrame) -> tuple[Matrix, int]:
        """Give a chunk of LIBSVM rows the training data's number of columns, by padding or cutting the rows.

        The column indices are also shifted to start at 0. Returns the matrix and the number of entries that were cut
        off.
        """
        matrix, layout, base = frame.matrix, self.encoding.layout, self.encoding.index_base
        assert not isinstance(matrix, np.ndarray)
        if layout and (self.draft or layout.text):
            raise InputError(f"{frame.source}: this file is LIBSVM text, but the data read before is a table.")
        if base is None and not self.draft:
            base = 1
        if base == 1 and matrix.indices.min(initial=1) == 0:
            row = int(np.searchsorted(matrix.indptr, matrix.indices.argmin(), side="right")) - 1
            raise InputError(
                f"{frame.place(row)}: this row has the index 0, but the indices were taken to start at 1. "
                "Set index_base = 0 if they start at 0 in all the files."
            )
        if self.draft:
            return matrix, 0
        width = self.encoding.width
        shape = (len(frame), max(width, frame.count))
        shifted = sparse.csr_array((matrix.data, matrix.indices - np.int32(base or 0), matrix.indptr), shape=shape)
        if shifted.indices.max(initial=-1) < width:
            return sparse.csr_array((shifted.data, shifted.indices, shifted.indptr), (len(frame), width)), 0
        known = shifted[:, :width]
        return known, matrix.nnz - known.nnz

    def _refuse_infinite(self, frame: Frame, numbers: Matrix, columns: ColumnPositions) -> None:
        """Raise InputError if `numbers` has an infinite value, or is sparse and has a NaN.

        `numbers` holds the numeric columns of the chunk of rows `frame`, and `columns` says where they are in it, so
        that the message can name the row and column in the file.
        """
        if isinstance(numbers, np.ndarray):
            if not np.isinf(numbers).any():
                return
            row, column = np.argwhere(np.isinf(numbers))[0]
        else:
            if np.isfinite(numbers.data).all():
                return
            row, column = (axis[np.argmin(np.isfinite(numbers.data))] for axis in numbers.tocoo().coords)
        place = frame.place(row, int(columns.numeric[column]))
        raise InputError(f"{place}: {numbers[row, column]} is not a finite number.")

    def _labels(self, frame: Frame, column: int | None) -> Factorized | np.ndarray:
        """Return the labels (the values to predict) of the chunk of data rows `frame`.

        They are in its column number `column`, or, if that is None, stored apart in `frame.labels`. For regression they
        are returned as floats, and for classification as a list of the distinct labels with each row's index into it.
        """
        labels: Column | None = frame.labels if column is None else frame.column(column)
        if labels is None:
            raise InputError(f"{frame.source}: there are no labels for these rows.")
        if self.classify:
            layout = self.encoding.layout or ColumnRoles(count=0)
            labels = labels if isinstance(labels, np.ndarray) else cells.replace_fortran_exponents(labels)
            return cells.factorize(
                labels, frame.number_format, layout.label in layout.verbatim, layout.label in layout.exact
            )
        try:
            targets = labels if isinstance(labels, np.ndarray) else frame.number_format.parse_column(labels)
        except BadCell as bad:
            place, label = frame.place(bad.position, column), format_value(labels[bad.position].as_py())
            raise InputError(
                f"{place}: the label {label} is not a number. "
                'To classify, set loss = "hinge" or "logistic". If another column holds the labels, set label.'
            ) from None
        if np.isinf(targets).any():
            raise InputError(f"{frame.place(int(np.isinf(targets).argmax()), column)}: the label is not finite.")
        return targets

    def _respelt_labels(self, labels: list[Label | None]) -> dict[Label, Label]:
        """Map each label that is another spelling of a class of the training data to that class.

        Nothing is mapped where the training data may have had both spellings as different classes.
        """
        classes, layout = self.encoding.classes, self.encoding.layout or ColumnRoles(count=0)
        if self.draft or classes is None:
            return {}
        are_all_known = bool(classes.each) or not classes.chosen
        if not are_all_known and (layout.label is None or layout.label in layout.verbatim):
            return {}
        known = classes.each or [label for label in (classes.positive, classes.negative) if label is not None]
        return _match_spellings(labels, known)

    def _in_chosen_classes(self, frame: Frame, labels: Factorized) -> np.ndarray:
        """Return a Boolean mask that is False for each row whose label is neither of the two classes to tell apart.

        A row without a label gets True. If the user did not choose the two classes, a third label raises InputError.
        """
        classes = self.encoding.classes
        if classes is None or classes.negative is None:
            return np.ones(len(frame), bool)
        known = (None, classes.positive, classes.negative)
        wanted = np.array([value in known for value in labels.values])[labels.codes]
        if not classes.chosen and not wanted.all():
            row = int(wanted.argmin())
            raise InputError(
                f"{frame.place(row)}: the label {format_value(labels.values[labels.codes[row]])} is neither of the "
                f"training data's classes, {format_value(classes.negative)} and {format_value(classes.positive)}."
            )
        return wanted

    def _missing_value_error(self, frame: Frame, row: int, column: int | None, is_label: bool) -> InputError:
        """Return the error for an empty cell in a chunk of rows, naming the options that would drop or fill it."""
        advice = 'Set missing = "drop" to leave such rows out'
        if not is_label:
            assert column is not None
            advice += f', "mean" or "zero" to fill them, or drop = [{frame.key(column)}] to leave out the column'
        if not self.labelled:
            advice = "The model was trained without a rule for missing values, so fill in the cell"
        if row == 0 and column == 0 and frame.unit == "line" and frame.positions[0] == 1 and not self.draft:
            advice += ". If this line is a header that pandas wrote, save with header=False, index=False instead"
        return InputError(f"{frame.place(row, column)}: the {'label' if is_label else 'value'} is missing. {advice}.")

    def targets(self, rows: ParsedRows, chosen: np.ndarray) -> np.ndarray:
        """Return the values to predict for the rows at the positions `chosen`.

        They are the labels themselves for regression, ±1 for two classes, and the index of each row's class if a model
        is fitted for every class.
        """
        if isinstance(rows.labels, np.ndarray):
            return rows.labels[chosen]
        assert rows.labels is not None and self.encoding.classes is not None
        classes = self.encoding.classes
        if classes.each:
            numbers = {label: float(index) for index, label in enumerate(classes.each)}
        else:
            numbers = {classes.positive: 1.0}
        return np.array([numbers.get(value, -1.0) for value in rows.labels.values])[rows.labels.codes[chosen]]

    def matrix(self, rows: ParsedRows, chosen: np.ndarray, as_sparse: bool) -> Matrix:
        """Return a new feature matrix for the rows at the positions `chosen`.

        Missing values are filled in, numeric columns are scaled, and text columns are one-hot encoded.
        """
        numbers: Any = rows.numbers[chosen] if len(chosen) < len(rows.frame) else rows.numbers.copy()
        dense = isinstance(numbers, np.ndarray)
        if dense and rows.incomplete.any():
            numbers = np.where(np.isnan(numbers), self._fill, numbers)
        values = numbers if dense else numbers.data
        if self.encoding.binarize:
            values[...] = values != 0
        if self._divisors is not None:
            values /= self._divisors if dense else self._divisors[numbers.indices]

        parts: list[Any] = [numbers]
        for text, indices_by_value in zip(rows.texts, self._category_indices, strict=True):
            columns = np.array([indices_by_value.get(value, -1) for value in text.values])[text.codes[chosen]]
            known = np.flatnonzero(columns >= 0)
            parts.append(
                sparse.csr_array((np.ones(len(known)), (known, columns[known])), (len(chosen), len(indices_by_value)))
            )
        if self.encoding.intercept:
            parts.append(np.ones((len(chosen), 1)))
        if not as_sparse:
            parts = [part if isinstance(part, np.ndarray) else part.toarray() for part in parts]
            return np.ascontiguousarray(np.hstack(parts) if len(parts) > 1 else parts[0])
        parts = [sparse.csr_array(part) for part in parts]
        result = sparse.hstack(parts, format="csr") if len(parts) > 1 else parts[0]
        result.eliminate_zeros()
        result.sort_indices()
        indices, indptr = (array.astype(np.int32, copy=False) for array in (result.indices, result.indptr))
        return sparse.csr_array((result.data, indices, indptr), shape=result.shape)
