"""Coding the three equations, and finding the splines among their columns."""

import ast
import functools
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcausal.data import Coding, Formula, binary, check_design, encode, level_guess, response, separating_columns
from jaxcausal.data.columns import listing
from jaxcausal.data.design import Design
from jaxcausal.data.expression import Expression
from jaxcausal.data.splines import DEFAULT_KNOTS
from jaxcausal.errors import SpecError, check_count, suggestion
from jaxcausal.models.common import predictors, switching

EQUATIONS = {"w": "treatment", "x0": "outcome0", "x1": "outcome1"}

Knots = int | Mapping[str, int]
"""How many knots an equation's splines have: one number, or a number for the argument of each."""


class Spline(NamedTuple):
    label: str
    first: int  # its first column
    knots: np.ndarray

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + len(self.knots) - 1)

    @property
    def variable(self) -> str:
        """The text of its first argument."""
        return _variable(self.label)

    def argument(self, matrix: np.ndarray) -> np.ndarray:
        """Each row's x, which the basis gives back because a spline can be a straight line."""
        return self.knots[0] + matrix[:, self.columns] @ (self.knots[1:] - self.knots[0])


def _variable(label: str) -> str:
    return re.sub(r",\s*(knots\s*=.*|\d+)$", "", label[2:-1])


def checked_knots(knots: Sequence[Knots], formulas: Sequence[Formula]) -> tuple[Knots, ...]:
    """Each equation's knots. A name must be that of a spline, in some equation that is given those knots."""

    def checked(own: Knots) -> Knots:
        if not isinstance(own, Mapping):
            return check_count("knots", own, 3)
        factors = [
            factor for each, formula in zip(knots, formulas, strict=True) if each == own for factor in formula.factors
        ]
        known = [_variable(factor.label) for factor in factors if is_spline(factor)]
        for name in own:
            if name not in known:
                raise SpecError(f"knots= names {name!r}, but there is no s({name}). {suggestion(str(name), known)}")
        return {name: check_count("knots", count, 3) for name, count in own.items()}

    return tuple(map(checked, knots))


def is_spline(factor: Expression) -> bool:
    call = ast.parse(factor.source or "None", mode="eval").body
    return isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and call.func.id == "s"


def check_terms(formula: Formula) -> None:
    """Refuse the uses of s() that the smoothness prior does not cover."""
    for term in formula.terms:
        if len(term) > 1 and any(map(is_spline, term)):
            raise SpecError(
                f"The {formula.option} formula has the interaction {':'.join(each.label for each in term)}, but "
                "splines must be added on their own. Each arm already has its own curve."
            )
    if formula.terms and all(len(term) == 1 and is_spline(term[0]) for term in formula.terms):
        raise SpecError(f"The splines of the {formula.option} formula need an intercept. Remove the 0 or -1.")


def splines(coding: Coding) -> list[Spline]:
    """The coding's s() terms. No formula is evaluated."""
    found = [label for label, state in coding.state.items() if "knots" in state]
    return [Spline(label, coding.columns.index(f"{label}[2]"), coding.state[label]["knots"]) for label in found]


def linear_columns(coding: Coding) -> np.ndarray:
    """A mask of the columns that belong to no spline."""
    mask = np.ones(len(coding.columns), bool)
    for spline in splines(coding):
        mask[spline.columns] = False
    return mask


def linear_part(design: Design) -> Design:
    """The design without its splines' columns, which their prior identifies whatever the rows are."""
    arrays, codings = dict(design.arrays), {}
    for name, coding in design.codings.items():
        mask = linear_columns(coding)
        arrays[name] = arrays[name][:, mask]
        codings[name] = Coding(coding.formula, tuple(np.array(coding.columns)[mask].tolist()), coding.variables)
    return Design(arrays, codings, design.frame)


def _straightened(design: Design) -> Design:
    """The design with each spline's argument in place of its columns."""
    straight = linear_part(design)
    for name, coding in design.codings.items():
        if found := splines(coding):
            arguments = [spline.argument(design.arrays[name]) for spline in found]
            columns = (*straight.codings[name].columns, *(spline.variable for spline in found))
            straight.arrays[name] = np.column_stack([straight.arrays[name], *arguments])
            straight.codings[name] = Coding(coding.formula, columns, coding.variables)
    return straight


def encode_designs(
    formulas: Sequence[Formula], knots: Sequence[Knots], frame: pd.DataFrame, d: np.ndarray | None = None
) -> Design:
    """The three design matrices. Given the treatment `d`, the outcome's knots are placed for overlap."""

    @functools.cache
    def coded(formula: Formula, counts: tuple[tuple[str, int], ...], overlap: bool) -> tuple[np.ndarray, Coding]:
        return encode(
            formula, frame, {label: {"count": count, "arm": d if overlap else None} for label, count in counts}
        )

    pairs = {}
    for name, formula, own in zip(EQUATIONS, formulas, knots, strict=True):
        labels = [factor.label for factor in formula.factors if is_spline(factor)]
        counts = [own.get(_variable(label), DEFAULT_KNOTS) if isinstance(own, Mapping) else own for label in labels]
        pairs[name] = coded(formula, tuple(zip(labels, counts, strict=True)), name != "w")
    arrays = {name: pair[0] for name, pair in pairs.items()} | {"weight": np.ones(len(frame))}
    return Design(arrays, {name: pair[1] for name, pair in pairs.items()}, frame)


def encode_treatment(
    formulas: Sequence[Formula], knots: Sequence[Knots], treated: object, frame: pd.DataFrame, weight: np.ndarray
) -> Design:
    """A design with everything but the outcome, and with the treatment equation checked."""
    predictors.check_formulas(formulas[1:], formulas[0])
    column = response(formulas[0], frame)
    d, levels = binary(column, treated)
    design = encode_designs(formulas, knots, frame, d)
    design.arrays.update(d=d, weight=weight)
    design.labels["treatment"] = list(levels)
    linear = linear_part(design)
    check_design(linear.arrays["w"], linear.codings["w"].columns, "the treatment equation")
    predictors.check_columns(formulas[1], _straightened(design))
    if deciding := separating_columns(linear.arrays["w"], linear.codings["w"].columns, d):
        switching.note(design, "separation", f"See {listing(deciding)}.")
    switching.note(design, "level_guessed", level_guess(column, treated, "treated"))
    return design
