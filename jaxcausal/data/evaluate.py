"""The values of one factor of a formula on a table: numbers, several columns of numbers, or categories."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.data.columns import cell, check_settled, label
from jaxcausal.data.expression import ARITHMETIC, Expression, alias
from jaxcausal.data.frames import column
from jaxcausal.data.operands import NUMBER_LIKE, arithmetic_operand, comparable, matches, operand
from jaxcausal.data.origin import place
from jaxcausal.data.program import compiled
from jaxcausal.data.splines import spline_columns
from jaxcausal.errors import DataError

# Digits stored as text are taken for codes, as after astype(str), up to this many different ones.
_MOST_CODES = 60
_DATE_LIKE = r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ]?(?:[-/.]\d\d?[-/.]|[A-Za-z]{3}[- ]?)\d{4})(?:[ T]\d\d?:.*)?"

State = dict[str, Any]
"""What a factor's transforms learnt from the fitted rows, such as means and knots."""
Part = Callable[[int, Callable[[], object]], object]
"""Gives the value of a numbered part of a term, given a function that computes it."""


@dataclass(frozen=True)
class Categories:
    """A factor's values, with the arguments that `C()` takes in a formula."""

    values: Any
    contrasts: Any = None
    levels: Sequence[Any] | None = None
    spans_intercept: bool = True


def evaluate(
    factor: Expression,
    frame: pd.DataFrame,
    state: State,
    part: Part = lambda _, compute: compute(),
    fitted: pd.DataFrame | None = None,
) -> Any:
    """The raw value of a factor. Stateful transforms fill `state`, or follow it where it is filled.

    For new rows, `part` supplies what was frozen, and the `fitted` rows decide which columns are text.
    """
    inputs = [column(frame, name) for name in factor.variables]
    if factor.source is None:
        return inputs[0]
    scope: dict[str, object] = {"np": np, **ARITHMETIC}
    if factor.arithmetic:
        scope |= {alias(i): arithmetic_operand(series, factor) for i, series in enumerate(inputs)}
    else:
        models = inputs if fitted is None else [column(fitted, name) for name in factor.variables]
        operands = [operand(series, factor, model) for series, model in zip(inputs, models, strict=True)]
        scope = _functions(state) | scope | {alias(i): series for i, series in enumerate(operands)}
        scope |= {"_part": part, "_against": lambda i, other: comparable(inputs[i], operands[i], other)}
    try:
        with np.errstate(all="ignore"):
            return eval(factor.arithmetic or compiled(factor.source), scope)
    except DataError as error:
        raise DataError(f"In the term {factor.label}: {str(error).rstrip('.')}.") from None
    except Exception as error:
        reason = str(error).rstrip(".")
        for i, name in enumerate(factor.variables):
            reason = reason.replace(alias(i), name)
        raise DataError(
            f"The term {factor.label} cannot be computed on this table: {reason}. "
            f"Check the term and the values of {', '.join(map(repr, factor.variables))}."
        ) from error


def _functions(state: State) -> dict[str, object]:
    from formulaic.transforms import TRANSFORMS

    def exp10(x: np.ndarray) -> np.ndarray:
        # Formulaic's exp10 is x^10. A saved fit that was made with it can only be applied with it.
        return np.power(10.0, x) if state.setdefault("exp10", {"base": 10}) else np.power(x, 10)

    return {
        **TRANSFORMS,
        "C": Categories,
        "factor": Categories,
        "exp10": exp10,
        "s": functools.partial(spline_columns, state),
        "_state_of": lambda call: state.setdefault(call, {}),
    }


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
    if (dates := matches(series, _DATE_LIKE)).mean() > 0.5:
        raise DataError(
            f"{cell(series, dates)}, which looks like a date. Convert it to a number, such as a year or a count "
            f"of days; for a coefficient on each date, write C({series.name}) in the formula."
        )
    like = matches(series, NUMBER_LIKE)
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
