"""The standard normal law."""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr, ndtr, ndtri
from jax.typing import ArrayLike

__all__ = ["inverse_mills", "log_ndtr", "ndtr", "ndtri", "normal_log_pdf"]


def normal_log_pdf(x: ArrayLike) -> Array:
    """Return log phi(x)."""
    return -0.5 * jnp.square(x) - 0.5 * math.log(2 * math.pi)


def inverse_mills(x: ArrayLike) -> Array:
    """Return phi(x) / Phi(x)."""
    return jnp.exp(normal_log_pdf(x) - log_ndtr(x))
