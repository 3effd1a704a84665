"""Nandram and Chen's (1996) coordinates: each arm's equation divided by its top cutpoint.

The inner gaps then sum to 1, and the outcomes' variances are free. A full covariance matrix needs the correlation
of the two outcomes, which the likelihood lacks. It is carried as `partial` = corr(e_0, e_1 | u), whose range is
(-1, 1) whatever rho_0 and rho_1 are.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.coefficients import Coefficients
from jaxcausal_kernels.core.layout import NOTHING, Layout
from jaxcausal_kernels.models.selection.ordinal.effects import error_law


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


def columns(layout: Layout) -> list[int]:
    """The number of coefficients of the treatment equation, and of each arm's."""
    return [each.columns for name in ("gamma", "beta") for each in layout.block(name, Coefficients).equations]


def coefficient_scales(layout: Layout, tops: Array, known: Arrays = NOTHING) -> Array:
    """What rescaling divides each coefficient by. Padding stays as it is, so that it is independent of all else."""
    treatment, *arms = columns(layout)
    scales, mask = tops[np.repeat(np.arange(2), arms)], layout.block("beta", Coefficients).mask(known)
    return jnp.concatenate([jnp.ones(treatment, tops.dtype), scales if mask is None else jnp.where(mask, scales, 1)])


def rescale(layout: Layout, parameters: Arrays, partial: Array) -> Rescaled:
    rho, sigma, weights, nu = error_law(parameters)
    tops = jnp.sum(parameters.gaps, axis=1)
    one, cross = jnp.ones_like(weights), cross_correlation(rho, partial)
    correlations = jnp.array([[one, rho[0], rho[1]], [rho[0], one, cross], [rho[1], cross, one]])
    scales = jnp.vstack([one, sigma / tops[:, None]])
    covariances = jnp.moveaxis(correlations * scales * scales[:, None], -1, 0)
    coefficients = jnp.concatenate([parameters.gamma, parameters.beta]) / coefficient_scales(layout, tops, parameters)
    return Rescaled(coefficients, parameters.gaps / tops[:, None], covariances, weights, nu)


def restore(layout: Layout, rescaled: Rescaled, known: Arrays = NOTHING) -> tuple[Arrays, Array]:
    """The inverse of `rescale`."""
    covariances, tops = rescaled.covariances, rescaled.tops
    scales = jnp.sqrt(jnp.stack([covariances[:, 1, 1], covariances[:, 2, 2]]))
    rho = covariances[:, 0, 1:].T / scales
    cross = covariances[:, 1, 2] / (scales[0] * scales[1])
    partial = (cross - rho[0] * rho[1]) / jnp.sqrt((1 - rho[0] ** 2) * (1 - rho[1] ** 2))
    gamma, beta = jnp.split(rescaled.coefficients * coefficient_scales(layout, tops, known), columns(layout)[:1])
    errors = {"rho": rho, "sigma": scales * tops[:, None], "weights": rescaled.weights}
    parameters = Arrays(errors, gamma=gamma, beta=beta, gaps=rescaled.gaps * tops[:, None])
    return parameters if rescaled.nu is None else parameters.replace(nu=rescaled.nu), partial


def log_jacobian(layout: Layout, parameters: Arrays) -> Array:
    """log |d rescaled / d(parameters, partial)|, with the weights and nu the same on both sides.

    A mixture's sigmas are taken as the contrasts of their logarithms.
    """
    rho, sigma, weights, _ = error_law(parameters)
    tops, count = jnp.sum(parameters.gaps, axis=1), weights.size
    coefficients = jnp.sum(jnp.log(coefficient_scales(layout, tops, parameters)))
    errors = jnp.sum(4 * jnp.log(sigma) + jnp.log1p(-(rho**2)) / 2) + count * math.log(4) + math.log(count)
    return errors - coefficients - (parameters.gaps.shape[1] + 4 * count) * jnp.sum(jnp.log(tops))
