"""The paper's analysis of one simulated data set, and what it reports of any posterior."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcausal import priors
from jaxcausal.models.eligibility.model import EligibilityRoy
from jaxcausal.models.strata.model import PrincipalStrata
from jaxcausal.results.fits import Posterior
from jaxcausal.runtime.batches import at_least

Report = dict[str, float | tuple[float, ...]]


def simulation_model(model: str, nu: float = 10.0) -> Any:
    """The "types" or the "general" model of section 5."""
    if model == "types":
        return PrincipalStrata("y ~ x", "d ~ 1", "z", errors="t", nu=nu, prior=priors.chib_jacobi())
    return EligibilityRoy("y ~ x", "d ~ x", "z", errors="t", nu=nu, prior=priors.chib_jacobi("EligibilityRoy"))


def reported(posterior: Posterior) -> Report:
    """Each effect's and parameter's summaries, and each parameter's inefficiency factor.

    The paper's eta^2 is named `sigma^2`, its omega `covariance`, and its sigma^2 `residual^2`.
    """
    draws = posterior.draws
    draws |= {f"{name}^2": values**2 for name, values in draws.items() if name.startswith("sigma")}
    for arm in "01" if "rho0" in draws else "":
        sigma, rho = draws[f"sigma{arm}"], draws[f"rho{arm}"]
        draws |= {f"covariance{arm}": rho * sigma, f"residual{arm}^2": sigma**2 * (1 - rho**2)}
    factors = posterior.model.diagnostics(np.dstack(list(draws.values()))).inefficiency
    report: Report = {f"inefficiency of {name}": factor for name, factor in zip(draws, factors, strict=True)}
    for name, values in (draws | posterior.effect_draws()).items():
        report[name] = values.mean(), values.std(ddof=1), *np.quantile(values, [0.025, 0.975])
    return report | {"acceptance": posterior.acceptance}


def gibbs(frame: pd.DataFrame, seed: int, model: str, nu: float, chains: int, draws: int, rows: int = 0) -> Report:
    """Tables 2 to 5, by the paper's sampler. Smaller tables are padded to `rows`, and so share a compilation."""
    with at_least(rows):
        return reported(simulation_model(model, nu).sample(frame, chains, draws, seed, "gibbs", progress=False))
