"""Matched and weighted samples, and how alike they make the arms."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxcausal.data.design import Design
from jaxcausal.engine.batches import float64, pad, stack
from jaxcausal.models.observables.terms import linear_columns, splines
from jaxcausal_kernels.batching import batched
from jaxcausal_kernels.models.unconfounded.effects import matched_sample
from jaxcausal_kernels.models.unconfounded.matching import Matching

POOR_DIFFERENCE = 0.25
"""The standardised difference beyond which Rubin (2001) and Stuart (2010) distrust an adjustment."""


class Adjusted(NamedTuple):
    weights: np.ndarray  # (3, rows): for ATE, ATT and ATU
    unmatched: int = 0  # rows that the caliper left out


def twins(matrix: np.ndarray) -> np.ndarray:
    """For each row, the first that equals it. Its score serves them all, so that rounding breaks no tie."""
    rows = np.ascontiguousarray(matrix + 0.0).view(np.dtype((np.void, matrix.itemsize * matrix.shape[1]))).ravel()
    _, first, group = np.unique(rows, return_index=True, return_inverse=True)
    return first[group]


def matching_rows(design: Design) -> dict[str, np.ndarray]:
    """The padded rows that matching needs."""
    arrays = {name: design.arrays[name] for name in ("w", "d", "y", "weight")}
    return pad(arrays | {"twin": design.arrays["twin"] if "twin" in design.arrays else twins(arrays["w"])})


def by_matching(rule: Matching, design: Design, parameters: np.ndarray, scores: np.ndarray) -> Adjusted:
    with float64():
        found, weights = jax.device_get(batched(matched_sample, rule)(*stack([(parameters, matching_rows(design))])))
    trimmed = np.minimum(scores, 1 - scores) < rule.trim
    return Adjusted(weights[0, :, : design.n_obs], int(np.sum((found[0, : design.n_obs] == 0) & ~trimmed)))


def by_weighting(design: Design, scores: np.ndarray, trim: float) -> Adjusted:
    own = np.where(design.arrays["d"] == 1, scores, 1 - scores)
    kept = design.arrays["weight"] * (np.minimum(scores, 1 - scores) >= trim)
    return Adjusted(np.stack([np.ones_like(own), scores, 1 - scores]) * kept / np.maximum(own, 1e-300))


def _covariates(design: Design) -> dict[str, np.ndarray]:
    """The linear columns of all three equations, and the arguments of their splines."""
    found: dict[str, np.ndarray] = {}
    for name, coding in design.codings.items():
        matrix = design.arrays[name]
        found |= {coding.columns[j]: matrix[:, j] for j in np.flatnonzero(linear_columns(coding))}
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


def imbalance(design: Design, adjusted: Adjusted) -> dict[str, str]:
    """`poor_balance`, if the sample for the ATE leaves some difference large."""
    differences = balance_table(design, adjusted.weights[0])["difference_after"]
    poor = differences[differences.abs() > POOR_DIFFERENCE].sort_values(key=abs, ascending=False)
    named = ", ".join(f"{name} {value:.2f}" for name, value in poor.head(5).items()) + ", ..." * (len(poor) > 5)
    return {"poor_balance": f"Standardised differences after adjustment: {named}."} if len(poor) else {}
