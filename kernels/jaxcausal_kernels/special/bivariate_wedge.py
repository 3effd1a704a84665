"""The standard normal probability of a wedge that points away from the origin, as a polynomial.

For p, q >= 0 let V(p, q) = Pr(X > p, Y > q X / p), with X and Y independent: the tail of Owen's T function.
With R^2 = p^2 + q^2, tan(angle) = p / q and M the Mills ratio,

    2 pi exp(R^2 / 2) V = integral over (0, angle) of 1 - R cos(a) M(R cos(a)) da.

For p <= q this is t y^2 P(t^2, y), where t = tan(angle / 2), y = 1 / (1 + R / 5), and P is smooth on a rectangle.
P interpolates quadrature at Chebyshev points, on first use. For p > q, V(p, q) = Phi(-p) Phi(-q) - V(q, p), and
the term subtracted is at most half. JAX's `owens_t` evaluates six methods for each element and has no scaled tail.
"""

import math
from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

from jaxcausal_kernels.special.elementary import polynomial

_KNEE = 5.0
_LARGEST_SQUARE = math.tan(math.pi / 8) ** 2
_TERMS_IN_ANGLE = 14
_TERMS_IN_RADIUS = 30


def scaled_wedges(radius: Array, *wedges: tuple[Array, Array, Array]) -> Array:
    """Return exp(R^2 / 2) times the sum of sign(p q) V(|p|, |q|), over wedges with one apex at distance R.

    Each wedge is (p, q, exp(R^2 / 2) Phi(-|p|) Phi(-|q|)). Zero counts as positive.
    """
    growth = 1 + radius / _KNEE
    table = _table(max(float(jnp.finfo(radius.dtype).eps), 1e-13))
    y = 2 / growth - 1
    coefficients = [polynomial(row, y) for row in table]
    total = jnp.zeros_like(radius)
    for p, q, quadrant in wedges:
        a, b = jnp.abs(p), jnp.abs(q)
        t = jnp.minimum(a, b) / (jnp.maximum(a, b) + radius)
        narrow = t * polynomial(coefficients, t * t * (2 / _LARGEST_SQUARE) - 1)
        wedge = jnp.where(a > b, quadrant * growth * growth - narrow, narrow)
        total += jnp.where((p < 0) == (q < 0), wedge, -wedge)
    return total / (growth * growth)


@cache
def _table(tolerance: float) -> list[list[float]]:
    """Return P / (2 pi) as polynomials in 2 y - 1, one for each power of the angle's variable, highest first."""
    v, w = chebyshev.chebpts1(_TERMS_IN_ANGLE), chebyshev.chebpts1(_TERMS_IN_RADIUS)
    t, y = np.sqrt(_LARGEST_SQUARE * (v[:, None] + 1) / 2), (w + 1) / 2
    values = _integral(_KNEE * (1 / y - 1), 2 * np.arctan(t)) / (2 * np.pi * t * y * y)
    series = chebyshev.chebfit(w, chebyshev.chebfit(v, values, len(v) - 1).T, len(w) - 1).T
    needed = np.abs(series) > tolerance * values.min()
    lengths = [max(2, np.flatnonzero(needed[k:].any(axis=0))[-1] + 1) for k in range(len(v)) if needed[k:].any()]
    kept = series[: len(lengths)] * (np.arange(len(w)) < np.array(lengths)[:, None])
    powers = _to_powers(len(lengths)).T @ kept @ _to_powers(len(w))
    return [row[:length][::-1].tolist() for row, length in zip(powers, lengths, strict=True)][::-1]


def _to_powers(count: int) -> np.ndarray:
    """Row k holds the coefficients of the Chebyshev polynomial of degree k, lowest power first."""
    return np.array([np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, count - 1 - k)) for k in range(count)])


def _integral(radius: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """Return the integral above, with 1 - a M(a) as that of r exp(-r^2 / 2 - a r) over r > 0, which cannot cancel."""
    nodes, weights = np.polynomial.legendre.leggauss(20)
    a = (radius[..., None] * np.cos(angle[..., None] * (nodes + 1) / 2))[..., None]
    steps = np.arange(-56, 56) / 16
    r = np.exp(steps + 1 - np.exp(-steps)) / (a + 2)
    return angle * (np.sum(r * r * (1 + np.exp(-steps)) * np.exp(-r * (r / 2 + a)), axis=-1) @ weights) / 32
