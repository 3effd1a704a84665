"""Types, treatments and outcomes drawn from the principal-strata model."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.protocol import Rows
from jaxcausal_kernels.models.strata.effects import type_probabilities
from jaxcausal_kernels.models.strata.layout import StrataLayout
from jaxcausal_kernels.random import gamma


def simulate(layout: StrataLayout, key: Array, reported: Array, rows: Rows) -> Rows:
    """The rows with `type` (0 for a complier, then the layout's others), `d` and `y` drawn afresh."""
    values, z = layout.read(reported), rows["z"]
    type_key, normal_key, scale_key = jax.random.split(key, 3)
    edges = jnp.cumsum(type_probabilities(layout, values, rows), axis=0)[:-1]
    kind = jnp.sum(jax.random.uniform(type_key, z.shape, reported.dtype) > edges, axis=0)
    d = jnp.where(kind == 0, z, jnp.array([0, *layout.others], z.dtype)[kind])
    component = jnp.where(kind == 0, z.astype(kind.dtype), kind + 1)
    noise = jax.random.normal(normal_key, z.shape, reported.dtype)
    if "nu" in values:
        noise *= jax.lax.rsqrt(gamma(scale_key, values.nu / 2, z.shape, reported.dtype) / (values.nu / 2))
    y = jnp.sum(rows["x"] * values.beta[component], axis=1) + values.sigma[component] * noise
    return rows | {"type": kind, "d": d, "y": (y > 0).astype(y.dtype) if layout.binary else y}
