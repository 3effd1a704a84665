"""The matched and the weighted samples, and whether the effects can rest on them."""

from typing import NamedTuple

import jax
import numpy as np

from jaxcausal.data.design import Design
from jaxcausal.data.origin import place
from jaxcausal.models.common.switching import ARMS
from jaxcausal.models.unconfounded.neighbours import match_covariates, twins
from jaxcausal.runtime.batches import float64, pad, stack
from jaxcausal.runtime.shapes import doubled
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.models.unconfounded.effects import matched_sample
from jaxcausal_kernels.models.unconfounded.model import EFFECTS

ENOUGH_ROWS = 25
"""An effective sample size from which weights never count as extreme, however large the arm."""


class Matched(NamedTuple):
    weights: np.ndarray  # (3, rows): for ATE, ATT and ATU
    found: np.ndarray  # 1 for a row that has a match
    unmatched: int  # rows that the caliper left out
    se: np.ndarray  # of each effect


def untrimmed(scores: np.ndarray, trim: float) -> np.ndarray:
    return np.minimum(scores, 1 - scores) >= trim


def by_weighting(design: Design, scores: np.ndarray, trim: float) -> np.ndarray:
    """Each row's own weight times its inverse propensity weight, for ATE, ATT and ATU."""
    own = np.where(design.arrays["d"] == 1, scores, 1 - scores)
    kept = design.arrays["weight"] * untrimmed(scores, trim)
    return np.stack([np.ones_like(own), scores, 1 - scores]) * kept / np.maximum(own, 1e-100)


def _effective_size(weights: np.ndarray) -> float:
    """Kish's: the number of equally weighted rows that would give a mean as precise."""
    return float(weights.sum() ** 2 / (weights @ weights))


def extreme_weights(design: Design, weights: np.ndarray) -> dict[str, str]:
    """`extreme_weights`, if for some effect an arm of n rows counts as fewer than sqrt(n) / 2 of them.

    Under sampling weights n is their own effective size, so that only the propensities are blamed.
    """
    sentences = []
    for arm, name in enumerate(ARMS):
        rows = (design.arrays["d"] == arm) & (weights[0] > 0)
        if not rows.any():
            continue
        least = min(np.sqrt(_effective_size(design.arrays["weight"][rows])) / 2, ENOUGH_ROWS)
        own = dict(zip(EFFECTS, weights[:, rows], strict=True))
        if few := [effect for effect in EFFECTS if own[effect].any() and _effective_size(own[effect]) < least]:
            first = own[few[0]]
            where = place(design.frame, int(np.flatnonzero(rows)[first.argmax()]))
            sentences.append(
                f"For the {' and the '.join(few)}, the {rows.sum()} {name} rows count as about "
                f"{_effective_size(first):.0f}, and {where} has {first.max() / first.sum():.0%} of their weight."
            )
    return {"extreme_weights": " ".join(sentences)} if sentences else {}


def covariate_matches(design: Design, kept: np.ndarray, caliper: float) -> np.ndarray:
    """The `matches` that the kernel takes, among the rows that are `kept`."""
    w, d, y = (design.arrays[name] for name in ("w", "d", "y"))
    return match_covariates(w, d, (y - y.mean()) / y.std(), kept, caliper)


def _twins(design: Design) -> np.ndarray:
    return design.arrays["twin"] if "twin" in design.arrays else twins(design.arrays["w"])


def matching_rows(design: Design) -> dict[str, np.ndarray]:
    """The padded rows that matching needs."""
    arrays = {name: design.arrays[name] for name in ("w", "d", "y", "weight")}
    return pad(arrays | {"twin": _twins(design)}, doubled(design.n_obs))


def by_matching(trim: float, caliper: float, on_covariates: bool, design: Design, scores: np.ndarray) -> Matched:
    """The matched samples. A fit that matched on covariates has kept its matches, so they are not sought again."""
    kept, n, arrays = untrimmed(scores, trim), design.n_obs, design.arrays
    rows = {name: arrays[name] for name in ("d", "y", "weight")} | {"score": scores[_twins(design)]}
    if on_covariates:
        known = design.arrays.get("matches")
        rows["matches"] = covariate_matches(design, kept, caliper) if known is None else known
    with float64():
        found, weights, se = jax.device_get(batched(matched_sample, trim, caliper)(stack([pad(rows, doubled(n))])))
    return Matched(weights[0, :, :n], found[0, :n], int(np.sum((found[0, :n] == 0) & kept)), se[0])


def _regression(design: Design, arm: int) -> np.ndarray:
    """Each row's least-squares prediction of its outcome in this arm, from the covariates that were matched.

    The outcome formula adds its terms if they are made of those covariates.
    """
    arrays, own = design.arrays, design.arrays["d"] == arm
    curved = set(design.codings[f"x{arm}"].variables) <= set(design.codings["w"].variables)
    matrix = np.hstack([arrays["w"], *[arrays[f"x{arm}"]] * curved])
    matrix = matrix[:, np.ptp(matrix[own], axis=0) > 0]
    matrix = (matrix - matrix[own].mean(axis=0)) / matrix[own].std(axis=0)
    mean = arrays["y"][own].mean()
    return mean + matrix @ np.linalg.lstsq(matrix[own], arrays["y"][own] - mean, rcond=1e-9)[0]


def inexact_match_bias(design: Design, matched: Matched) -> np.ndarray:
    """The bias of each effect: what the regressions predict of the gaps within matches (Abadie and Imbens 2011)."""
    d, fitted = design.arrays["d"], [_regression(design, arm) for arm in (0, 1)]
    own, other = np.where(d == 1, fitted[::-1], fitted) * (2 * d - 1)
    members = np.stack([np.ones_like(d), d, 1 - d]) * matched.found
    return (members @ other + (matched.weights - members) @ own) / members.sum(axis=1)


def matching_bias(design: Design, matched: Matched) -> dict[str, str]:
    """`matching_bias`, if the bias of some effect exceeds its standard error."""
    facts = [
        f"{bias:.3g} for the {effect} (standard error {se:.3g})"
        for effect, bias, se in zip(EFFECTS, inexact_match_bias(design, matched), matched.se, strict=True)
        if abs(bias) > se
    ]
    return {"matching_bias": f"Regression puts the bias at {', '.join(facts)}."} if facts else {}
