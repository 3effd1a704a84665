"""The types of the arguments that many public calls share."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd


@runtime_checkable
class Table(Protocol):
    """A Polars frame or an Arrow table. Neither library has to be installed."""

    @property
    def schema(self) -> object: ...


File: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = pd.DataFrame | Table | Mapping[str, Any] | np.ndarray | File
"""A table: a data frame, a dict of columns, a record array or the path of a file."""
Column: TypeAlias = str | pd.Series | np.ndarray | Sequence[object]
"""A column's name, or a value for each row."""
Numbers: TypeAlias = float | Sequence[float] | np.ndarray
Late: TypeAlias = Mapping[str, Sequence[object]]
"""Two values of each of some instruments, as in `{"z": (0, 1)}`."""
