"""The spherical laws that proposals are built from, as transforms of uniform variates.

Each call of JAX's generator takes about as long to compile as a model's whole density. So a sampler
draws all its uniforms in one call, and proposals only transform them.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.special import log, log1p, ndtri_exp

DEFENCE = 0.01
"""The least share of proposals from a t(4), which bounds the weights whatever the rest of a proposal misses."""
DEFENCE_DF = 4
WIDE = 0.25
"""The usual share from a normal whose radius is about one standard deviation larger."""


def student_log_prob(squared_norm: Array, dimension: int, df: int) -> Array:
    """The log density of the standard multivariate t."""
    constant = math.lgamma((df + dimension) / 2) - math.lgamma(df / 2) - dimension / 2 * math.log(df * math.pi)
    return constant - (df + dimension) / 2 * log1p(squared_norm / df)


def student_scale(uniform: Array) -> Array:
    """The factor that turns a normal vector into a t, from df / 2 uniforms along the last axis."""
    return jnp.sqrt(-uniform.shape[-1] / log(jnp.prod(uniform, axis=-1)))


def normal(uniform: Array) -> Array:
    return ndtri_exp(log(uniform))


def _wide_variance(dimension: int) -> float:
    return 1 + math.sqrt(2 / dimension)


def _defence(wide: float) -> float:
    return max(DEFENCE, 0.08 * wide)


def heavy_uniforms(dimension: int) -> int:
    """How many uniforms `heavy` needs for one vector."""
    return dimension + 3


def heavy(uniform: Array, wide: float = WIDE) -> Array:
    """Vectors along the last axis that are mostly standard normal, at times wider, and rarely t(4)."""
    part, tail, body = uniform[..., 0], uniform[..., 1:3], uniform[..., 3:]
    scale = jnp.where(part < _defence(wide) + wide, math.sqrt(_wide_variance(body.shape[-1])), jnp.ones_like(part))
    return jnp.where(part < _defence(wide), student_scale(tail), scale)[..., None] * normal(body)


def heavy_log_prob(squared_norm: Array, dimension: int, wide: float = WIDE) -> Array:
    """The log density of `heavy`'s vectors."""
    tail = math.log(_defence(wide)) + student_log_prob(squared_norm, dimension, DEFENCE_DF)
    parts = [
        math.log(share) - dimension / 2 * math.log(2 * np.pi * variance) - squared_norm / (2 * variance)
        for share, variance in ((1 - _defence(wide) - wide, 1.0), (wide, _wide_variance(dimension)))
    ]
    top = jnp.maximum(tail, jnp.maximum(*parts))
    return top + log(jnp.exp(tail - top) + jnp.exp(parts[0] - top) + jnp.exp(parts[1] - top))
