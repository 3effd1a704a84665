"""How alike the arms are in their covariates, before and after matching or weighting."""

import re

import numpy as np
import pandas as pd

from jaxcausal.data import Coding, groups
from jaxcausal.data.design import Design
from jaxcausal.models.unconfounded.terms import linear_columns, splines

POOR_DIFFERENCE = 0.25
"""The standardised difference beyond which Rubin (2001) and Stuart (2010) distrust an adjustment."""


def _levels(design: Design, coding: Coding, factor: str, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """An indicator of each level of a factor, named as its dummy is or would be. No formula is evaluated."""
    levels = coding.levels[factor]
    names = [f"{factor}[{'T.' * (f'{factor}[{level}]' not in columns)}{level}]" for level in levels]
    dummies = [columns[name] for name in names if name in columns]
    if len(dummies) >= len(levels) - 1:
        base = 1 - np.sum(dummies, axis=0)
        return {name: columns.get(name, base) for name in names}
    # Other contrasts, and a factor that is only in interactions, leave no dummies. Its own column then serves.
    called = re.fullmatch(r"(?:C|factor)\((.+?)(?:,.*)?\)", factor)
    variable = (called[1] if called and factor not in design.frame else factor).strip("` ")
    if variable not in design.frame:
        return {}
    codes, found = groups(design.frame[variable])
    return {f"{factor}[T.{level}]": 1.0 * (codes == code) for code, level in enumerate(found)}


def _covariates(design: Design) -> dict[str, np.ndarray]:
    """The linear columns of all three equations, every level of their factors, and the arguments of their splines."""
    found: dict[str, np.ndarray] = {}
    for key, coding in design.codings.items():
        matrix = design.arrays[key]
        columns = {coding.columns[j]: matrix[:, j] for j in np.flatnonzero(linear_columns(coding))}
        factors = [_levels(design, coding, factor, columns) for factor in coding.levels]
        for name, values in columns.items():
            # A factor's levels stay together, in the place of its first dummy.
            found |= next((levels for levels in factors if name in levels), {name: values})
        for levels in factors:
            found |= levels
        found |= {spline.variable: spline.argument(matrix) for spline in splines(coding)}
    return {name: values for name, values in found.items() if np.ptp(values) > 0}


def balance_table(design: Design, weights: np.ndarray) -> pd.DataFrame:
    """Differences are in units of the unadjusted pooled sd, so that before and after share one scale."""
    covariates, d = _covariates(design), design.arrays["d"]
    values = np.array(list(covariates.values())).reshape(len(covariates), len(d))
    values = values - values.mean(axis=1, keepdims=True)

    def moments(weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shares = np.stack([1 - d, d]) * weight
        shares /= shares.sum(axis=1, keepdims=True)
        means = shares @ values.T
        return means[1] - means[0], np.maximum(shares @ (values**2).T - means**2, 0)

    with np.errstate(all="ignore"):
        before, after = moments(design.arrays["weight"]), moments(weights)
        sd = np.sqrt(before[1].mean(axis=0))
        columns = {"difference_before": before[0] / sd, "difference_after": after[0] / sd}
        columns |= {"ratio_before": before[1][1] / before[1][0], "ratio_after": after[1][1] / after[1][0]}
    return pd.DataFrame(columns, pd.Index(list(covariates), name="covariate"))


def imbalance(design: Design, weights: np.ndarray) -> dict[str, str]:
    """`poor_balance`, if the sample for the ATE leaves some difference large."""
    differences = balance_table(design, weights[0])["difference_after"]
    poor = differences[differences.abs() > POOR_DIFFERENCE].sort_values(key=abs, ascending=False)
    named = ", ".join(f"{name} {value:.2f}" for name, value in poor.head(5).items()) + ", ..." * (len(poor) > 5)
    return {"poor_balance": f"Standardised differences after adjustment: {named}."} if len(poor) else {}
