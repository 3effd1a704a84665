"""Which level of a column counts as 1, in which order its levels stand, and whether either was a guess.

The first of these rules that applies chooses between two levels:

- The level that `treated=` or `assigned=` names, by its label or its code.
- Codes 0 and 1, in the column or beneath a file's value labels.
- Numbers that leave no doubt: a positive number beside 0, or 1 beside -1.
- Words that say so, such as "No", "Control group" or "Placebo" for the untreated.
- A word beside its negation, such as "Union" beside "Non-union".
- The second level of an ordered categorical, or of a file's other codes.
- A guess, which is usually the later level.

A guess raises `level_guessed`. So do labels that contradict their codes or their order, such as "Yes" stored as 0.

Ordered levels may be whole numbers that skip values. Text is accepted if its order is plain: a common scale, numbered
labels such as "1. Primary", or ranges such as "under 5", "5-9" and "10+". An order that the user states is always kept.
It raises `level_guessed` if the words contradict it, or if a level such as "Don't know" is among them.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcausal.data.columns import (
    Label,
    cell,
    check_levels,
    check_settled,
    groups,
    is_plain,
    label,
    listing,
    numeric,
)
from jaxcausal.data.origin import place
from jaxcausal.data.value_labels import stored_codes
from jaxcausal.data.words import label_numbers, ranks_by_words, treated_by_name, treated_by_words
from jaxcausal.errors import DataError, SpecError, suggestion

# Where nothing is plain, these hints choose. Programs rely on the choice, so the lists must stay as they are.
_CONTROL_HINTS = {"no", "n", "false", "control", "untreated", "placebo", "nein", "non", "0"}
_TREATED_HINTS = {"yes", "y", "true", "t", "treated", "treatment", "treat", "ja", "oui", "si", "sí"}
_NO_ANSWER = re.compile(r"\b(don.?t know|do not know|refus(ed|al)|no answer|not applicable|missing|unknown)\b", re.I)


class _Arm(NamedTuple):
    position: int  # of the level that counts as 1
    doubt: str = ""  # why that is a guess


def _zeros_and_ones(series: pd.Series) -> np.ndarray | None:
    """A column of plain numbers or booleans as floats, if it holds both 0 and 1 and nothing else."""
    if not (isinstance(series.dtype, np.dtype) and is_plain(series)):
        return None
    values = series.to_numpy(dtype=np.float64)
    ones = np.count_nonzero(values == 1)
    return values if 0 < ones < len(values) and ones == np.count_nonzero(values) else None


def binary(series: pd.Series, treated: object = None) -> tuple[np.ndarray, tuple[Label, Label]]:
    """The column as 0.0 and 1.0, and its (control, treated) labels.

    The treated level is the one that `treated` names. Otherwise it is the one that a Stata or SPSS file stores
    as 1 beside 0, or else the one whose words say so. Failing those it is the later level: the larger number, the
    second category, the later word in the alphabet. `level_guess` says whether the choice was a guess.
    """
    if treated is None and (values := _zeros_and_ones(series)) is not None:
        return values, (False, True) if series.dtype.kind == "b" else (0, 1)

    codes, labels = groups(series)
    if len(labels) < 2:
        raise DataError(
            f"Column {series.name!r} is {listing(labels)} in all {len(series)} rows used, so one arm is "
            "empty. Both treated and untreated rows are needed: check the coding and the rows with gaps."
        )
    if len(labels) > 2:
        rarest = codes == np.bincount(codes).argmin()
        raise DataError(
            f"Column {series.name!r} must be binary but has {len(labels)} values: {listing(labels)}. "
            f"The rarest is {labels[codes[rarest][0]]!r}, first in {place(series, int(rarest.argmax()))}. "
            "Recode it to two values, or write a condition in the formula, such as I(educ > 12)."
        )
    arm = _default_arm(series, labels).position if treated is None else _find_treated(series, labels, treated)
    return (codes == arm).astype(np.float64), (labels[1 - arm], labels[arm])


def level_guess(column: pd.Series, chosen: object, option: str | None) -> str:
    """The sentences that open the status `level_guessed` for a two-valued column, or "" if nothing was guessed.

    `chosen` is the level that the user named, or None. `option` is the argument that names it, "treated" or
    "assigned", and None for an outcome. A numeric outcome keeps its units, so it involves no guess.
    """
    if chosen is not None or (option is None and is_plain(column)) or _zeros_and_ones(column) is not None:
        return ""
    labels = groups(column)[1]
    if len(labels) != 2:
        return ""
    arm, doubt = _default_arm(column, labels)
    if not doubt:
        return ""
    one, zero = labels[arm], labels[1 - arm]
    if option is None:
        return (
            f"In the outcome {column.name!r}, {one!r} was taken as 1 and {zero!r} as 0, but {doubt}. "
            f"To choose, write a condition as the outcome, such as I({_in_formula(column.name)} == {one!r})."
        )
    return (
        f"In {column.name!r}, {one!r} was taken as {option} and {zero!r} as the control, but {doubt}. "
        f"Pass {option}={one!r} to confirm it, or {option}={zero!r} to reverse it."
    )


def _in_formula(name: object) -> str:
    return str(name) if str(name).isidentifier() else f"`{name}`"


def _default_arm(series: pd.Series, labels: Sequence[Label]) -> _Arm:
    texts = [str(level) for level in labels]
    hinted = _treated_by_hints(texts)
    stored = stored_codes(series)
    if not stored and all(re.fullmatch(r"\s*-?\d+(\.\d+)?\s*", text) for text in texts):
        low, high = sorted(numbers := [float(text) for text in texts])
        if low == 0 or (low, high) == (-1, 1):
            return _Arm(numbers.index(high))
        return _Arm(hinted, "the numbers do not say which is which")

    spoken = treated_by_words(texts)
    codes = [stored[text] for text in texts] if stored else label_numbers(texts)
    if codes and sorted(codes) == [0, 1]:
        arm = codes.index(1)
        contrary = (
            spoken == hinted == 1 - arm and {text.casefold() for text in texts} <= _CONTROL_HINTS | _TREATED_HINTS
        )
        return _Arm(arm, "that follows their codes, and the words say the opposite" if contrary else "")
    if any(map(_NO_ANSWER.search, texts)):
        return _Arm(hinted, "one of them is no answer")
    # pandas' own reader of Stata files keeps the order of the codes but not the codes, which may be 0 and 1.
    if spoken == 0 and not stored and _is_ordered(series) and treated_by_name(texts) is None:
        return _Arm(hinted, "their words and their order disagree")
    # Surveys store yes as 1 and no as 2, so codes other than 0 and 1 yield to plain words.
    if spoken is not None:
        return _Arm(spoken)
    if _is_ordered(series):
        return _Arm(1, "" if hinted == 1 else "only their order says so")
    return _Arm(hinted, "the words do not say which is which")


def _treated_by_hints(levels: Sequence[str]) -> int:
    def is_control(level: str) -> bool:
        return level in _CONTROL_HINTS or bool(re.match(r"(no|not|non)[ _-]", level))

    first, second = (level.strip().casefold() for level in levels)
    if second in (f"un{first}", f"non{first}") or (is_control(second) and not is_control(first)):
        return 0
    return 0 if first in _TREATED_HINTS and second not in _TREATED_HINTS else 1


def _find_treated(series: pd.Series, labels: Sequence[Label], treated: object) -> int:
    if label(treated) in labels:
        return labels.index(label(treated))
    # The command line passes every level as text.
    texts = [str(level).casefold() for level in labels]
    if str(treated).casefold() in texts:
        return texts.index(str(treated).casefold())
    stored = stored_codes(series)
    codes = [str(stored.get(str(level))) for level in labels] if stored else []
    if str(label(treated)) in codes:
        return codes.index(str(label(treated)))
    raise SpecError(f"treated={treated!r} is not a value of column {series.name!r}. {suggestion(treated, labels)}")


def _is_ordered(series: pd.Series) -> bool:
    return isinstance(series.dtype, pd.CategoricalDtype) and bool(series.dtype.ordered)


def ordinal(series: pd.Series) -> tuple[np.ndarray, tuple[Label, ...]]:
    """Ranks from 0 and their labels. Levels that no row has are left out.

    The order is that of an ordered categorical, of whole numbers, or of words such as low, medium and high.
    """
    if not _is_ordered(series):
        series = _in_order(series)
    codes, labels = groups(series)
    if len(labels) < 2:
        raise DataError(f"Column {series.name!r} is {listing(labels)} in every row used. Include other categories.")
    check_levels(series.name, labels)
    return codes, labels


def _in_order(series: pd.Series) -> pd.Series:
    """The column as whole numbers, or as a categorical in the order of its words."""
    if not is_plain(series) and (words := pd.to_numeric(series.astype(object), errors="coerce").isna()).any():
        check_settled(series)
        codes, labels = groups(series)
        check_levels(series.name, labels)
        if ranks := ranks_by_words([str(level) for level in labels]):
            order = pd.Index(labels, dtype=object)
            found = pd.Categorical.from_codes(codes, order).reorder_categories(order[np.argsort(ranks)])
            return pd.Series(found, name=series.name)
        if words.mean() > 0.5:
            raise DataError(
                f"Column {series.name!r} holds words with no order: {listing(labels)}. Code them "
                f"as integers, or order them: pd.Categorical(df[{series.name!r}], [lowest, ..., highest], "
                "ordered=True)."
            )
    values = numeric(series)
    if (values % 1 != 0).any():
        raise DataError(
            f"{cell(series, values % 1 != 0)}, but ordered categories must be whole numbers. "
            "Group the values first, for example with pd.cut."
        )
    return pd.Series(values, name=series.name)


def order_guess(column: pd.Series) -> str:
    """The sentences that open the status `level_guessed` for ordered levels, or "" if their order is beyond doubt."""
    if is_plain(column):
        return ""
    labels = ordinal(column)[1]
    doubt = _order_doubt(column, [str(level) for level in labels])
    if not doubt:
        return ""
    return (
        f"The levels of {column.name!r} were taken in the order {' < '.join(map(repr, labels))}, but {doubt}. To "
        f"choose, code them as integers or write pd.Categorical(df[{column.name!r}], [lowest, ..., highest], "
        "ordered=True)."
    )


def _order_doubt(column: pd.Series, levels: list[str]) -> str:
    if silent := [level for level in levels if _NO_ANSWER.search(level)]:
        return f"{silent[0]!r} is no point on a scale and should probably be a gap"
    ranks = ranks_by_words(levels)
    if ranks is None or ranks == sorted(ranks):
        return ""
    # A file may well count from excellent down to poor, but no one means "high" < "low" < "medium".
    if len(levels) > 2 and ranks == sorted(ranks, reverse=True) and (stored_codes(column) or levels != sorted(levels)):
        return ""
    return "the words suggest another"
