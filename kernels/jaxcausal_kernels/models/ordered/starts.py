"""Moment estimates of everything else, given the correlations: starts for Newton's method."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve

from jaxcausal_kernels.models.ordered.data import Data
from jaxcausal_kernels.models.ordered.layout import ErrorLaw, Layout, Parameters
from jaxcausal_kernels.special import inverse_mills, ndtri, normal_log_pdf

START_NU = 15.0


def conditional_starts(layout: Layout, data: Data, rho: Array) -> Parameters:
    """Normal-error estimates for each row of `rho`, (starts, 2).

    Within an arm, take the latent outcome to be standard normal. Its cutpoints are then normal quantiles, and its
    regression is that of the categories' normal scores, divided by their variance. With m = E[u | D], it has mean
    x'beta + rho sigma m and variance sigma^2 (1 - rho^2 m (m + w'gamma)), and least squares solves both.
    """
    gamma = data.probit.coefficients
    index, sign = gamma @ data.w, 2 * data.d - 1
    mills = sign * inverse_mills(sign * index)
    # Half a row in each category keeps the starts finite where one is empty.
    shares = (data.counts + 0.5) / jnp.sum(data.counts + 0.5, axis=1, keepdims=True)
    cuts = ndtri(jnp.cumsum(shares, axis=1)[:, :-1])
    scores = -jnp.diff(jnp.pad(jnp.exp(normal_log_pdf(cuts)), ((0, 0), (1, 1)))) / shares
    scores /= jnp.sum(shares * scores**2, axis=1, keepdims=True)
    arms = jnp.stack([1 - data.d, data.d])
    score = jnp.sum(arms * (scores @ (data.y == np.arange(layout.categories)[:, None])), axis=0)
    x = -data.edge[: sum(layout.columns[1:])]
    targets = jnp.concatenate([(score - cuts[:, 0] @ arms)[None], arms * mills])
    gram = (x * data.weight) @ x.T + 0.1 * jnp.eye(len(x), dtype=x.dtype)
    slopes = solve(gram, (x * data.weight) @ targets.T, assume_a="pos")
    fitted = slopes.T @ x
    averages = arms * data.weight / (arms @ data.weight + 1e-6)[:, None]
    variance = jnp.maximum(1 - averages @ (fitted[0] + cuts[:, 0] @ arms) ** 2, 0.1)
    residuals = targets - fitted
    shrinkage = averages @ (mills * (mills + index)) + jnp.sum(averages * residuals[1:] ** 2, axis=1)
    cross = jnp.sum(averages * residuals[1:] * residuals[0], axis=1)

    def start(rho: Array) -> Parameters:
        kept = jnp.maximum(1 - rho**2 * shrinkage, 0.1)
        sigma = (jnp.sqrt((rho * cross) ** 2 + kept * variance) - rho * cross) / kept
        beta0, beta1 = jnp.split(slopes[:, 0] - slopes[:, 1:] @ (rho * sigma), [layout.columns[1]])
        ones = jnp.ones((2, layout.components), rho.dtype)
        law = ErrorLaw(rho[:, None] * ones, ones, ones[0] / layout.components, jnp.asarray(START_NU, rho.dtype))
        return Parameters(gamma, (beta0 / sigma[0], beta1 / sigma[1]), jnp.diff(cuts) / sigma[:, None], law)

    return jax.vmap(start)(rho)


def starts(layout: Layout, data: Data, nodes: Array) -> Array:
    """A theta for each row of `nodes`, the values of atanh rho; for a mixture, a spread of them."""
    if layout.components > 1:
        return _mixture_starts(layout, data, nodes)
    rho = jnp.tanh(nodes) if layout.rho is None else jnp.asarray([layout.rho], nodes.dtype)
    return jax.vmap(layout.pack)(conditional_starts(layout, data, rho))


def _mixture_starts(layout: Layout, data: Data, nodes: Array) -> Array:
    """Starts around five pairs of correlations, with the components apart in each of four ways."""
    centres = np.repeat([[0, 0], [0.6, 0.6], [0.6, -0.6], [-0.6, 0.6], [-0.6, -0.6]], 4, axis=0)
    if layout.rho is not None:
        centres = np.tile(layout.rho, (4, 1))
    # Each row holds the directions in which rho_0, rho_1, sigma_0 and sigma_1 rise from one component to the next.
    ways = np.resize([[1, 1, 0, 0], [1, -1, 0, 0], [0, 0, 1, 1], [0, 0, 1, -1]], (len(centres), 4))
    steps = jnp.asarray((ways[..., None] + 0.1) * np.linspace(-0.4, 0.4, layout.components), nodes.dtype)
    parameters = conditional_starts(layout, data, jnp.asarray(centres, nodes.dtype))
    law = parameters.law._replace(
        rho=jnp.tanh(jnp.arctanh(parameters.law.rho) + steps[:, :2]), sigma=jnp.exp(steps[:, 2:])
    )
    return jax.vmap(layout.pack)(parameters._replace(law=law))
