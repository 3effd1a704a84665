"""Bayes factors or information criteria of models of the same data, and effects averaged over those models.

A model gets its marginal likelihood from its normalised `log_prior` and `log_likelihood`. It may add `relabellings` to
its kernel, and `ordinate` (the blocks for Chib's method) or `observed` (the columns that it explains) to its `Spec`. A
Gibbs sweep that hands its blocks to a `Move` gets its ordinate from `evidence.ordinates.block_ordinate`.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxcausal.errors import DataError, FitWarning, SpecError, check_choice, check_number
from jaxcausal.results.fits import Estimate, Posterior

Fits = Mapping[str, Posterior] | Mapping[str, Estimate]


def compare(
    posteriors: Fits,
    method: str = "auto",
    *,
    prior: Mapping[str, float] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Compare models by their marginal likelihoods m_k, in a table with the most probable first.

    The Bayes factor of model k against model j is m_k / m_j. With prior probabilities p_k, the posterior probability
    of model k is p_k m_k / sum_j p_j m_j. For maximum likelihood estimates, exp(-BIC / 2) or exp(-AIC / 2) stands in
    for m_k, which gives Schwarz's or Akaike's weights.

    The table has `log_marginal_likelihood` with its Monte Carlo `se`, `log_bayes_factor` against the first row with
    `log_bayes_factor_se`, and the posterior `probability`. For estimates it has `loglik`, `aic`, `bic`, `probability`,
    and `ok` from each status.

    Parameters
    ----------
    posteriors
        Results of `sample`, or else of `fit` by maximum likelihood, by name. They must explain the same outcome and
        treatment. Covariates may differ.
    method, options
        As for `Posterior.log_marginal_likelihood`. For estimates, `method` is "bic" (the default) or "aic".
    prior
        The models' prior probabilities, or numbers in proportion to them, by name. By default all are equal.

    Notes
    -----
    Fits of different rows are refused, as when a gap in one model's covariate has dropped some. So are
    pseudo-posteriors, and estimates with sampling weights. Both criteria take the rows as independent. A model of your
    own is compared only with fits of the same class.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> card = jc.datasets.load("card")
    >>> model = jc.Roy("lwage ~ age + black + south + smsa", "college ~ age + black + south + smsa + nearc4")
    >>> other = jc.Roy("lwage ~ age + black + south + nearc2", "college ~ age + black + south + nearc2 + nearc4")
    >>> fits = {"without smsa": other.sample(card), "with smsa": model.sample(card)}
    >>> jc.compare(fits)["probability"].round(3).to_dict()
    {'with smsa': 1.0, 'without smsa': 0.0}
    >>> jc.average_effects(fits).index.tolist()
    ['ATE', 'ATT', 'ATU']
    """
    _check_comparable(posteriors)
    log_prior = _log_prior(prior, list(posteriors))
    if estimates := {name: each for name, each in posteriors.items() if isinstance(each, Estimate)}:
        return _by_criterion(estimates, method, log_prior, options)
    sampled = [each for each in posteriors.values() if isinstance(each, Posterior)]
    value, se = np.array([each.log_marginal_likelihood(method, **options) for each in sampled]).T
    best = np.argmax(value + log_prior)
    columns = {
        "log_marginal_likelihood": value,
        "se": se,
        "log_bayes_factor": value - value[best],
        "log_bayes_factor_se": np.where(np.arange(len(se)) == best, 0, np.hypot(se, se[best])),
        "probability": scipy.special.softmax(value + log_prior),
    }
    table = pd.DataFrame(columns, pd.Index(list(posteriors), name="model"))
    return table.iloc[np.argsort(-(value + log_prior), kind="stable")]


def _by_criterion(
    estimates: Mapping[str, Estimate], method: str, log_prior: np.ndarray, options: Mapping[str, object]
) -> pd.DataFrame:
    check_choice("method", method, ["auto", "bic", "aic"])
    if options:
        raise SpecError(f"{min(options)}= applies to posteriors, and these are point estimates. Leave it out.")
    rows = [(each.loglik, each.aic, each.bic) for each in estimates.values()]
    table = pd.DataFrame(rows, pd.Index(list(estimates), name="model"), ["loglik", "aic", "bic"])
    score = log_prior - table["aic" if method == "aic" else "bic"].to_numpy() / 2
    table = table.assign(probability=scipy.special.softmax(score), ok=[each.status.ok for each in estimates.values()])
    return table.iloc[np.argsort(-score, kind="stable")]


def average_effects(
    posteriors: Fits,
    method: str = "auto",
    *,
    prior: Mapping[str, float] | None = None,
    level: float = 0.95,
    **options: Any,
) -> pd.DataFrame:
    """Average the effects that all the models report, weighting each model by its posterior probability.

    The draws come from the mixture sum_k Pr(model k | data) p(effect | data, model k), so the spread between the models
    is part of `se` and of the interval. `compare` has an example.

    An estimate stands for the normal law with its standard error. This gives the standard error of Burnham and Anderson
    (2004), and the interval of Turek and Fletcher (2012). An estimate that has no standard errors is left out.

    Parameters
    ----------
    posteriors, method, prior
        As for `compare`.
    level
        The probability of the intervals.
    options
        They are passed to each `effects()`.
    """
    tail = (1 - check_number("level", level, 0, 1)) / 2
    probability = compare(posteriors, method, prior=prior)["probability"]
    fits: dict[str, Posterior | Estimate] = {name: posteriors[name] for name in probability.index}
    tables = {name: each.effects(**options) for name, each in fits.items() if isinstance(each, Estimate)}
    lacking = [name for name, table in tables.items() if table["se"].isna().any()]
    if len(lacking) == len(fits):
        raise SpecError("None of these estimates has standard errors. See their status, or use sample().")
    for name in probability.index[probability > 0.01]:
        if name in lacking or not fits[name].status.ok:
            fault = "it has no standard errors, and is left out" if name in lacking else "its status is not ok"
            message = f"{name!r} has probability {probability[name]:.2f}, but {fault}. See its status."
            warnings.warn(FitWarning(message), stacklevel=2)
    parts: list[Mapping[str, np.ndarray]]
    if tables:
        # The weights are found again, since those of the rest may have underflowed.
        kept = {name: each for name, each in fits.items() if name not in lacking and isinstance(each, Estimate)}
        probability = compare(kept, method, prior=prior and {name: prior[name] for name in kept})["probability"]
        parts = [{k: row.to_numpy() for k, row in tables[n][["estimate", "se"]].iterrows()} for n in probability.index]
    else:
        parts = [each.effect_draws(**options) for each in fits.values() if isinstance(each, Posterior)]
    pool, labels = _of_normals if tables else _of_draws, [label for label in parts[0] if all(label in p for p in parts)]
    if not labels:
        raise SpecError("These models report no effect in common, so there is nothing to average.")
    rows = [pool([part[label] for part in parts], probability.to_numpy(), tail) for label in labels]
    return pd.DataFrame(rows, labels, ["estimate", "se", "lower", "upper"])


def _of_draws(parts: Sequence[np.ndarray], shares: np.ndarray, tail: float) -> list[float]:
    """The mean, sd and interval of a mixture of samples."""
    values = np.concatenate([part.ravel() for part in parts])
    weights = np.concatenate([np.full(p.size, share / p.size) for p, share in zip(parts, shares, strict=True)])
    mean = weights @ values
    ends = np.quantile(values, [tail, 1 - tail], weights=weights, method="inverted_cdf")
    return [mean, np.sqrt(weights @ (values - mean) ** 2), *ends]


def _of_normals(parts: Sequence[np.ndarray], shares: np.ndarray, tail: float) -> list[float]:
    """The same of a mixture of normal laws, each given by its mean and sd."""
    means, sds = np.transpose(parts)
    mean = shares @ means
    sd = np.sqrt(shares @ (sds**2 + (means - mean) ** 2))

    def quantile(p: float) -> float:
        def excess(z: float) -> float:
            return shares @ scipy.special.ndtr((mean + z * sd - means) / np.maximum(sds, 1e-12 * sd)) - p

        # By Chebyshev's inequality, the root is within this many sds.
        return mean + sd * scipy.optimize.brentq(excess, -(tail**-0.5), tail**-0.5) if sd else mean

    return [mean, sd, quantile(tail), quantile(1 - tail)]


def _log_prior(prior: Mapping[str, float] | None, names: list[str]) -> np.ndarray:
    if prior is None:
        return np.zeros(len(names))
    if not isinstance(prior, Mapping) or set(prior) != set(names):
        raise SpecError(f"prior={prior!r} is not valid. Give a dict with a probability for each of {names}.")
    return np.log([check_number(f"prior[{name!r}]", prior[name], 0) for name in names])


def _check_maximum(name: str, estimate: Estimate) -> None:
    if {"ml", "laplace"}.isdisjoint(estimate.model.methods):
        raise SpecError(f"{name!r} is of a model that has no likelihood. Set it beside the others with side_by_side().")
    if estimate.method != "ml" or not np.isfinite(estimate.loglik):
        raise SpecError(f'{name!r} is no maximum of a likelihood, so it has no BIC. Use method="ml", or sample().')
    if estimate.design.labels.get("weights") == "sampling":
        raise SpecError(f"{name!r} has sampling weights, under which AIC and BIC do not hold. Compare without them.")


def _check_comparable(posteriors: Fits) -> None:
    if not isinstance(posteriors, Mapping) or not posteriors:
        raise SpecError('Give a dict from names to results of sample() or of fit(), as {"normal": first, "t": second}.')
    estimated = all(isinstance(each, Estimate) for each in posteriors.values())
    for name, each in posteriors.items():
        if estimated and isinstance(each, Estimate):
            _check_maximum(name, each)
        elif not isinstance(each, Posterior) or each.sampler == "prior":
            raise SpecError(
                f"{name!r} is not a posterior, so it has no marginal likelihood. Fit all the models with sample(), "
                "or else all with fit()."
            )
    (first, reference), *others = ((name, each.model.observed(each.design)) for name, each in posteriors.items())
    for name, observed in others:
        pair = f"{first!r} and {name!r}"
        if list(observed) != list(reference):
            explained = "; ".join(" and ".join(roles) for roles in (reference, observed))
            raise DataError(f"{pair} explain different data ({explained}), so their likelihoods cannot be compared.")
        counts = posteriors[first].n_obs, posteriors[name].n_obs
        if counts[0] != counts[1]:
            raise DataError(
                f"{pair} were fitted to different data, of {counts[0]:,} and {counts[1]:,} rows. "
                "Fit both to the same rows, first dropping those with a gap in any column that either uses."
            )
        if not np.array_equal(_sorted_rows(reference), _sorted_rows(observed)):
            raise DataError(
                f"{pair} were fitted to different data: the values of the {' or the '.join(observed)} differ. "
                "Fit both to the same rows, with the outcome in the same units."
            )
        weights = [{"weight": posteriors[each].design.arrays["weight"]} for each in (first, name)]
        if not np.array_equal(_sorted_rows(reference | weights[0]), _sorted_rows(observed | weights[1])):
            raise DataError(f"{pair} count the rows differently. Give both the same weights=.")


def _sorted_rows(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """The order of the rows changes no likelihood."""
    matrix = np.array(list(columns.values()), float)
    return matrix[:, np.lexsort(matrix)]
