"""Nandram and Chen's (1996) coordinates: each arm's equation divided by its top cutpoint.

The inner gaps then sum to 1, and the outcomes' variances are free. A full covariance matrix needs the correlation
of the two outcomes, which the likelihood lacks. It is carried as `partial` = corr(e_0, e_1 | u), whose range is
(-1, 1) whatever rho_0 and rho_1 are.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.models.ordered.layout import ErrorLaw, Layout, Parameters


class Rescaled(NamedTuple):
    coefficients: Array
    gaps: Array  # (2, categories - 2); each row sums to 1
    covariances: Array  # (components, 3, 3), of (u, e_0, e_1)
    weights: Array
    nu: Array | None

    @property
    def tops(self) -> Array:
        """Each arm's top cutpoint, on the scale where its error has unit variance."""
        return (self.weights @ jnp.diagonal(self.covariances, axis1=1, axis2=2)[:, 1:]) ** -0.5


def cross_correlation(rho: Array, partial: Array | float) -> Array:
    """corr(e_0, e_1), from (rho_0, rho_1) along the leading axis."""
    return rho[0] * rho[1] + partial * jnp.sqrt((1 - rho[0] ** 2) * (1 - rho[1] ** 2))


def coefficient_scales(layout: Layout, tops: Array) -> Array:
    """What rescaling divides each coefficient by."""
    return jnp.concatenate([jnp.ones_like(tops[:1]), tops])[np.repeat(np.arange(3), layout.columns)]


def rescale(layout: Layout, parameters: Parameters, partial: Array) -> Rescaled:
    rho, sigma, weights, nu = parameters.law
    tops = jnp.sum(parameters.gaps, axis=1)
    one, cross = jnp.ones_like(weights), cross_correlation(rho, partial)
    correlations = jnp.array([[one, rho[0], rho[1]], [rho[0], one, cross], [rho[1], cross, one]])
    scales = jnp.vstack([one, sigma / tops[:, None]])
    covariances = jnp.moveaxis(correlations * scales * scales[:, None], -1, 0)
    coefficients = parameters.coefficients / coefficient_scales(layout, tops)
    return Rescaled(coefficients, parameters.gaps / tops[:, None], covariances, weights, nu)


def restore(layout: Layout, rescaled: Rescaled) -> tuple[Parameters, Array]:
    """The inverse of `rescale`."""
    covariances, tops = rescaled.covariances, rescaled.tops
    scales = jnp.sqrt(jnp.stack([covariances[:, 1, 1], covariances[:, 2, 2]]))
    rho = covariances[:, 0, 1:].T / scales
    cross = covariances[:, 1, 2] / (scales[0] * scales[1])
    partial = (cross - rho[0] * rho[1]) / jnp.sqrt((1 - rho[0] ** 2) * (1 - rho[1] ** 2))
    gamma, beta0, beta1 = jnp.split(
        rescaled.coefficients * coefficient_scales(layout, tops), np.cumsum(layout.columns[:2])
    )
    law = ErrorLaw(rho, scales * tops[:, None], rescaled.weights, rescaled.nu)
    return Parameters(gamma, (beta0, beta1), rescaled.gaps * tops[:, None], law), partial


def log_jacobian(layout: Layout, parameters: Parameters) -> Array:
    """log |d rescaled / d(theta, partial)|, with the weights and nu in theta's coordinates on both sides.

    For a mixture it is right up to a constant.
    """
    rho, sigma, _, _ = parameters.law
    log_tops = jnp.log(jnp.sum(parameters.gaps, axis=1))
    powers = np.array(layout.columns[1:], rho.dtype) + layout.categories - 2 + 4 * layout.components
    covariances = jnp.sum(4 * jnp.log(sigma) + 1.5 * jnp.log1p(-(rho**2)))
    return 2 * jnp.log(2) + covariances + jnp.sum(jnp.log(parameters.gaps)) - powers @ log_tops
