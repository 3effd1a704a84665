"""Truncated normal and Student draws, by inverting the cdf on the log scale.

`jax.random.truncated_normal` inverts erf, which rounds to 1 from a bound of 8 (4 in float32). The log cdf
keeps its precision at any depth, and inversion has no rejection loop for a batch to wait on.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcausal_kernels.random.uniform import open_uniform
from jaxcausal_kernels.special import log, log_ndtr, ndtri_exp, t_log_cdf, t_quantile_exp


@jax.jit
def truncated_normal(key: Array, lower: ArrayLike, upper: ArrayLike) -> Array:
    """Draw N(0, 1) restricted to [lower, upper], however far out in a tail that lies.

    The draw solves Phi(x) = Phi(lower) + u (Phi(upper) - Phi(lower)) for a uniform u, on the log scale. It is
    NaN where a bound is NaN or lower > upper.

    Parameters
    ----------
    key
        The random key.
    lower, upper
        The bounds, which may be infinite. There is one draw for each element of their broadcast shape.

    Examples
    --------
    >>> import jax
    >>> import jax.numpy as jnp
    >>> from jaxcausal.kernels import truncated_normal
    >>> draws = truncated_normal(jax.random.key(0), jnp.full(10_000, 50.0), jnp.inf)
    >>> print(f"{draws.mean():.2f}")
    50.02
    """
    return _by_inversion(key, lower, upper, log_ndtr, ndtri_exp)


@jax.jit
def truncated_t(key: Array, nu: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Array:
    """Draw Student's t restricted to [lower, upper], by inverting its cdf as `truncated_normal` does.

    Parameters
    ----------
    key
        The random key.
    nu
        The degrees of freedom: one number, at least 1.
    lower, upper
        The bounds, which may be infinite. There is one draw for each element of their broadcast shape.

    Examples
    --------
    >>> import jax
    >>> import jax.numpy as jnp
    >>> from jaxcausal.kernels import truncated_t
    >>> draws = truncated_t(jax.random.key(0), 4.0, jnp.zeros(10_000), jnp.inf)
    >>> print(f"{draws.mean():.1f}")
    1.0
    """
    nu = jnp.asarray(nu, jnp.result_type(lower, upper, float))
    return _by_inversion(key, lower, upper, lambda x: t_log_cdf(x, nu), lambda p: t_quantile_exp(p, nu))


def _by_inversion(
    key: Array,
    lower: ArrayLike,
    upper: ArrayLike,
    log_cdf: Callable[[Array], Array],
    quantile_exp: Callable[[Array], Array],
) -> Array:
    """Draw from a law that is symmetric about 0, given its log cdf and the inverse of that."""
    dtype = jnp.result_type(lower, upper, float)
    lower, upper = jnp.broadcast_arrays(jnp.asarray(lower, dtype), jnp.asarray(upper, dtype))
    u = open_uniform(key, lower.shape, dtype)
    # Work in the left tail, where the log cdf cannot underflow.
    reflect = lower > -upper
    low, high = jnp.where(reflect, -upper, lower), jnp.where(reflect, -lower, upper)
    log_low, log_high = log_cdf(jnp.stack([low, high]))
    log_ratio = log_low - log_high
    x = quantile_exp(log_high + log(u + (1 - u) * jnp.exp(log_ratio)))
    # Where the cdf barely tells the bounds apart, the density between them is flat.
    flat = log_ratio > -(float(jnp.finfo(dtype).eps) ** 0.5)
    x = jnp.where(flat, low + u * (high - low), x)
    # Where even the log cdf overflows, all the mass is within rounding of the nearer bound.
    x = jnp.where(log_high == -jnp.inf, high, jnp.clip(x, low, high))
    return jnp.where(lower <= upper, jnp.where(reflect, -x, x), jnp.nan)
