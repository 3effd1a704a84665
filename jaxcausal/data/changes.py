"""The changes of a variable whose effects are its marginal effects: a small step, or a move to another level."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcausal.data.coding import Coding
from jaxcausal.data.columns import groups, is_plain, numeric
from jaxcausal.data.design import Design
from jaxcausal.data.formula import Formula
from jaxcausal.data.frames import complete_rows

STEP = 1e-6
"""The largest half-width of a central difference, as a share of the variable's sd."""
JUMP = 1e-2
"""A column that moves by this share of its range in one step is no smooth function of the variable."""
MOST_LEVELS = 12
"""A number that enters through a condition is compared level by level if it has at most so many."""


class Change(NamedTuple):
    """Each row's marginal effect is its prediction in `after`, less that in `before`, over its `step`."""

    label: str
    before: pd.DataFrame
    after: pd.DataFrame
    step: np.ndarray | float


def covariates(design: Design) -> list[str]:
    """The variables on the right sides of the formulas."""
    return list(dict.fromkeys(name for coding in design.codings.values() for name in coding.variables))


def _factors(codings: Sequence[Coding], name: str) -> list[tuple[Coding, str]]:
    """The categorical terms that are made from this variable."""
    pairs = ((coding, factor) for coding in codings for factor in Formula(coding.formula).factors)
    return [(coding, f.label) for coding, f in pairs if name in f.variables and f.label in coding.levels]


def _levels(design: Design, frame: pd.DataFrame, name: str, factors: Sequence[tuple[Coding, str]]) -> list[Change]:
    """A move of every row from the base level to each other one."""
    fitted = design.frame[name].dropna()
    codes, labels = groups(fitted)
    named = {level for coding, term in factors for level in labels if f"{term}[T.{level}]" in coding.columns}
    base = next((code for code, level in enumerate(labels) if level not in named), 0)

    def at(code: int) -> pd.DataFrame:
        return frame.assign(**{name: fitted.array.take(np.full(len(frame), np.argmax(codes == code)))})

    return [Change(f"{name}[T.{level}]", at(base), at(code), 1.0) for code, level in enumerate(labels) if code != base]


def _small_step(design: Design, frame: pd.DataFrame, name: str) -> Change:
    """A step that is small beside each value, as a logarithm needs, and stays in the fitted range, as a spline does."""
    x, fitted = numeric(frame[name]), numeric(design.frame[name].dropna())
    most = STEP * (fitted.std() or 1)
    half = np.where(x == 0, 1e-3 * most, np.clip(1e-5 * np.abs(x), 1e-6 * most, most))
    low, high = np.maximum(x - half, np.minimum(x, fitted.min())), np.minimum(x + half, np.maximum(x, fitted.max()))
    high = np.where(high > low, high, x + half)
    return Change(name, frame.assign(**{name: low}), frame.assign(**{name: high}), high - low)


def _is_smooth(design: Design, coding: Coding, name: str) -> bool:
    """Whether, in the fitted rows, each column that depends on the variable has a slope in it and no jump."""
    if all(factor.source is None for factor in Formula(coding.formula).factors if name in factor.variables):
        return True
    frame = complete_rows(design.frame, coding.variables)[0]
    change, shuffled = _small_step(design, frame, name), np.random.default_rng(0).permutation(frame[name].to_numpy())
    moved, far = (
        np.abs(coding.matrix(one) - coding.matrix(other)).max(axis=0)
        for one, other in ((change.after, change.before), (frame, frame.assign(**{name: shuffled})))
    )
    return bool(np.all((far == 0) | ((moved > 0) & (moved < JUMP * far))))


def changes(design: Design, frame: pd.DataFrame, name: str) -> list[Change]:
    """The changes of one variable in these rows. There are none for a number of many values that enters in steps."""
    codings, fitted = [each for each in set(design.codings.values()) if name in each.variables], design.frame[name]
    factors, count = _factors(codings, name), fitted.nunique()
    is_number = (
        not factors and fitted.dtype.kind != "b" and pd.to_numeric(fitted.dropna(), errors="coerce").notna().all()
    )
    if is_number and all(_is_smooth(design, coding, name) for coding in codings):
        return [_small_step(design, frame, name)]
    whole = any(len(coding.levels[term]) == count for coding, term in factors) or not is_plain(fitted)
    return _levels(design, frame, name, factors) if whole or count <= MOST_LEVELS else []
