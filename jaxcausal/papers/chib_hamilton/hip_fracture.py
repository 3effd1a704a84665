"""Section 6: does a longer wait for hip surgery change the chance of going home afterwards?"""

import dataclasses

import numpy as np
import pandas as pd

from jaxcausal import priors
from jaxcausal.engine.sampling import Plan
from jaxcausal.models.clustered.model import ClusteredRoy, ClusteredRoyPosterior
from jaxcausal.results.likelihood import pointwise
from jaxcausal.results.status import Status
from jaxcausal.study.designs import Replicate
from jaxcausal_kernels.core.protocol import Model

YEARS = (1990, 1991)
TABLE_2 = {
    "treatment[Intercept]": "-1.427 -0.857",
    "treatment[age]": "0.037 0.024",
    "treatment[comorbidities]": "0.088 0.077",
    "treatment[monday]": "0.080 0.127",
    "treatment[thursday]": "-0.106 -0.200",
    "outcome0[Intercept]": "2.376 2.518",
    "outcome0[age]": "-0.284 -0.305",
    "outcome0[comorbidities]": "-0.100 -0.071",
    "outcome1[Intercept]": "4.886 3.055",
    "outcome1[age]": "-0.502 -0.296",
    "outcome1[comorbidities]": "-0.109 -0.137",
    "outcome2[Intercept]": "2.157 4.783",
    "outcome2[age]": "-0.285 -0.647",
    "outcome2[comorbidities]": "-0.188 -0.242",
    "cut[1|2]": "1.102 1.165",
    "rho0": "0.160 0.111",
    "rho1": "0.001 -0.051",
    "rho2": "-0.171 -0.180",
    "D11": "2.722 2.350",
    "D22": "2.473 3.533",
    "D33": "16.570 11.397",
    "D44": "15.237 33.616",
}
"""The posterior means of each year. Age is in decades, and D holds the variances of the hospitals' effects."""
PUBLISHED = {f"{year} {name}": both.split()[k] for k, year in enumerate(YEARS) for name, both in TABLE_2.items()}
OUTCOME, TREATMENT = "home ~ age + comorbidities", "delay ~ age + comorbidities + monday + thursday"


def _patients(rng: np.random.Generator, year: int, n: int, shares: np.ndarray) -> pd.DataFrame:
    values = np.array([float(PUBLISHED[f"{year} {name}"]) for name in TABLE_2])
    gamma, beta, cut, rho, variances = np.split(values, [5, 14, 15, 18])
    hospital, day = np.r_[: len(shares), rng.choice(len(shares), n - len(shares), p=shares)], rng.integers(7, size=n)
    covariates = {"age": rng.normal(8, 1, n), "comorbidities": rng.geometric(1 / 3, n) - 1}
    frame = pd.DataFrame(covariates | {"monday": day == 0, "thursday": day == 3}, dtype=float)
    w = np.column_stack([np.ones(n), frame])
    errors = rng.multivariate_normal(np.zeros(4), np.block([[1, rho], [rho[:, None], np.eye(3)]]), n, method="cholesky")
    effects = np.sqrt(variances) * rng.normal(size=(len(shares), 4))
    latent = np.column_stack([w @ gamma, w[:, :3] @ beta.reshape(3, 3).T]) + effects[hospital] + errors
    delay = np.digitize(latent[:, 0], np.r_[0, cut])
    return frame.assign(year=year, hospital=hospital, delay=delay, home=(latent[np.arange(n), 1 + delay] > 0) * 1)


def design(rng: np.random.Generator, n: int = 2561, hospitals: int = 68) -> Replicate:
    """Two years of `n` patients, each drawn at its own column of Table 2.

    The paper does not describe its covariates or its hospitals. Here the patients are aged 80 (sd 10), have two
    comorbidities on average and arrive on any day alike. The hospitals' sizes are lognormal, and their four effects
    are independent.
    """
    sizes = rng.lognormal(0, 0.8, hospitals)
    frame = pd.concat([_patients(rng, year, n, sizes / sizes.sum()) for year in YEARS], ignore_index=True)
    return Replicate(frame, {name: float(value) for name, value in PUBLISHED.items()})


class HamiltonianOnly(ClusteredRoy):
    """The model without its fall-back on NUTS, which takes minutes at variances as large as Table 2's."""

    def plan(self, sampler: str, kernel: Model) -> Plan:
        return super().plan("hmc", kernel)


def posteriors(
    frame: pd.DataFrame, seed: int, cluster_effects: bool, draws: tuple[int, int]
) -> tuple[ClusteredRoyPosterior, ClusteredRoyPosterior]:
    """The first year's posterior under a vague prior, and the second's under the prior that the first trains."""

    def sample(position: int, prior: priors.Prior) -> ClusteredRoyPosterior:
        model = HamiltonianOnly(OUTCOME, TREATMENT, cluster="hospital", cluster_effects=cluster_effects, prior=prior)
        rows = frame[frame["year"] == YEARS[position]]
        return model.sample(rows, draws=draws[position], seed=seed, shapes="exact", progress=False)

    vague = priors.chib_hamilton("ClusteredRoy")
    first = sample(0, dataclasses.replace(vague, parameters={**vague.parameters, "rhos": priors.Beta(1, 1)}))
    # Rough means and variances suffice for a prior, so slow chains do not stop the analysis. It reports them as not ok.
    return first, sample(1, priors.training_sample(dataclasses.replace(first, status=Status())))


def analysis(frame: pd.DataFrame, seed: int, cluster_effects: bool, draws: int) -> dict[str, object]:
    """Table 2's estimates, and Table 3's likelihoods. Theta* is the posterior mean."""
    fits, found = posteriors(frame, seed, cluster_effects, (draws, draws)), dict[str, object]()
    for year, fit in zip(YEARS, fits, strict=True):
        sds = [sd for name, sd in fit.draws.items() if name.startswith("cluster_sd")]
        for name, values in (fit.draws | {f"D{k}{k}": sd**2 for k, sd in enumerate(sds, 1)}).items():
            found[f"{year} {name}"] = values.mean(), values.std(), *np.quantile(values, [0.025, 0.975])
    last = fits[-1]
    likelihood = pointwise(dataclasses.replace(last, values=last.values.mean(axis=(0, 1), keepdims=True))).sum()
    evidence = last.log_marginal_likelihood(draws=max(1000, 4 * draws), shapes="exact")
    return found | {
        "log_likelihood": likelihood,
        "log_marginal_likelihood": evidence,
        "log_marginal_less_log_likelihood": evidence.value - likelihood,
        "least_ess": min(fit.summary()["ess_bulk"].min() for fit in fits),
        "ok": float(all(fit.status.ok for fit in fits)),
    }
