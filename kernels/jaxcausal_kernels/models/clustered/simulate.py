"""Clusters, treatments and outcomes drawn from the clustered model."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.protocol import Rows
from jaxcausal_kernels.models.clustered.density import all_cuts
from jaxcausal_kernels.models.clustered.layout import ClusteredLayout


def with_new_clusters(model: ClusteredLayout, key: Array, named: Array) -> Array:
    """The reported vector of the named parameters and of effects drawn from their law, which may be singular."""
    variances, axes = jnp.linalg.eigh(model.read(named).root)
    root = (axes * jnp.sqrt(jnp.maximum(variances, 0))) @ axes.T
    return model.join(named, root @ jax.random.normal(key, model.effect_shape, named.dtype))


def simulate(model: ClusteredLayout, key: Array, reported: Array, rows: Rows) -> Rows:
    """The rows with `d`, `y` and `potential`, the outcome at every level, drawn afresh.

    The clusters' effects are drawn too unless `reported` holds them. The data cannot identify the
    correlations between the outcomes' errors; here those are independent given the selection error.
    """
    cluster_key, row_key = jax.random.split(key)
    if reported.size == model.shared_size:
        reported = with_new_clusters(model, cluster_key, reported)
    values = model.read(reported)
    effects = model.read_effects(reported).centre[:, rows["group"].astype(int)]
    noise = jax.random.normal(row_key, effects.shape, reported.dtype)
    errors = values.rho[:, None] * noise[0] + jnp.sqrt(1 - values.rho**2)[:, None] * noise[1:]
    potential = (values.beta @ rows["x"].T + effects[1:] + errors > 0).astype(reported.dtype)
    level = jnp.sum(rows["w"] @ values.gamma + effects[0] + noise[0] >= all_cuts(values.gaps)[1:-1, None], axis=0)
    y = jnp.take_along_axis(potential, level[None], axis=0)[0]
    return rows | {"d": level.astype(reported.dtype), "y": y, "potential": potential.T}
