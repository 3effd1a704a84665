"""The values of one factor of a formula on a table: numbers, several columns of numbers, or categories."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.data.columns import cell, check_settled, is_plain, label, numeric
from jaxcausal.data.expression import ARITHMETIC, Expression, alias
from jaxcausal.data.frames import column
from jaxcausal.data.origin import place
from jaxcausal.data.splines import spline_columns
from jaxcausal.errors import DataError

# Digits stored as text are taken for codes, as after astype(str), up to this many different ones.
_MOST_CODES = 60
_DATE_LIKE = r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ]?(?:[-/.]\d\d?[-/.]|[A-Za-z]{3}[- ]?)\d{4})(?:[ T]\d\d?:.*)?"
_NUMBER_LIKE = r"\s*[-+\u2212(]?[$€£¥]?\s*[.,]?\d[\d.,'\s]*(?:[eE][-+]?\d+)?[%$€£)]?\s*"


@dataclass(frozen=True)
class Categories:
    """A factor's values, with the arguments that `C()` takes in a formula."""

    values: Any
    contrasts: Any = None
    levels: Sequence[Any] | None = None
    spans_intercept: bool = True


def evaluate(factor: Expression, frame: pd.DataFrame, state: dict[str, Any]) -> Any:
    """The raw value of a factor. Stateful transforms fill `state`, or follow it where it is filled."""
    inputs = [column(frame, name) for name in factor.variables]
    if factor.source is None:
        return inputs[0]
    # Integers become floats first: the square of an age overflows the int8 that Stata stores it in.
    convert = numeric if factor.arithmetic else lambda series: _operand(series, factor)
    names = {alias(i): convert(series) for i, series in enumerate(inputs)}
    try:
        with np.errstate(all="ignore"):
            if factor.arithmetic:
                return eval(factor.arithmetic, {"np": np, **ARITHMETIC}, names)
            return _by_formulaic(factor.source, names, state)
    except Exception as error:
        reason = str(error).rstrip(".")
        for i, name in enumerate(factor.variables):
            reason = reason.replace(alias(i), name)
        raise DataError(
            f"The term {factor.label} cannot be computed on this table: {reason}. "
            f"Check the term and the values of {', '.join(map(repr, factor.variables))}."
        ) from error


def _by_formulaic(source: str, names: dict[str, Any], state: dict[str, Any]) -> Any:
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_eval

    scope = {**TRANSFORMS, **ARITHMETIC, "C": Categories, "factor": Categories, **names}
    scope["s"] = functools.partial(spline_columns, state)
    return stateful_eval(source, scope, None, state, None)


def _operand(series: pd.Series, factor: Expression) -> pd.Series:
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
    elif kind == "O" and not factor.reads_text and _matches(series, _NUMBER_LIKE).mean() > 0.5:
        values = numeric(series)
    else:
        return series
    return pd.Series(values, index=series.index, name=series.name)


def _matches(series: pd.Series, pattern: str) -> np.ndarray:
    codes, found = pd.factorize(series)
    return pd.Series(found).astype(str).str.fullmatch(pattern).to_numpy(dtype=bool)[codes]


def is_categorical(series: pd.Series) -> bool:
    """Whether a bare column is a factor. Numbers with a few words among them are refused."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return True
    if series.dtype.kind != "O":
        return False
    if pd.api.types.infer_dtype(series) in {
        "boolean",
        "integer",
        "floating",
        "mixed-integer-float",
        "decimal",
    }:
        return False
    check_settled(series)
    if (dates := _matches(series, _DATE_LIKE)).mean() > 0.5:
        raise DataError(
            f"{cell(series, dates)}, which looks like a date. Convert it to a number, such as a year or a count "
            f"of days; for a coefficient on each date, write C({series.name}) in the formula."
        )
    like = _matches(series, _NUMBER_LIKE)
    if like.mean() <= 0.5:
        return True
    words = pd.to_numeric(series, errors="coerce").isna().to_numpy()
    if words.any():
        raise DataError(
            f"{cell(series, words if like.all() else ~like)}, but otherwise looks numeric. Make the cell a "
            f"plain number or a gap; if the values are categories, write C({series.name}) in the formula."
        )
    return series.nunique() <= _MOST_CODES and all(isinstance(v, str) and v.isdigit() for v in series.unique())


def as_series(value: Any, factor: Expression, frame: pd.DataFrame) -> pd.Series:
    """One value for each row, named after the factor."""
    if isinstance(value, pd.Series) and value.name == factor.label:
        return value
    value = getattr(value, "__wrapped__", value)
    if np.shape(value) != (len(frame),):
        raise DataError(f"The term {factor.label} does not give one value for each row. Rewrite it so it does.")
    return pd.Series(getattr(value, "array", value), index=frame.index, name=factor.label)


def check_finite(values: np.ndarray, name: str, variables: Sequence[str], frame: pd.DataFrame) -> None:
    """Refuse a computed term, of one column or several, that is undefined in some row."""
    finite = np.isfinite(values)
    if finite.all():
        return
    rows = np.flatnonzero(~finite.reshape(len(values), -1).all(axis=1))
    inputs = ", ".join(f"{each} is {label(column(frame, each).iloc[rows[0]])!r}" for each in variables)
    raise DataError(
        f"The term {name} is {values[~finite][0]} in {place(frame, int(rows[0]))}, where {inputs} "
        f"({len(rows)} such row(s) in all). Remove those rows, or use a term that is defined for them."
    )
