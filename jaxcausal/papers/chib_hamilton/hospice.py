"""Section 5: does certification by Medicare change how many patients a hospice serves?"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxcausal import priors
from jaxcausal.models.roy.model import Roy, RoyPosterior
from jaxcausal.results.fits import Posterior
from jaxcausal.study.designs import Replicate

EFFECT = 1.04
COVARIATES = {"years": 0.3, "income": 0.15, "stay": -0.2, "female": 0.05}
"""With their slopes in both outcomes."""
INSTRUMENTS = {"benefit_rate": 0.8, "home_health_rate": -0.3, "salary": -0.3, "labour_index": 0.2}
"""With their slopes in the treatment."""
OUTCOME, TREATMENT = "patients ~ " + " + ".join(COVARIATES), "certified ~ " + " + ".join(COVARIATES | INSTRUMENTS)


def design(rng: np.random.Generator, n: int = 568) -> Replicate:
    """Hospices of two groups, with standard normal covariates and an outcome in logs.

    The paper gives the variables, the average effect and the sign of sigma13, and says that the smaller group ignores
    the benefit's rate. It also finds heavy tails, which here come from that group's larger errors.
    """
    frame = pd.DataFrame({name: rng.normal(size=n) for name in COVARIATES | INSTRUMENTS})
    second, (u, untreated, own) = rng.random(n) < 0.25, rng.normal(size=(3, n))
    pull = frame[list(INSTRUMENTS)] * pd.Series(INSTRUMENTS)
    certified = 0.2 * frame["years"] + pull.sum(axis=1) - second * pull["benefit_rate"] + u > 0.3
    error = np.where(second, 1.4, 0.6) * np.where(certified, -0.5 * u + np.sqrt(0.75) * own, untreated)
    patients = 3.5 + frame[list(COVARIATES)] @ pd.Series(COVARIATES) + EFFECT * certified + error
    return Replicate(frame.assign(certified=certified.astype(int), patients=patients), {"ATE": EFFECT})


def posterior(frame: pd.DataFrame, seed: int, draws: int, errors: str = "t", sampler: str = "auto") -> RoyPosterior:
    """The posterior under the paper's form of prior. Errors that are "t" have 8 degrees of freedom."""
    prior = priors.chib_hamilton(coefficients=priors.Normal(0, 2))
    model = Roy(OUTCOME, TREATMENT, errors=errors, nu=8 if errors == "t" else None, prior=prior)
    return model.sample(frame, draws=draws, seed=seed, sampler=sampler, shapes="exact", progress=False)


def evidence(frame: pd.DataFrame, seed: int, errors: str, draws: int) -> dict[str, object]:
    """One model's effect and marginal likelihood."""
    fit = posterior(frame, seed, draws, errors)
    value = fit.log_marginal_likelihood(shapes="exact")
    return {"ATE": fit.effects().loc["ATE"], "log_marginal_likelihood": value, "ok": float(fit.status.ok)}


def _moments(fit: Posterior) -> dict[str, np.ndarray]:
    """The draws of the treated outcome's covariance with the selection error, and of its variance."""
    rho, sigma = fit.draws["rho1"], fit.draws["sigma1"]
    return {"sigma13": rho * sigma, "sigma33": sigma**2}


def blocking(frame: pd.DataFrame, seed: int, samplers: Sequence[str], draws: int) -> dict[str, float]:
    """The t model by two samplers. It gives the ratios of their summed autocorrelations, and the subjects' effects."""
    fits = [posterior(frame, seed, draws, sampler=sampler) for sampler in samplers]
    moments = [_moments(fit) for fit in fits]
    first, second = (fits[0].model.diagnostics(np.dstack(list(each.values()))).inefficiency - 1 for each in moments)
    means, certified = fits[0].subject_effects()["estimate"], frame["certified"] > 0
    return {f"autocorrelation_ratio[{name}]": ratio for name, ratio in zip(moments[0], first / second, strict=True)} | {
        "sigma13": moments[0]["sigma13"].mean(),
        "subjects": means.mean(),
        "certified": means[certified].mean(),
        "uncertified_less_certified": means[~certified].mean() - means[certified].mean(),
    }
