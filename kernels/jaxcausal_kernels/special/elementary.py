"""Logarithms and polynomials that XLA can vectorise.

On a CPU, XLA computes a float64 logarithm by calling the C library once for each element, which also
keeps the rest of the fused loop scalar. These use only arithmetic and bit operations.
"""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike


def as_float(x: ArrayLike) -> Array:
    """Return x as an array of its own floating type, or of the default one if it has none."""
    return jnp.asarray(x, jnp.result_type(x, float))


def stored(x: Array) -> Array:
    """Return a finite x as a quotient, which XLA keeps in memory. It would repeat cheaper steps in each consumer."""
    return x / (1 + 0 * x)


def polynomial(coefficients: Sequence[float] | Sequence[Array], x: Array) -> Array:
    """Evaluate a polynomial, highest power first, by Horner's rule. `jnp.polyval` makes an unfused loop."""
    value = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        value = value * x + coefficient
    return value


@jax.custom_jvp
def log_given_excess(x: Array, excess: Array) -> Array:
    """Return log x for a positive, finite x, given x - 1 to full relative precision as `excess`.

    With x = 2^e m and m within a factor sqrt(2) of 1, log x = e log 2 + 2 atanh(s), s = (m - 1) / (m + 1).
    Then |s| < 0.172, so the series of atanh gains five bits a term. Other x give finite nonsense.
    """
    digits = jnp.finfo(x.dtype).nmant
    integer = np.dtype(f"int{8 * x.dtype.itemsize}")
    bits = lax.bitcast_convert_type(x, integer)
    exponent = (bits - np.array(math.sqrt(0.5), x.dtype).view(integer)) >> digits
    mantissa = lax.bitcast_convert_type(bits - (exponent << digits), x.dtype)
    excess = jnp.where(exponent == 0, excess, mantissa - 1)
    s = excess / (2 + excess)
    series = polynomial([2 / (2 * k + 1) for k in reversed(range(digits // 5))], s * s)
    # Without AVX-512, only 32-bit integers have a vector conversion to floating point.
    return exponent.astype(jnp.int32).astype(x.dtype) * math.log(2) + s * series


@log_given_excess.defjvp
def _log_given_excess_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return log_given_excess(*primals), tangents[0] / primals[0]


@jax.jit
def log(x: ArrayLike) -> Array:
    """Return log x. Like the rest of XLA's CPU arithmetic, it takes a subnormal number for zero."""
    x = as_float(x)
    return _with_limits(x, log_given_excess(x, x - 1))


@jax.jit
def log1p(x: ArrayLike) -> Array:
    """Return log(1 + x), accurately for small x."""
    x = as_float(x)
    return _with_limits(1 + x, log_given_excess(1 + x, x))


def sinh(x: Array) -> Array:
    """Return sinh x, to an absolute error of one rounding near 0. XLA's own is a scalar loop."""
    growth = jnp.exp(x)
    return (growth - 1 / growth) / 2


def log_sum(terms: Array) -> Array:
    """Return logsumexp over the leading axis. A short one is unrolled, which fuses it into one vectorised loop."""
    if len(terms) > 16:
        return jax.nn.logsumexp(terms, axis=0)
    top = lax.stop_gradient(functools.reduce(jnp.maximum, terms))
    return top + log(sum(jnp.exp(term - top) for term in terms))


def _with_limits(x: Array, log_x: Array) -> Array:
    limit = jnp.where(x > 0, x, jnp.where(x == 0, -jnp.inf, jnp.full_like(x, jnp.nan)))
    return jnp.where((x > 0) & (x < jnp.inf), log_x, limit)
