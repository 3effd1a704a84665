"""Where a row of a frame is in the file that it was read from, for messages."""

import weakref
from collections.abc import Sequence
from typing import Any, Self

import pandas as pd

_KEY = "file"


class _Origin(str):
    """The file's name, which pandas hands on in `attrs` to every frame and column taken from the table.

    Being text, it survives whatever pandas does with `attrs`, such as writing them to Parquet.
    """

    table: "weakref.ref[pd.DataFrame]"
    unit: str
    numbers: Sequence[int]

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def note_origin(frame: pd.DataFrame, file: str, unit: str, numbers: Sequence[int]) -> None:
    """Record each row's number in the file. `unit` is what the file calls a row, such as "line"."""
    origin = frame.attrs[_KEY] = _Origin(file)
    origin.table, origin.unit, origin.numbers = weakref.ref(frame), unit, numbers


def place(part: pd.Series | pd.DataFrame, position: int) -> str:
    """A row as "line 5 of wages.csv (index 3)" while that is known to be so, and otherwise as "row 3"."""
    label, origin = part.index[position], part.attrs.get(_KEY)
    if isinstance(origin, _Origin) and _is_as_read(pd.DataFrame(part).iloc[position], origin):
        return f"{origin.unit} {origin.numbers[label]} of {origin} (index {label})"
    return f"row {label}"


def _is_as_read(row: pd.Series, origin: _Origin) -> bool:
    """Whether the table has these cells under this label. It may not, once rows are sorted and numbered afresh."""
    table = origin.table()
    if table is None or not table.index.equals(pd.RangeIndex(len(origin.numbers))) or row.name not in table.index:
        return False
    read = {str(name).casefold(): value for name, value in table.loc[row.name].items()}
    pairs = [(value, read[key]) for name, value in row.items() if (key := str(name).casefold()) in read]
    return bool(pairs) and all(pd.isna(a) and pd.isna(b) if pd.isna(a) or pd.isna(b) else a == b for a, b in pairs)
