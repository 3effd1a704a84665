"""Student's t law."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, ndtri
from jax.typing import ArrayLike

_STEPS = np.arange(-36, 37) / 10
_NODES = np.exp(np.pi / 2 * np.sinh(_STEPS))
_WEIGHTS = _NODES * np.pi / 20 * np.cosh(_STEPS)


def t_log_pdf(x: ArrayLike, nu: ArrayLike) -> Array:
    """Return the log density."""
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * jnp.log(jnp.pi * nu)
    return constant - (nu + 1) / 2 * jnp.log1p(jnp.square(x) / nu)


def t_log_cdf(x: ArrayLike, nu: ArrayLike) -> Array:
    """Return the log cdf, by exp-sinh quadrature of the tail."""
    x = jnp.asarray(x)
    a = jnp.where(x < 0, -x, x)[..., None]
    scale = (nu + a * a) / ((nu + 1) * (1 + a))
    terms = t_log_pdf(a + scale * _NODES.astype(x.dtype), nu) + jnp.log(scale * _WEIGHTS.astype(x.dtype))
    log_tail = jax.nn.logsumexp(terms, axis=-1)
    return jnp.where(x < 0, log_tail, jnp.log1p(-jnp.exp(log_tail)))


def t_cdf(x: ArrayLike, nu: ArrayLike) -> Array:
    """Return the cdf."""
    return jnp.exp(t_log_cdf(x, nu))


def t_quantile(p: ArrayLike, nu: ArrayLike) -> Array:
    """Return the quantile, by Newton's method on the log cdf."""
    p = jnp.asarray(p)
    tail = jnp.where(p < 0.5, p, 1 - p)

    def step(_: int, x: Array) -> Array:
        log_cdf = t_log_cdf(x, nu)
        return x - (log_cdf - jnp.log(tail)) * jnp.exp(log_cdf - t_log_pdf(x, nu))

    x = jax.lax.fori_loop(0, 20, step, ndtri(tail))
    return jnp.where(p < 0.5, x, -x)
