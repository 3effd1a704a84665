"""The paper's analyses of one data set. Columns whose names begin with l are linear, and those with w are smooth.

Where `rows` is given, smaller tables are padded to that many rows, so that all sizes share one compilation.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.models.strata.model import PrincipalStrata
from jaxcausal.models.unconfounded.model import Unconfounded
from jaxcausal.priors import InverseGammaVariance, Normal, Shares
from jaxcausal.runtime.batches import at_least
from jaxcausal.study.config.models import read_prior

FORMS = ("propensity", "expectation", "predictive")
PROBABILITIES = (0.05, 0.25, 0.5, 0.75, 0.95)


def _terms(frame: pd.DataFrame, splines: int) -> str:
    return " + ".join([*frame.filter(regex="^l"), *(f"s(w{k + 1})" for k in range(splines))])


def _model(frame: pd.DataFrame, splines: Sequence[int], prior: object, **options: Any) -> Unconfounded:
    """`splines` says how many of the continuous confounders enter the treatment's equation, and each arm's."""
    treatment, *outcomes = (_terms(frame, count) for count in splines)
    return Unconfounded([f"y ~ {each}" for each in outcomes], f"d ~ {treatment}", prior=read_prior(prior), **options)


def posterior(frame: pd.DataFrame, seed: int, chains: int, draws: int, rows: int = 0, **options: Any) -> Any:
    """The draws of all three equations."""
    with at_least(rows):
        return _model(frame, **options).sample(frame, chains, draws, seed, progress=False)


def bayes(frame: pd.DataFrame, seed: int, **options: Any) -> pd.DataFrame:
    """Tables 4 and 8: the mean-function effect, and the paper's three forms of it, from one posterior."""
    result = posterior(frame, seed, **options)
    with at_least(options.get("rows", 0)):
        forms = {f"ATE[{form}]": result.effects(form=form).loc["ATE"] for form in FORMS}
        return pd.DataFrame({"ATE": result.effects().loc["ATE"], **forms}).T


def knots(
    frame: pd.DataFrame, seed: int, candidates: Mapping[str, int | list[int]], rows: int = 0, **options: Any
) -> dict[str, float]:
    """Tables 3 and 7: log10 marginal likelihoods. A candidate has one number of knots, or one for each spline."""
    given = [
        each if isinstance(each, int) else {f"w{k}": count for k, count in enumerate(each, 1)}
        for each in candidates.values()
    ]
    with at_least(rows):
        table = _model(frame, **options).search(frame, given, draws=1000, seed=seed).table
    values, names = table["log_marginal_likelihood"] / math.log(10), list(candidates)
    return {f"{equation}[{names[number]}]": value for (equation, number), value in values.items()}


def matching(frame: pd.DataFrame, smooth: bool = False, match_on: str = "propensity", rows: int = 0) -> pd.DataFrame:
    """The frequentist rows of Table 4."""
    terms = _terms(frame, 2) if smooth else " + ".join(frame.filter(regex="^[lw]"))
    with at_least(rows):
        return Unconfounded("y ~ 1", f"d ~ {terms}", match_on=match_on).fit(frame, "matching", progress=False).effects()


def described(frame: pd.DataFrame) -> dict[str, float]:
    """The number of controls, and where there is an assignment the simple contrasts of section 6.2."""
    found = {"controls": float((frame["d"] == 0).sum())}
    if "z" in frame:
        naive, assigned = (frame.groupby(name).mean().diff().iloc[1] for name in ("d", "z"))
        found |= {"naive": naive["y"], "ITT": assigned["y"], "IV": assigned["y"] / assigned["d"]}
    return found


def compliers(frame: pd.DataFrame, seed: int, draws: int) -> dict[str, float]:
    """Table 6: the mean and the quantiles of both matched effects, by the paper's sampler."""
    prior = {"coefficients": Normal(55, 15), "sigmas": InverseGammaVariance(2.0625, 5.3125), "shares": Shares(2, 1, 1)}
    result = PrincipalStrata("y ~ 1", "d ~ 1", "z", prior=prior).sample(frame, 4, draws, seed, "gibbs", progress=False)
    found = {}
    for form in ("compliance_matching", "self_matching"):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Compliance matching")  # which the comparison explains
            values = result.effect_draws(form=form)[f"CACE[{form}]"]
        found[f"{form}[mean]"] = np.nanmean(values)
        found |= {f"{form}[{p}]": np.nanquantile(values, p) for p in PROBABILITIES}
    return found
