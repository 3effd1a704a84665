"""One column as numbers, as a treatment, as ordered categories or as groups."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.data import limits
from jaxcausal.data.origin import place
from jaxcausal.errors import DataError, SpecError, suggestion

Label = bool | int | float | str

SAY_DECIMAL = 'Say which is the decimal mark: pass decimal="." or decimal="," to read_table.'

# Words that say which arm they are, whatever their place in the alphabet or among the categories.
_CONTROL = {"no", "n", "false", "control", "untreated", "placebo", "nein", "non", "0"}
_TREATED = {"yes", "y", "true", "t", "treated", "treatment", "treat", "ja", "oui", "si", "sí"}


def is_plain(series: pd.Series) -> bool:
    """Whether the column is stored as real numbers or booleans."""
    return series.dtype.kind in "biuf"


def label(value: Any) -> Label:
    """A level as JSON holds it. 2.0 becomes 2, so that a gap elsewhere in a column renames no level."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating):
        return int(value) if float(value).is_integer() else float(value)
    return str(value)


def listing(values: Sequence[Any], most: int = 8) -> str:
    return ", ".join(map(repr, values[:most])) + (", ..." if len(values) > most else "")


def cell(series: pd.Series, where: np.ndarray) -> str:
    """The start of a message about the first cell that `where` marks."""
    first, others = int(where.argmax()), int(where.sum()) - 1
    value = series.iloc[first]
    shown = "a gap" if pd.isna(value) is True else repr(label(value))[:60]
    more = f" (and {others} more such row{'s' * (others > 1)})" if others else ""
    return f"Column {series.name!r} has {shown} in {place(series, first)}{more}"


def unsettled(*readings: str) -> str:
    """What a file's cell becomes when nothing shows which of two numbers it is."""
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


def binary(series: pd.Series, treated: Any = None) -> tuple[np.ndarray, tuple[Label, Label]]:
    """The column as 0.0 and 1.0, and its (control, treated) labels.

    Unless `treated` names it, the treated level is the one that says so (yes, true, treated), or else the
    later one: the larger number, the second category, the later word in the alphabet.
    """
    if treated is None and isinstance(series.dtype, np.dtype) and is_plain(series):
        values = series.to_numpy(dtype=np.float64)
        ones = np.count_nonzero(values == 1)
        if 0 < ones < len(values) and ones == np.count_nonzero(values):
            return values, (False, True) if series.dtype.kind == "b" else (0, 1)

    codes, labels = groups(series)
    if len(labels) < 2:
        raise DataError(
            f"Column {series.name!r} is {listing(labels)} in all {len(series)} rows used, so one arm is "
            "empty. Both treated and untreated rows are needed: check the coding and the rows with gaps."
        )
    if len(labels) > 2:
        rarest = codes == np.bincount(codes).argmin()
        raise DataError(
            f"Column {series.name!r} must be binary but has {len(labels)} values: {listing(labels)}. "
            f"The rarest is {labels[codes[rarest][0]]!r}, first in {place(series, int(rarest.argmax()))}. "
            "Recode it to two values, or write a condition in the formula, such as I(educ > 12)."
        )
    arm = _treated_by_default(labels) if treated is None else _find_treated(series.name, labels, treated)
    return (codes == arm).astype(np.float64), (labels[1 - arm], labels[arm])


def _is_control(level: str) -> bool:
    return level in _CONTROL or bool(re.match(r"(no|not|non)[ _-]", level))


def _treated_by_default(labels: Sequence[Label]) -> int:
    first, second = (str(level).strip().casefold() for level in labels)
    if second in (f"un{first}", f"non{first}") or (_is_control(second) and not _is_control(first)):
        return 0
    return 0 if first in _TREATED and second not in _TREATED else 1


def _find_treated(name: Any, labels: Sequence[Label], treated: Any) -> int:
    if label(treated) in labels:
        return labels.index(label(treated))
    # The command line passes every level as text.
    texts = [str(level).casefold() for level in labels]
    if str(treated).casefold() in texts:
        return texts.index(str(treated).casefold())
    raise SpecError(f"treated={treated!r} is not a value of column {name!r}. {suggestion(treated, labels)}")


def ordinal(series: pd.Series) -> tuple[np.ndarray, tuple[Label, ...]]:
    """Ranks from 0 and their labels, from whole numbers or an ordered categorical. Unused levels go."""
    if not (isinstance(series.dtype, pd.CategoricalDtype) and series.dtype.ordered):
        if not is_plain(series) and pd.to_numeric(series.astype(object), errors="coerce").isna().mean() > 0.5:
            check_settled(series)
            raise DataError(
                f"Column {series.name!r} holds words with no order: {listing(groups(series)[1])}. Code them "
                f"as integers, or order them: pd.Categorical(df[{series.name!r}], [lowest, ..., highest], "
                "ordered=True)."
            )
        values = numeric(series)
        if (values % 1 != 0).any():
            raise DataError(
                f"{cell(series, values % 1 != 0)}, but ordered categories must be whole numbers. "
                "Group the values first, for example with pd.cut."
            )
        series = pd.Series(values, name=series.name)
    codes, labels = groups(series)
    if len(labels) < 2:
        raise DataError(f"Column {series.name!r} is {listing(labels)} in every row used. Include other categories.")
    check_levels(series.name, labels)
    return codes, labels


def check_levels(name: Any, labels: Sequence[Label]) -> None:
    if len(labels) > limits.MAX_LEVELS:
        raise DataError(
            f"{name!r} has {len(labels):,} levels ({listing(labels, 3)}) and the limit is "
            f"{limits.MAX_LEVELS:,}. Merge levels, or leave it out if it is an identifier."
        )
