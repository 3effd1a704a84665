"""Coding the three equations, and finding the splines among their columns."""

import ast
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcausal.data import Coding, Formula, binary, check_design, encode, response, separating_columns
from jaxcausal.data.columns import listing
from jaxcausal.data.design import Design
from jaxcausal.data.expression import Expression
from jaxcausal.errors import SpecError

EQUATIONS = {"w": "treatment", "x0": "outcome0", "x1": "outcome1"}


class Spline(NamedTuple):
    label: str
    first: int  # its first column
    knots: np.ndarray

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + len(self.knots) - 1)

    def argument(self, matrix: np.ndarray) -> np.ndarray:
        """Each row's x, which the basis gives back because a spline can be a straight line."""
        return self.knots[0] + matrix[:, self.columns] @ (self.knots[1:] - self.knots[0])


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


def encode_equations(
    outcomes: Sequence[Formula], treatment: Formula, treated: Any, frame: pd.DataFrame, weight: np.ndarray
) -> Design:
    """A design with everything but the outcome. The outcome's knots are placed for overlap."""
    d, levels = binary(response(treatment, frame), treated)
    coded = {treatment.text: encode(treatment, frame)}
    for formula in set(outcomes):
        arms = {factor.label: {"arm": d} for factor in formula.factors if is_spline(factor)}
        coded[formula.text] = encode(formula, frame, arms) if arms else encode(formula, frame)
    pairs = dict(zip(EQUATIONS, (coded[formula.text] for formula in (treatment, *outcomes)), strict=True))
    arrays = {name: pair[0] for name, pair in pairs.items()} | {"d": d, "weight": weight}
    design = Design(arrays, {name: pair[1] for name, pair in pairs.items()}, frame, {"treatment": list(levels)})
    linear = linear_part(design)
    check_design(linear.arrays["w"], linear.codings["w"].columns, "the treatment equation")
    if deciding := separating_columns(linear.arrays["w"], linear.codings["w"].columns, d):
        design.details["separation"] = f"See {listing(deciding)}."
    return design
