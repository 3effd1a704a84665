"""Plain values, arrays and data frames as strict JSON beside a list of arrays.

JSON holds None, booleans, finite numbers, text, lists and dicts as they are. Anything else is an object whose one
key begins with `$` and names its kind. No class of jaxcausal is ever named.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.data.columns import label
from jaxcausal.data.value_labels import coded_labels, stored_codes


def encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """The JSON form of `value`, in which a tuple is a list. Its arrays are appended to `arrays`."""

    def inner(part: Any) -> Any:
        return encode(part, arrays)

    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if type(value) in (list, tuple):
        return [inner(part) for part in value]
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: inner(part) for key, part in value.items()}
        return {"$pairs": inner(list(value.items()))}
    if isinstance(value, pd.DataFrame):
        levels = [_split(value.index.get_level_values(level)) for level in range(value.index.nlevels)]
        columns = {name: _split(column) for name, column in value.items()}
        return {"$frame": inner({"columns": columns, "index": levels, "index_names": list(value.index.names)})}
    if hasattr(value, "__array__"):
        # Both arms often share one design matrix.
        position = next((i for i, array in enumerate(arrays) if array is value), len(arrays))
        if position == len(arrays):
            arrays.append(np.asarray(value))
        return {"$array": position}
    raise TypeError(f"A {type(value).__name__} cannot be saved. Use plain values, arrays and data frames.")


def decode(saved: Any, arrays: Sequence[np.ndarray]) -> Any:
    """The inverse of `encode`."""
    if isinstance(saved, list):
        return [decode(part, arrays) for part in saved]
    if not isinstance(saved, dict):
        return saved
    parts = {key: decode(part, arrays) for key, part in saved.items()}
    builders: dict[str, Any] = {"$float": float, "$pairs": dict, "$frame": _frame, "$array": arrays.__getitem__}
    kind = next(iter(parts), "")
    return builders[kind](parts[kind]) if kind.startswith("$") else parts


def _split(column: pd.Series | pd.Index) -> dict[str, Any]:
    """A column as arrays that need no pickle. Cells of unusual types, such as intervals, become text."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return {"values": column.to_numpy()}
    if isinstance(dtype, pd.DatetimeTZDtype):
        return {"values": pd.DatetimeIndex(column).tz_convert(None).to_numpy(), "zone": str(dtype.tz)}
    if isinstance(dtype, pd.CategoricalDtype):
        codes = pd.Categorical(column).codes
        parts = {"codes": codes, "categories": _split(dtype.categories), "ordered": bool(dtype.ordered)}
        return parts | ({"stored": list(stored.values())} if (stored := stored_codes(column)) else {})
    codes, found = pd.factorize(column)
    cells = [cell if isinstance(cell, float) else label(cell) for cell in found]
    return {"codes": codes, "cells": cells, "object": isinstance(dtype, np.dtype)}


def _join(parts: Mapping[str, Any]) -> pd.Index:
    if "zone" in parts:
        return pd.DatetimeIndex(parts["values"], tz="UTC").tz_convert(parts["zone"])
    if "values" in parts:
        return pd.Index(parts["values"])
    if "categories" in parts:
        categories = _join(parts["categories"])
        if "stored" in parts:
            categories = coded_labels(categories, parts["stored"])
        return pd.Index(pd.Categorical.from_codes(parts["codes"], categories, parts["ordered"]))
    cells = np.array([*parts["cells"], None], object)[parts["codes"]]
    return pd.Index(cells, dtype=object) if parts["object"] else pd.Index(cells.tolist())


def _frame(saved: Mapping[str, Any]) -> pd.DataFrame:
    levels, names = [_join(level) for level in saved["index"]], saved["index_names"]
    frame = pd.DataFrame({name: _join(parts) for name, parts in saved["columns"].items()}, range(len(levels[0])))
    return frame.set_axis(pd.MultiIndex.from_arrays(levels, names=names) if levels[1:] else levels[0].rename(names[0]))
