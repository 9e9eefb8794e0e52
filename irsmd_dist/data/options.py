"""The keys of a sweep file's [problem] table that say how to read the data."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictInt, ValidationInfo, field_validator

Label = int | float | str
Missing = Literal["refuse", "drop", "mean", "zero"]
# How the user names a column: by its name, or by its position counted from 1 (from the end if negative).
ColumnKey = StrictInt | str

EACH = "each"  # the value of `classes` that sets each class in turn against the rest
_SEPARATOR_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class DataOptions(BaseModel):
    """The user's options for reading data, such as the label column. An option left at None is guessed."""

    model_config = ConfigDict(extra="forbid")

    label: ColumnKey | None = None
    classes: list[Label] | Literal["each"] | None = None
    scale: Literal["none", "max-abs"] | float = "none"
    intercept: bool = False
    binarize: bool = False
    missing: Missing = "refuse"
    drop: list[ColumnKey] = []
    categorical: list[ColumnKey] = []
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    header: bool | None = None
    skip: int | None = Field(default=None, ge=0, le=1000)
    encoding: str | None = None
    index_base: Literal[0, 1] | None = None

    @field_validator("classes", "drop", "categorical", mode="before")
    @classmethod
    def _as_list(cls, value: Any, info: ValidationInfo) -> Any:
        """Convert what the user gave for an option that takes a list, such as the columns to drop, to a plain list.

        It may be a single value, a tuple or a NumPy array.
        """
        if value is None or (info.field_name == "classes" and isinstance(value, str) and value == EACH):
            return value
        value = value.tolist() if hasattr(value, "tolist") else value
        items = value if isinstance(value, list | tuple) else [value]
        items = [item.item() if hasattr(item, "item") else item for item in items]
        # Files spell a Boolean label as a word.
        return [str(item).lower() if isinstance(item, bool) else item for item in items]

    @field_validator("scale", mode="before")
    @classmethod
    def _check_scale(cls, value: Any) -> Any:
        """Check the option `scale`, which says what to divide the data's columns by.

        It must be "none", a positive number, or "max-abs" for each column's largest absolute value.
        """
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if not (1e-100 < value < 1e100 if is_number else isinstance(value, str) and value in ("none", "max-abs")):
            raise ValueError('must be "none", "max-abs", or a positive number to divide by')
        return value

    @field_validator("classes")
    @classmethod
    def _check_classes(cls, value: Any) -> Any:
        """Check that the user's list of class labels has two different ones, or one to set against all the rest."""
        if isinstance(value, list) and (len(value) not in (1, 2) or len(set(value)) < len(value)):
            raise ValueError('must be two different labels, one to set against the rest, or "each"')
        return value

    @field_validator("separator")
    @classmethod
    def _check_separator(cls, value: str | None) -> str | None:
        """Check that the user's CSV separator is one ASCII character, or a name such as "tab", which is converted."""
        if value is not None:
            value = _SEPARATOR_WORDS.get(value.lower(), value)
            if len(value) != 1 or not value.isascii() or value in '"\r\n\0':
                raise ValueError('must be one character, "tab" or "space"')
        return value

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, value: str | None) -> str | None:
        """Require the name of a text encoding that Python knows."""
        if value is not None:
            try:
                "a".encode(value)
            except (LookupError, ValueError):
                raise ValueError('must be the name of a text encoding, such as "cp1251" or "gbk"') from None
        return value
