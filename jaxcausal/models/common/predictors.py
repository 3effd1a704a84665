"""Refusing predictors that are made from the outcome or from the treatment.

A model calls these when it codes a table, and not when it is built, because opening a saved result builds its model.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from jaxcausal.data import Formula, response
from jaxcausal.data.design import Design
from jaxcausal.errors import DataError, SpecError

ENOUGH_ROWS = 12
"""Off a column's most common value. So many do not fall in the outcome's order by chance."""
GLANCE = 256
"""Rows that clear most columns before all are sorted."""


def _made_from(left: Formula, formula: Formula, known: Iterable[str] = ()) -> str | None:
    """A factor of `formula` that, with the `known` columns, uses up the columns of `left`'s response."""
    sources = set(left.left.variables) - set(known)
    if sources and sources <= set(formula.predictors):
        return next(factor.label for factor in formula.factors if sources & set(factor.variables))
    return None


def check_formulas(outcomes: Sequence[Formula], treatment: Formula) -> None:
    """Refuse right sides from which a left side could be computed.

    A part of a response may be a predictor, as `pre` is of `I(post - pre)`.
    """
    outcome, sources = outcomes[0], set(treatment.left.variables)
    for formula in outcomes:
        if term := _made_from(outcome, formula):
            raise SpecError(
                f"The outcome {outcome.response!r} can be computed from the right side of its own formula. "
                f"Remove {term!r} from there."
            )
        if term := _made_from(outcome, treatment, known=formula.predictors):
            raise SpecError(
                f"{term!r} is on the right side of the treatment formula, and is made from the outcome "
                f"{outcome.response!r}. Remove it: only what is settled before the treatment can predict it."
            )
        # A term that mixes them with other columns, as experience does age and schooling, is the user's choice.
        own = [factor for factor in formula.factors if sources.issuperset(factor.variables)]
        if sources == {name for factor in own for name in factor.variables}:
            raise SpecError(
                f"{own[0].label!r} is on the right side of the outcome formula, and the treatment "
                f"{treatment.response!r} is made from it. Remove it: the model already carries the treatment's effect."
            )


def _follows(y: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """For each column, whether it is a monotone function of y."""
    order = np.argsort(y)
    steps = np.diff(matrix[order], axis=0)
    tied = (steps[np.diff(y[order]) == 0] == 0).all(axis=0)
    return tied & ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0))


def check_columns(outcome: Formula, design: Design) -> None:
    """Refuse a column of the treatment design that is the outcome under another name, as `wage` is `lwage`."""
    column, w = response(outcome, design.frame), design.arrays["w"]
    y = column.to_numpy(np.float64) if column.dtype.kind in "biuf" else pd.factorize(column, sort=True)[0]
    covariates = {name for key, coding in design.codings.items() if key != "w" for name in coding.columns}
    for j in np.flatnonzero(_follows(y[:GLANCE], w[:GLANCE]) & (w != w[0]).any(axis=0)):
        name, rare = design.codings["w"].columns[j], len(y) - np.unique(w[:, j], return_counts=True)[1].max()
        if rare < ENOUGH_ROWS or not _follows(y, w[:, [j]])[0]:
            continue
        # An outcome equation that fits exactly has a message of its own.
        if name not in covariates or abs(np.corrcoef(y, w[:, j])[0, 1]) < 1 - 1e-9:
            raise DataError(
                f"{name!r} in the treatment formula is a function of the outcome {outcome.response!r}: it rises or "
                "falls with it in every row. Remove it: only what is settled before the treatment can predict it."
            )
