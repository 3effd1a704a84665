"""Bayes factors between models of the same data, and effects averaged over those models."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxcausal.errors import DataError, FitWarning, SpecError, check_number
from jaxcausal.results.fits import Posterior


def compare(
    posteriors: Mapping[str, Posterior],
    method: str = "auto",
    *,
    prior: Mapping[str, float] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Compare models by their marginal likelihoods m_k, in a table with the most probable first.

    The Bayes factor of model k against model j is m_k / m_j. With prior probabilities p_k, the posterior probability
    of model k is p_k m_k / sum_j p_j m_j.

    Parameters
    ----------
    posteriors
        Results of `sample` on the same outcome and treatment, by name. Covariates may differ.
    method, options
        As for `Posterior.log_marginal_likelihood`.
    prior
        The models' prior probabilities, or numbers in proportion to them, by name. By default all are equal.

    Returns
    -------
    `log_marginal_likelihood` and its Monte Carlo `se`; `log_bayes_factor` against the first row, and
    `log_bayes_factor_se`; the posterior `probability`.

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
    value, se = np.array([each.log_marginal_likelihood(method, **options) for each in posteriors.values()]).T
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


def average_effects(
    posteriors: Mapping[str, Posterior],
    method: str = "auto",
    *,
    prior: Mapping[str, float] | None = None,
    level: float = 0.95,
    **options: Any,
) -> pd.DataFrame:
    """Average the effects that all the models report, weighting each model by its posterior probability.

    The draws come from the mixture sum_k Pr(model k | data) p(effect | data, model k), so the spread between the models
    is part of `se` and of the interval. `compare` has an example.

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
    for name in probability.index[probability > 0.01]:
        if not posteriors[name].status.ok:
            message = f"{name!r} has probability {probability[name]:.2f}, but its draws are not ok. See its status."
            warnings.warn(FitWarning(message), stacklevel=2)
    draws = [posteriors[name].effect_draws(**options) for name in probability.index]
    rows = {}
    for label in (label for label in draws[0] if all(label in each for each in draws)):
        parts = [each[label].ravel() for each in draws]
        values = np.concatenate(parts)
        weights = np.concatenate([np.full(p.size, share / p.size) for p, share in zip(parts, probability, strict=True)])
        mean = weights @ values
        ends = np.quantile(values, [tail, 1 - tail], weights=weights, method="inverted_cdf")
        rows[label] = [mean, np.sqrt(weights @ (values - mean) ** 2), *ends]
    if not rows:
        raise SpecError("These models report no effect in common, so there is nothing to average.")
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se", "lower", "upper"])


def _log_prior(prior: Mapping[str, float] | None, names: list[str]) -> np.ndarray:
    if prior is None:
        return np.zeros(len(names))
    if not isinstance(prior, Mapping) or set(prior) != set(names):
        raise SpecError(f"prior={prior!r} is not valid. Give a dict with a probability for each of {names}.")
    return np.log([check_number(f"prior[{name!r}]", prior[name], 0) for name in names])


def _check_comparable(posteriors: Mapping[str, Posterior]) -> None:
    if not isinstance(posteriors, Mapping) or not posteriors:
        raise SpecError('Give a dict from names to results of sample(), as {"normal": first, "t": second}.')
    for name, each in posteriors.items():
        if not isinstance(each, Posterior) or each.sampler == "prior":
            raise SpecError(f"{name!r} is not a posterior, so it has no marginal likelihood. Fit it with sample().")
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
