"""From a shared effect model's reduced form back to its structure: the paper's parameters and each row's u."""

import dataclasses

import numpy as np
import pandas as pd

from jaxcausal.errors import SpecError
from jaxcausal.results.estimand import Estimand, at_draws, linearised, row_blocks
from jaxcausal.results.fits import Estimate, Posterior
from jaxcausal.results.intervals import from_draws, wald
from jaxcausal.results.result import Result
from jaxcausal.runtime.batches import float64, stack, standardise_batch
from jaxcausal_kernels.core.block import POSITIVE, REAL
from jaxcausal_kernels.models.shared import effects
from jaxcausal_kernels.models.shared.model import Shared

DRAWS = 1000
"""That predictions of u average over."""


def _phi(result: Result) -> np.ndarray | None:
    """The phi of the fit, in the user's units; None where a free omega identifies it."""
    model, kernel = result.model, result._kernel
    assert isinstance(kernel, Shared)
    if kernel.arms == 2 and not kernel.explicit:
        return None
    if (phi := model.options()["phi"]) is not None:
        return np.array(phi)
    task = model.task(result.design, with_prior=not isinstance(result, Estimate) or result.method == "laplace")
    with float64():
        scaling = standardise_batch(kernel, stack([task]))[0].scaling
        return np.asarray(scaling.phi * scaling.unit**2)[0]


def _structure(result: Result) -> tuple[Estimand, np.ndarray | None, float]:
    """The structural parameters; the draws or resamples that have them, if the result has any; and their share."""
    kernel, phi = result._kernel, _phi(result)
    assert isinstance(kernel, Shared)
    ranges = {f"gamma[{term}]": REAL for term in result.design.codings["w"].columns}
    ranges |= {"phi": POSITIVE, "sigma2_u": POSITIVE, "rho_u": REAL} | ({"omega": REAL} if kernel.arms == 2 else {})
    estimand = Estimand(effects.structural, (phi,), list(ranges), list(ranges.values()))
    sampled = isinstance(result, Posterior)
    draws = result.resamples if isinstance(result, Estimate) else np.concatenate(result.values)
    points = (
        np.concatenate(result.values) if sampled else np.vstack([result.values, *([] if draws is None else [draws])])
    )
    possible = np.isfinite(at_draws(estimand, kernel, points)).all(axis=1)
    if possible.sum() < 2 if sampled else not possible[0]:
        raise SpecError(
            "No shared effect with positive variances gives this fit's sigma and rho, so it has no structural "
            f"form. Its effects stand. To impose one, fit again with {'phi=' if phi is None else 'a smaller phi='}."
        )
    kept = None if draws is None else draws[possible[-len(draws) :]]
    return estimand, kept, float(possible.mean())


def structural(result: Result, level: float) -> pd.DataFrame:
    estimand, kept, share = _structure(result)
    if not isinstance(result, Estimate):
        assert kept is not None
        values = at_draws(estimand, result._kernel, kept)
        table = pd.DataFrame(from_draws(values, level), index=estimand.labels)
    else:
        table = dataclasses.replace(result, resamples=kept).table(estimand, level)
    (phi,) = estimand.arguments
    if phi is not None:
        table.loc["phi"] = [phi, 0.0, phi, phi]
    table["identified_by"] = "data" if phi is None else "normalisation"
    table.attrs["share"] = share
    return table


def random_effects(result: Result, level: float) -> pd.DataFrame:
    structure, kept, _ = _structure(result)
    kernel, parts = result._kernel, []
    estimand = Estimand(effects.random_effects, structure.arguments, ["mean", "variance"])
    for block in row_blocks(estimand, result.design.arrays):
        if not isinstance(result, Estimate):
            assert kept is not None
            means, variances = at_draws(block, kernel, kept[np.linspace(0, len(kept) - 1, DRAWS).astype(int)]).swapaxes(
                0, 1
            )
            parts.append([means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)])
        else:
            (mean, variance), (factor, _) = linearised(block, kernel, result.values, result.factor)
            parts.append([mean, variance + np.sum(factor**2, axis=1)])
    mean, variance = np.hstack(parts)[:, : result.n_obs]
    return pd.DataFrame(wald(mean, np.sqrt(variance[:, None]), None, level), index=result.design.frame.index)


def check_possible(kernel: Shared, values: np.ndarray) -> None:
    """Refuse an explicit layout's reported vector unless some shared effect gives it."""
    sigma, rho, (sd,) = np.split(values[kernel.coefficients : kernel.reported], [kernel.arms, 2 * kernel.arms])
    covariance, squares = np.abs(rho * sigma), sigma**2 - sigma[0] ** 2 + sd**2
    if not covariance[0] < sd <= sigma[0] * (1 + 1e-9) or squares[-1] < 0:
        raise SpecError(
            f"No shared effect has sigma = {sigma.tolist()}, rho = {rho.tolist()} and an sd of u of {sd:g}. "
            "That sd must lie between |rho| sigma and sigma, and phi may not exceed either arm's sigma^2."
        )
    implied = covariance[0] * np.sqrt(squares[-1]) / sd / sigma[-1]
    if abs(implied - abs(rho[-1])) > 1e-3:
        raise SpecError(f"With one phi for both arms, the other parameters make |rho1| {implied:.4f}. Give it that.")
