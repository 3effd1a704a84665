"""Clusters, treatments and outcomes drawn from the clustered model."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.protocol import Rows
from jaxcausal_kernels.models.clustered.density import all_cuts
from jaxcausal_kernels.models.clustered.effects import effects_covariance, known_effects
from jaxcausal_kernels.models.clustered.layout import ClusteredLayout, Levels


def new_effects(model: Levels, key: Array, reported: Array, count: int) -> Array:
    """The effects of this many clusters, drawn from their law, which may be singular."""
    variances, axes = jnp.linalg.eigh(effects_covariance(model, reported))
    root = (axes * jnp.sqrt(jnp.maximum(variances, 0))) @ axes.T
    return root @ jax.random.normal(key, (len(root), count), reported.dtype)


def with_new_clusters(model: ClusteredLayout, key: Array, named: Array) -> Array:
    """The reported vector of the named parameters and of effects drawn from their law."""
    return model.join(named, new_effects(model, key, named, model.clusters))


def simulate(model: Levels, key: Array, reported: Array, rows: Rows) -> Rows:
    """The rows with `d`, `y` and `potential`, the outcome at every level, drawn afresh.

    The clusters' effects are drawn too unless `reported` holds them. The data cannot identify the
    correlations between the outcomes' errors. Here those are independent given the selection error, unless the model
    takes them to be uncorrelated.
    """
    cluster_key, row_key = jax.random.split(key)
    if isinstance(model, ClusteredLayout) and reported.size == model.shared_size:
        reported = with_new_clusters(model, cluster_key, reported)
    values = model.read(reported)
    effects = known_effects(model, reported).centre[:, rows["group"].astype(int)]
    noise = jax.random.normal(row_key, effects.shape, reported.dtype)
    rho = values.rho[:, None]
    if model.uncorrelated:
        # Given u the errors have the covariance I - rho rho', and this is its square root.
        own = noise[1:] - rho * (rho.T @ noise[1:]) / (1 + jnp.sqrt(1 - rho.T @ rho))
    else:
        own = jnp.sqrt(1 - rho**2) * noise[1:]
    errors = rho * noise[0] + own
    potential = (model.beta.means(values.beta, rows) + effects[1:] + errors > 0).astype(reported.dtype)
    level = jnp.sum(rows["w"] @ values.gamma + effects[0] + noise[0] >= all_cuts(values.gaps)[1:-1, None], axis=0)
    y = jnp.take_along_axis(potential, level[None], axis=0)[0]
    return rows | {"d": level.astype(reported.dtype), "y": y, "potential": potential.T}
