"""The inverse Wishart law of a 3 x 3 covariance matrix, given that its first entry is 1 (Nobile, 2000).

Dividing an unrestricted draw by its first entry gives a different law.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln

from jaxcausal_kernels.random.marsaglia_tsang import gamma


def inverse_and_determinant(matrix: Array) -> tuple[Array, Array]:
    """Invert a symmetric 3 x 3 matrix by cofactors, which compile and differentiate faster than a factorisation."""
    cofactors = jnp.cross(jnp.roll(matrix, -1, 0), jnp.roll(matrix, -2, 0))
    determinant = jnp.sum(cofactors[0] * matrix[0])
    return cofactors / determinant, determinant


class RestrictedInverseWishart(NamedTuple):
    """The density is proportional to |Sigma|^(-(df + 4) / 2) exp(-tr(scale Sigma^-1) / 2), with df > 2."""

    df: Array
    scale: Array

    def log_prob(self, matrix: Array) -> Array:
        """The normalised log density of the five free entries."""
        df, scale = self
        inverse, determinant = inverse_and_determinant(matrix)
        kernel = -(df + 4) / 2 * jnp.log(determinant) - (jnp.sum(scale * inverse) - scale[0, 0]) / 2
        constant = df / 2 * jnp.log(inverse_and_determinant(scale)[1] / 4) - (df - 2) / 2 * jnp.log(scale[0, 0])
        return kernel + constant - gammaln(df / 2) - gammaln((df - 1) / 2) - math.log(2 * math.pi**1.5)

    def draw(self, key: Array) -> Array:
        """Draw W, the covariance of the last two given the first, and then their regression b on it."""
        df, scale = self
        gamma_key, normal_key = jax.random.split(key)
        noise = jax.random.normal(normal_key, (3,), scale.dtype)
        squares = 2 * gamma(gamma_key, (df - np.arange(2, dtype=scale.dtype)) / 2)
        bartlett = jnp.diag(jnp.sqrt(squares)).at[1, 0].set(noise[0])
        factor = jnp.linalg.cholesky(scale)
        root = solve_triangular(bartlett, factor[1:, 1:].T, lower=True).T
        slopes = (factor[:, 0] + jnp.pad(root @ noise[1:], (1, 0))) / factor[0, 0]
        return jnp.outer(slopes, slopes) + jnp.pad(root @ root.T, (1, 0))
