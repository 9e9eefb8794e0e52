"""The record of how the training data was read, so that test data and new data are read in the same way.

Results folders store these models as JSON, so their field names must not change.
"""

from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from irsmd_dist.data.options import Label, Missing

# The version of the rules for reading tables. Version 1 belongs to results of format 1, and recognises no single
# quotes, no header in a comment and no partitions. New data for a model of that format is read by version 1.
# Versions 1 and 2 take each cell of a workbook as it is stored, whether it is merged, a total or a formula.
# They also count "Private." in new data as another category than "Private".
RULES_VERSION = 3


class _FrozenModel(BaseModel):
    """An immutable pydantic model that refuses unknown fields."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class Delimiters(NamedTuple):
    """The character that separates the cells of a text table, and the character that quotes them."""

    separator: str
    quote: str = '"'


class Dialect(_FrozenModel):
    """How a text table such as a CSV file is written: its separator, quotes, decimal mark and header."""

    separator: str
    decimal: str = "."
    thousands: bool = False  # whether the other of "." and "," may group digits
    header: bool = False
    skip: int = 0  # lines above the header, or above the first row
    quote: str = '"'

    @property
    def delimiters(self) -> Delimiters:
        """The table's separator and quote character."""
        return Delimiters(self.separator, self.quote)


class ColumnRoles(_FrozenModel):
    """Records which column of a data file is the label (the value to predict), which are dropped, and which hold text.

    All the others hold numbers. Columns are given by position, counted from 0.
    """

    count: int  # the number of columns in the file
    names: list[str] | None = None
    label: int | None = None
    dropped: list[int] = []
    text: list[int] = []
    # Named in `categorical`, or with values that the file declares: "NA" is a value there, and "a" is not "A".
    verbatim: list[int] = []
    exact: list[int] = []  # the verbatim columns in which "01" is not "1" either, because the file declares both

    @property
    def numeric(self) -> np.ndarray:
        """The positions of the data's columns of numeric features: all but the label, text and dropped columns."""
        others = self.dropped + self.text + ([] if self.label is None else [self.label])
        return np.delete(np.arange(self.count, dtype=np.int32), others)

    def name(self, column: int) -> str:
        """Return a column's name from the header, or a name such as "column 3" if there is no header."""
        return self.names[column] if self.names else f"column {column + 1}"

    def key(self, column: int) -> str:
        """Return the text by which a user names a data column: its name in quotes, or else its position from 1."""
        return f'"{self.names[column]}"' if self.names else str(column + 1)


class Classes(_FrozenModel):
    """Which of the user's labels become the targets +1 and −1 of a classification problem."""

    positive: Label
    negative: Label | None = None  # None means all the other labels
    chosen: bool = False  # whether the user chose the classes, so that other classes' rows are left out, not refused
    each: list[Label] | None = None  # all labels, for classes = "each". A target is its label's index here, or −1

    def against_rest(self, index: int) -> "Classes":
        """Set up one-against-the-rest classification: one class label becomes +1, and all the others become −1.

        `index` is that label's position in `self.each`, the list of all the labels.
        """
        return Classes(positive=(self.each or [])[index], chosen=True)


class Encoding(_FrozenModel):
    """The recipe that turns a data file's rows into a numeric feature matrix and the targets to predict.

    It records each decision made on the training data, such as the label column, the categories and the scaling, so
    that other files are read alike. The matrix has the numeric columns, then the one-hot columns, then the intercept.
    """

    rules: int = 1  # see RULES_VERSION. Results of format 1 do not store this field
    code_page: str | None = None
    decimal: str | None = None  # the decimal mark, only if the user gave one
    dialect: Dialect | None = None
    index_base: int | None = None  # the first index of LIBSVM text
    layout: ColumnRoles | None = None  # None for LIBSVM, whose rows have no fixed width
    width: int = 0  # the number of numeric columns
    categories: list[list[str]] = []  # the values of each text column, in the order of layout.text
    classes: Classes | None = None  # None for regression
    missing: Missing = "refuse"
    fill: list[float] | None = None  # what replaces a missing value in each numeric column. None means 0
    binarize: bool = False
    divisors: list[float] | None = None  # what each numeric column is divided by. None means 1
    intercept: bool = False
    samples_in_columns: bool = False  # whether the training matrix was stored with a column for each sample

    @property
    def is_of_format_1(self) -> bool:
        """Whether this record of how training data was read comes from results saved in the oldest format, 1.

        Files such as CSV were read by other rules then. New data for a model from those results must be read by the
        same old rules.
        """
        return self.rules == 1

    @property
    def predates_rules_3(self) -> bool:
        """Whether this encoding is from a release that took a workbook's cells and each category as they stood."""
        return self.rules < 3

    @property
    def is_complete(self) -> bool:
        """Whether all the training data has been read, so that any further file holds test data or new data."""
        return bool(self.width or self.categories)

    def reads_like(self, other: "Encoding") -> bool:
        """Return whether this record of how a data file was read agrees with `other` on all that was guessed.

        That is the line where the data starts, the decimal mark, the use and number of the columns, the categories, the
        classes and the first column index. The names of the columns may differ.
        """

        def decisions(encoding: Encoding) -> object:
            """Return the parts of an encoding that were guessed from the file and that affect the numbers read."""
            dialect = encoding.dialect and (encoding.dialect.skip + encoding.dialect.header, encoding.dialect.decimal)
            roles = encoding.layout and encoding.layout.model_dump(exclude={"names"})
            return dialect, roles, encoding.width, encoding.categories, encoding.classes, encoding.index_base

        return decisions(self) == decisions(other)

    @property
    def columns(self) -> int:
        """The number of columns of the final feature matrix, including one-hot columns and the intercept."""
        return self.width + sum(map(len, self.categories)) + self.intercept

    @property
    def feature_names(self) -> list[str] | None:
        """The names of the feature matrix's columns, or None if the data has no column names and no text columns."""
        layout = self.layout
        if layout is None or not (layout.names or layout.text):
            return None
        names = [layout.name(column) for column in layout.numeric]
        for column, values in zip(layout.text, self.categories, strict=True):
            names += [f"{layout.name(column)}={value}" for value in values]
        return [*names, "(intercept)"] if self.intercept else names

    def decode(self, scores: np.ndarray) -> list:
        """Convert a linear model's scores, a·x for each data row a, to predictions.

        For classification, the sign of a score chooses one of the user's own class labels. For regression, the
        prediction is the score itself.
        """
        if self.classes is None:
            return np.asarray(scores, dtype=float).tolist()
        positive, negative = self.classes.positive, self.classes.negative
        if negative is None:
            negative = f"not {positive}"
        return [positive if score > 0 else negative for score in scores]
