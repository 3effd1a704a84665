"""Design matrices, and the coding that gives new data the same columns.

Products of numeric factors are built here with NumPy, because formulaic's materializer takes milliseconds
and a batch has thousands of tables. Contrasts and terms of several columns are left to formulaic.
"""

import copy
import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.data import limits
from jaxcausal.data.columns import Label, cell, check_levels, groups, label, listing, numeric
from jaxcausal.data.evaluate import Categories, State, as_series, check_finite, evaluate, is_categorical
from jaxcausal.data.expression import Expression
from jaxcausal.data.formula import Formula
from jaxcausal.data.frames import as_frame, column, complete_rows
from jaxcausal.data.new_rows import Frozen, as_fitted, freeze, refusal
from jaxcausal.data.spellings import check_spellings
from jaxcausal.data.state import state_from_json, state_to_json
from jaxcausal.data.value_labels import stored_codes
from jaxcausal.errors import DataError, SpecError, suggestion

# What a column of the table that is named Intercept is called, to tell it from the constant.
_NOT_THE_INTERCEPT = "Q('Intercept')"


@dataclass(frozen=True, eq=False)
class Coding:
    """How a formula's right side was turned into columns. `levels` and `state` are keyed by factor.

    `fitted` holds the rows of the fit. Terms that depend on other rows are frozen on them when new rows first come.
    """

    formula: str
    columns: tuple[str, ...]
    variables: tuple[str, ...]
    levels: dict[str, tuple[Label, ...]] = field(default_factory=dict)
    state: dict[str, State] = field(default_factory=dict)
    fitted: pd.DataFrame | None = field(default=None, repr=False)
    _frozen: dict[str, Frozen | None] = field(default_factory=dict, init=False, repr=False)

    def matrix(self, data: object) -> np.ndarray:
        """The design matrix of new data. This evaluates the formula."""
        formula = Formula(self.formula)
        frame, _ = complete_rows(as_frame(data), self.variables, missing="raise")
        state = copy.deepcopy(self.state)
        for factor in formula.factors:
            if "exp10(" in factor.label:
                # A fit that left no entry here used formulaic's exp10, and an empty entry says so.
                state.setdefault(factor.label, {}).setdefault("exp10", {})
        before = state_to_json(state)
        limits.check_size(len(frame), len(formula.terms), formula.text)
        levels, values = dict(self.levels), {}
        for factor in formula.factors:
            value = self._value(factor, frame, state.setdefault(factor.label, {}))
            values[factor.label] = _checked(value, factor, frame, levels, fitting=False)
        renames = any(_NOT_THE_INTERCEPT in name for name in self.columns)
        matrix, columns = _build(formula, frame, values, levels, renames)
        for term, kept in state.items():
            # A transform that does not find its state takes it from the new rows, without a word.
            if state_to_json(kept) != before.get(term, {}):
                raise DataError(f"The term {term} cannot be coded as it was in the fit. Fit the model again.")
        if columns != self.columns:
            raise DataError(
                f"The new data give the columns {listing(columns)}, but the fit had {listing(self.columns)}. "
                "Give each column the type that it had in the fit."
            )
        return matrix

    def response(self, frame: pd.DataFrame) -> pd.Series:
        """The left side of the formula in new rows without gaps, computed as it was in the fit."""
        factor, state = Formula(self.formula).left, State()
        if self.fitted is not None:
            evaluate(factor, self.fitted, state)
        return _response(self._value(factor, frame, state), factor, frame)

    def _value(self, factor: Expression, frame: pd.DataFrame, state: State) -> object:
        """A factor's raw value in new rows."""
        is_rowwise = factor.source is None or factor.arithmetic is not None
        if self.fitted is None:
            # Without the fitted rows nothing can be frozen, and the new ones must show that there is no need.
            if not is_rowwise and ((own := freeze(factor, frame, state)) is None or own.parts):
                raise refusal(factor)
            return evaluate(factor, frame, state)
        pairs = {name: (column(frame, name), column(self.fitted, name)) for name in factor.variables}
        if not all(new.dtype.kind in "biuf" and old.dtype.kind in "biuf" for new, old in pairs.values()):
            frame = frame.assign(**{name: as_fitted(*pair, factor) for name, pair in pairs.items()})
        if is_rowwise:
            return evaluate(factor, frame, state)
        if all(np.array_equal(column(frame, name), old) for name, (_, old) in pairs.items()):
            return evaluate(factor, frame, state, fitted=self.fitted)
        if factor.label not in self._frozen:
            self._frozen[factor.label] = freeze(factor, self.fitted, state)
        if (frozen := self._frozen[factor.label]) is None:
            raise refusal(factor)
        return evaluate(factor, frame, state, frozen, self.fitted)

    def to_json(self) -> dict[str, Any]:
        return {
            "formula": self.formula,
            "columns": list(self.columns),
            "variables": list(self.variables),
            "levels": {name: list(levels) for name, levels in self.levels.items()},
            "state": {name: state_to_json(state) for name, state in self.state.items()},
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any], fitted: pd.DataFrame | None = None) -> "Coding":
        """The inverse of `to_json`, given the rows of the fit. The formula is neither parsed nor evaluated."""
        try:
            return cls(
                saved["formula"],
                tuple(saved["columns"]),
                tuple(saved["variables"]),
                {name: tuple(levels) for name, levels in saved["levels"].items()},
                {name: state_from_json(state) for name, state in saved["state"].items()},
                fitted,
            )
        except (KeyError, TypeError, AttributeError, ValueError) as error:
            raise DataError(f"The saved coding is damaged ({error!r}). Fit and save the model again.") from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Coding) and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash((self.formula, self.columns))


def response(formula: Formula, frame: pd.DataFrame) -> pd.Series:
    """The left side of the formula, evaluated and named."""
    return _response(evaluate(formula.left, frame, {}), formula.left, frame)


def _response(value: object, factor: Expression, frame: pd.DataFrame) -> pd.Series:
    series = as_series(value.values if isinstance(value, Categories) else value, factor, frame)
    if factor.source is not None and series.dtype.kind == "f":
        check_finite(series.to_numpy(), factor.label, factor.variables, frame)
    return series


def encode(formula: Formula, frame: pd.DataFrame, state: dict[str, State] | None = None) -> tuple[np.ndarray, Coding]:
    """The float64 design matrix of the formula's right side, and its coding. `state` presets factors' states."""
    formula.check_subtractions()
    limits.check_size(len(frame), len(formula.terms), formula.text)
    levels: dict[str, tuple[Label, ...]] = {}
    state = {} if state is None else state
    values = {}
    for factor in formula.factors:
        value = evaluate(factor, frame, state.setdefault(factor.label, {}))
        values[factor.label] = _checked(value, factor, frame, levels, fitting=True)
    named = values.get("Intercept")
    renames = isinstance(named, np.ndarray) and (() in formula.terms or bool((named != 1).any()))
    matrix, columns = _build(formula, frame, values, levels, renames)
    state = {name: kept for name, kept in state.items() if kept}
    return matrix, Coding(formula.text, columns, formula.predictors, levels, state, frame)


def _build(
    formula: Formula, frame: pd.DataFrame, values: dict[str, Any], levels: dict[str, tuple[Label, ...]], renames: bool
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The matrix and its columns' names. `renames` sets a column named Intercept apart from the constant."""
    names = {name: _NOT_THE_INTERCEPT if renames and name == "Intercept" else name for name in values}
    terms = [[names[factor.label] for factor in term] for term in formula.terms]
    values = {names[name]: value for name, value in values.items()}
    with np.errstate(over="ignore", invalid="ignore"):
        if all(type(value) is np.ndarray and value.ndim == 1 for value in values.values()):
            matrix, columns = _products(terms, values, len(frame))
        else:
            matrix, columns = _materialize(formula, terms, values, levels, len(frame))
    if not np.isfinite(matrix).all():
        for name, entries in zip(columns, matrix.T, strict=True):
            check_finite(entries, name, formula.predictors, frame)
    return matrix, columns


def _checked(value: Any, factor: Expression, frame: pd.DataFrame, levels: dict[str, Any], fitting: bool) -> Any:
    """A factor's raw value as finite numbers, or as categories in the coding's levels."""
    if not isinstance(value, Categories):
        if isinstance(value, dict) or np.ndim(value) == 2:
            block = np.column_stack(list(value.values())) if isinstance(value, dict) else np.asarray(value)
            check_finite(block, factor.label, factor.variables, frame)
            return value
        if factor.arithmetic is None:
            value = as_series(value, factor, frame)
        if factor.arithmetic or not (is_categorical(value) if fitting else factor.label in levels):
            if factor.source is None or value.dtype.kind not in "biuf":
                return numeric(value)
            numbers = np.asarray(value, dtype=np.float64)
            check_finite(numbers, factor.label, factor.variables, frame)
            return numbers
        value = Categories(value)

    series = as_series(value.values, factor, frame)
    codes, found = groups(series)
    if fitting:
        check_levels(factor.label, found)
        if value.levels is None and isinstance(found[0], str):
            check_spellings(series.rename(factor.variables[0]) if len(factor.variables) == 1 else series, codes, found)
        order = found if value.levels is None else map(label, value.levels)
        levels[factor.label] = tuple(level for level in order if level in found)
    known = levels.get(factor.label, ())
    # By text too, since a file of a few new rows may hold as numbers what the fit had as codes.
    places = {str(level): i for i, level in enumerate(known)} | {level: i for i, level in enumerate(known)}
    codes = np.array([places.get(level, places.get(str(level), -1)) for level in found])[codes]
    if (codes < 0).any():
        source = "its levels= list" if fitting else "the fitted data"
        unseen = series.iloc[int((codes < 0).argmax())]
        raise DataError(
            f"{cell(series, codes < 0)}, a level that {source} did not have. Recode it or remove the row. "
            f"{suggestion(unseen, known)}"
        )
    if len(known) < 2:
        raise DataError(f"{factor.label!r} is constant: {known[0]!r} in every row used. Remove it from the formula.")
    categories = pd.Categorical.from_codes(codes, pd.Index(known, dtype=object))
    return Categories(pd.Series(categories), _by_label(value.contrasts, series), None, value.spans_intercept)


def _by_label(contrasts: object, series: pd.Series) -> object:
    """The contrasts, with a base level that is given as a labelled column's code turned into its label."""
    from formulaic.transforms.contrasts import TreatmentContrasts

    labels = {code: name for name, code in stored_codes(series).items()}
    if labels and isinstance(contrasts, TreatmentContrasts) and contrasts.base in labels:
        return dataclasses.replace(contrasts, base=labels[contrasts.base])
    return contrasts


def _products(terms: list[list[str]], values: dict[str, np.ndarray], rows: int) -> tuple[np.ndarray, tuple[str, ...]]:
    matrix = np.ones((rows, len(terms)))
    for j, term in enumerate(terms):
        for name in term:
            matrix[:, j] *= values[name]
    return matrix, tuple(":".join(term) or "Intercept" for term in terms)


def _materialize(
    formula: Formula, terms: list[list[str]], values: dict[str, Any], levels: dict[str, tuple[Label, ...]], rows: int
) -> tuple[np.ndarray, tuple[str, ...]]:
    import formulaic
    from formulaic.parser.types import Factor, Term
    from formulaic.transforms import C

    def width(name: str) -> int:
        value = values[name]
        if isinstance(value, Categories):
            return len(levels[name])
        return len(value) if isinstance(value, dict) else math.prod(np.shape(value)[1:])

    most = sum(math.prod(map(width, term)) for term in terms)
    limits.check_size(rows, most, formula.text)
    context = {
        name: C(value.values, value.contrasts, spans_intercept=value.spans_intercept)
        if isinstance(value, Categories)
        else value
        for name, value in values.items()
    }
    products = [
        Term([Factor(name, eval_method="lookup") for name in term] or [Factor("1", eval_method="literal")])
        for term in terms
    ]
    try:
        built = formulaic.SimpleFormula(products).get_model_matrix(
            pd.DataFrame(index=range(rows)), context=context, output="numpy", na_action="ignore"
        )
    except Exception as error:
        present = "; ".join(f"{name} has {listing(known)}" for name, known in levels.items())
        raise SpecError(
            f"{formula.text!r} cannot be coded: {str(error).rstrip('.')}. Check its contrasts against the "
            f"levels in the table: {present}."
        ) from error
    return np.array(built, dtype=np.float64, order="C"), tuple(built.model_spec.column_names)
