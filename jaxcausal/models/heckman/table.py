"""Coding a table in which the unselected rows have no outcome."""

import contextlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxcausal.data import (
    Formula,
    binary,
    check_design,
    check_varies,
    complete_rows,
    encode,
    level_guess,
    numeric,
    response,
    separating_columns,
)
from jaxcausal.data.columns import is_plain, listing
from jaxcausal.data.design import Design
from jaxcausal.data.frames import column, gap_mask
from jaxcausal.data.origin import place
from jaxcausal.errors import DataError, SpecError
from jaxcausal.models.common import predictors, separation, switching
from jaxcausal.models.common.units import two_valued

_ROW = "row="
_WHERE = "the outcome equation among selected rows"
_TREATMENT = "In this model the treatment is being selected, and its formula is selection=."
_WORDS = {
    "treatment formula": "selection formula",
    "before the treatment": "before selection",
    "and the treatment ": "and the selection ",
    "the treatment's effect": "the effect of selection",
    "treated=": "selected=",
    ", so one arm is empty. Both treated and untreated": ". Both selected and unselected",
    "as the control": "as unselected",
}


def reworded(text: str) -> str:
    """A message about a treatment, as one about selection."""
    for old, new in _WORDS.items():
        text = text.replace(old, new)
    return text


@contextlib.contextmanager
def rewording() -> Iterator[None]:
    """Raise the errors of the checks that all models share in this model's words."""
    try:
        yield
    except (DataError, SpecError) as error:
        raise type(error)(reworded(str(error))) from None


def formulas(outcome: str, selection: str) -> tuple[Formula, Formula]:
    """The two formulas, neither of which has a left side among its terms."""
    pair = Formula(outcome, "outcome"), Formula(selection, "selection")
    if pair[0].response == pair[1].response:
        raise SpecError(
            f"{pair[0].response!r} is both the outcome and the selection. Left of ~ in selection=, name the column "
            f"that says whose outcome is seen, or write a condition such as I({pair[0].response} > 0)."
        )
    for formula, other in (pair, pair[::-1]):
        if other.response in formula.predictors:
            raise SpecError(
                f"{other.response!r} is on the right side of the {formula.option} formula. Remove it: the model "
                "already ties the outcome to selection, through rho."
            )
    return pair


def complete(
    outcome: Formula, selection: Formula, selected: object, frame: pd.DataFrame, others: list[str], missing: str
) -> tuple[pd.DataFrame, dict[str, int]]:
    """As `complete_rows`, but unselected rows need only the selection formula's columns and the `others`.

    Gaps in the outcome itself are left for `coded` to judge.
    """
    needed = [*selection.variables, *others]
    used, dropped = complete_rows(frame, [*needed, *outcome.predictors])
    if not dropped:
        return used.assign(
            **{name: column(frame, name).array for name in outcome.left.variables if name not in used}
        ), {}
    used, dropped = complete_rows(frame.assign(**{_ROW: np.arange(len(frame))}), [*needed, _ROW], missing)
    own = {name: column(frame, name).array[used[_ROW].to_numpy()] for name in outcome.variables if name not in needed}
    used = used.drop(columns=_ROW).assign(**own)
    with rewording():
        seen = binary(response(selection, used), selected)[0] > 0
    dropped |= complete_rows(used[seen], outcome.predictors, missing)[1]
    return used[~(seen & _lacking(outcome, used))], dropped


def _lacking(outcome: Formula, frame: pd.DataFrame) -> np.ndarray:
    """True for each row with a gap in a covariate of the outcome."""
    return np.any([np.zeros(len(frame), bool), *(gap_mask(frame[name]) for name in outcome.predictors)], axis=0)


def covariates(outcome: Formula, selection: Formula, frame: pd.DataFrame) -> Design:
    """The designs `w` and `x1`. A gap in a covariate of the outcome gets a stand-in, and `known` is 0 in its row."""
    whole, gaps = complete_rows(frame, outcome.predictors)
    (w, choice), (x, equation) = encode(selection, frame), encode(outcome, whole)
    arrays = {"w": w, "x1": x}
    if gaps:
        lacking, rows = _lacking(outcome, frame), np.arange(len(frame))
        filled = {name: frame[name].array[np.where(gap_mask(frame[name]), lacking.argmin(), rows)] for name in gaps}
        arrays |= {"x1": equation.matrix(frame.assign(**filled)), "known": 1.0 - lacking}
    return Design(arrays, {"w": choice, "x1": equation}, frame)


def _outcome(outcome: Formula, selection: Formula, seen: pd.DataFrame) -> pd.Series:
    """The outcome of the selected rows."""
    for name in outcome.left.variables:
        if (absent := gap_mask(seen[name])).any():
            raise DataError(
                f"The outcome {name!r} is missing in {absent.sum()} of the rows that {selection.response!r} marks as "
                f"selected, first in {place(seen, int(absent.argmax()))}. A selected row is one whose outcome is "
                "seen: fill the gaps, mark those rows as unselected, or remove them."
            )
    seen = complete_rows(seen, outcome.left.variables, "raise")[0]
    for name in outcome.left.variables:
        # A word such as "none" in the unselected rows makes text of the whole column.
        if seen[name].dtype.kind == "O" and not isinstance(seen[name].dtype, pd.CategoricalDtype):
            numbers = pd.to_numeric(seen[name], errors="coerce")
            seen = seen.assign(**{name: numbers}) if numbers.notna().all() else seen
    return response(outcome, seen)


def coded(outcome: Formula, selection: Formula, selected: object, frame: pd.DataFrame, weight: np.ndarray) -> Design:
    """The checked design. Its frame has a gap for each unselected outcome, and its `y` is 0 there."""
    flag = response(selection, frame)
    with rewording():
        predictors.check_formulas([outcome], selection)
        d, levels = binary(flag, selected)
    seen = d > 0
    values = _outcome(outcome, selection, frame[seen])
    hidden = [name for name in outcome.left.variables if name not in (*outcome.predictors, *selection.variables)]
    design = covariates(outcome, selection, frame.assign(**{name: frame[name].where(seen) for name in hidden}))
    design.labels.update(treatment=list(levels), absent=0)
    design.details.update(no_instrument=_TREATMENT, weak_instrument=_TREATMENT)
    w, x, columns = design.arrays["w"], design.arrays["x1"][seen], design.codings["x1"].columns
    check_design(w, design.codings["w"].columns, "the selection equation")
    if (count := values.nunique()) == 2:
        y, labels = two_valued(values)
        design.labels.update(labels)
        switching.note(design, "level_guessed", level_guess(values, None, None))
    elif count == 1 and not is_plain(values):
        raise DataError(f"{outcome.response!r} is {values.iloc[0]!r} in every selected row. Include other rows.")
    else:
        y = numeric(values)
        check_varies(y, outcome.response, "the selected rows")
    check_design(x, columns, _WHERE)
    if count == 2:
        switching.note(design, "separation", separation.outcome_note(x, columns, y, "of the selected rows"))
    else:
        _check_error(x, columns, y, outcome)
    filled = np.zeros(len(d))
    filled[seen] = y
    design.arrays.update(d=d, y=filled, weight=weight)
    if deciding := separating_columns(w, design.codings["w"].columns, d):
        switching.note(design, "separation", f"See {listing(deciding)} in the selection formula.")
    switching.note(design, "level_guessed", level_guess(flag, selected, "selected"))
    return design


def _check_error(x: np.ndarray, columns: tuple[str, ...], y: np.ndarray, outcome: Formula) -> None:
    try:
        check_design(np.column_stack([x, y]), [*columns, ""], _WHERE)
    except DataError:
        raise DataError(
            f"With {len(y)} rows, {_WHERE} fits {outcome.response!r} exactly. "
            "Remove the terms that it was computed from, or add rows."
        ) from None
