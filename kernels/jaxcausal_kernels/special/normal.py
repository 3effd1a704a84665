"""The standard normal law, from one rational function.

For a >= 0, Laplace's continued fraction for the hazard h(a) = phi(a) / Phi(-a) is

    h = a + g,    g = 1 / (a + j),    j = 2 / (a + k),

and the remainder k(a) ~ 3 / a is close to one rational function on the whole half line. So there is no
branch to evaluate and discard, where JAX's `log_ndtr` computes three, each with a scalar logarithm. The
derivatives h' = h g and h'' = h g^2 j (k - j) are free of the cancellation that ruins them in the tail
when they are formed from phi / Phi.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri
from jax.typing import ArrayLike

from jaxcausal_kernels.special.elementary import as_float, log, log_given_excess, polynomial

__all__ = ["inverse_mills", "log_ndtr", "log_normal_mass", "ndtr", "ndtri", "ndtri_exp", "normal_log_pdf"]

_PEAK = 1 / math.sqrt(2 * math.pi)

# k(a), to a relative error of 1.3e-13, as printed by bench/tools/fit_mills_ratio.py.
_NUMERATOR = (
    3.169102145149681e-06,
    8.166057278381394e-05,
    0.0010800185737474659,
    0.009297835421612003,
    0.05637409829731794,
    0.2459299175790912,
    0.7574622570896015,
    1.526681540450724,
    1.5957691216058738,
)
_DENOMINATOR = (
    1.0563673817164252e-06,
    2.7220190928275882e-05,
    0.00036423166064074184,
    0.003208159258415126,
    0.020210261859752984,
    0.09382942847870872,
    0.32068266165431714,
    0.780858589265791,
    1.240907863289889,
    1.0,
)


def normal_log_pdf(x: ArrayLike) -> Array:
    """Return log phi(x)."""
    return math.log(_PEAK) - 0.5 * jnp.square(as_float(x))


@jax.jit
def log_ndtr(x: ArrayLike) -> Array:
    """Return log Phi(x), to a relative error near 1e-13 in both tails, as are its first two derivatives.

    Parameters
    ----------
    x
        A number or an array.

    Examples
    --------
    >>> from jaxcausal.kernels import log_ndtr
    >>> print(f"{log_ndtr(-40.0):.4f}")
    -804.6084
    """
    return _log_ndtr(as_float(x))


def log_normal_mass(lower: ArrayLike, upper: ArrayLike) -> Array:
    """Return log(Phi(upper) - Phi(lower)). It works from the nearer tail, where the difference does not round to 0.

    Parameters
    ----------
    lower, upper
        The ends of the interval, with lower < upper. They broadcast, and may be infinite.

    Examples
    --------
    >>> from jaxcausal.kernels import log_normal_mass
    >>> print(f"{log_normal_mass(40.0, 41.0):.4f}")
    -804.6084
    """
    lower, upper = as_float(lower), as_float(upper)
    reflect = lower > -upper
    low, high = log_ndtr(jnp.where(reflect, -upper, lower)), log_ndtr(jnp.where(reflect, -lower, upper))
    return high + log(-jnp.expm1(low - high))


@jax.jit
def inverse_mills(x: ArrayLike) -> Array:
    """Return phi(x) / Phi(x), the derivative of `log_ndtr`. It tends to -x on the left and 0 on the right.

    Parameters
    ----------
    x
        A number or an array.

    Examples
    --------
    >>> from jaxcausal.kernels import inverse_mills
    >>> print(f"{inverse_mills(-40.0):.4f}")
    40.0250
    """
    return _inverse_mills(as_float(x))


@jax.jit
def ndtri_exp(log_p: ArrayLike) -> Array:
    """Return the x with log Phi(x) = log_p, even where p itself would underflow or round to 1.

    Parameters
    ----------
    log_p
        The logarithm of a probability: a number or an array, at most 0.

    Examples
    --------
    >>> from jaxcausal.kernels import ndtri_exp
    >>> print(f"{ndtri_exp(-1000.0):.4f}")
    -44.6157
    """
    return _ndtri_exp(as_float(log_p))


def _continued_fraction(x: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Return (p, q, r, s, t) such that at |x|, k = p / q, j = 2 q / r, g = r / s and h = t / s."""
    # Beyond the cap g is lost in the rounding of a + g, and the polynomials would overflow.
    a = jnp.minimum(jnp.where(x < 0, -x, x), _cap(x))
    p, q = polynomial(_NUMERATOR, a), polynomial(_DENOMINATOR, a)
    r = a * q + p
    s = a * r + 2 * q
    return p, q, r, s, a * s + r


def _cap(x: Array) -> float:
    return float(jnp.finfo(x.dtype).eps) ** -0.5


def _scaled_tail(x: Array) -> Array:
    """Return Phi(-|x|) exp(x^2 / 2)."""
    *_, s, t = _continued_fraction(x)
    return _PEAK * s / t


@jax.custom_jvp
def _log_ndtr(x: Array) -> Array:
    exponent, scaled = -0.5 * x * x, _scaled_tail(x)
    # One logarithm serves both sides: of the scaled tail on the left, of 1 - tail on the right.
    excess = jnp.where(x < 0, scaled - 1, -jnp.exp(exponent) * scaled)
    logarithm = log_given_excess(jnp.where(x < 0, scaled, 1 + excess), excess)
    # Ending on a select keeps a following sum from pulling these steps into its own, slower, kernel.
    return jnp.where(x >= 0, logarithm, exponent + logarithm)


@jax.custom_jvp
def _inverse_mills(x: Array) -> Array:
    *_, s, t = _continued_fraction(x)
    density = _PEAK * jnp.exp(-0.5 * x * x)
    ratio = jnp.where(x < 0, t, density * t) / jnp.where(x < 0, s, t - density * s)
    return jnp.where(x < -_cap(x), -x, ratio)


@jax.custom_jvp
def _second_derivative(x: Array) -> Array:
    _, _, r, s, t = _continued_fraction(x)
    mills = _inverse_mills(x)
    return -jnp.where(x < 0, (t / s) * (r / s), mills * (jnp.minimum(x, _cap(x)) + mills))


def _third_derivative(x: Array) -> Array:
    p, q, r, s, t = _continued_fraction(x)
    j, g = 2 * q / r, r / s
    mills = _inverse_mills(x)
    gap = jnp.minimum(x, _cap(x)) + mills
    return jnp.where(x < 0, t / s * g * g * j * (p / q - j), mills * (gap * (gap + mills) - 1))


@jax.custom_jvp
def _ndtri_exp(log_p: Array) -> Array:
    left = log_p < -math.log(2)
    log_tail = jnp.where(left, log_p, log(-jnp.expm1(log_p)))
    # Abramowitz and Stegun's 26.2.23 is within 4.5e-4 of the root.
    radius = math.sqrt(2) * jnp.sqrt(-log_tail)
    capped = jnp.minimum(radius, _cap(radius))
    shift = polynomial((0.010328, 0.802853, 2.515517), capped) / polynomial((0.001308, 0.189269, 1.432788, 1.0), capped)
    a = jnp.abs(capped - shift)
    # Revert the Taylor series of log Phi(-a) about that point, to third order in Newton's step.
    scaled = _scaled_tail(a)
    hazard = _PEAK / scaled
    g = hazard - a
    step = (log_given_excess(scaled, scaled - 1) + 0.5 * (capped - a) * (capped + a)) * scaled / _PEAK
    a += step * (1 - step * (g / 2 - step * (2 * g * g - hazard * g + 1) / 6))
    a = jnp.where(radius > capped, radius, a)
    return jnp.where(left, -a, a)


_log_ndtr.defjvps(lambda tangent, _, x: tangent * _inverse_mills(x))
_inverse_mills.defjvps(lambda tangent, _, x: tangent * _second_derivative(x))
_second_derivative.defjvps(lambda tangent, _, x: tangent * _third_derivative(x))
_ndtri_exp.defjvps(lambda tangent, x, _: tangent / _inverse_mills(x))
