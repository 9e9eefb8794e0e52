"""Choosing an exported table's rows and columns: `--where`, `--rows`, `--across` and `--columns`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from irsmd_dist.core.errors import InputError, suggest


def select_and_pivot(
    table: pd.DataFrame, where: Sequence[str], rows: Sequence[str], across: str | None, columns: Sequence[str]
) -> pd.DataFrame:
    """Filter a table of results and optionally pivot it, for printing.

    `where` has conditions such as "method=ir-smd" that a row must meet, and several on one column are alternatives.
    `columns` lists the columns to keep, or is empty to keep all.

    `rows` and `across` name columns on which to pivot: the result has a row for each combination of values in `rows`,
    and repeats the kept columns for each value of `across`. Each cell then shows the results of the best settings that
    have those values.
    """
    conditions = [text.partition("=") for text in where]
    if bare := [key for key, equals, _ in conditions if not equals]:
        raise InputError(f'--where "{bare[0]}": write it as KEY=VALUE, such as rank=1.')
    keys = [*rows, across] if across else list(rows)
    for name in (*(key for key, _, _ in conditions), *keys, *columns):
        if name not in table:
            raise InputError(f'The table has no column "{name}". {suggest(str(name), table.columns)}')
    for key in {key for key, _, _ in conditions}:
        table = table[np.any([_equals(table[key], value) for other, _, value in conditions if other == key], axis=0)]
    columns = [name for name in dict.fromkeys(columns or table.columns) if name not in keys]
    if not keys:
        return table[columns]
    if "problem_id" not in table:
        raise InputError("--rows and --across work only on the summary. To narrow this table, use --where.")
    if not rows:
        raise InputError("--across needs --rows too, to say what each row stands for, as in --rows method.")
    if len(set(keys)) < len(keys):
        raise InputError("--rows and --across name the same column twice. Name each column once.")
    if table.groupby(keys, dropna=False)["problem_id"].nunique().max() > 1:
        raise InputError("A cell would mix several problems. Add problem to --rows, or choose one with --problem.")
    cells = table.sort_values("rank").drop_duplicates(keys).set_index(keys)[columns].sort_index()
    return (cells.unstack(across) if across else cells).reset_index()


def _equals(column: pd.Series, text: str) -> pd.Series:
    """Flag the entries of a column that equal a value typed on the command line."""
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        if text in ("", "full"):  # a full batch is null
            return column.isna()
        if np.isnan(value := pd.to_numeric(text, errors="coerce")):
            raise InputError(f'--where {column.name}: "{text}" is not a number. For several values, repeat --where.')
        return column == value
    return column.astype(str).isin([text, text.capitalize() if text in ("true", "false") else text])
