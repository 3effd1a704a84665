"""Moment estimates of everything else, given the correlations: starts for Newton's method."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve

from jaxcausal_kernels.models.roy.data import Data
from jaxcausal_kernels.models.roy.layout import Layout, Parameters
from jaxcausal_kernels.special import inverse_mills

START_NU = 15.0


def conditional_starts(layout: Layout, data: Data, nodes: Array) -> Array:
    """A theta for each row of `nodes`, the values of the profiled coordinates.

    With m = E[u | D] from the probit, y has mean x'beta + rho sigma m in each arm, and variance
    sigma^2 (1 - rho^2 m (m + w'gamma)). Given rho, least squares solves both.
    """
    gamma = data.probit.coefficients
    index, sign = gamma @ data.w, 2 * data.d - 1
    mills = sign * inverse_mills(sign * index)
    arms = jnp.stack([1 - data.d, data.d])
    targets = jnp.concatenate([data.y[None], arms * mills])
    weighted = data.x * data.weight
    # The small constants here keep the starts finite when a simulated arm is empty.
    gram = weighted @ data.x.T + 1e-6 * jnp.eye(data.x.shape[0], dtype=gamma.dtype)
    slopes = solve(gram, weighted @ targets.T, assume_a="pos")
    residuals = targets - slopes.T @ data.x
    shares = arms * data.weight / (arms @ data.weight + 1e-6)[:, None]
    variance = shares @ residuals[0] ** 2
    variance = jnp.where(arms @ data.weight > data.x0.shape[0], variance + 1e-12, 1)
    shrinkage = shares @ (mills * (mills + index)) + jnp.sum(shares * residuals[1:] ** 2, axis=1)
    cross = jnp.sum(shares * residuals[1:] * residuals[0], axis=1)

    def start(node: Array) -> Array:
        rest = jnp.concatenate([jnp.ones(2, node.dtype), node, jnp.zeros(1, node.dtype)])
        slope = layout.scales(rest).slope
        rho = slope * jax.lax.rsqrt(1 + slope**2)
        kept = jnp.maximum(1 - rho**2 * shrinkage, 0.1)
        sigma = (jnp.sqrt((rho * cross) ** 2 + kept * variance) - rho * cross) / kept
        beta = slopes[:, 0] - slopes[:, 1:] @ (rho * sigma)
        return layout.pack(Parameters(gamma, beta, sigma, rho, jnp.asarray(START_NU, node.dtype)))

    return jax.vmap(start)(nodes)
