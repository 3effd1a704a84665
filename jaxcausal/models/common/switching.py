"""What the models with a binary treatment equation and an outcome equation for each arm share."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.data import (
    Coding,
    Formula,
    as_frame,
    binary,
    check_design,
    complete_rows,
    encode,
    level_guess,
    response,
    separating_columns,
)
from jaxcausal.data.columns import Label, label, listing
from jaxcausal.data.design import Design
from jaxcausal.data.types import Data, Late, Numbers
from jaxcausal.errors import DataError, SpecError, check_choice, check_number, suggestion
from jaxcausal.models.common import predictors
from jaxcausal.models.common.monotonicity import warn_if_both_ways
from jaxcausal.models.common.simulation import Parameters
from jaxcausal.results.result import Result
from jaxcausal.runtime.batches import pad

ARMS = ("untreated", "treated")


def formulas(outcome: str | Sequence[str], treatment: str) -> tuple[tuple[Formula, Formula], Formula]:
    """Each arm's outcome formula, and the treatment's."""
    pair: list[Any] = list(outcome) if isinstance(outcome, list | tuple) else [outcome, outcome]
    if len(pair) != 2:
        raise SpecError(f"outcome= has {len(pair)} formulas. Give one, or a pair: the untreated's, then the treated's.")
    arms, selection = (
        (Formula(pair[0], "outcome"), Formula(pair[1], "outcome")),
        Formula(treatment, "treatment"),
    )
    if arms[0].response != arms[1].response:
        raise SpecError(
            f"The outcome formulas explain {arms[0].response!r} and {arms[1].response!r}. "
            "Give both the one observed outcome."
        )
    if arms[0].response == selection.response:
        raise SpecError(f"{selection.response!r} is both the outcome and the treatment. Give each its own column.")
    if arms[0].response in selection.predictors:
        predictors.check_formulas(arms, selection)
    for formula in (*arms, selection):
        for left in (selection.response, arms[0].response):
            if left in formula.predictors:
                raise SpecError(
                    f"{left!r} is on the right side of the {formula.option} formula. Remove it: each arm has its "
                    "own outcome equation, which already carries the treatment's effect."
                )
    return arms, selection


def formula_texts(outcomes: Sequence[Formula], treatment: Formula) -> dict[str, Any]:
    """The inverse of `formulas`, as a model's options."""
    texts = [formula.text for formula in outcomes]
    return {"outcome": texts[0] if texts[0] == texts[1] else texts, "treatment": treatment.text}


def contrast(treatment: Formula, design: Design) -> str:
    """The treatment's name, and which of its levels counts as treated."""
    control, treated = design.labels["treatment"]
    return f"{treatment.response} ({treated!r} against {control!r})"


def order(levels: Sequence[Label]) -> str:
    """Ordered levels from the lowest up, without the middle of a long list."""
    shown = [repr(level) for level in levels]
    return " < ".join(shown if len(shown) <= 8 else [*shown[:3], "...", *shown[-2:]])


def checked_nu(errors: str, nu: float | None, laws: Sequence[str]) -> float | None:
    """The fixed degrees of freedom, once `errors` is known to be one of `laws` that has them."""
    check_choice("errors", errors, laws)
    if nu is not None and errors != "t":
        raise SpecError(f'nu={nu!r} has no meaning for {errors} errors. Add errors="t", or leave nu out.')
    return None if nu is None else check_number("nu", nu, 1)


def fixed_correlations(rho: float | Sequence[float] | None) -> tuple[float, float] | None:
    """`rho=` as a pair: None estimates both, and a number or a pair fixes them."""
    if rho is None:
        return None
    pair = list(rho) if isinstance(rho, list | tuple) and len(rho) == 2 else [rho, rho]
    return check_number("rho", pair[0], -1, 1), check_number("rho", pair[1], -1, 1)


def columns(design: Design) -> tuple[int, ...]:
    """The number of columns of the treatment design, and of each arm's."""
    return tuple(len(design.codings[name].columns) for name in ("w", "x0", "x1"))


def encode_covariates(
    outcomes: Sequence[Formula], treatment: Formula, frame: pd.DataFrame
) -> tuple[dict[str, np.ndarray], dict[str, Coding]]:
    """The designs `w`, `x0` and `x1`, and their codings."""
    coded = {"w": encode(treatment, frame), "x0": encode(outcomes[0], frame)}
    coded["x1"] = coded["x0"] if outcomes[1].text == outcomes[0].text else encode(outcomes[1], frame)
    for name, (matrix, _) in coded.items():
        if not matrix.shape[1]:
            which = "treatment" if name == "w" else "outcome"
            raise SpecError(f"The {which} formula has no terms. Write `~ 1` for an intercept alone.")
    return {name: pair[0] for name, pair in coded.items()}, {name: pair[1] for name, pair in coded.items()}


def encode_switching(
    outcomes: Sequence[Formula], treatment: Formula, treated: object, frame: pd.DataFrame, weight: np.ndarray
) -> Design:
    """A design with everything but the outcome, and with the treatment equation checked."""
    predictors.check_formulas(outcomes, treatment)
    column = response(treatment, frame)
    d, levels = binary(column, treated)
    arrays, codings = encode_covariates(outcomes, treatment, frame)
    check_design(arrays["w"], codings["w"].columns, "the treatment equation")
    design = Design(arrays | {"d": d, "weight": weight}, codings, frame, {"treatment": list(levels)})
    predictors.check_columns(outcomes[0], design)
    if deciding := separating_columns(arrays["w"], codings["w"].columns, d):
        note(design, "separation", f"See {listing(deciding)}.")
    note(design, "level_guessed", level_guess(column, treated, "treated"))
    return design


def note(design: Design, code: str, sentences: str) -> None:
    """Add to what the design says under a status code. With nothing to say, the code stays out of its details."""
    if sentences:
        design.details[code] = f"{design.details.get(code, '')} {sentences}".strip()


def rows_to_simulate(
    outcomes: Sequence[Formula], treatment: Formula, frame: pd.DataFrame, parameters: Parameters
) -> tuple[Design, dict[str, np.ndarray]]:
    """A design that names the parameters, and the covariates of `frame` in its coding: a result's, or their own."""
    used, _ = complete_rows(frame, [name for each in (*outcomes, treatment) for name in each.predictors], "raise")
    if isinstance(parameters, Result):
        return parameters.design, parameters.design.matrices(used)
    arrays, codings = encode_covariates(outcomes, treatment, used)
    return Design(arrays, codings, used), arrays | {"weight": np.ones(len(used))}


def check_arms(design: Design, continuous: bool = False) -> None:
    """Refuse an outcome equation that its own arm's rows cannot identify, or that leaves a continuous `y` no error."""
    for arm, name in enumerate(ARMS):
        own, where = design.arrays["d"] == arm, f"the outcome equation among {name} rows"
        matrix, coding = design.arrays[f"x{arm}"].compress(own, axis=0), design.codings[f"x{arm}"]
        if continuous:
            # Columns that have full rank together with the outcome have it without.
            with contextlib.suppress(DataError):
                check_design(np.column_stack([matrix, design.arrays["y"][own]]), [*coding.columns, ""], where)
                continue
        check_design(matrix, coding.columns, where)
        if continuous:
            raise DataError(
                f"With {len(matrix)} rows, {where} fits {Formula(coding.formula).response!r} exactly. "
                "Remove the terms that it was computed from, or add rows."
            )


def heap(y: np.ndarray, name: str, at_an_end: float = 0.05) -> dict[str, str]:
    """The status `heaped_outcome`, if over 10 rows and a twentieth of all share a value that stands out.

    A value stands out if it is four times as common as any other, or if it is the least or the greatest and holds
    over the share `at_an_end` of the rows.
    """
    most, ordered = max(10, len(y) // 20), np.sort(y)
    if not (ordered[most:] == ordered[:-most]).any():
        return {}
    values, counts = np.unique(ordered, return_counts=True)
    stands_out = counts > 4 * np.sort(counts)[-2:][0]
    stands_out[[0, -1]] |= counts[[0, -1]] > at_an_end * len(y)
    heaped = np.where(stands_out, counts, 0)
    if heaped.max() <= most:
        return {}
    return {"heaped_outcome": f"{name!r} is {values[heaped.argmax()]:g} in {heaped.max() / len(y):.0%} of the rows."}


def population(
    design: Design, treatment: Formula, data: Data | None = None, late: Late | None = None
) -> dict[str, np.ndarray]:
    """The padded rows to average effects over: the fit's, or `data`, with `d` if it has the treatment.

    `late` adds `w_low` and `w_high`, the treatment design at the two values of the instruments.
    """
    if data is None:
        frame, rows = design.frame, dict(design.arrays)
    else:
        frame = as_frame(data)
        has_treatment = all(name in frame.columns for name in treatment.left.variables)
        needed = [name for coding in design.codings.values() for name in coding.variables]
        frame, weight = design.population(frame, [*needed, *treatment.left.variables * has_treatment])
        rows = design.matrices(frame) | {"weight": weight}
        if has_treatment:
            rows["d"] = _fitted_treatment(design.codings["w"].response(frame), design.labels["treatment"])
    if late is not None:
        low, high = _instrument_values(design, late)
        rows["w_low"], rows["w_high"] = (design.codings["w"].matrix(frame.assign(**values)) for values in (low, high))
        warn_if_both_ways(design, rows, late)
    return pad(rows)


def _fitted_treatment(column: pd.Series, levels: Sequence[Label]) -> np.ndarray:
    codes, found = pd.factorize(column)
    for value in map(label, found):
        if value not in levels:
            raise DataError(
                f"Column {column.name!r} has the value {value!r}, but the fit had {listing(levels)}. Recode it."
            )
    return np.array([float(label(value) == levels[1]) for value in found])[codes]


def _instrument_values(design: Design, late: Late) -> tuple[dict[str, Any], dict[str, Any]]:
    if (
        not isinstance(late, Mapping)
        or not late
        or any(np.asarray(pair, object).shape != (2,) for pair in late.values())
    ):
        raise SpecError(f'late={late!r} is not valid. Give an instrument and two of its values, as {{"z": (0, 1)}}.')
    covariates = {name for key, coding in design.codings.items() if key != "w" for name in coding.variables}
    instruments = [name for name in design.codings["w"].variables if name not in covariates]
    for name in late:
        if name not in instruments:
            hint = suggestion(name, instruments) if instruments else "This model has none."
            raise SpecError(f"{name!r} is no instrument: those are in the treatment formula alone. {hint}")
    low, high = ({name: pair[end] for name, pair in late.items()} for end in (0, 1))
    if low == high:
        raise SpecError(f"late={late!r} moves nobody. Give two different values of the instrument.")
    return low, high


def resistance_points(points: Numbers | None) -> pd.Index:
    """The checked points of an MTE curve."""
    points = np.arange(1, 100) / 100 if points is None else np.ravel(points).tolist()
    return pd.Index([check_number("points", point, 0, 1) for point in points], name="p")
