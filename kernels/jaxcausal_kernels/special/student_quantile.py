"""The quantile function of Student's t law, which JAX lacks."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcausal_kernels.special.elementary import log
from jaxcausal_kernels.special.student import (
    derivative_in_nu,
    log_peak,
    promote,
    t_log_cdf,
    t_log_pdf,
    with_partials,
)
from jaxcausal_kernels.special.student_tail import scaled_tail

_NEWTON_STEPS = 4


@jax.jit
def t_quantile(p: ArrayLike, nu: ArrayLike) -> Array:
    """Return the x with T_nu(x) = p, where T_nu is the cdf of Student's t. It is differentiable in p and nu.

    Parameters
    ----------
    p
        A probability, or an array of them.
    nu
        The degrees of freedom, at least 1.

    Examples
    --------
    >>> from jaxcausal.kernels import t_quantile
    >>> print(f"{t_quantile(0.975, 10.0):.4f}")
    2.2281
    """
    p, nu = promote(p, nu)
    x = _lower_quantile(log(jnp.where(p < 0.5, p, 1 - p)), nu)
    return jnp.where(p < 0.5, x, -x)


@jax.jit
def t_quantile_exp(log_p: ArrayLike, nu: ArrayLike) -> Array:
    """Return the x with log T_nu(x) = log_p, even where p itself would underflow or round to 1."""
    log_p, nu = promote(log_p, nu)
    left = log_p < -math.log(2)
    x = _lower_quantile(jnp.where(left, log_p, log(-jnp.expm1(log_p))), nu)
    return jnp.where(left, x, -x)


def _solve(log_p: Array, nu: Array) -> Array:
    """Solve log T_nu(x) = log_p <= log(1/2) by Newton's method in z = sqrt(nu log(1 + x^2 / nu)).

    On that scale the tail is exp(-z^2 / 2) times a slowly varying factor, for every nu. So one start
    and one number of steps suit all cases, where Newton's method in x crawls along a heavy tail.
    """
    peak = jnp.exp(log_peak(nu))
    # Here |x| is about to overflow.
    largest = jnp.sqrt(nu * (2 * math.log(float(jnp.finfo(nu.dtype).max) / 16) - jnp.log(nu)))

    def magnitude(z: Array) -> tuple[Array, Array]:
        """Return |x| as a product of sqrt(1 + x^2 / nu) and a bounded factor."""
        w = z * z / nu
        return jnp.exp(w / 2), jnp.sqrt(-nu * jnp.expm1(-w))

    def newton_step(_: int, z: Array) -> Array:
        growth, bounded = magnitude(z)
        factor = growth * scaled_tail(growth * bounded, nu)
        inverse_slope = factor / peak * jnp.where(bounded > 0, bounded / z, 1)
        return jnp.clip(z + (log(factor) - z * z / 2 - log_p) * inverse_slope, 0, largest)

    # The start has the right slope at the median and the right growth in the tail.
    depth = jnp.maximum(-math.log(2) - log_p, 0)
    start = depth / (peak + jnp.sqrt(peak * peak + depth / 2))
    z = jax.lax.fori_loop(0, _NEWTON_STEPS, newton_step, jnp.minimum(start, largest))
    growth, bounded = magnitude(z)
    return jnp.where((z >= largest) | (log_p == -jnp.inf), -jnp.inf, -growth * bounded)


def _d_log_p(log_p: Array, nu: Array) -> Array:
    return jnp.exp(log_p - t_log_pdf(_lower_quantile(log_p, nu), nu))


def _d_nu(log_p: Array, nu: Array) -> Array:
    return -derivative_in_nu(t_log_cdf)(_lower_quantile(log_p, nu), nu) * _d_log_p(log_p, nu)


_lower_quantile = with_partials(_solve, _d_log_p, _d_nu)
