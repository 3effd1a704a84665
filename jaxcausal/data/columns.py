"""One column as numbers or as groups."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxcausal.data import limits
from jaxcausal.data.origin import place
from jaxcausal.errors import DataError

Label = bool | int | float | str

SAY_DECIMAL = 'Say which is the decimal mark: pass decimal="." or decimal="," to read_table.'


def is_plain(series: pd.Series) -> bool:
    """Whether the column is stored as real numbers or booleans."""
    return series.dtype.kind in "biuf"


def label(value: object) -> Label:
    """A level as a plain Python value. 2.0 becomes 2, because one gap turns a column of integers into floats."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating):
        return int(value) if float(value).is_integer() else float(value)
    return str(value)


def listing(values: Sequence[object], most: int = 8) -> str:
    return ", ".join(map(repr, values[:most])) + (", ..." if len(values) > most else "")


def cell(series: pd.Series, where: np.ndarray) -> str:
    """The start of a message about the first cell that `where` marks."""
    first, others = int(where.argmax()), int(where.sum()) - 1
    value = series.iloc[first]
    shown = "a gap" if pd.isna(value) is True else repr(label(value))[:60]
    more = f" (and {others} more such row{'s' * (others > 1)})" if others else ""
    return f"Column {series.name!r} has {shown} in {place(series, first)}{more}"


def unsettled(*readings: str) -> str:
    """The text that stands for a number, such as 1,234, that a file lets us read in two ways."""
    return " or ".join(readings) + "?"


def check_settled(series: pd.Series) -> None:
    """Refuse a column that holds `unsettled` cells."""
    codes, found = pd.factorize(series)
    marked = [isinstance(each, str) and bool(re.fullmatch(r"-?[\d.]+ or -?[\d.]+\?", each)) for each in found]
    if any(marked):
        where = np.array([*marked, False])[codes]
        raise DataError(f"{cell(series, where)}: the file's number can be read both ways. {SAY_DECIMAL}")


def numeric(series: pd.Series) -> np.ndarray:
    """The column as finite float64 numbers."""
    if is_plain(series):
        values = series.to_numpy(dtype=np.float64)
    elif series.dtype.kind in "mMc":
        raise DataError(
            f"Column {series.name!r} holds {series.dtype} values, such as {series.iloc[0]}. "
            "Convert it to real numbers, such as a year or a count of days."
        )
    else:
        values = pd.to_numeric(series.astype(object), errors="coerce").to_numpy(np.float64, na_value=np.nan)
        words = np.isnan(values) & series.notna().to_numpy()
        if words.all() and isinstance(series.dtype, pd.CategoricalDtype):
            raise DataError(
                f"Column {series.name!r} holds the categories {listing(groups(series)[1])}, not numbers. "
                "Recode it; read_table(path, labels=False) gives Stata's or SPSS's codes."
            )
        if words.any():
            check_settled(series)
            raise DataError(f"{cell(series, words)}, where a number is needed. Correct the cell, or make it a gap.")
    if not np.isfinite(values).all():
        raise DataError(
            f"{cell(series, ~np.isfinite(values))}, where a finite number is needed. "
            "Correct the cell or remove the row."
        )
    return values


def groups(series: pd.Series) -> tuple[np.ndarray, tuple[Label, ...]]:
    """Codes from 0 and the labels of the levels in use: sorted, or in a categorical's own order."""
    codes, found = pd.factorize(series, sort=True)
    if (codes < 0).any():
        raise DataError(f"{cell(series, codes < 0)}. Fill it or remove the row.")
    return codes.astype(np.int64), tuple(label(value) for value in found)


def check_levels(name: object, labels: Sequence[Label]) -> None:
    if len(labels) > limits.MAX_LEVELS:
        raise DataError(
            f"{name!r} has {len(labels):,} levels ({listing(labels, 3)}) and the limit is "
            f"{limits.MAX_LEVELS:,}. Merge levels, or leave it out if it is an identifier."
        )
