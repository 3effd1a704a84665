"""Approximations to a posterior. One is built for each problem, and every sampler starts from it."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.mcmc.heavy import Heavy
from jaxcausal_kernels.mcmc.profile import inverse_root, log_volume, profile_proposal
from jaxcausal_kernels.optimize.maxima import RIVAL_GAP, find_maxima
from jaxcausal_kernels.protocol import Model, Problem


class Proposal(Protocol):
    """A normalised density of theta that is positive everywhere."""

    @property
    def centre(self) -> Array:
        """A point near the highest mode."""

    @property
    def multimodal(self) -> Array:
        """Whether a second mode holds a share of the mass worth telling the user of."""

    def draw(self, key: Array, count: int) -> tuple[Array, Array]:
        """Points, (count, size), and their log densities."""

    def log_prob(self, theta: Array) -> Array: ...


class ModeMixture(NamedTuple):
    """A heavy-tailed law at each mode, the highest first."""

    log_shares: Array
    modes: Array
    roots: Array  # Cholesky factors of the curvature at each
    multimodal: Array

    @property
    def centre(self) -> Array:
        return self.modes[0]

    def draw(self, key: Array, count: int) -> tuple[Array, Array]:
        mode_key, white_key = jax.random.split(key)
        white = Heavy(self.modes.shape[1]).draw(white_key, count, self.modes.dtype)
        points = self.modes + jnp.einsum("kpq,nq->nkp", jax.vmap(inverse_root)(self.roots), white)
        theta = points[jnp.arange(count), jax.random.categorical(mode_key, self.log_shares, shape=(count,))]
        return theta, jax.vmap(self.log_prob)(theta)

    def log_prob(self, theta: Array) -> Array:
        white = jnp.einsum("kp,kpq->kq", theta - self.modes, self.roots)
        each = Heavy(theta.size).log_prob(jnp.sum(white**2, axis=1)) + jax.vmap(log_volume)(self.roots)
        return jax.nn.logsumexp(self.log_shares + each)


def mode_mixture(model: Model, problem: Problem) -> ModeMixture:
    """Find the modes, and weigh each by its Laplace estimate of mass, flattened."""
    peaks, distinct, _ = find_maxima(model, problem)
    mass = peaks.value - jax.vmap(log_volume)(peaks.root)
    mass = jnp.where(distinct.at[0].set(True), mass, -jnp.inf)
    multimodal = jnp.sum(mass > jnp.max(mass) - RIVAL_GAP) > 1
    return ModeMixture(jax.nn.log_softmax(0.8 * mass), peaks.theta, peaks.root, multimodal)


def approximate(model: Model, problem: Problem) -> Proposal:
    """The profile proposal, or for a model with nothing to profile, a mixture at its modes."""
    return profile_proposal(model, problem) if model.profiled else mode_mixture(model, problem)
