"""The spherical law that proposals are built from: nearly normal, with a defensive heavy-tailed part."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.random import gamma

DEFENCE = 0.02
"""The share of proposals from the heavy-tailed part."""
DEFENCE_DF = 3.0


def student_log_prob(squared_norm: Array, dimension: int, df: float) -> Array:
    """The log density of the standard multivariate t."""
    constant = (
        math.lgamma((df + dimension) / 2) - math.lgamma(df / 2) - dimension / 2 * math.log(df * math.pi)
    )
    return constant - (df + dimension) / 2 * jnp.log1p(squared_norm / df)


def student_draw(key: Array, df: Array, dimension: int) -> Array:
    """Standard multivariate t vectors, one for each entry of `df`."""
    normal_key, scale_key = jax.random.split(key)
    scale = jax.lax.rsqrt(gamma(scale_key, df / 2) / (df / 2))
    return scale[..., None] * jax.random.normal(normal_key, (*df.shape, dimension), df.dtype)


class Heavy(NamedTuple):
    """A multivariate t, mixed with a little t(3) so that its weights stay bounded whatever it misses."""

    dimension: int

    @property
    def df(self) -> float:
        # At a fixed df the radius of a t strays ever further from a normal's as the dimension grows.
        return 20.0 + 8.0 * self.dimension

    def draw(self, key: Array, count: int, dtype: Any) -> Array:
        part_key, draw_key = jax.random.split(key)
        defensive = jax.random.uniform(part_key, (count,), dtype) < DEFENCE
        return student_draw(draw_key, jnp.where(defensive, DEFENCE_DF, self.df).astype(dtype), self.dimension)

    def log_prob(self, squared_norm: Array) -> Array:
        return jnp.logaddexp(
            math.log1p(-DEFENCE) + student_log_prob(squared_norm, self.dimension, self.df),
            math.log(DEFENCE) + student_log_prob(squared_norm, self.dimension, DEFENCE_DF),
        )
