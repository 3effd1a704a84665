"""The clustered Roy model, by default at the size of Chib and Hamilton's hip fracture data."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri

from jaxcausal.errors import check_count, check_number
from jaxcausal.study.designs import Replicate
from jaxcausal_kernels.models.clustered.model import Clustered
from jaxcausal_kernels.models.clustered.simulate import with_new_clusters


def _cluster_of_each_row(n: int, clusters: int, imbalance: float) -> np.ndarray:
    """One row for each cluster, and the rest in proportion to the quantiles of a lognormal law."""
    shares = np.exp(imbalance * ndtri((np.arange(clusters) + 0.5) / clusters))
    ends = np.round((n - clusters) * np.cumsum(shares) / shares.sum()).astype(int)
    return np.repeat(np.arange(clusters), 1 + np.diff(ends, prepend=0))


def clustered(
    key: Array,
    n: int = 2561,
    clusters: int = 68,
    levels: int = 3,
    rho: float = 0.3,
    instrument: float = 1.0,
    effect: float = 0.3,
    cluster_sd: float = 0.4,
    cluster_corr: float = 0.4,
    imbalance: float = 0.8,
) -> Replicate:
    """With x1, x2 and z standard normal, and the levels k about equally common:

        d*  = intercept + (x1 - x2) / 4 + instrument z + a + u
        y_k = 1{effect k - 0.3 + (0.5 - 0.1 k) x1 + 0.3 x2 + b_k + e_k > 0}

    The correlations rho_k fall evenly from `rho` at the lowest level to `-rho` at the highest. All cluster
    effects have the same sd and the same correlations. `imbalance` is the sd of the clusters' log sizes.
    The truth is that of the clusters drawn, which `effects()` estimates by default.
    """
    clusters, levels = check_count("clusters", clusters, 2), check_count("levels", levels, 2)
    n, instrument = check_count("n", n, clusters), check_number("instrument", instrument)
    rho, effect = check_number("rho", rho, -1, 1), check_number("effect", effect)
    sd, correlation = (
        check_number("cluster_sd", cluster_sd, 0),
        check_number("cluster_corr", cluster_corr, -1 / levels, 1),
    )
    cuts = ndtri(np.arange(1, levels) / levels) * np.sqrt(1.125 + instrument**2 + sd**2)
    coefficients = {"treatment": {"Intercept": -cuts[0], "x1": 0.25, "x2": -0.25, "z": instrument}}
    for k in range(levels):
        coefficients[f"outcome{k}"] = {"Intercept": effect * k - 0.3, "x1": 0.5 - 0.1 * k, "x2": 0.3}
    parameters = {
        **{f"{equation}[{term}]": value for equation, terms in coefficients.items() for term, value in terms.items()},
        **{f"cut[{k - 1}|{k}]": cuts[k - 1] - cuts[0] for k in range(2, levels)},
        **{f"rho{k}": value for k, value in enumerate(np.linspace(rho, -rho, levels))},
        **{f"cluster_sd[{equation}]": sd for equation in coefficients},
        **{f"cluster_corr[{a}, {b}]": correlation for a, b in itertools.combinations(coefficients, 2)},
    }
    kernel, group = (
        Clustered((4, 3), levels, clusters),
        _cluster_of_each_row(n, clusters, check_number("imbalance", imbalance)),
    )

    covariate_key, cluster_key, error_key = jax.random.split(key, 3)
    drawn = jax.random.normal(covariate_key, (3, n))
    w = jnp.vstack([jnp.ones(n), drawn]).T
    values = with_new_clusters(kernel, cluster_key, jnp.array(list(parameters.values())))
    rows = kernel.simulate(error_key, values, {"w": w, "x": w[:, :3], "group": jnp.array(group), "weight": jnp.ones(n)})
    columns = {name: rows[name].astype(int) for name in ("y", "d", "group")}
    names = [f"ATE[{higher} - {lower}]" for lower, higher in zip(*kernel.pairs, strict=True)]
    return Replicate(
        columns | dict(zip(("x1", "x2", "z"), drawn, strict=True)),
        dict(zip(names, kernel.effects(values, rows), strict=True)),
        {
            "model": "ClusteredRoy",
            "outcome": "y ~ x1 + x2",
            "treatment": "d ~ x1 + x2 + z",
            "ClusteredRoy": {"cluster": "group"},
        },
        parameters,
    )
