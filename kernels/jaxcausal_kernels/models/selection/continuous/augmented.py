"""The conjugate blocks of the Roy model, on data augmented with D*, the counterfactual and a t's weights.

Given its weight lambda, a row's z = (D*, y_0, y_1) is N(mean, Sigma / lambda). Sigma needs the correlation
of the two outcomes, which no posterior here depends on: it is 0 under the disc restriction, and
otherwise rho_0 rho_1, which restricts nothing. Rows of weight 0 are drawn but count for nothing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.coefficients import Coefficients
from jaxcausal_kernels.core.layout import Layout
from jaxcausal_kernels.core.precision import cross, rounded
from jaxcausal_kernels.models.selection.continuous.priors import on_disc
from jaxcausal_kernels.models.selection.outcome import arm_coefficients
from jaxcausal_kernels.priors.coefficients import Gaussian
from jaxcausal_kernels.random import gamma, truncated_normal, truncated_t


class Latents(NamedTuple):
    z: Array  # (3, rows)
    precision: Array  # each row's lambda; 1 for normal errors


def correlation(layout: Layout, rho: Array) -> Array:
    """The correlation matrix of (u, e_0, e_1)."""
    one, outcomes = jnp.ones_like(rho[0]), rho[0] * rho[1] * (not on_disc(layout))
    return jnp.array([[one, rho[0], rho[1]], [rho[0], one, outcomes], [rho[1], outcomes, one]])


def inverse_covariance(layout: Layout, parameters: Arrays) -> tuple[Array, Array]:
    """The inverse of Sigma and its log determinant, by cofactors: a factorisation's Hessian is slow to compile."""
    matrix = correlation(layout, parameters.rho)
    cofactors = jnp.cross(jnp.roll(matrix, -1, 0), jnp.roll(matrix, -2, 0))
    determinant, scale = cofactors[0] @ matrix[0], _scales(parameters)
    return cofactors / determinant / jnp.outer(scale, scale), -jnp.log(determinant * jnp.prod(scale) ** 2)


def _scales(parameters: Arrays) -> Array:
    return jnp.concatenate([jnp.ones_like(parameters.sigma[:1]), parameters.sigma])


def means(layout: Layout, parameters: Arrays, data: Arrays) -> Array:
    """The mean of z, (3, rows)."""
    selection, beta0, beta1 = rounded((parameters.gamma, *arm_coefficients(layout, parameters)), data.y)
    return jnp.stack([selection @ data.w, beta0 @ data.x0, beta1 @ data.x1])


def _side(data: Arrays, centre: Array, spread: Array) -> tuple[Array, Array]:
    """The standardised bounds that keep D* on the side of 0 that the treatment shows."""
    edge = -centre / spread
    return jnp.where(data.d > 0, edge, -jnp.inf), jnp.where(data.d > 0, jnp.inf, edge)


def _conditional(inverse: Array, mean: Array, latents: Latents, entry: int) -> tuple[Array, Array]:
    """The mean and sd of one entry of z given the other two."""
    inverse = rounded(inverse, mean)
    centre = latents.z[entry] - inverse[entry] @ (latents.z - mean) / inverse[entry, entry]
    return centre, jax.lax.rsqrt(inverse[entry, entry] * latents.precision)


def update_counterfactual(key: Array, layout: Layout, parameters: Arrays, data: Arrays, latents: Latents) -> Latents:
    """Draw the unobserved outcome given D* and the observed one. Its old value cancels from the result."""
    inverse, mean = inverse_covariance(layout, parameters)[0], means(layout, parameters, data)
    noise = jax.random.normal(key, data.y.shape, data.y.dtype)
    y0, y1 = (centre + spread * noise for centre, spread in (_conditional(inverse, mean, latents, j) for j in (1, 2)))
    treated = data.d > 0
    return latents._replace(z=jnp.stack([latents.z[0], jnp.where(treated, y0, data.y), jnp.where(treated, data.y, y1)]))


def draw_latents(key: Array, layout: Layout, parameters: Arrays, data: Arrays) -> Latents:
    """A joint draw of all latents that uses none of their old values: D*, then lambda, then the counterfactual."""
    selection_key, precision_key, outcome_key = jax.random.split(key, 3)
    mean, nu, treated = means(layout, parameters, data), rounded(parameters.get("nu"), data.y), data.d > 0
    by_arm = rounded((parameters.rho, parameters.sigma, jnp.sqrt(1 - parameters.rho**2)), data.y)
    rho, sigma, spread = (jnp.where(treated, each[1], each[0]) for each in by_arm)
    residual = (data.y - jnp.where(treated, mean[2], mean[1])) / sigma
    centre = mean[0] + rho * residual
    if nu is None:
        shock, precision = truncated_normal(selection_key, *_side(data, centre, spread)), jnp.ones_like(rho)
    else:
        widening = jnp.sqrt((nu + residual**2) / (nu + 1))
        shock = widening * truncated_t(selection_key, nu + 1, *_side(data, centre, spread * widening))
        precision = 2 * gamma(precision_key, (nu + 2) / 2, rho.shape) / (nu + residual**2 + shock**2)
    z = jnp.stack([centre + spread * shock, data.y, data.y])
    return update_counterfactual(outcome_key, layout, parameters, data, Latents(z, precision))


def update_latents(key: Array, layout: Layout, parameters: Arrays, data: Arrays, latents: Latents) -> Latents:
    """One Gibbs scan of D*, the counterfactual and lambda. It is valid only if no step has integrated them out."""
    selection_key, outcome_key, precision_key = jax.random.split(key, 3)
    inverse, mean = inverse_covariance(layout, parameters)[0], means(layout, parameters, data)
    centre, spread = _conditional(inverse, mean, latents, 0)
    z = latents.z.at[0].set(centre + spread * truncated_normal(selection_key, *_side(data, centre, spread)))
    latents = update_counterfactual(outcome_key, layout, parameters, data, latents._replace(z=z))
    if "nu" not in parameters:
        return latents
    errors, (nu, inverse) = latents.z - mean, rounded((parameters.nu, inverse), mean)
    rate = (nu + jnp.sum(errors * (inverse @ errors), axis=0)) / 2
    return latents._replace(precision=gamma(precision_key, (nu + 3) / 2, rate.shape) / rate)


def coefficient_law(layout: Layout, parameters: Arrays, data: Arrays, latents: Latents, prior: Gaussian) -> Gaussian:
    """The normal law of (gamma, beta) given the augmented data and Sigma."""
    inverse = inverse_covariance(layout, parameters)[0]
    columns = [len(design) for design in (data.w, data.x0, data.x1)]
    designs, equation = jnp.concatenate([data.w, data.x0, data.x1]), np.repeat(np.arange(3), columns)
    weighted = designs * (data.weight * latents.precision)

    def merge(stacked: Array) -> Array:
        """Add the entries of the two arms that stand for one common slope."""
        treatment, arm0, arm1 = jnp.split(stacked, np.cumsum(columns[:2]))
        return jnp.concatenate([treatment, layout.block("beta", Coefficients).stack([arm0, arm1])])

    prior_precision = prior.root.T @ prior.root
    precision = prior_precision + merge(merge(inverse[equation][:, equation] * cross(weighted, designs)).T)
    pull = prior_precision @ prior.mean + merge(jnp.sum(inverse[equation] * cross(weighted, latents.z), axis=1))
    root = jnp.linalg.cholesky(precision, upper=True)
    return Gaussian(cho_solve((root, False), pull), root)


def update_coefficients(
    key: Array, layout: Layout, parameters: Arrays, data: Arrays, latents: Latents, prior: Gaussian
) -> Arrays:
    """Draw (gamma, beta) in one block."""
    drawn = coefficient_law(layout, parameters, data, latents, prior).draw(key)
    return parameters.replace(gamma=drawn[: len(data.w)], beta=drawn[len(data.w) :])
