"""Types, treatments and outcomes drawn from the principal-strata model."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.protocol import Rows
from jaxcausal_kernels.models.strata.effects import type_probabilities
from jaxcausal_kernels.models.strata.layout import Layout
from jaxcausal_kernels.random import gamma


def simulate(layout: Layout, key: Array, reported: Array, rows: Rows) -> Rows:
    """The rows with `type` (0 for a complier, then the layout's others), `d` and `y` drawn afresh."""
    parameters, z = layout.read(reported), rows["z"]
    type_key, normal_key, scale_key = jax.random.split(key, 3)
    edges = jnp.cumsum(type_probabilities(layout, parameters, rows), axis=0)[:-1]
    kind = jnp.sum(jax.random.uniform(type_key, z.shape, reported.dtype) > edges, axis=0)
    d = jnp.where(kind == 0, z, jnp.array([0, *layout.others], z.dtype)[kind])
    component = jnp.where(kind == 0, z.astype(kind.dtype), kind + 1)
    noise = jax.random.normal(normal_key, z.shape, reported.dtype)
    if parameters.nu is not None:
        noise *= jax.lax.rsqrt(gamma(scale_key, parameters.nu / 2, z.shape, reported.dtype) / (parameters.nu / 2))
    y = jnp.sum(rows["x"] * parameters.beta[component], axis=1) + parameters.sigma[component] * noise
    return rows | {"type": kind, "d": d, "y": (y > 0).astype(y.dtype) if layout.binary else y}
