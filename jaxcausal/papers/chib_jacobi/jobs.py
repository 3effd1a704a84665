"""Section 6: data simulated to the paper's description of JOBS II, and the paper's analyses of them."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from jaxcausal.models.eligibility.model import EligibilityRoy
from jaxcausal.models.strata.model import PrincipalStrata
from jaxcausal.papers.chib_jacobi.analyses import Report, reported
from jaxcausal.priors import InverseGammaVariance, Normal
from jaxcausal.study.designs import Replicate

CHOICE = ("age", "motivate", "educ", "assertive", "married", "econ", "nonwhite")
BASELINE = ("basedep", "baserisk")
DEGREES = (5, 10, 15, 20, 25)
_MOMENTS = {
    "age": (36.41, 9.96),
    "motivate": (5.32, 0.81),
    "educ": (13.35, 2.02),
    "assertive": (3.06, 0.91),
    "econ": (3.60, 0.87),
    "basedep": (2.45, 0.30),
    "baserisk": (1.68, 0.21),
}
_PRIOR_MEANS: dict[tuple[str, str], dict[str, tuple[float, ...]]] = {
    ("types", "neutral"): {},
    ("types", "optimistic"): {
        "treatment": (-5, 0.03, 0.5, 0.1),
        "outcome0": (2, -1.5, 1),
        "outcome_never_taker": (1.75, -1.5, 1),
        "outcome1": (1, -1.5, 1),
    },
    ("restricted", "neutral"): {"treatment": (0.5,), "outcome1": (-0.5,)},
    ("restricted", "optimistic"): {
        "treatment": (0.5,),
        "outcome0": (2, -1.5, 1),
        "outcome_never_taker": (1.75, -1.5, 1),
        "outcome1": (0.5, -1.5, 1),
    },
    ("general", "neutral"): {"outcome0": (-0.1,), "outcome1": (-0.2,)},
    ("general", "optimistic"): {"outcome0": (1.7, -1.5, 1), "outcome1": (0.6, -1.5, 1)},
}
"""Of each equation's first coefficients. The others are 0."""


def jobs(rng: np.random.Generator, n: int = 715, correlation: float = 0.9) -> Replicate:
    """Covariates with Table 6's moments, and the general model at the posterior means of Table 9.

    The covariates are independent but for the two baseline scores, one of which is part of the other. The paper does
    not give their `correlation`. The default is what the standard deviations of their slopes in Table 9 imply.
    """
    white = dict(zip(_MOMENTS, rng.normal(size=(len(_MOMENTS), n)), strict=True))
    white["baserisk"] = correlation * white["basedep"] + np.sqrt(1 - correlation**2) * white["baserisk"]
    frame = pd.DataFrame({name: mean + sd * white[name] for name, (mean, sd) in _MOMENTS.items()})
    frame = frame.assign(married=rng.binomial(1, 0.62, n), nonwhite=rng.binomial(1, 0.19, n))
    index = -4.01 + frame[list(CHOICE)].to_numpy() @ [0.04, 0.37, 0.16, -0.25, -0.36, -0.11, -0.17]
    means = (np.array([1.72, 0.38]) + frame[list(BASELINE)].to_numpy() @ [[-1.47, -1.03], [0.87, 0.73]]).T
    (u, own), rho = rng.normal(size=(2, n)) / np.sqrt(rng.chisquare(5, n) / 5), np.array([[0.13], [0.68]])
    outcomes = means + 0.37**0.5 * (rho * u + np.sqrt(1 - rho**2) * own)
    z = rng.permutation(n) < n * 486 // 715
    d = z & (index + u > 0)
    gain, share = means[1] - means[0], stats.t.cdf(index, 5)
    selection = 0.37**0.5 * (0.68 - 0.13) * np.sum((5 + index**2) / 4 * stats.t.pdf(index, 5))
    truth = {"ATE": gain.mean(), "CACE": (share @ gain + selection) / share.sum()}
    return Replicate(frame.assign(z=1 * z, d=1 * d, depress=np.where(d, outcomes[1], outcomes[0])), truth)


def specified(model: str, prior: str, nu: float) -> Any:
    """The "types", "restricted" or "general" model, with the "neutral" or the "optimistic" prior of section 6.2."""
    laws: dict[str, Any] = {"coefficients": Normal(0, 3)}
    for equation, means in _PRIOR_MEANS[model, prior].items():
        columns = ("Intercept", *(CHOICE if equation == "treatment" else BASELINE))
        laws |= {f"{equation}[{column}]": Normal(mean, 3) for column, mean in zip(columns, means, strict=False)}
    formulas = f"depress ~ {' + '.join(BASELINE)}", f"d ~ {1 if model == 'restricted' else ' + '.join(CHOICE)}"
    scale = InverseGammaVariance(4.13 / 2, 1.06 / 2)
    if model != "general":
        return PrincipalStrata(*formulas, "z", errors="t", nu=nu, prior=laws | {"sigmas": scale})
    laws |= {"covariance0": Normal(0, 2), "covariance1": Normal(0, 2), "residual0": scale, "residual1": scale}
    return EligibilityRoy(*formulas, "z", errors="t", nu=nu, prior=laws)


def posterior(frame: pd.DataFrame, seed: int, model: str, draws: int) -> Any:
    """The paper's preferred specification, by its own sampler."""
    return specified(model, "optimistic", 5).sample(frame, 4, draws, seed, "gibbs", progress=False)


def thinned(result: Any, draws: int) -> Any:
    """A posterior with so few draws of each chain. A quantile takes 400 passes over the rows at each one."""
    return dataclasses.replace(result, values=result.values[:, :: result.values.shape[1] // draws])


def means(frame: pd.DataFrame, rows: str) -> pd.Series:
    """Table 6: the means of the rows that meet a condition."""
    return frame.query(rows).mean()


def predicted(frame: pd.DataFrame, seed: int, model: str, prior: str, data_sets: int = 400) -> pd.Series:
    """Table 7: the outcome's mean and quantiles within data sets that are drawn from a prior."""
    draws = specified(model, prior, 10).sample_prior(frame, 1, data_sets, seed)
    return draws.predictive_summary(replicates=data_sets, seed=seed)["estimate"]


def evidence(frame: pd.DataFrame, seed: int, model: str, prior: str, draws: int = 2000) -> Report:
    """Table 8: what `log_marginal_likelihood()` gives for each nu. It needs no posterior draws."""
    models = {f"nu = {each}": specified(model, prior, each) for each in DEGREES}
    return {name: each.evidence(each.design(frame), "auto", draws, seed, True)[0] for name, each in models.items()}


def estimates(frame: pd.DataFrame, seed: int, model: str, draws: int) -> Report:
    """Tables 9 to 11, and Figure 3, which sorts the controls by their more probable type."""
    result = posterior(frame, seed, model, draws)
    report = reported(result)
    for among in ("everyone", "compliers") if model == "general" else ("compliers",):
        for p, row in thinned(result, 8).quantile_effects(among=among).iterrows():
            report[f"{among} at {p:g}"] = tuple(row)
    if model != "general":
        kinds = np.where(result.complier_probability() > 0.5, "complier", "never_taker")
        for kind, rows in frame.assign(kind=kinds).query("z == 0").groupby("kind"):
            report |= {f"{kind}[{name}]": rows[name].mean() for name in (*CHOICE, *BASELINE)}
    return report
