"""Whatever table a user passes, as a pandas frame of the used columns and the complete rows.

A table is a pandas or Polars frame, an Arrow table, a dict of arrays, a NumPy record array or the path of a file. The
Series in a dict are paired by their index. A name with no exact match takes the one column that differs from it only in
case or padding. A gap is NaN, None or blank text. An infinity in a used column is an error.
"""

import os
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.data import limits
from jaxcausal.data.columns import cell, is_plain
from jaxcausal.data.files import read_table
from jaxcausal.data.origin import place
from jaxcausal.data.stata import variable_advice
from jaxcausal.errors import DataError, check_choice, suggestion


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame from a pandas or Polars frame, an Arrow table, a dict of arrays or the path of a file."""
    if isinstance(data, pd.DataFrame):
        frame = data
    elif isinstance(data, str | os.PathLike):
        frame = read_table(data)
    elif isinstance(data, Mapping):
        frame = _from_mapping(data)
    elif isinstance(data, np.ndarray) and data.dtype.names:
        frame = _from_mapping({name: data[name] for name in data.dtype.names})
    elif type(data).__module__.partition(".")[0] == "polars" and hasattr(data, "lazy"):
        frame = _from_polars(data.lazy().collect())
    elif type(data).__module__.partition(".")[0] == "pyarrow" and type(data).__name__ in {"Table", "RecordBatch"}:
        frame = data.to_pandas(date_as_object=False)
    else:
        raise DataError(
            f"The data is of type {type(data).__name__}. Pass a pandas or Polars data frame, "
            "a dict of arrays or the path of a file."
        )
    if len(frame) == 0:
        raise DataError("The table has no rows. Check the file, or the filter that made the table.")
    limits.check_rows(len(frame))
    return frame


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    columns: dict[Any, Any] = {}
    index = _shared_index(data)
    for name, values in data.items():
        if isinstance(values, pd.Series):
            values = (values if values.index.equals(index) else values.reindex(index)).array
        elif not isinstance(values, list | tuple | pd.api.extensions.ExtensionArray):
            values = np.atleast_1d(values)
            if values.ndim != 1:
                raise DataError(f"Column {name!r} has shape {values.shape}. Give each column as a 1-D array.")
        first = next(iter(columns), None)
        if columns and len(values) != len(columns[first]):
            raise DataError(
                f"Column {name!r} has {len(values)} values but {first!r} has {len(columns[first])}. "
                "Give all columns one length."
            )
        columns[name] = values
    return pd.DataFrame(columns, index=index)


def _shared_index(data: Mapping[Any, Any]) -> pd.Index | None:
    """The index of the first Series, if the other columns can be paired with it beyond doubt."""
    indexes = {name: values.index for name, values in data.items() if isinstance(values, pd.Series)}
    if not indexes:
        return None
    first, index = next(iter(indexes.items()))
    for name, other in indexes.items():
        if other.equals(index):
            continue
        if not (index.is_unique and other.is_unique and len(other) == len(index) and other.isin(index).all()):
            raise DataError(
                f"The Series {first!r} and {name!r} differ in their index, so their rows cannot be paired. "
                "Give them one index, or pass each as series.to_numpy() to pair them by position."
            )
        if bare := [each for each in data if each not in indexes]:
            raise DataError(
                f"The Series {first!r} and {name!r} have their index in different orders, and {bare[0]!r} has no "
                "index to say which it follows. Put all columns in one order, or make each a Series."
            )
    return index


def _from_polars(data: Any) -> pd.DataFrame:
    """Column by column, since Polars' own `to_pandas` needs pyarrow."""
    columns = {}
    for series in data.get_columns():
        kind = type(series.dtype).__name__
        if kind == "Enum":
            columns[series.name] = pd.Categorical(series.to_list(), list(series.dtype.categories), True)
        elif kind == "Categorical":
            columns[series.name] = pd.Categorical(series.to_list())
        else:
            columns[series.name] = series.to_list() if series.dtype.is_nested() else series.to_numpy()
    return pd.DataFrame(columns)


def _key(name: object) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def position(frame: pd.DataFrame, name: str) -> int:
    """Where column `name` is. Failing an exact match, case and padding are disregarded."""
    try:
        found = frame.columns.get_loc(name)
    except KeyError:
        found = None
    if isinstance(found, int):
        return found
    names = list(frame.columns)
    matches = [i for i, other in enumerate(names) if other == name]
    matches = matches or [i for i, other in enumerate(names) if _key(other) == _key(name)]
    if not matches:
        raise DataError(f"The table has no column {name!r}. {variable_advice(str(name)) or suggestion(name, names)}")
    if len(matches) > 1:
        shown = ", ".join(repr(names[i]) for i in matches)
        raise DataError(f"{len(matches)} columns answer to the name {name!r}: {shown}. Rename all but one.")
    return matches[0]


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    """Column `name`, found as `position` finds it."""
    try:
        found = frame[name]
    except KeyError:
        found = None
    return found if isinstance(found, pd.Series) else frame.iloc[:, position(frame, name)]


def complete_rows(
    frame: pd.DataFrame, columns: Iterable[str], missing: str = "drop"
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The used columns in the rows without gaps, and the number of gaps in each column that has any."""
    check_choice("missing", missing, ["drop", "raise"])
    names = list(dict.fromkeys(columns))
    used = frame.take([position(frame, name) for name in names], axis=1)
    if used.columns.tolist() != names:
        used = used.set_axis(names, axis=1)
    for name, dtype in zip(names, used.dtypes, strict=True):
        if isinstance(dtype, pd.ArrowDtype) and dtype.kind not in "biu":
            used = used.assign(**{name: _from_arrow(used[name])})
    everything = used.to_numpy()
    if everything.dtype.kind in "biuf" and np.isfinite(everything).all():
        return used, {}

    dropped = {}
    keep = np.ones(len(used), dtype=bool)
    for name in names:
        gaps = gap_mask(used[name])
        if not gaps.any():
            continue
        dropped[name] = int(gaps.sum())
        keep &= ~gaps
        if missing == "raise":
            raise DataError(
                f"Column {name!r} has {dropped[name]} gap(s), the first in {place(used, int(gaps.argmax()))}. "
                'Fill them or remove those rows (when fitting, missing="drop" removes them).'
            )
    if dropped:
        if not keep.any():
            counts = ", ".join(f"{name!r} has {count}" for name, count in dropped.items())
            raise DataError(
                f"None of the {len(used)} rows is complete. Gaps: {counts}. "
                "Fill them, or leave the emptiest column out of the model."
            )
        used = used[keep]
    for name in names:
        _refuse_infinities(used[name])
    return used, dropped


def _from_arrow(series: pd.Series) -> pd.Series:
    """An Arrow column in pandas' own types: strings as text, and a dictionary array as a categorical."""
    import pyarrow

    plain = pyarrow.array(series).to_pandas(date_as_object=False)
    return plain.set_axis(series.index)


def gap_mask(series: pd.Series) -> np.ndarray:
    """True for each cell that is missing or blank."""
    gaps = series.isna().to_numpy()
    if series.dtype.kind == "O":
        try:
            blanks = [value for value in series.unique() if isinstance(value, str) and not value.strip()]
        except TypeError:
            raise DataError(
                f"Column {series.name!r} holds lists or other containers. Give each cell one value."
            ) from None
        if blanks:
            gaps = gaps | series.isin(blanks).to_numpy()
    return gaps


def _refuse_infinities(series: pd.Series) -> None:
    if is_plain(series):
        infinite = np.isinf(series.to_numpy(dtype=float))
    elif series.dtype == object:
        infinite = series.isin([np.inf, -np.inf]).to_numpy()
    else:
        return
    if infinite.any():
        raise DataError(f"{cell(series, infinite)}. Correct the value, or make it a gap (NaN).")
