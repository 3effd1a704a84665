"""The values of a design's keys, by which cells are named, seeded and chosen."""

import math
from collections.abc import Mapping, Sequence

from jaxcausal.errors import SpecError, check_choice, suggestion

DIGITS, ROUNDING = 9, 1e-13
"""A float stands for a decimal of at most that many digits if it differs from it by less than that share."""


def frozen(value: object) -> object:
    """The value with tuples for its lists, so that it can be hashed."""
    return tuple(map(frozen, value)) if isinstance(value, list | tuple) else value


def tidied(value: object) -> object:
    """The value without the rounding error of arithmetic. Other floats keep every digit.

    >>> tidied(0.1 + 0.2), tidied(1 / 3) == 1 / 3
    (0.3, True)
    """
    if isinstance(value, list | tuple):
        return tuple(map(tidied, value))
    if isinstance(value, float) and math.isclose(value, short := float(f"{value:.{DIGITS}g}"), rel_tol=ROUNDING):
        return short
    return value


def _tidied_in(axis: Sequence[object], value: object) -> object:
    """A range through zero, such as `np.arange(-0.3, 0.4, 0.1)`, misses it by a rounding error of its other values."""
    floats = [each for each in axis if isinstance(each, float) and math.isfinite(each)]
    noise = ROUNDING * min(max(floats, default=0), -min(floats, default=0))
    return 0.0 if isinstance(value, float) and abs(value) < noise else tidied(value)


def tidied_axis(axis: Sequence[object]) -> list[object]:
    """All the values of one key, tidied, unless that would make two of them one."""
    found = [_tidied_in(axis, value) for value in axis]
    return found if all(found.count(value) == 1 for value in found) else list(axis)


def choose_cell(cells: Sequence[Mapping[str, object]], cell: int | None, values: Mapping[str, object]) -> int:
    """The position of the one cell that has that position or those values."""
    if cell is not None:
        check_choice("cell", cell, range(len(cells)))
    found = list(range(len(cells))) if cell is None else [cell]
    for key, value in values.items():
        if key not in cells[0]:
            raise SpecError(f"The study's cells have no key {key!r}. {suggestion(key, cells[0])}")
        known = list(dict.fromkeys(each[key] for each in cells))
        if value not in known:
            value = next((each for each in known if _tidied_in(known, each) == _tidied_in(known, value)), value)
        check_choice(key, value, dict.fromkeys(cells[position][key] for position in found))
        found = [position for position in found if cells[position][key] == value]
    if len(found) > 1:
        open_keys = [key for key in cells[0] if len({cells[position][key] for position in found}) > 1]
        raise SpecError(f"{len(found)} cells match. Give a value for {', '.join(open_keys)}, or a number as cell=.")
    return found[0]
