"""From the cells of a text file or a sheet to typed columns: numbers, booleans, text and gaps."""

import datetime
import itertools
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.data.columns import SAY_DECIMAL, unsettled
from jaxcausal.data.files.layout import Table, tidy
from jaxcausal.data.files.numbers import GAPS, readings

_BOOLEANS = {"true": True, "false": False, "wahr": True, "falsch": False, "vrai": True, "faux": False}
_PLAIN = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?)", re.ASCII | re.IGNORECASE)
_LIKE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")


class _Column:
    """A column's distinct cells, each read with a decimal point and with a decimal comma."""

    def __init__(self, name: str, cells: Sequence[Any], gaps: set[str]) -> None:
        self.name = name
        self.codes, found = pd.factorize(np.array(cells, dtype=object))
        tidied = (tidy(cell) if isinstance(cell, str) else cell for cell in found)
        self.cells: list[Any] = [None if cell in gaps else cell for cell in tidied]
        point, comma, units = zip(*map(_read, self.cells), strict=True)
        self.values = {".": np.array(point, dtype=float), ",": np.array(comma, dtype=float)}
        self.counts = np.bincount(self.codes) * [cell is not None for cell in self.cells]
        valid = {mark: ~np.isnan(values) for mark, values in self.values.items()}
        # Dollars among euros are not one quantity.
        one_unit = len(set(units) - {""}) <= 1
        self.is_numeric = one_unit and self.counts[valid["."] | valid[","]].sum() >= self.counts.sum() / 2
        self.votes = {
            ".": self.counts[valid["."] & ~valid[","]].sum(),
            ",": self.counts[valid[","] & ~valid["."]].sum(),
        }
        self.ambiguous = np.flatnonzero(valid["."] & valid[","] & (self.values["."] != self.values[","]))

    def evident_mark(self) -> str | None:
        """The decimal mark, if some cell can be read only one way."""
        if not self.is_numeric or not any(self.votes.values()):
            return None
        return "," if self.votes[","] > self.votes["."] else "."

    def leave_open(self, lines: Sequence[int]) -> str:
        """Make text of the ambiguous cells, which only a model that uses the column refuses. Gives the others' mark."""
        # Where both marks occur, the rarer is the likelier slip.
        sides = [[i for i in self.ambiguous if ("," in str(self.cells[i])) == comma] for comma in (True, False)]
        first = min(filter(None, sides), key=len)[0]
        written = self.cells[first]
        for i in self.ambiguous:
            self.cells[i] = unsettled(*(_spell(values[i]) for values in self.values.values()))
            self.values["."][i] = self.values[","][i] = np.nan
        warnings.warn(
            f"Column {self.name!r} has {written!r} in line {lines[(self.codes == first).argmax()]}, which may mean "
            f"{self.cells[first].rstrip('?')}, so it is left as text and cannot be used. {SAY_DECIMAL}",
            stacklevel=5,
        )
        return self.evident_mark() or "."

    def typed(self, decimal: str) -> Any:
        present = np.array([cell is not None for cell in self.cells])
        words = {str(cell).lower() for cell in self.cells if cell is not None}
        if words and words <= _BOOLEANS.keys():
            flags = pd.array([_BOOLEANS.get(str(cell).lower()) for cell in self.cells], dtype="boolean")
            return (flags.to_numpy(dtype=bool) if present.all() else flags)[self.codes]
        values = self.values[decimal]
        numbers = ~np.isnan(values) & self.is_numeric
        # Floats would merge identifiers of more than 15 digits.
        if any(len(word) > 15 and word.isdigit() for word in words) and all(map(str.isdigit, words)):
            numbers[:] = False
        if (numbers == present).all():
            return _narrowed(values)[self.codes]
        if all(isinstance(cell, datetime.date | None) for cell in self.cells):
            return pd.to_datetime(self.cells)[self.codes]
        # Numbers among words are respelt plainly, so that a later message points to the word.
        texts = [
            None if cell is None else _spell(value) if number and not _is_plain(cell, value) else _spell(cell)
            for cell, value, number in zip(self.cells, values, numbers, strict=True)
        ]
        return np.array(texts, dtype=object)[self.codes]


def _spell(value: Any) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _is_plain(cell: Any, value: float) -> bool:
    return bool(_PLAIN.fullmatch(str(cell))) and float(cell) == value


def _read(cell: Any) -> tuple[float | None, float | None, str]:
    if not isinstance(cell, str):
        return (cell, cell, "") if isinstance(cell, int | float) else (None, None, "")
    if _PLAIN.fullmatch(cell) and not _LIKE_THOUSANDS.fullmatch(cell):
        return float(cell), None if "." in cell else float(cell), ""
    return readings(cell)


def typed_frame(
    table: Table, decimal: str | None, separator: str | None, gaps: Sequence[Any], not_gaps: Sequence[str]
) -> pd.DataFrame:
    """The table with each column in its type. A column with a word among its numbers stays text."""
    marks = {"", *(GAPS - set(not_gaps)), *map(str, gaps)}
    typed: dict[int, Any] = {}
    columns: dict[int, _Column] = {}
    evident: set[str | None] = set()
    for j, (name, cells) in enumerate(zip(table.names, table.columns, strict=True)):
        if decimal != "," and (plain := _plain_numbers(cells, marks)):
            typed[j], mark = plain
        else:
            columns[j] = _Column(name, cells, marks)
            mark = columns[j].evident_mark()
        evident.add(mark)
    for j, column in columns.items():
        mark = decimal or _decimal_mark(column, evident - {None}, separator)
        typed[j] = column.typed(mark or column.leave_open(table.lines))
    return pd.DataFrame(dict(sorted(typed.items()))).set_axis(table.names, axis=1)


def _plain_numbers(cells: Sequence[Any], gaps: set[str]) -> tuple[np.ndarray, str | None] | None:
    """The numbers and the decimal mark of the usual column, read in one go. None for any other."""
    present = np.array([cell not in gaps for cell in cells])
    written = list(itertools.compress(cells, present))
    values = np.full(len(cells), np.nan)
    try:
        joined = "".join(written)
        values[present] = np.array(written, dtype=float)
    except (TypeError, ValueError):
        return None
    if not re.fullmatch(r"[-+0-9.eE]*", joined) or (np.abs(values) >= 1e15).any():
        return None
    if "." in joined and all(_LIKE_THOUSANDS.fullmatch(cell) for cell in written if "." in cell):
        return None
    return _narrowed(values), "." if "." in joined else None


def _narrowed(values: np.ndarray) -> np.ndarray:
    whole = (np.abs(values) < 2**53).all() and (values % 1 == 0).all()
    return values.astype(np.int64) if whole else values


def _decimal_mark(column: _Column, evident: set[Any], separator: str | None) -> str | None:
    """Decide what 1.234 or 1,234 means from the rest of its column, or else from the other columns."""
    own = column.evident_mark()
    if not column.is_numeric or not len(column.ambiguous):
        return own or "."
    with_comma = sum("," in str(column.cells[i]) for i in column.ambiguous)
    if 0 < with_comma < len(column.ambiguous):
        return None  # both 6.215 and 6,215 in a column: more likely a slip than a thousandfold value
    if own:
        return own
    if not with_comma and separator != ";" and "," not in evident:
        return "."
    return next(iter(evident)) if len(evident) == 1 else None
