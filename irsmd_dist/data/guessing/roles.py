"""Decide which column of a table is the label, which columns hold text, and which are left out."""

import itertools
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from irsmd_dist.core.errors import InputError, suggest
from irsmd_dist.core.notes import Note
from irsmd_dist.data.columns.cells import (
    BOOLEANS,
    MISSING,
    MISSING_NUMBER,
    NumberFormat,
    format_list,
    format_value,
    needs_exact_reading,
    needs_verbatim_reading,
    normalize_name,
)
from irsmd_dist.data.columns.encoding import ColumnRoles
from irsmd_dist.data.formats.frames import Frame, TableFrame
from irsmd_dist.data.options import DataOptions

LABEL_NAMES = ("label", "labels", "target", "class", "outcome", "y")
_INDEX_NAMES = re.compile(r"|unnamed: 0|index level \d+")
_COUNTER_NAMES = ("id", "index", "row", "rownames", "no", "nr", "#")
_ID_NAME = re.compile(r"(?i:(?:.*[\W_])?(?:id|uid|uuid|key|idx|index|no|nr|number|serial)\.?|id[\W_].*)|.*[a-z]I[dD]")
# Amounts, percentages, dates and times. To read these as categories would be a silent mistake.
_FORMATTED_NUMBER = re.compile(r"\W{0,3}\d[\d.,'\s]*\W{0,3}|\d+[-/.]\d+[-/.]\d+([ T].*)?|\d+:\d\d(:[\d.]+)?")
_TOTAL = re.compile(r"(?:(?:grand |sub)?totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)
_SAMPLE_ROWS = 1000


class UnusableColumn(InputError):
    """The error for a column of the data that cannot become a feature, such as one of names or dates.

    The command `irsmd init`, which writes a first configuration for a data set, catches it and drops the column.
    """

    def __init__(self, message: str, key: int | str = "") -> None:
        super().__init__(message)
        self.key = key


def find_column(key: int | str, frame: Frame, option: str) -> int:
    """Return the index, from 0, of the column that the user means by `key`, in the chunk of rows `frame`.

    `key` is a column's name, or its position from 1, or from the end if negative. `option` is the option in which the
    user gave it, such as "label", for error messages.
    """
    if isinstance(key, str):
        names = frame.names or []
        matches = [j for j, name in enumerate(names) if name == key]
        matches = matches or [j for j, name in enumerate(names) if normalize_name(name) == normalize_name(key)]
        if not matches and names[:1] == [key.lstrip("#%/ ")]:
            matches = [0]  # the reader removed what looked like a comment mark from the header's first name
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(f'{frame.source}: several columns are named "{key}". Set {option} to a position instead.')
        if not re.fullmatch(r"-?[0-9]{1,9}", key):
            advice = suggest(key, names[:30]) if names else "There is no header, so give a position, from 1."
            raise InputError(f'{frame.source}: {option} names "{key}", and there is no such column. {advice}')
        key = int(key)
    if not 1 <= abs(key) <= frame.count:
        raise InputError(
            f"{frame.source}: {option} names column {key}. Positions run from 1 to {frame.count}, "
            "or back from -1 for the last."
        )
    return key - 1 if key > 0 else frame.count + key


def decide_roles(frame: Frame, options: DataOptions, notes: list[Note]) -> ColumnRoles:
    """Decide from a table's first rows which column is the label, which hold text and which are dropped.

    `frame` holds those rows, and remarks for the user are appended to `notes`. The decision is final: a later row that
    does not fit it is refused.
    """
    dropped = {find_column(key, frame, "drop") for key in options.drop}
    verbatim = {find_column(key, frame, "categorical") for key in options.categorical}
    label = None if options.label is None else find_column(options.label, frame, "label")
    if label is not None and frame.labels is not None:
        raise InputError(f"{frame.source}: the labels are given separately from the columns. Remove the key label.")
    if label in dropped:
        raise InputError(
            f"{frame.source}: column {frame.key(label)} is both the label and in drop. "
            "Take it out of drop, the list of columns to leave out, or set label to another column."
        )
    if dropped:
        notes.append(Note(f"Columns left out: {format_list([frame.key(j) for j in sorted(dropped)])}."))
    for column in sorted(_index_columns(frame) - dropped - verbatim - {label}):
        notes.append(Note(f"Column {frame.key(column)} is a saved index and is left out."))
        dropped.add(column)
    for column, kind in frame.unusable.items() if isinstance(frame, TableFrame) else ():
        if column not in dropped:
            key = frame.key(column)
            cause = f"values of the type {kind} cannot be used. Set drop = [{key}]"
            raise UnusableColumn(f"{frame.source}, column {key}: {cause}.", column + 1)
    if frame.labels is None:
        if label is None:
            label = _guess_label(frame, dropped, notes)
        else:
            notes.append(Note(f"The label is column {frame.key(label)}."))
    if frame.count - len(dropped) - (label is not None) < 1:
        raise InputError(
            f"{frame.source}: there is no column of features beside the label. "
            "Check that the separator is right, and that drop does not leave out all the other columns."
        )
    text = (verbatim | _text_columns(frame, dropped | verbatim | {label})) - dropped - {label}
    notes += _id_warnings(frame, dropped | text | {label})
    declared = frame.declared_values if isinstance(frame, TableFrame) else {}
    declared = {j: values for j, values in declared.items() if j not in dropped}
    verbatim |= {j for j, values in declared.items() if needs_verbatim_reading(values)}
    return ColumnRoles(
        count=frame.count,
        names=unique_names(frame.names) if frame.names else None,
        label=label,
        dropped=sorted(dropped),
        text=sorted(text),
        verbatim=sorted(verbatim),
        exact=sorted(j for j, values in declared.items() if needs_exact_reading(values)),
    )


def unique_names(names: list[str]) -> list[str]:
    """Make column names distinct: an empty name becomes "column 3", and a second "age" becomes "age (2)"."""
    seen: Counter[str] = Counter()
    result = []
    for position, name in enumerate(names, 1):
        seen[name] += 1
        if not name:
            result.append(f"column {position}")
        else:
            result.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return result


def _first_column_counts_rows(frame: Frame) -> bool:
    """Return whether the first column in a chunk of rows counts up by one from 0 or from 1, as row numbers do."""
    try:
        first = frame.numbers(np.array([0]))
    except InputError:
        return False
    return isinstance(first, np.ndarray) and first[0, 0] in (0, 1) and bool((np.diff(first[:, 0]) == 1).all())


def _id_warnings(frame: Frame, not_numeric: set[int | None]) -> list[Note]:
    """Warn of each numeric column of the data that looks like a row number or an id, rather than a real feature.

    `frame` holds the data's first rows, and the warnings are returned. `not_numeric` has the positions of the columns
    to pass over: the label, text and dropped columns.
    """
    causes = (
        {0: "counts the rows"} if 0 not in not_numeric and len(frame) >= 20 and _first_column_counts_rows(frame) else {}
    )
    for column, name in enumerate(frame.names or []):
        if column not in not_numeric and len(frame) > 1 and _ID_NAME.fullmatch(name):
            values = frame.column(column)
            if len(np.unique(values) if isinstance(values, np.ndarray) else values.unique()) == len(frame):
                causes.setdefault(column, "differs in every row and is named like an id")
    return [
        Note(
            f"Column {frame.key(j)} {cause}, but is used as a feature. To leave it out, set drop = [{frame.key(j)}].",
            is_warning=True,
        )
        for j, cause in causes.items()
    ]


def total_row_warnings(frame: Frame) -> list[Note]:
    """Return a warning if a table's last row alone has a cell such as "Total", so that it is probably not a sample."""
    columns = frame.columns.values() if isinstance(frame, TableFrame) and len(frame) > 2 else []
    for cells in columns:
        if (
            isinstance(cells, pa.Array)
            and _TOTAL.fullmatch(last := cells[-1].as_py())
            and cells.tolist().count(last) == 1
        ):
            text = f"the last row says {format_value(last)}, but is used as data. If it sums up the others, remove it."
            return [Note(f"{frame.place(len(frame) - 1)}: {text}", is_warning=True)]
    return []


def _index_columns(frame: Frame) -> set[int]:
    """Return the positions of the columns that only number or name the rows, like the index that pandas saves."""
    if not isinstance(frame, TableFrame) or not frame.names:
        return set()
    name = normalize_name(frame.names[0])
    first = _INDEX_NAMES.fullmatch(name) or (name in _COUNTER_NAMES and _first_column_counts_rows(frame))
    return set(frame.index) | ({0} if first else set())


def _guess_label(frame: Frame, dropped: set[int], notes: list[Note]) -> int:
    """Guess which column of a table is the one to predict: the one with a name such as "label", or else the last.

    The columns in `dropped` are passed over, and a sentence on the guess is appended to `notes` for the user. Raises
    InputError if several columns are likely.
    """
    names = {j: normalize_name(name) for j, name in enumerate(frame.names or []) if j not in dropped}
    usual = [j for j, name in names.items() if name in LABEL_NAMES]
    if "x" in names.values():
        # Beside x, y may be a coordinate. If it is the label after all, it comes last.
        usual = [j for j in usual if names[j] != "y"]
    # Partition columns are appended last, wherever they stood in the table, so being last says nothing about them.
    partitions = sorted(frame.partitions - dropped) if isinstance(frame, TableFrame) else []
    last = next((j for j in reversed(range(frame.count)) if j not in dropped and j not in partitions), 0)
    in_the_middle = usual and usual[0] not in (last, min(names), *partitions) and names[usual[0]] == "class"
    if len(usual) > 1 or in_the_middle or (partitions and not usual):
        choices = " or ".join(f"label = {frame.key(j)}" for j in dict.fromkeys([*(usual or partitions), last]))
        raise InputError(f"{frame.source}: more than one column could be the label. Set {choices}.")
    if usual:
        notes.append(Note(f"The label is column {frame.key(usual[0])}. To predict another column, set label."))
        return usual[0]
    notes.append(
        Note(
            f"The label is column {frame.key(last)}, only because it is the last. "
            f"Confirm with label = {frame.key(last)}, or set label to another column.",
            is_warning=True,
        )
    )
    return last


def _text_columns(frame: Frame, settled: set[int | None]) -> set[int]:
    """Return the positions of a table's columns that hold categories rather than numbers, judged on its first rows.

    The columns at the positions in `settled` are not examined, because their use is already decided.
    """
    if not isinstance(frame, TableFrame):
        return set()
    text = set(frame.declared_text)
    others = [
        j for j, cells in frame.columns.items() if isinstance(cells, pa.Array) and j not in text and j not in settled
    ]
    try:
        numbers = TableFrame.numbers(frame, np.array(others, dtype=int))
        others = [j for j, column in zip(others, numbers.T, strict=True) if np.isnan(column).all()]
    except InputError:
        pass
    return text | {j for j in others if _is_text(frame, j)}


def _is_text(frame: TableFrame, column: int) -> bool:
    """Return whether most of a column's cells are words rather than numbers.

    The majority decides, so that a typing error among numbers is refused later and does not make the column
    categorical. A column of dates or amounts raises UnusableColumn.
    """
    cells = frame.column(column).tolist()
    sample = list(itertools.islice((cell for cell in cells if cell.lower() not in MISSING_NUMBER), _SAMPLE_ROWS))
    if not sample:
        return any(cell.lower() not in MISSING for cell in cells)
    number_formats = (frame.number_format, NumberFormat(".", True), NumberFormat(",", True))
    words = [cell for cell in sample if all(number_format.parse_cell(cell) is None for number_format in number_formats)]
    # Beside a third word, such as "unknown", true and false are categories.
    if all(word.lower() in BOOLEANS for word in words):
        return False
    if 2 * len(words) <= len(sample):
        return False
    formatted = [word for word in words if _FORMATTED_NUMBER.fullmatch(word[:100])]
    if 2 * len(formatted) > len(words):
        row, key = cells.index(formatted[0]), frame.key(column)
        raise UnusableColumn(
            f"{frame.place(row, column)}: {format_value(formatted[0])} is not a plain number. Write the column as "
            f"plain numbers, or set drop = [{key}] or categorical = [{key}].",
            frame.names[column] if frame.names else column + 1,
        )
    return True


class ColumnPositions(NamedTuple):
    """Where each of the training data's columns is found in another file, such as the test data.

    It has the positions of the numeric, text and label columns, and of any columns that the training data lacks.
    """

    numeric: np.ndarray
    text: list[int]
    label: int | None
    unknown: list[int]
    saved_index: tuple[int, ...] = ()  # the columns passed over as a row index, where columns are matched by position
    may_start_with_index: bool = False  # whether the first feature may be such an index too
    misplaced_numbers: tuple[str, ...] = ()  # the features' names, if they are column numbers in an unexpected order

    def features(self) -> set[int]:
        """Return the positions of the numeric and the text columns."""
        return {*self.numeric.tolist(), *self.text}


def match_columns(layout: ColumnRoles, frame: Frame, need_label: bool) -> ColumnPositions:
    """Find the training data's columns, which `layout` describes, in a chunk of rows that may be from another file.

    They are matched by name if both have names, and otherwise by position. Unless `need_label` is set, the label's
    column may be absent.
    """
    need_label = need_label and frame.labels is None
    if not (layout.names and frame.names):
        return _match_without_names(layout, frame, need_label)
    positions = np.arange(layout.count, dtype=np.int32)
    if (names := unique_names(frame.names)) != layout.names:
        exact = {name: j for j, name in enumerate(names)}
        similar = {normalize_name(name): exact[name] for name in exact.keys() - layout.names}
        positions[:] = [exact.get(name, similar.get(normalize_name(name), -1)) for name in layout.names]
    label = [layout.label] if need_label and layout.label is not None else []
    for column in [*layout.numeric, *layout.text, *label]:
        if positions[column] < 0:
            raise InputError(
                f"{frame.source}: the column {format_value(layout.names[column])} is not there. "
                f"The columns are {format_list([format_value(name) for name in names])}."
            )
    unknown = sorted(set(range(frame.count)) - set(positions.tolist()))
    found = int(positions[label[0]]) if label else None
    return ColumnPositions(positions[layout.numeric], positions[layout.text].tolist(), found, unknown)


def _match_without_names(layout: ColumnRoles, frame: Frame, need_label: bool) -> ColumnPositions:
    """Find the training data's columns in a frame by their positions, passing over a saved index.

    The cells play no part in the choice, so every chunk of a file is matched alike.
    """
    index = _index_among_unnamed(frame)
    as_they_stand = _match_by_position(layout, frame, need_label, [])
    if index:
        found = _match_by_position(layout, frame, need_label, index)
        # The index may stand where the training data has its label or a dropped column.
        is_harmless = as_they_stand and as_they_stand.features().isdisjoint(index)
        if as_they_stand and is_harmless and (not found or found.features() == as_they_stand.features()):
            found = as_they_stand
        if not found:
            # In the order 2, 0, 1, the column before 0 is no index.
            index = [j for j in index if not (frame.names and frame.names[j].isdecimal())]
            found = _match_by_position(layout, frame, need_label, index)
    elif frame.names and normalize_name(frame.names[0]) in _COUNTER_NAMES:
        # A column such as "id" may be an index, or may have been a feature in training too.
        without_first = _match_by_position(layout, frame, need_label, [0])
        found = as_they_stand or without_first
        ends_in_label = normalize_name(frame.names[-1]) in LABEL_NAMES
        if as_they_stand and without_first and 0 in as_they_stand.features() and not ends_in_label:
            raise InputError(
                f"{frame.source}: column {frame.key(0)} may be a saved index or a feature, since the training data's "
                "columns have no names. Remove it if it is an index, and otherwise give it another name."
            )
    else:
        found = as_they_stand
        if found and _may_start_with_index(layout, frame, need_label, found):
            found = found._replace(may_start_with_index=True)
    if found:
        return found._replace(misplaced_numbers=_misplaced_numbers(layout, frame, found))
    beside = f" beside the saved index in column {frame.key(index[0])}" if index else ""
    raise InputError(
        f"{frame.place(0)}: there are {frame.count - len(index)} columns{beside}, where the data read before has "
        f"{layout.count}" + ("." if layout.label is None else ", the label included.")
    )


def _misplaced_numbers(layout: ColumnRoles, frame: Frame, found: ColumnPositions) -> tuple[str, ...]:
    """Return the features' names if they are column numbers that are out of order or skip a column, and else ()."""
    names = [frame.names[j] for j in sorted(found.features())] if frame.names else []
    if not names or not all(re.fullmatch(r"[0-9]{1,7}", name) for name in names):
        return ()
    numbers = [int(name) for name in names]
    if numbers == sorted([*layout.numeric.tolist(), *layout.text]):
        return ()
    # Larger numbers, such as years, are names and not positions, so their gaps mean nothing.
    has_gap = len(numbers) <= numbers[-1] - numbers[0] and numbers[-1] <= layout.count
    return tuple(names) if has_gap or numbers != sorted(numbers) else ()


def _index_among_unnamed(frame: Frame) -> list[int]:
    """Return the positions of the columns that a frame's names show to be a saved index.

    Those are the first columns if they have no names, and any columns before pandas' numbered ones, 0, 1, 2, ...
    """
    names = frame.names or []
    if not any(names):
        return []
    leading = list(itertools.takewhile(lambda name: name != "0", names))
    numbered = list(itertools.takewhile(str.isdecimal, names[len(leading) :]))
    if len(numbered) < 2 or numbered != [str(j) for j in range(len(numbered))]:
        leading = list(itertools.takewhile(lambda name: _INDEX_NAMES.fullmatch(normalize_name(name)), names))
    return sorted({*range(len(leading)), *(frame.index if isinstance(frame, TableFrame) else ())})


def _may_start_with_index(layout: ColumnRoles, frame: Frame, need_label: bool, found: ColumnPositions) -> bool:
    """Return whether new data's first feature looks like a row index, and the data would also fit without it.

    The index of a filtered or shuffled table is any distinct whole numbers. After tables are joined end to end it has
    repeats, and then shows only as the one column of whole numbers.
    """
    need_label = need_label or frame.labels is not None
    if need_label or 0 not in found.numeric[:1]:
        return False
    if (shifted := _match_by_position(layout, frame, need_label, [0])) is None:
        return False
    if frame.names and normalize_name(frame.names[-1]) in LABEL_NAMES:
        return len(frame) > 2 and _first_column_counts_rows(frame)
    try:
        numbers = frame.numbers(np.append(0, shifted.numeric))
    except InputError:
        return False
    if not isinstance(numbers, np.ndarray):
        return False
    first, is_whole = numbers[:, 0], numbers == np.floor(numbers)
    if not (is_whole[:, 0].all() and first.min() >= 0):
        return False
    return len(np.unique(first)) == len(first) or not is_whole[:, 1:].all(axis=0).any()


def _match_by_position(layout: ColumnRoles, frame: Frame, need_label: bool, index: list[int]) -> ColumnPositions | None:
    """Pair the training data's columns in order with the frame's columns outside `index`, or return None.

    The frame may lack the dropped columns, and the label if that is not needed, as long as its width shows which.
    """
    present = np.delete(np.arange(frame.count, dtype=np.int32), index)
    if layout.label is None and frame.labels is None and len(present) == layout.count + 1:
        # The training labels were given separately. This frame has them as an extra, last column.
        layout = layout.model_copy(update={"count": len(present), "label": layout.count})
    label = [] if layout.label is None else [layout.label]
    unneeded = [[], layout.dropped] + ([] if need_label else [label, label + layout.dropped])
    fits = {tuple(absent) for absent in unneeded if layout.count - len(absent) == len(present)}
    if len(fits) != 1:
        return None
    positions = np.full(layout.count, -1, dtype=np.int32)
    positions[np.delete(np.arange(layout.count), list(fits.pop()))] = present
    found = int(positions[label[0]]) if label and need_label else None
    return ColumnPositions(positions[layout.numeric], positions[layout.text].tolist(), found, [], tuple(index))
