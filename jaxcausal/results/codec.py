"""Nested values as strict JSON beside a list of arrays.

JSON holds None, booleans, finite numbers, text and lists as they are. Everything else is an object with one
key, which names its kind. Decoding builds only those kinds and the classes marked `storable`.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from jaxcausal.data import Coding
from jaxcausal.data.columns import label
from jaxcausal.data.design import Design
from jaxcausal.results.status import Problem, Status

Record = TypeVar("Record", bound=type)
_RECORDS: dict[str, type] = {record.__name__: record for record in (Design, Problem, Status)}


def storable(record: Record) -> Record:
    """Let a dataclass or named tuple be part of a saved result. Its name and its fields' names go in the file."""
    known = _RECORDS.get(record.__name__, record)
    if known.__module__ != record.__module__:
        raise TypeError(f"{known.__module__} already stores a class named {record.__name__}.")
    _RECORDS[record.__name__] = record
    return record


def fields_of(record: Any) -> dict[str, Any]:
    if isinstance(record, tuple):
        return record._asdict()  # type: ignore[attr-defined]
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}


def encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """The JSON form of `value`. Its arrays are appended to `arrays`."""

    def inner(part: Any) -> Any:
        return encode(part, arrays)

    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if _RECORDS.get(type(value).__name__) is type(value):
        return {"record": [type(value).__name__, {name: inner(part) for name, part in fields_of(value).items()}]}
    if type(value) in (list, tuple):
        parts = [inner(part) for part in value]
        return parts if isinstance(value, list) else {"tuple": parts}
    if isinstance(value, Mapping):
        return {"dict": [[inner(key), inner(part)] for key, part in value.items()]}
    if isinstance(value, Coding):
        return {"coding": inner(value.to_json())}
    if isinstance(value, pd.DataFrame):
        levels = [_split(value.index.get_level_values(level)) for level in range(value.index.nlevels)]
        columns = {name: _split(column) for name, column in value.items()}
        return {"frame": inner([columns, levels, list(value.index.names)])}
    if hasattr(value, "__array__"):
        # Both arms often share one design matrix.
        position = next((i for i, array in enumerate(arrays) if array is value), len(arrays))
        if position == len(arrays):
            arrays.append(np.asarray(value))
        return {"array": position}
    raise TypeError(f"A {type(value).__name__} cannot be saved. Use plain values, or mark its class `storable`.")


def decode(saved: Any, arrays: Sequence[np.ndarray]) -> Any:
    """The inverse of `encode`."""
    if isinstance(saved, list):
        return [decode(part, arrays) for part in saved]
    if not isinstance(saved, dict):
        return saved
    ((kind, content),) = saved.items()
    if kind == "record":
        name, fields = content
        return _RECORDS[name](**{field: decode(part, arrays) for field, part in fields.items()})
    builders: dict[str, Any] = {
        "float": float,
        "tuple": tuple,
        "dict": dict,
        "coding": Coding.from_json,
        "frame": lambda parts: _frame(*parts),
        "array": arrays.__getitem__,
    }
    return builders[kind](decode(content, arrays))


def _split(column: pd.Series | pd.Index) -> dict[str, Any]:
    """A column as arrays that need no pickle. Cells of unusual types, such as intervals, become text."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return {"values": column.to_numpy()}
    if isinstance(dtype, pd.DatetimeTZDtype):
        return {"values": pd.DatetimeIndex(column).tz_convert(None).to_numpy(), "zone": str(dtype.tz)}
    if isinstance(dtype, pd.CategoricalDtype):
        codes = pd.Categorical(column).codes
        return {"codes": codes, "categories": _split(dtype.categories), "ordered": bool(dtype.ordered)}
    codes, found = pd.factorize(column)
    cells = [cell if isinstance(cell, float) else label(cell) for cell in found]
    return {"codes": codes, "cells": cells, "object": isinstance(dtype, np.dtype)}


def _join(parts: Mapping[str, Any]) -> pd.Index:
    if "zone" in parts:
        return pd.DatetimeIndex(parts["values"], tz="UTC").tz_convert(parts["zone"])
    if "values" in parts:
        return pd.Index(parts["values"])
    if "categories" in parts:
        return pd.Index(pd.Categorical.from_codes(parts["codes"], _join(parts["categories"]), parts["ordered"]))
    cells = np.array([*parts["cells"], None], object)[parts["codes"]]
    return pd.Index(cells, dtype=object) if parts["object"] else pd.Index(cells.tolist())


def _frame(columns: Mapping[str, Any], levels: Sequence[Any], names: Sequence[Any]) -> pd.DataFrame:
    index = pd.MultiIndex.from_arrays([_join(level) for level in levels], names=names)
    frame = pd.DataFrame({name: _join(parts) for name, parts in columns.items()}, index=range(len(index)))
    return frame.set_axis(index if len(levels) > 1 else _join(levels[0]).rename(names[0]))
