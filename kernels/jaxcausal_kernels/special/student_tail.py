"""The slowly varying factor of Student's tail probability, as a polynomial.

For a >= 0 write T_nu(-a) = (1 + a^2 / nu)^(-(nu - 1) / 2) R(a, nu). R falls from 1/2 like 1 / a whatever
nu is, and is the normal's scaled tail at nu = infinity. So on the compact scales s = a / (a + 2) and
v = 5 / (nu + 3/2) - 1, one polynomial P covers every a >= 0 and nu >= 1:

    R = (1 - s) (1/2 + s P(2 s - 1, v)).

P interpolates quadrature at Chebyshev points, on first use. Collapsing it over v costs one small
product for each nu, and leaves thirty multiplications for each a.
"""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

from jaxcausal_kernels.special.elementary import polynomial

_KNEE = 2.0
_NU_SHIFT = 1.5
_NU_SCALE = 2 * (1 + _NU_SHIFT)
_TERMS_IN_A = 30
_TERMS_IN_NU = 24


def scaled_tail(a: Array, nu: Array) -> Array:
    """Return R(a, nu), or NaN if nu < 1."""
    coefficients = _coefficients(_NU_SCALE / (nu + _NU_SHIFT) - 1, 0)
    s = a / (a + _KNEE)
    # XLA stores the result of a division, but would repeat a product, polynomial and all, for each use.
    return (0.5 + s * polynomial(jnp.unstack(coefficients, axis=-1), 2 * s - 1)) / (1 + a / _KNEE)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _coefficients(v: Array, order: int) -> Array:
    """Return the coefficients of P(., v), highest power first, differentiated `order` times in v."""
    table = chebyshev.chebder(_table(float(jnp.finfo(v.dtype).eps)), order).astype(v.dtype)
    basis = jnp.cos(jnp.arccos(v)[..., None] * np.arange(len(table), dtype=v.dtype))
    return jnp.matmul(basis, table, precision="highest")


@_coefficients.defjvp
def _coefficients_jvp(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # Differentiating through arccos would give NaN at nu = 1.
    return _coefficients(primals[0], order), _coefficients(primals[0], order + 1) * tangents[0][..., None]


@cache
def _table(eps: float) -> np.ndarray:
    """Return P's coefficients: a row for each Chebyshev polynomial in v, a column for each power."""
    t, v = chebyshev.chebpts1(_TERMS_IN_A), chebyshev.chebpts1(_TERMS_IN_NU)
    s, nu = (t + 1) / 2, _NU_SCALE / (v[:, None] + 1) - _NU_SHIFT
    tail = _tail_integral(_KNEE * s / (1 - s), nu) / (2 * _tail_integral(np.zeros(1), nu))
    series = chebyshev.chebfit(v, (tail / (1 - s) - 0.5) / s, _TERMS_IN_NU - 1)
    series = chebyshev.chebfit(t, series.T, _TERMS_IN_A - 1).T
    degree = np.flatnonzero(np.abs(series).max(axis=0) > eps / 4)[-1]
    to_powers = [np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, degree - k)) for k in range(degree + 1)]
    return series[:, : degree + 1] @ np.array(to_powers)[:, ::-1]


def _tail_integral(a: np.ndarray, nu: np.ndarray) -> np.ndarray:
    """Return R up to a factor in nu: the integral over y > 0 of e^-y / sqrt(a^2 + nu (1 - e^(-2 y / nu)))."""
    steps = np.arange(-150, 64) / 32
    y = np.exp(np.pi / 2 * np.sinh(steps))  # the exp-sinh rule absorbs the singularity at a = y = 0
    a, nu = a[..., None], nu[..., None]
    return np.sum(y * np.cosh(steps) * np.exp(-y) / np.sqrt(a * a - nu * np.expm1(-2 * y / nu)), axis=-1)
