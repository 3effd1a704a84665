"""The density and cdf of Student's t law.

JAX has no t cdf. One built on `betainc` runs a continued fraction for each element, has no derivative in
nu, a NaN derivative at 0, and underflows in the tail. This one is a polynomial (see `student_tail`).
nu broadcasts against x, and the functions are fastest when many x share one nu.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from jaxcausal_kernels.special.elementary import log_given_excess, polynomial, stored
from jaxcausal_kernels.special.student_tail import scaled_tail

Elementwise = Callable[[Array, Array], Array]

# Stirling's series for log Gamma(z + 1/2) - log Gamma(z) - log(z) / 2, in odd powers of 1 / z.
_STIRLING = (691 / 180224, -31 / 18432, 17 / 14336, -1 / 640, 1 / 192, -1 / 8)
_STIRLING_FROM = 12


@jax.jit
def t_log_pdf(x: ArrayLike, nu: ArrayLike) -> Array:
    """Return the log density at x, for nu > 0 degrees of freedom. nu = inf gives the normal law."""
    x, nu = promote(x, nu)
    return jnp.where(jnp.isinf(x), -jnp.inf, _log_pdf(x, nu))


@jax.jit
def t_log_cdf(x: ArrayLike, nu: ArrayLike) -> Array:
    """Return log T_nu(x), the log cdf of Student's t, to a relative error near 1e-11 in both tails.

    It is twice differentiable in x and nu, in either mode, though the second derivatives can be NaN once
    x^2 nears overflow (|x| of 1e154, or 1e19 in float32).

    Parameters
    ----------
    x
        A number or an array.
    nu
        The degrees of freedom. Below 1 the result is NaN, and inf gives the normal law.

    Examples
    --------
    >>> from jaxcausal.kernels import t_log_cdf
    >>> print(f"{t_log_cdf(-100.0, 5.0):.4f}")
    -20.7767
    """
    x, nu = promote(x, nu)
    return jnp.where(x == -jnp.inf, x, _log_cdf(x, nu))


def t_cdf(x: ArrayLike, nu: ArrayLike) -> Array:
    """Return T_nu(x), for nu >= 1."""
    return jnp.exp(t_log_cdf(x, nu))


def promote(x: ArrayLike, nu: ArrayLike) -> tuple[Array, Array]:
    """Give x and nu one floating type, and cap nu where the law is normal to working precision."""
    dtype = jnp.result_type(x, nu, float)
    return jnp.asarray(x, dtype), jnp.minimum(jnp.asarray(nu, dtype), float(jnp.finfo(dtype).eps) ** -2)


def log_peak(nu: Array) -> Array:
    """Return the log density at 0. A difference of two `gammaln` would cancel for large nu."""
    shifts = jnp.expand_dims(np.arange(_STIRLING_FROM, dtype=nu.dtype), range(nu.ndim))
    recurrence = jnp.log1p(-jnp.square(1 / (nu[..., None] + 2 * shifts + 1))).sum(axis=-1)
    inverse = 1 / (nu / 2 + _STIRLING_FROM)
    return inverse * polynomial(_STIRLING, inverse * inverse) + (recurrence - math.log(2 * math.pi)) / 2


def with_partials(function: Elementwise, in_x: Elementwise, in_nu: Elementwise) -> Elementwise:
    """Give an elementwise function of (x, nu) its two partial derivatives.

    Each direction of differentiation then costs one product, and not a pass through the polynomial.
    """
    wrapped = jax.custom_jvp(function)

    def rule(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
        terms = [
            partial(*primals) * tangent
            for partial, tangent in zip((in_x, in_nu), tangents, strict=True)
            if not isinstance(tangent, SymbolicZero)
        ]
        return wrapped(*primals), sum(terms[1:], terms[0])

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def derivative_in_nu(function: Elementwise) -> Elementwise:
    """Differentiate an elementwise function of (x, nu) in nu."""
    return lambda x, nu: jax.jvp(lambda nu: function(x, nu), (nu,), (jnp.ones_like(nu),))[1]


def _magnitude(x: Array) -> Array:
    """Return |x|, kept finite, with the right-hand derivative at 0."""
    return jnp.minimum(jnp.where(x < 0, -x, x), float(jnp.finfo(x.dtype).max) / 16)


def _log_kernel(x: Array, nu: Array) -> Array:
    """Return log(1 + x^2 / nu), even where x^2 overflows."""
    ratio = _magnitude(x) * jax.lax.rsqrt(nu)
    huge = ratio > 1 / float(jnp.finfo(x.dtype).eps)
    excess = ratio * jnp.where(huge, 1, ratio)
    # The select carries a NaN past the logarithm's bit operations.
    return jnp.where(huge, 2, jnp.where(ratio >= 0, 1, ratio)) * log_given_excess(1 + excess, excess)


def _log_pdf(x: Array, nu: Array) -> Array:
    return log_peak(nu) - (nu + 1) / 2 * _log_kernel(x, nu)


def _tail_factors(x: Array, nu: Array) -> tuple[Array, Array]:
    """Return (e, R) such that T_nu(-|x|) = exp(e) R."""
    return (1 - nu) / 2 * _log_kernel(x, nu), scaled_tail(_magnitude(x), nu)


def _value(x: Array, nu: Array) -> Array:
    exponent, scaled = _tail_factors(x, nu)
    # One logarithm serves both sides: of the scaled tail on the left, of 1 - tail on the right.
    excess = jnp.where(x < 0, scaled - 1, -jnp.exp(exponent) * scaled)
    logarithm = log_given_excess(jnp.where(x < 0, scaled, 1 + excess), excess)
    return jnp.where(scaled > 0, jnp.where(x < 0, exponent, 0) + logarithm, jnp.nan)


def _d_x(x: Array, nu: Array) -> Array:
    """Return density / cdf, with their common power cancelled on the left."""
    exponent, scaled = _tail_factors(x, nu)
    power, a = jnp.exp(exponent), _magnitude(x)
    cdf = jnp.where(x < 0, scaled, 1 - power * scaled)
    return jnp.exp(log_peak(nu)) * jnp.where(x < 0, 1, power) / (cdf + cdf * a * (a / nu))


def _d_x_x(x: Array, nu: Array) -> Array:
    a, slope = _magnitude(x), _d_x(x, nu)
    score = (nu + 1) * (jnp.where(x < 0, a, -a) / (nu + a * a))
    return slope * (score - slope)


def _d_x_nu(x: Array, nu: Array) -> Array:
    return _d_x(x, nu) * (derivative_in_nu(_log_pdf)(x, nu) - _d_nu(x, nu))


_d_nu = derivative_in_nu(_value)


def _kept(function: Elementwise) -> Elementwise:
    """A Hessian uses these in several directions each, and XLA would repeat their polynomials for all."""
    return lambda x, nu: stored(function(x, nu))


_log_cdf = with_partials(
    _value,
    with_partials(_d_x, _d_x_x, _kept(_d_x_nu)),
    with_partials(_kept(_d_nu), _kept(_d_x_nu), _kept(derivative_in_nu(_d_nu))),
)
