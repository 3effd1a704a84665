"""Marginal likelihoods of models small enough to integrate, with NumPy and SciPy alone."""

import itertools

import numpy as np
import pandas as pd
from scipy import special, stats

import jaxcausal as jc
from jaxcausal.priors import LogNormal, Normal


def truncated_case(draws=600_000):
    """A model whose prior is cut to the unit disc, its data, and the mean likelihood over that prior with its SE."""
    generator = np.random.default_rng(0)
    frame = pd.DataFrame({"y": generator.normal(size=24), "d": np.arange(24) % 2})
    prior = jc.priors.chib_hamilton(coefficients=Normal(0, 0.3), covariance=Normal(0, 0.8), variance=Normal(1, 0.25))
    coefficients = generator.normal(0, 0.3, (draws, 3))
    covariance, variance = generator.normal(0, 0.8, (draws, 2)), generator.normal(1, 0.25, (draws, 2))
    valid = (variance > 0).all(axis=1) & ((covariance**2 / variance).sum(axis=1) < 1)
    d, coefficients, sigma = frame["d"].to_numpy(), coefficients[valid], np.sqrt(variance[valid])
    rho, sigma = (covariance[valid] / sigma)[:, d], sigma[:, d]
    r = (frame["y"].to_numpy() - coefficients[:, 1 + d]) / sigma
    eta = (2 * d - 1) * (coefficients[:, :1] + rho * r) / np.sqrt(1 - rho**2)
    likelihood = np.exp((stats.norm.logpdf(r) - np.log(sigma) + special.log_ndtr(eta)).sum(axis=1))
    error = likelihood.std() / likelihood.mean() / np.sqrt(valid.sum())
    return jc.Roy("y ~ 1", "d ~ 1", prior=prior), frame, np.log(likelihood.mean()), error


def _subset_means(log_terms, log_mass, values):
    """For every subset of the rows, numbered in binary: the log integral of their likelihood, and the mean value."""
    subsets = np.array(list(itertools.product([0, 1], repeat=len(log_terms))))
    joint = subsets @ log_terms + log_mass - special.logsumexp(log_mass)
    return special.logsumexp(joint, axis=1), special.softmax(joint, axis=1) @ values


def mixture_case():
    """A two-component model, 12 rows, and by summing over all 4,096 allocations its log marginal likelihood,
    posterior mean ATE, and the posterior mean of the sum of squared weights.

    Each arm has two clear groups, and which goes with which is open, so there are two modes beside the relabellings.
    """
    y = np.array([[-2.3, -2.0, -1.6, -2.1, 1.8, 2.3], [-1.2, -0.7, 2.6, 3.0, 3.3, 2.8]])
    frame = pd.DataFrame({"y": y.ravel(), "d": np.repeat([0, 1], 6)})
    laws = {"coefficients": Normal(0, 2), "sigma0": LogNormal(-0.7, 0.5), "sigma1": LogNormal(-0.7, 0.5)}
    beta, log_sigma = (grid.ravel() for grid in np.meshgrid(np.linspace(-10, 10, 401), np.linspace(-3.2, 1.8, 51)))
    log_mass = stats.norm.logpdf(beta, 0, 2) + stats.norm.logpdf(log_sigma, -0.7, 0.5)
    (arm0, mean0), (arm1, mean1) = (
        _subset_means(stats.norm.logpdf(arm[:, None], beta, np.exp(log_sigma)), log_mass, beta) for arm in y
    )
    gamma, sizes = np.linspace(-12, 12, 801), np.array([bin(subset).count("1") for subset in range(64)])
    choices = sizes[:, None, None] * special.log_ndtr(-gamma) + sizes[:, None] * special.log_ndtr(gamma)
    own = special.logsumexp(choices + special.log_softmax(-(gamma**2) / 8), axis=-1) + arm0[:, None] + arm1
    first, gain = 2 + sizes[:, None] + sizes, mean1 - mean0[:, None]
    joint = own + own[::-1, ::-1] + special.betaln(first, 16 - first) - special.betaln(2, 2)
    mass = special.softmax(joint)
    ate, squares = 2 * np.sum(mass * first / 16 * gain), 2 * np.sum(mass * first * (first + 1) / (16 * 17))
    return jc.Roy("y ~ 1", "d ~ 1", errors="mixture", rho=0, prior=laws), frame, special.logsumexp(joint), ate, squares
