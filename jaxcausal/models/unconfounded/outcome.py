"""Coding the outcome, and checking what each arm's rows can say of it."""

import dataclasses

import numpy as np
import pandas as pd

from jaxcausal.data import binary, check_design, check_varies, level_guess, numeric, separating_columns
from jaxcausal.data.columns import is_plain, listing
from jaxcausal.data.design import Design
from jaxcausal.errors import DataError
from jaxcausal.models.common import switching
from jaxcausal.models.unconfounded.terms import linear_part
from jaxcausal_kernels.models.unconfounded.model import Unconfounded

WITHOUT_REGRESSIONS = ("matching", "ipw", "nipw", "ols")
"""The methods whose effects do not rest on a regression within each arm."""


def _is_worded(column: pd.Series) -> bool:
    """Whether the column has at most two values, which are not numbers."""
    if is_plain(column) or column.nunique() > 2:
        return False
    return bool(pd.to_numeric(column.astype(object), errors="coerce").isna().any())


def encode_outcome(design: Design, column: pd.Series, as_binary: bool | None) -> None:
    """Add `y` to the design. Numbers keep their values, and two words become 0 and 1."""
    worded = _is_worded(column)
    y = binary(column)[0] if worded else numeric(column)
    check_varies(y, str(column.name), "the rows used")
    values = [float(y.min()), float(y.max())]
    design.arrays["y"] = y
    design.labels["binary"] = bool(np.isin(y, values).all() if as_binary is None else as_binary)
    if worded or design.labels["binary"]:
        named = column if worded or is_plain(column) else pd.Series(y, column.index, name=column.name)
        levels = binary(named)[1]
        design.labels.update(outcome=list(levels) if worded else sorted(levels), outcome_values=values)
    if worded:
        switching.note(design, "level_guessed", level_guess(column, None, None))


def two_values(design: Design) -> tuple[float, float]:
    """The values that `y` has, if it has two. A saved design that names none has 0 and 1."""
    low, high = design.labels.get("outcome_values", (0.0, 1.0))
    return low, high


def contrast(name: str, design: Design) -> str:
    """The outcome's name and, if it has two levels, which of them is the higher."""
    if "outcome" not in design.labels:
        return name
    low, high = design.labels["outcome"]
    return f"{name} ({high!r} against {low!r}{', in its own units' * (two_values(design) != (0, 1))})"


def _full_rank(matrix: np.ndarray) -> bool:
    try:
        check_design(matrix, [""] * matrix.shape[1], "")
    except DataError:
        return False
    return True


def _identified(matrix: np.ndarray) -> list[int]:
    """The columns that earlier ones do not determine."""
    present = np.flatnonzero(matrix.any(axis=0)).tolist()
    if not present or _full_rank(matrix[:, present]):
        return present
    kept: list[int] = []
    for j in present:
        kept += [j] * _full_rank(matrix[:, [*kept, j]])
    return kept


def omit_unidentified(design: Design) -> None:
    """Check each arm's equation, and list in the label `omitted` the columns that only the other arm identifies.

    An equation that is at fault in another way is refused.
    """
    linear, continuous = linear_part(design), not design.labels["binary"]
    try:
        switching.check_arms(linear, continuous)
    except DataError:
        omitted = {}
        for arm, key in enumerate(("x0", "x1")):
            matrix, coding, own = linear.arrays[key], linear.codings[key], design.arrays["d"] == arm
            kept = _identified(matrix[own])
            if not (0 < len(kept) < own.sum() and _full_rank(matrix)):
                raise
            omitted[key] = [name for j, name in enumerate(coding.columns) if j not in kept]
            linear.arrays[key] = matrix[:, kept]
            linear.codings[key] = dataclasses.replace(coding, columns=tuple(coding.columns[j] for j in kept))
        switching.check_arms(linear, continuous)
        design.labels["omitted"] = omitted


def omitted(design: Design, key: str) -> list[str]:
    """The columns of one equation that its own rows cannot identify."""
    return list(design.labels.get("omitted", {}).get(key, []))


def require_regressions(design: Design) -> None:
    """Refuse omitted columns, for a method that predicts every row's outcome in both arms."""
    if "omitted" not in design.labels:
        return
    try:
        switching.check_arms(linear_part(design))
    except DataError as error:
        methods = listing(WITHOUT_REGRESSIONS)
        raise DataError(f"{error} These methods of fit() can use the formula as it is: {methods}.") from None


def separation(design: Design, kernel: Unconfounded, parameters: np.ndarray) -> list[str]:
    """Sentences on the columns that an arm lacks, and on those that decide a binary outcome in an arm."""
    sentences, linear = [], linear_part(design)
    sizes = [equation.columns if kernel.estimated else equation.size for equation in kernel.equations]
    for arm, (name, key) in enumerate(zip(switching.ARMS, ("x0", "x1"), strict=True)):
        if lacking := omitted(design, key):
            sentences.append(f"The {name} rows alone cannot estimate the outcome's coefficient of {listing(lacking)}.")
        equation, own = kernel.equations[1 + arm], design.arrays["d"] == arm
        if not equation.binary:
            continue
        high = design.arrays["y"][own] == equation.values[1]
        index = design.arrays[key][own] @ parameters[sum(sizes[: 1 + arm]) :][: equation.columns]
        if high.all() or not high.any():
            sentences.append(f"The outcome is {design.labels['outcome'][int(high[0])]!r} in every {name} row.")
        elif deciding := separating_columns(linear.arrays[key][own], linear.codings[key].columns, high):
            sentences.append(f"Among {name} rows, the outcome is predicted perfectly by {listing(deciding)}.")
        elif index[high].min() > index[~high].max():
            sentences.append(f"Among {name} rows, the outcome is predicted perfectly by the covariates together.")
    return sentences
