"""A small clustered data set, and the model's likelihood written with NumPy and SciPy alone."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtr

LEGENDRE = np.polynomial.legendre.leggauss(48)


def table(sizes, levels=2, seed=0):
    """Clusters of these sizes, with selection on unobservables. The first cluster has only the lowest level."""
    generator = np.random.default_rng(seed)
    school = generator.permutation(np.repeat(np.arange(len(sizes)), sizes))
    x, z, u, own = generator.normal(size=(4, len(school)))
    effects = 0.6 * generator.normal(size=(len(sizes), levels + 1))[school]
    d = np.digitize(z + 0.3 * x + effects[:, 0] + u, 0.9 * (np.arange(1, levels) - levels / 2)) * (school > 0)
    y = 0.4 * d - 0.2 + 0.5 * x + effects[np.arange(len(d)), 1 + d] + 0.3 * u + 0.95 * own > 0
    return pd.DataFrame({"school": school, "x": 50 + 10 * x, "z": z, "d": d, "y": y.astype(int)})


def row_probability(lower, upper, mean, rho, y):
    """Pr(lower < u < upper, 1{mean + e > 0} = y), by Gauss-Legendre quadrature over u."""
    lower, upper = (np.clip(end, -7.5, 7.5)[..., None] for end in np.broadcast_arrays(lower, upper))
    u = lower + (upper - lower) * (LEGENDRE[0] + 1) / 2
    mean, rho, sign = (np.asarray(each)[..., None] for each in (mean, rho, 2 * y - 1))
    density = np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi) * ndtr(sign * (mean + rho * u) / np.sqrt(1 - rho**2))
    return (density * (upper - lower) / 2) @ LEGENDRE[1]


def covariance(named):
    """The effects' covariance, from a series of named parameters."""
    sd = named.filter(like="cluster_sd").to_numpy()
    correlation = np.eye(len(sd))
    correlation[np.triu_indices(len(sd), 1)] = named.filter(like="cluster_corr")
    return np.outer(sd, sd) * (correlation + correlation.T - np.eye(len(sd)))


def outcome_index(named, level, x):
    return named[f"outcome{level}[Intercept]"] + named.get(f"outcome{level}[x]", 0) * np.asarray(x)


def conditional(named, rows, effects):
    """The log likelihood of one cluster's rows at each of its `effects`, (points, dimension)."""
    d, levels = rows["d"].to_numpy(), effects.shape[1] - 1
    cuts = np.r_[-np.inf, 0, named.filter(like="cut["), np.inf]
    index = named["treatment[Intercept]"] + named["treatment[x]"] * rows["x"] + named["treatment[z]"] * rows["z"]
    index = index.to_numpy() + effects[:, :1]
    mean = np.choose(d, [outcome_index(named, level, rows["x"]) for level in range(levels)]) + effects[:, 1 + d]
    rho = np.array([named.get(f"rho{level}", 0.0) for level in range(levels)])[d]
    probability = row_probability(cuts[d] - index, cuts[d + 1] - index, mean, rho, rows["y"].to_numpy())
    return np.log(probability + 1e-300).sum(axis=1)


def posterior_of_effects(named, rows, nodes):
    """On a plain Gauss-Hermite grid: the cluster's log likelihood, the effects, and their posterior weights."""
    variances, axes = np.linalg.eigh(covariance(named))
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    index = np.indices((nodes,) * len(axes)).reshape(len(axes), -1).T
    log_prior = np.log(weights / weights.sum())[index].sum(axis=1)
    kept = log_prior > -18
    effects = points[index[kept]] @ (axes * np.sqrt(np.maximum(variances, 0))).T
    log_joint = log_prior[kept] + conditional(named, rows, effects)
    return logsumexp(log_joint), effects, np.exp(log_joint - logsumexp(log_joint))
