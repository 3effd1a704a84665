"""Uniform draws that are safe to pass to a logarithm or a quantile function."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike


def open_uniform(key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Draw on (0, 1), at the midpoints of the cells whose left ends `jax.random.uniform` returns."""
    # The maximum changes nothing, but stops XLA from folding the half cell into another constant.
    return jnp.maximum(jax.random.uniform(key, shape, dtype), 0) + jnp.finfo(dtype).eps / 2
