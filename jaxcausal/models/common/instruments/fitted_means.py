"""Each model's E[y | x, z] and E[d | x, z], from its reported vector. An ordered variable counts by its rank."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from jaxcausal_kernels.models.selection.copulas import means as copula_means
from jaxcausal_kernels.models.selection.copulas.forms import COPULAS, family_of

Rows = Mapping[str, np.ndarray]

_LOGISTIC_SD, _LOGISTIC_WIDTH = np.pi / np.sqrt(3), 15 * np.pi / (16 * np.sqrt(3))


class Means(NamedTuple):
    outcome: np.ndarray
    treatment: np.ndarray


def _cdf(x: np.ndarray, nu: float | None = None) -> np.ndarray:
    return scipy.special.ndtr(x) if nu is None else scipy.special.stdtr(nu, x)


def _partial_mean(index: np.ndarray, nu: float | None = None) -> np.ndarray:
    """E[u 1{u > -index}]."""
    if nu is None:
        return np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi)
    return np.sqrt(nu) / (nu - 1) / scipy.special.beta(0.5, nu / 2) * (1 + index**2 / nu) ** ((1 - nu) / 2)


def bivariate_cdf(h: np.ndarray, k: np.ndarray, rho: float, nu: float | None = None) -> np.ndarray:
    """The normal or t law's, to about 1e-5, by Plackett's identity integrated from rho = 1 (Genz 2004).

    SciPy's take a point at a time, which is too slow for every row of a table.
    """
    if rho < 0:
        return _cdf(h, nu) - bivariate_cdf(h, -k, -rho, nu)
    reach, total = np.arccos(min(rho, 1 - 1e-12)), _cdf(np.minimum(h, k), nu)
    gap, product = (h - k) ** 2, 2 * h * k
    for node, weight in zip(*scipy.special.roots_sh_legendre(16), strict=True):
        # Squaring the nodes crowds them where the integrand falls to 0.
        angle = reach * node**2
        radius = gap / np.sin(angle) ** 2 + product / (1 + np.cos(angle))
        beyond = np.exp(-radius / 2) if nu is None else (1 + radius / nu) ** (-nu / 2)
        total = total - weight * node * reach / np.pi * beyond
    return total


def _indices(values: np.ndarray, rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """w'gamma, x'beta_0 and x'beta_1, and the rest of the vector."""
    w, x0, x1 = rows["w"], rows["x0"], rows["x1"]
    first, second, last = itertools.accumulate(matrix.shape[1] for matrix in (w, x0, x1))
    return w @ values[:first], x0 @ values[first:second], x1 @ values[second:last], values[last:]


def roy(values: np.ndarray, rows: Rows, rho: Sequence[float] | None, student: bool, nu: float | None) -> Means:
    """`rho` and `nu` are None unless fixed. Rows whose eligibility `z` is 0 stay untreated."""
    index, y0, y1, rest = _indices(values, rows)
    nu = (nu or rest[-1]) if student else None
    covariance, eligible = rest[:2] * (rest[2:4] if rho is None else rho), rows.get("z", 1.0)
    treated = eligible * _cdf(index, nu)
    selection = eligible * (covariance[1] - covariance[0]) * _partial_mean(index, nu)
    return Means(y0 + treated * (y1 - y0) + selection, treated)


def roy_copula(values: np.ndarray, rows: Rows, copulas: Sequence[str]) -> Means:
    index, y0, y1, rest = _indices(values, rows)
    codes, families = np.array([COPULAS.index(name) for name in copulas]), [family_of(name) for name in copulas]
    gain, treated = copula_means.means(np, families, codes, rest[2:], rest[:2] * [-1, 1]), _cdf(index)
    return Means(y0 + treated * (y1 - y0) + gain.partial(index), treated)


def roy_mixture(values: np.ndarray, rows: Rows, rho: Sequence[float] | None, components: int) -> Means:
    parts = [roy(part, rows, rho, False, None) for part in values[:-components].reshape(components, -1)]
    return Means(*np.tensordot(values[-components:], parts, 1))


def heckman(values: np.ndarray, rows: Rows, rho: float | None, student: bool, nu: float | None, binary: bool) -> Means:
    """The outcome counts as 0 where it is not seen."""
    gamma, beta, sigma, rest = np.split(values, np.cumsum([rows["w"].shape[1], rows["x1"].shape[1], not binary]))
    index, mean = rows["w"] @ gamma, rows["x1"] @ beta
    rho, nu = rest[0] if rho is None else rho, (nu or rest[-1]) if student else None
    selected = _cdf(index, nu)
    if binary:
        return Means(bivariate_cdf(mean, index, rho, nu), selected)
    return Means(selected * mean + rho * sigma * _partial_mean(index, nu), selected)


def heckman_copula(values: np.ndarray, rows: Rows, copula: str) -> Means:
    gamma, beta, sigma, tau = np.split(values, np.cumsum([rows["w"].shape[1], rows["x1"].shape[1], 1]))
    index = rows["w"] @ gamma
    error = copula_means.means(np, [family_of(copula)], np.array([COPULAS.index(copula)]), tau, sigma)
    return Means(_cdf(index) * (rows["x1"] @ beta) + error.partial(index), _cdf(index))


def ordered(
    values: np.ndarray,
    rows: Rows,
    categories: int,
    rho: Sequence[float] | None,
    student: bool,
    nu: float | None,
    components: int,
) -> Means:
    index, y0, y1, rest = _indices(values, rows)
    nu = (nu or rest[-1]) if student else None
    cuts, free, rest = np.split(rest, np.cumsum([2 * (categories - 2), 2 * components * (rho is None)]))
    cuts = np.column_stack([np.zeros(2), cuts.reshape(2, categories - 2)])
    rhos = free.reshape(2, components) if rho is None else np.outer(rho, np.ones(components))
    *sigmas, weights = rest.reshape(3, components) if components > 1 else np.ones((3, 1))
    rank = np.zeros(len(index))
    for arm, (sign, mean) in enumerate([(-1, y0), (1, y1)]):
        for weight, sigma, correlation in zip(weights, sigmas[arm], rhos[arm], strict=True):
            for cut in cuts[arm]:
                rank += weight * bivariate_cdf((mean - cut) / sigma, sign * index, sign * correlation, nu)
    return Means(rank, _cdf(index, nu))


def clustered(
    values: np.ndarray, w: np.ndarray, outcomes: Sequence[np.ndarray], rho: Sequence[float] | None, effects: bool
) -> Means:
    """`outcomes` has each level's design. Any cluster `effects` are integrated out, as for a cluster drawn afresh."""
    levels = len(outcomes)
    values = values if effects else np.r_[values, np.zeros(2 * levels + 1)]
    sizes = [w.shape[1], *(x.shape[1] for x in outcomes), levels - 2, levels * (rho is None), levels + 1, levels]
    gamma, *betas, cuts, free, sd, correlation, _ = np.split(values, np.cumsum(sizes))
    spread = np.sqrt(1 + sd**2)
    rhos = ((free if rho is None else rho) + correlation * sd[0] * sd[1:]) / (spread[0] * spread[1:])
    margins = (w @ gamma - np.r_[0, cuts][:, None]) / spread[0]
    means = np.array([x @ beta for x, beta in zip(outcomes, betas, strict=True)]) / spread[1:, None]
    outcome = _cdf(means[0])
    for above, margin in enumerate(margins, 1):
        outcome += bivariate_cdf(means[above], margin, rhos[above])
        outcome -= bivariate_cdf(means[above - 1], margin, rhos[above - 1])
    return Means(outcome, _cdf(margins).sum(axis=0))


def strata(values: np.ndarray, rows: Rows, others: Sequence[int], binary: bool) -> Means:
    """`others` holds the treatment that each type but the compliers takes."""
    w, x, z = rows["w"], rows["x"], rows["z"]
    alpha, beta, _ = np.split(values, np.cumsum([len(others) * w.shape[1], (2 + len(others)) * x.shape[1]]))
    index, means = alpha.reshape(len(others), -1) @ w.T, beta.reshape(2 + len(others), -1) @ x.T
    means = _cdf(means) if binary else means
    if len(others) == 1:
        shares = _cdf(np.vstack([index, -index]))
    else:
        shares = scipy.special.softmax(np.vstack([np.zeros(len(z)), index]), axis=0)
    outcome = shares[0] * np.where(z > 0, means[1], means[0]) + np.sum(shares[1:] * means[2:], axis=0)
    return Means(outcome, shares[0] * z + np.array(others) @ shares[1:])


def shared(values: np.ndarray, rows: Rows, arms: int, logit: bool, named: int) -> Means:
    """After its `named` entries, a two-step estimate says how a row's effect departs from tau."""
    w, x, extra = rows["w"], rows["x0"], values[named:]
    gamma, beta, tau, sigma, rho, _ = np.split(values, np.cumsum([w.shape[1], x.shape[1], 1, arms, arms]))
    index, covariance = w @ gamma, rho * sigma
    effect = tau + x @ extra[:-1] - extra[-1] if extra.size else tau
    if logit and not extra.size:
        sd = values[named - 1]
        loading = np.where(rho * rho[0] < 0, -1, 1) * np.sqrt(np.maximum(sigma**2 - sigma[0] ** 2 + sd**2, 0))
        correlation = np.clip(covariance[0] / sd, -0.999, 0.999)
        spread = _LOGISTIC_SD * correlation / np.sqrt(1 - correlation**2)
        treated, selected = _logistic_normal(index * np.sqrt(1 + (spread / _LOGISTIC_WIDTH) ** 2), spread)
        gain = (loading[-1] - loading[0]) * selected
    else:
        treated = scipy.special.expit(index) if logit else _cdf(index)
        gain = (covariance[-1] - covariance[0]) * _partial_mean(scipy.special.ndtri(treated) if logit else index)
    return Means(x @ beta + effect * treated + gain, treated)


def _logistic_normal(index: np.ndarray, spread: float) -> tuple[np.ndarray, np.ndarray]:
    """E[G] and E[u G], for G = expit(index + spread u) and a standard normal u."""
    chance, moment = np.zeros((2, len(index)))
    for node, weight in zip(*scipy.special.roots_hermitenorm(40), strict=True):
        term = weight / np.sqrt(2 * np.pi) * scipy.special.expit(index + spread * node)
        chance, moment = chance + term, moment + node * term
    return chance, moment
