"""Merging equal rows into one weighted row. A trial with a binary outcome may have only six distinct ones."""

from collections.abc import Mapping

import numpy as np
import pandas as pd


def merged(arrays: Mapping[str, np.ndarray], most: int | None = None) -> dict[str, np.ndarray]:
    """The distinct rows with their total `weight`, or the rows as they are if more than `most` are distinct."""
    codes, count = np.zeros(len(arrays["weight"]), np.int64), 1
    most = len(codes) if most is None else most
    for name, array in arrays.items():
        for column in () if name == "weight" else array.reshape(len(array), -1).T:
            top = column.max()
            if column.min() == top:
                continue
            two_valued = np.count_nonzero(column) == np.count_nonzero(column == top)
            own, size = (column != 0, 2) if two_valued else (pd.factorize(column)[0], len(column))
            codes, count = codes * size + own, count * size
            if count > most:
                codes, distinct = pd.factorize(codes)
                if (count := len(distinct)) > most:
                    return dict(arrays)
    member = np.full(count, -1)
    member[codes] = np.arange(len(codes))
    present = member >= 0
    rows = {name: array[member[present]] for name, array in arrays.items()}
    return rows | {"weight": np.bincount(codes, arrays["weight"], count)[present]}
