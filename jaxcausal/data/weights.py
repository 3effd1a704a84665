"""A fit's weights: their checks, their kind, and the weights that they give to other rows."""

import contextlib

import numpy as np
import pandas as pd

from jaxcausal.data.columns import numeric
from jaxcausal.data.frames import column, complete_rows
from jaxcausal.data.pairing import label_positions
from jaxcausal.errors import DataError, warn_user

WEIGHT_TYPES = ("frequency", "sampling")
UNNAMED = "weights="
"""The column that holds weights which were given as values."""
COINCIDENCE = 1e-4
"""Rows are taken for the fitted rows of the same labels if others would agree with them less often than this."""
LIKE_A_SURVEYS = 100
"""A table of counts seldom has this many rows with this median count. A survey's weights usually do."""


def checked(weights: pd.Series) -> np.ndarray:
    """A column of weights without gaps, as numbers."""
    weight = numeric(weights)
    if weight.min() < 0 or not weight.any():
        raise DataError(
            f"The weights {weights.name!r} go from {weight.min():g} to {weight.max():g}. "
            "None may be negative, and some must be positive."
        )
    return weight


def are_whole(weight: np.ndarray) -> bool:
    """Whether the weights are whole numbers, but for rounding such as that of 0.1 * 30."""
    whole = np.rint(weight)
    return bool((weight == whole).all() or np.allclose(weight, whole, rtol=1e-13, atol=0))


def doubt_frequencies(weight: np.ndarray) -> None:
    """Warn if weights that were taken for frequencies, only because they are whole, look like a survey's."""
    if min(len(weight), np.median(weight)) >= LIKE_A_SURVEYS:
        warn_user(
            f"The weights are whole numbers, so they were taken to count {weight.sum():,.0f} repeated rows. If they "
            'are a survey\'s, the standard errors are far too small: pass weight_type="sampling". If they are counts, '
            'pass weight_type="frequency".'
        )


def weightless_rows(frame: pd.DataFrame, used: pd.DataFrame) -> pd.DataFrame | None:
    """The rows that a weight of 0, or a gap in the weights alone, kept out of `used`. None if there are none."""
    weights = frame[UNNAMED]
    idle = (weights.isna() | weights.isin([0])).to_numpy()
    if not idle.any():
        return None
    return pd.DataFrame({name: column(frame, name)[idle].array for name in used.columns}, frame.index[idle])


def source_column(frame: pd.DataFrame, weight: np.ndarray) -> str | None:
    """The column of the fitted rows that `weight` is a multiple of, for a saved result that does not name it."""
    if UNNAMED in frame.columns:
        return UNNAMED
    for name in reversed(frame.columns) if np.ptp(weight) or weight[0] != 1 else ():
        with contextlib.suppress(DataError):
            ratio = numeric(frame[name]) / weight
            if ratio[0] > 0 and np.allclose(ratio, ratio[0], rtol=1e-9, atol=0):
                return str(name)
    return None


def carried(frame: pd.DataFrame, name: str, fitted: pd.DataFrame, weight: np.ndarray) -> np.ndarray:
    """The weights of the rows `frame`, given that the rows `fitted` had `weight` from their column `name`.

    They come from that column if `frame` has it, and otherwise from the fitted rows, if these are among them.
    """
    if (own := _column(frame, name)) is not None:
        return _read(own)
    if not np.ptp(weight):
        return np.ones(len(frame))
    if (found := _inherited(frame, fitted.drop(columns=name, errors="ignore"), weight)) is not None:
        if not found.any():
            raise DataError("None of these rows had a positive weight in the fit. Choose other rows.")
        return found
    remedy = "Fit with weights= as a column's name, and give" if name == UNNAMED else "Give"
    warn_user(
        "The fit has weights, but the rows of data= have none and are not known to be among the fitted rows, so each "
        f"counts equally. {remedy} these rows {'that column' if name == UNNAMED else f'the column {name!r}'}."
    )
    return np.ones(len(frame))


def _column(frame: pd.DataFrame, name: str) -> pd.Series | None:
    try:
        return column(frame, name)
    except DataError:
        if name in frame.columns:
            raise
        return None


def _read(weights: pd.Series) -> np.ndarray:
    """As in a fit, a row whose weight is a gap counts for nothing."""
    name, weight = str(weights.name), np.zeros(len(weights))
    complete, gaps = complete_rows(weights.reset_index(drop=True).to_frame(name), [name])
    weight[complete.index] = checked(complete[name])
    if gaps:
        warn_user(f"{gaps[name]} of the rows of data= have a gap in the weights {name!r}, and were left out.")
    return weight


def _inherited(frame: pd.DataFrame, fitted: pd.DataFrame, weight: np.ndarray) -> np.ndarray | None:
    """The weight that each row had in the fit, if it can be recognised by its label or by its cells."""
    shared = [(fitted[name], own) for name in fitted.columns if (own := _column(frame, name)) is not None]
    if not shared:
        return None
    codes = np.column_stack([pd.factorize(pd.concat(pair), use_na_sentinel=False)[0] for pair in shared])
    old, new = codes[: len(fitted)], codes[len(fitted) :]
    if (places := label_positions(fitted.index, frame.index)) is not None:
        # Some columns may have been set to other values, to ask what the effect would then be.
        same = np.flatnonzero((old[places] == new).all(axis=0))
        log_chance = sum(np.log(np.bincount(old[:, k])[new[:, k]] / len(old)).sum() for k in same)
        if 2 * len(same) >= len(shared) and log_chance < np.log(COINCIDENCE):
            return weight[places]
    if len(shared) < fitted.shape[1]:
        return None
    kinds = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
    old, new = kinds[: len(fitted)], kinds[len(fitted) :]
    twins = pd.Series(weight).groupby(old).agg(["mean", "min", "max", "size"]).reindex(new)
    # Equal rows with unequal weights cannot be told apart. That is harmless where all of them are present.
    known = (twins["min"] == twins["max"]) | (twins["size"] == np.bincount(new)[new])
    return twins["mean"].to_numpy() if known.all() else None
