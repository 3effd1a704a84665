"""Pairing the values given as `weights=` or `cluster=` with the rows of a table."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.errors import DataError, warn_user


def paired(frame: pd.DataFrame, given: Any, option: str) -> np.ndarray:
    """The value of each row of `frame`. A Series is paired by its index, and anything else by position.

    An index of 0, 1, 2, ... may be labels, or only what pandas makes up for want of any. Where the two readings
    differ, a column of the Series' name decides between them. Failing that, the choice is warned of.

    A Series that lacks some of the table's labels is paired by position, if it has the table's length and either index
    is such a default. A longer Series is refused for a table that is numbered 0, 1, 2, ..., since its rows may have
    been numbered afresh.
    """
    if not isinstance(given, pd.Series):
        if np.shape(given) != (len(frame),):
            raise DataError(f"{option}= needs a column's name, or one value for each of {len(frame)} rows.")
        return np.asarray(given)
    values, remedy = np.asarray(given), "Make it a column of the table and give its name"
    namesake = frame[given.name] if list(frame.columns).count(given.name) == 1 else None
    if given.index.equals(frame.index):
        if namesake is not None and _is_default(frame.index) and _is_reordered(namesake, values):
            warn_user(
                f"{option}= has the values of the column {given.name!r} in another order, as when a table is sorted "
                f"and its index is reset. To use the column, pass {option}={given.name!r}."
            )
        return values

    places = label_positions(given.index, frame.index)
    by_index = None if places is None else values[places]
    unlabelled = _is_default(given.index) or _is_default(frame.index)
    by_position = values if unlabelled and len(given) == len(frame) else None
    for reading in (by_index, by_position):
        if reading is not None and namesake is not None and _is_equal(namesake, reading):
            return reading
    if by_index is not None and by_position is not None:
        if not _is_equal(pd.Series(by_index), by_position):
            warn_user(
                f"{option}= was paired with the rows by its index, which is in another order than the table's. "
                "If its values are already in the table's order, pass them as .to_numpy()."
            )
        return by_index
    if by_index is not None and not _is_default(frame.index):
        return by_index
    if by_position is not None:
        if not given.index.is_monotonic_increasing:
            warn_user(f"{option}= was paired with the rows by position, since the table lacks its index. {remedy}.")
        return by_position
    if by_index is not None:
        cause = f"has {len(given):,} labels, and the table's {len(frame):,} rows may have been numbered afresh"
    elif given.index.is_unique:
        cause = "lacks labels that the table has"
    else:
        cause = "repeats labels, and is not the table's own"
    raise DataError(
        f"The index of {option}= {cause}, so its values cannot be paired with the rows. "
        f"{remedy}, or pass an array with one value for each of {len(frame)} rows."
    )


def label_positions(index: pd.Index, wanted: pd.Index) -> np.ndarray | None:
    """Where in `index` each wanted label is. None if one is absent, or if labels repeat so that it cannot be told."""
    if index.equals(wanted):
        return np.arange(len(index))
    if not index.is_unique or index.nlevels != wanted.nlevels:
        return None
    places = index.get_indexer(wanted)
    return places if (places >= 0).all() else None


def _is_default(index: pd.Index) -> bool:
    return index.name is None and index.equals(pd.RangeIndex(len(index)))


def _is_equal(column: pd.Series, values: np.ndarray) -> bool:
    return pd.Series(np.asarray(column)).equals(pd.Series(values))


def _is_reordered(column: pd.Series, values: np.ndarray) -> bool:
    with contextlib.suppress(TypeError):  # of cells that have no order
        return not _is_equal(column, values) and _is_equal(pd.Series(np.sort(np.asarray(column))), np.sort(values))
    return False
