"""From Kendall's tau to each family's theta. Frank's and Joe's have no closed form, so all come from one polynomial."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxcausal_kernels.models.selection.copulas.families import FAMILIES
from jaxcausal_kernels.special.elementary import polynomial

DEGREE = 24
INDEPENDENT = np.array([name in ("gumbel", "joe") for name in FAMILIES], float)
"""Each family's theta where tau is 0."""


def _frank_tau(theta: float) -> float:
    """Return 1 - 4 (1 - D(theta)) / theta, where D is Debye's first function."""
    if theta < 0.1:
        return theta / 9 - theta**3 / 900 + theta**5 / 52920
    return 1 - 4 / theta + 4 * scipy.special.spence(np.exp(-theta)) / theta**2


def _joe_tau(theta: float) -> float:
    """Return 1 - 2 (psi(1 + 2 / theta) - psi(2)) / (2 - theta), with the difference as an integral."""
    nodes, weights = scipy.special.roots_sh_legendre(16)
    return 1 - 2 / theta * weights @ scipy.special.zeta(2, 2 + (2 / theta - 1) * nodes)


def exact_theta(name: str, tau: float) -> float:
    """Return the theta of a family whose tau is between 0 and 1."""
    odds = tau / (1 - tau)
    if name in ("frank", "joe"):
        tau_of, least = (_frank_tau, 0) if name == "frank" else (_joe_tau, 1)
        return scipy.optimize.brentq(lambda theta: tau_of(theta) - tau, least + odds, least + 10 * odds, xtol=1e-15)
    return {"gaussian": np.tan(np.pi * tau / 2), "clayton": 2 * odds, "gumbel": 1 + odds}[name]


@functools.cache
def _coefficients() -> np.ndarray:
    """Return each family's (theta - theta at independence) (1 - tau) / tau, as a polynomial in 2 tau - 1."""
    nodes = np.polynomial.chebyshev.chebpts1(DEGREE + 1)
    taus = (1 + nodes) / 2
    thetas = np.array([[exact_theta(name, tau) for tau in taus] for name in FAMILIES])
    return np.polyfit(nodes, ((thetas - INDEPENDENT[:, None]) * (1 - taus) / taus).T, DEGREE).T


@jax.custom_jvp
def _horner(coefficients: Array, x: Array) -> Array:
    return polynomial(list(coefficients), x)


@_horner.defjvp
def _horner_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """The derivative is one more polynomial, which is far less to compile than that of each step."""
    coefficients, x = primals
    slopes = coefficients[:-1] * np.arange(len(coefficients) - 1, 0, -1, dtype=x.dtype)[:, None]
    return _horner(coefficients, x), _horner(slopes, x) * tangents[1]


@jax.jit
def theta_of(places: Array, tau: Array) -> Array:
    """Return theta for a vector of families, by their places in `FAMILIES`, and of taus between 0 and 1."""
    coefficients, least = (jnp.asarray(table, tau.dtype)[places] for table in (_coefficients(), INDEPENDENT))
    return (least * (1 - tau) + tau * _horner(coefficients.T, 2 * tau - 1)) / (1 - tau)
