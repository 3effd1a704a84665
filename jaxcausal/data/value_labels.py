"""Stata's and SPSS's value labels, which remember the codes that the file stores.

The code travels on the category itself, so it survives filters, copies and merges, which `attrs` would not.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd


class ValueLabel(str):
    """A label that is ordinary text in every way, and also knows its code."""

    code: float


def coded_labels(names: Iterable[str], codes: Iterable[float | str]) -> pd.Index:
    """The categories of a labelled column. A code that is itself text, as SPSS allows, is not kept."""
    labels = []
    for name, code in zip(names, codes, strict=True):
        if not isinstance(code, str):
            name = ValueLabel(name)
            name.code = code
        labels.append(name)
    return pd.Index(labels, dtype=object)


def stored_codes(series: pd.Series | pd.Index) -> dict[str, float]:
    """The code of each label of a categorical that `read_table` made. Empty for any other column."""
    if not isinstance(series.dtype, pd.CategoricalDtype):
        return {}
    codes = {str(name): name.code for name in series.dtype.categories if isinstance(name, ValueLabel)}
    return codes if len(codes) == len(series.dtype.categories) else {}


def as_codes(series: pd.Series) -> pd.Series:
    """A labelled column without gaps, as the numbers that its file stores."""
    codes = np.array(list(stored_codes(series).values()))
    return pd.Series(codes[series.cat.codes.to_numpy()], index=series.index, name=series.name)
