"""Giving new rows the values that they would have had among the fitted rows.

A term such as `I(x - np.nanmean(x))` depends on other rows. No list of functions could find all such terms, so each
is tried on the fitted rows. Its parts that summarise them are frozen, and it must then give a few of those rows,
taken alone, the values that they had in the fit. A term that fails, such as a rank, cannot code new rows.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxcausal.data.columns import cell, is_plain, label
from jaxcausal.data.evaluate import Categories, Part, State, evaluate
from jaxcausal.data.expression import Expression
from jaxcausal.data.value_labels import as_codes, stored_codes
from jaxcausal.errors import DataError, SpecError, suggestion

_PROBED_ROWS = 200
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Frozen:
    """What a term took from the fitted rows: the values of its parts, by their numbers."""

    parts: dict[int, object]

    def __call__(self, number: int, compute: Callable[[], object]) -> object:
        return self.parts[number] if number in self.parts else compute()


def freeze(factor: Expression, fitted: pd.DataFrame, state: State) -> Frozen | None:
    """The summaries of the fitted rows that leave the term a function of one row, or None if there are none."""
    summaries: dict[int, object] = {}

    def record(number: int, compute: Callable[[], object]) -> object:
        value = compute()
        if _is_summary(value, len(fitted)):
            summaries[number] = value
        return value

    whole = _cells(evaluate(factor, fitted, state, record))
    # In np.zeros(len(x)) the count of rows looks like a summary, but must follow the new rows.
    for frozen in (Frozen(summaries), Frozen({})):
        if all(_repeats(factor, fitted, state, frozen, rows, whole) for rows in _probes(whole)):
            return frozen
    return None


def refusal(factor: Expression) -> SpecError:
    return SpecError(
        f"The term {factor.label} depends on the other rows of the table, so it cannot be computed for new rows. "
        "Fit again with center() or scale(), or with the term as a column of the table."
    )


def _is_summary(value: object, rows: int) -> bool:
    """Whether the value is data that has no entry for each row."""
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | pd.Index | pd.api.extensions.ExtensionArray):
        return rows not in value.shape
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return len(value) != rows and all(_is_summary(each, rows) for each in value)
    return bool(pd.api.types.is_scalar(value))


def _cells(value: object) -> np.ndarray:
    """A term's value as a table with a row for each row of the data."""
    value = value.values if isinstance(value, Categories) else value
    cells = np.column_stack(list(value.values())) if isinstance(value, dict) else np.atleast_1d(np.asarray(value))
    return cells.reshape(len(cells), -1)


def _probes(whole: np.ndarray) -> list[np.ndarray]:
    """Sets of rows to try: some in reverse order, and alone or doubled those where the term is least and greatest."""
    ranks = whole[:, 0] if whole.dtype.kind in "biuf" else pd.factorize(whole[:, 0])[0]
    ends = dict.fromkeys([0, len(whole) - 1, int(ranks.argmin()), int(ranks.argmax())])
    spread = np.arange(len(whole))[:: -max(2, len(whole) // _PROBED_ROWS)]
    return [spread, np.repeat(list(ends), 2), *(np.array([row]) for row in ends)]


def _repeats(
    factor: Expression, fitted: pd.DataFrame, state: State, part: Part, rows: np.ndarray, whole: np.ndarray
) -> bool:
    """Whether these rows, taken alone, get the values that they have in the `whole` table."""
    try:
        alone = fitted.iloc[rows].reset_index(drop=True)
        cells = _cells(evaluate(factor, alone, copy.deepcopy(state), part, fitted))
    except DataError:
        return False
    if cells.shape != whole[rows].shape:
        return False
    if cells.dtype.kind == whole.dtype.kind == "f":
        return bool(np.allclose(cells, whole[rows], rtol=_TOLERANCE, atol=_TOLERANCE * np.median(np.abs(whole))))
    return bool((cells == whole[rows]).all())


def as_fitted(new: pd.Series, fitted: pd.Series, factor: Expression) -> pd.Series:
    """A column of new rows, stored as the fitted one was, so that comparisons mean what they meant in the fit."""
    if isinstance(fitted.dtype, pd.CategoricalDtype):
        return _in_categories(new, fitted, factor)
    if is_plain(fitted):
        if stored_codes(new):
            return as_codes(new)
        if is_plain(new) or factor.source is None:
            return new
        numbers = pd.to_numeric(new.astype(object), errors="coerce")
        return numbers if numbers.notna().all() else new
    if factor.source is None or factor.arithmetic or not isinstance(fitted.iloc[0], str):
        return new
    return new.map(lambda value: str(label(value))).astype(object) if is_plain(new) else new.astype(object)


def _in_categories(new: pd.Series, fitted: pd.Series, factor: Expression) -> pd.Series:
    categories, codes = fitted.cat.categories, stored_codes(fitted)
    rows, values = pd.factorize(new)
    found = [str(label(value)) for value in values]
    places = {str(label(category)): i for i, category in enumerate(categories)}
    if codes and is_plain(new) and not set(found) <= set(places):
        places = {str(code): i for i, code in enumerate(codes.values())}
    unseen = [value for value, text in zip(values, found, strict=True) if text not in places]
    if not unseen:
        kept = pd.Categorical.from_codes(np.array([places[text] for text in found])[rows], dtype=fitted.dtype)
        return pd.Series(kept, index=new.index, name=new.name)
    by_code = (bool(codes) and is_plain(new)) or ".cat." in (factor.source or "")
    by_order = factor.orders and fitted.cat.ordered and not pd.api.types.is_numeric_dtype(categories)
    if (by_code or by_order) and not factor.arithmetic:
        raise DataError(
            f"{cell(new, new.isin(unseen).to_numpy())}, a level that the fitted data did not have. "
            f"Recode it or remove the row. {suggestion(unseen[0], places)}"
        )
    return new
