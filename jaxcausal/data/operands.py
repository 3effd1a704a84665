"""A column as the code of a term receives it."""

import numbers
from types import UnionType

import numpy as np
import pandas as pd

from jaxcausal.data.columns import check_settled, groups, is_plain, listing, numeric
from jaxcausal.data.expression import Expression
from jaxcausal.data.value_labels import as_codes, stored_codes
from jaxcausal.errors import DataError

NUMBER_LIKE = r"\s*[-+\u2212(]?[$€£¥]?\s*[.,]?\d[\d.,'\s]*(?:[eE][-+]?\d+)?[%$€£)]?\s*"


def matches(series: pd.Series, pattern: str) -> np.ndarray:
    """Which cells, as text, are wholly this pattern."""
    codes, found = pd.factorize(series)
    return pd.Series(found).astype(str).str.fullmatch(pattern).to_numpy(dtype=bool)[codes]


def arithmetic_operand(series: pd.Series, factor: Expression) -> np.ndarray:
    """The column as floats, since the square of an age overflows the int8 that Stata stores it in."""
    return numeric(as_codes(series) if factor.compares and stored_codes(series) else series)


def operand(series: pd.Series, factor: Expression, fitted: pd.Series) -> pd.Series:
    """The column as numbers or as text. Digits stored as text are numbers if most of the `fitted` cells were."""
    series = series.infer_objects() if series.dtype == object else series
    kind = series.dtype.kind
    if kind == "O":
        check_settled(series)
    if is_plain(series):
        values = numeric(series)
        if factor.logical and (values % 1 == 0).all():
            values = values.astype(np.int64)
        elif factor.reads_text and kind != "f":
            values = series.to_numpy(dtype=bool if kind == "b" and len(factor.variables) == 1 else np.int64)
    elif kind == "O" and not factor.reads_text and matches(fitted, NUMBER_LIKE).mean() > 0.5:
        values = numeric(series)
    else:
        return series
    return pd.Series(values, index=series.index, name=series.name)


def comparable(given: pd.Series, usual: pd.Series, other: object) -> pd.Series:
    """A column in the form that can equal `other`. Text never equals a number, and pandas would not say so.

    `given` is the column as the table has it, and `usual` is its `operand`.
    """
    if _holds(other, str):
        if not is_plain(given):
            return given
        raise DataError(
            f"Column {given.name!r} holds numbers, such as {listing(groups(given)[1], 3)}, but is compared with text. "
            "Compare it with a number"
        )
    if not _holds(other, numbers.Number | np.bool_):
        return usual
    if stored_codes(given):
        return as_codes(given)
    if usual.dtype.kind != "O" or not _holds(usual, str):
        return usual
    if matches(usual, NUMBER_LIKE).all():
        return pd.Series(numeric(usual), index=usual.index, name=usual.name)
    levels = groups(usual)[1]
    raise DataError(
        f"Column {given.name!r} holds the words {listing(levels)}, but is compared with a number. "
        f"Compare it with one of the words, such as {levels[0]!r}"
    )


def _holds(value: object, kind: type | UnionType) -> bool:
    """Whether the value is of this kind, or is a collection of such values alone."""
    if isinstance(value, pd.Series | np.ndarray):
        value = list(pd.unique(np.ravel(value)) if value.dtype.kind == "O" else np.ravel(value)[:1])
    if isinstance(value, list | tuple | set | dict | range):
        return bool(value) and all(isinstance(each, kind) for each in value)
    return isinstance(value, kind)
