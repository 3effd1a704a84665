"""The checks and the words for `common_slopes=` and `common_errors=`, which every Roy class takes."""

from collections.abc import Sequence

import numpy as np

from jaxcausal.data import Formula, check_design
from jaxcausal.data.design import Design
from jaxcausal.errors import SpecError, check_choice


def checked(
    common_slopes: bool, common_errors: bool, outcomes: Sequence[Formula], rho: Sequence[float] | None
) -> tuple[bool, bool]:
    """Return both options, once they are known to suit the arms' formulas and the fixed correlations."""
    check_choice("common_slopes", common_slopes, [False, True])
    check_choice("common_errors", common_errors, [False, True])
    if common_slopes and len({formula.text for formula in outcomes}) > 1:
        raise SpecError("common_slopes=True needs one outcome formula for both arms.")
    if common_errors and rho is not None and len(set(rho)) > 1:
        raise SpecError(f"rho={rho!r} differs between the arms, but common_errors=True has one rho. Give one number.")
    return bool(common_slopes), bool(common_errors)


def check_intercept(design: Design) -> None:
    """Refuse common slopes where the outcome formula leaves the arms nothing to differ in."""
    if design.codings["x0"].columns[0] != "Intercept":
        raise SpecError("common_slopes=True needs an intercept in the outcome formula: it carries the effect.")


def pooled(design: Design, treatment: str) -> tuple[np.ndarray, list[str]]:
    """Return the checked design of an outcome equation with common slopes, and its columns. The treatment is last."""
    matrix = np.column_stack([design.arrays["x0"], design.arrays["d"]])
    columns = [*design.codings["x0"].columns, treatment]
    check_design(matrix, columns, "the outcome equation")
    return matrix, columns


def check_slopes(values: np.ndarray, columns: Sequence[int]) -> None:
    """Refuse a reported vector whose arms differ in their slopes. `columns` counts those of the three designs."""
    _, beta0, beta1, _ = np.split(values, np.cumsum(columns))
    if not np.allclose(beta0[1:], beta1[1:]):
        raise SpecError("With common_slopes=True, give outcome0 and outcome1 the same slopes.")


def refuse(what: str, remedy: str, common_slopes: bool = False, common_errors: bool = False) -> None:
    """Refuse a sampler or a prior that needs each arm to have what these options make common."""
    if common_slopes or common_errors:
        part = "errors" if common_errors else "slopes"
        raise SpecError(f"{what} needs each arm to have its own {part}, but common_{part}=True. {remedy}")


def phrase(errors: str, common_slopes: bool, common_errors: bool) -> str:
    """Describe a model's errors and slopes, as in "common normal errors and common slopes"."""
    return "common " * common_errors + f"{errors} errors" + " and common slopes" * common_slopes
