"""The bias of least squares from an omitted confounder, in terms of partial R^2 (Cinelli and Hazlett 2020)."""

import dataclasses

import numpy as np
import pandas as pd
import scipy

from jaxcausal.data.design import Design
from jaxcausal.data.types import Numbers
from jaxcausal.errors import DataError, SpecError, check_number, suggestion
from jaxcausal.models.common.instruments.two_stage import TwoStage
from jaxcausal.results.intervals import wald
from jaxcausal.results.sensitivity import Sensitivity, Wording, checked_values, round_values

MULTIPLES = (0.0, 1.0, 2.0, 3.0)


def _covariates(design: Design) -> dict[str, np.ndarray]:
    """The columns that the fit adjusts for: those of every formula, or for "ols" those of the outcome's."""
    keys = ["x0"] if design.labels.get("method") == "ols" else ["w", "x0", "x1"]
    # Equations may have splines of one name with different knots.
    found: dict[str, np.ndarray] = {}
    for key in keys:
        for name, column in zip(design.codings[key].columns, design.arrays[key].T, strict=True):
            found[name if np.array_equal(found.get(name, column), column) else f"{name}[{key}]"] = column
    return found


def _regression(design: Design, columns: list[np.ndarray]) -> TwoStage:
    """Least squares is two-stage least squares with the treatment as its own instrument."""
    x = np.column_stack([np.ones(design.n_obs), *columns])
    return TwoStage(dataclasses.replace(design, arrays=design.arrays | {"x": x}), ["x"], "d")


def _benchmarked(design: Design, full: TwoStage, name: str, multiples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The most that a confounder explains of the treatment and of the outcome, at multiples of a term's strength."""
    columns = _covariates(design)
    terms = {label: label if label == name else label.split("[")[0] for label in columns if label != "Intercept"}
    if name not in terms.values():
        hint = suggestion(name, dict.fromkeys(terms.values())) if terms else "This fit has none."
        raise SpecError(f"benchmark={name!r} is not one of the fit's covariates. {hint}")
    without = _regression(design, [column for label, column in columns.items() if terms.get(label) != name])
    treatment, outcome = np.maximum(1 - np.divide(full.residual_squares(), without.residual_squares()), 0)
    of_treatment = multiples * treatment / (1 - treatment)
    if of_treatment.max() >= 1:
        raise SpecError(
            f"No confounder can be {multiples.max():g} times as strong as {name!r}: it would explain all of the "
            f"treatment. Give strength= multiples below {(1 - treatment) / treatment:.3g}."
        )
    shared = multiples * treatment**2 / ((1 - multiples * treatment) * (1 - treatment))
    of_outcome = (np.sqrt(multiples) + np.sqrt(shared)) ** 2 / (1 - shared) * outcome / (1 - outcome)
    return of_treatment, np.minimum(of_outcome, 1)


def _robustness(share: float, critical: float) -> float:
    """The least bound on both partial R^2 under which a confounder can bring the t ratio down to a critical value.

    `share` is the estimate, and `critical` the interval's half-width, over the ratio of the residuals' spreads.
    """
    if share <= critical:
        return 0.0
    # A confounder that explains more of the outcome also narrows the interval, so the worst may explain less.
    if share * critical > 1:
        return (share**2 - critical**2) / (1 + share**2)
    return 2 / (1 + np.sqrt(1 + 4 / (share - critical) ** 2))


def against_confounder(design: Design, strength: Numbers | None, benchmark: str | None, level: float) -> Sensitivity:
    """The coefficient of the treatment, moved towards 0 by a confounder of each strength."""
    fit, level = _regression(design, [*_covariates(design).values()]), check_number("level", level, 0, 1)
    if not fit.n_instruments or fit.df < 2:
        raise DataError("The covariates leave the treatment no variation of its own. Remove some of them.")
    treatment, outcome = fit.residual_squares()
    spread, se = np.sqrt(outcome / treatment), fit.se * np.sqrt(fit.df / (fit.df - 1))
    reaches = 0.0, scipy.special.ndtri((1 + level) / 2) * se / spread
    value, at_level = (float(_robustness(abs(fit.effect) / spread, reach)) for reach in reaches)
    if strength is None:
        usual = round_values(0, max(1.5 * value, 0.01))
        values = usual[usual < 1] if benchmark is None else np.array(MULTIPLES)
    elif (values := checked_values("strength", strength, below=1 if benchmark is None else np.inf)).min() < 0:
        raise SpecError(f"strength={strength!r} is not valid. A strength cannot be negative.")
    of_treatment, of_outcome = (values, values) if benchmark is None else _benchmarked(design, fit, benchmark, values)
    bias = spread * np.sqrt(of_outcome * of_treatment / (1 - of_treatment))
    errors = np.where(values > 0, se, fit.se) * np.sqrt((1 - of_outcome) / (1 - of_treatment))
    columns = wald(fit.effect - np.sign(fit.effect) * bias, errors[:, None], None, level)
    assumption = "The strength of an omitted confounder"
    note = "A strength is the share of the residual variance, of the treatment and of the outcome, that it explains."
    if benchmark is not None:
        columns |= {"r2_treatment": of_treatment, "r2_outcome": of_outcome}
        assumption = f"The multiple of the strength of {benchmark}"
        note = "Those two values are no multiples, but shares that bound both r2_treatment and r2_outcome."
    table = pd.DataFrame(columns, pd.Index(values, name="strength" if benchmark is None else "multiple"))
    return Sensitivity(table, value, at_level, level, Wording("The least-squares estimate", assumption, note))
