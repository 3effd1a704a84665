"""Approximations to a posterior. One is built for each problem, and every sampler starts from it."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jaxcausal_kernels.mcmc.heavy import heavy, heavy_log_prob, heavy_uniforms
from jaxcausal_kernels.mcmc.profile import inverse_root, log_volume, profile_proposal
from jaxcausal_kernels.optimize.maxima import RIVAL_GAP, find_maxima
from jaxcausal_kernels.protocol import Model, Problem
from jaxcausal_kernels.random.uniform import open_uniform


class Law(Protocol):
    """A normalised density that is positive everywhere, drawn from by transforming uniform variates."""

    @property
    def uniforms(self) -> int:
        """How many uniforms one point takes."""

    def place(self, uniform: Array) -> tuple[Array, Array]:
        """A point for each row of uniforms, and the log density there."""

    def log_prob(self, theta: Array) -> Array: ...


class Proposal(Law, Protocol):
    """A law of theta that is close to the posterior."""

    @property
    def centre(self) -> Array:
        """A point near the highest mode."""

    @property
    def multimodal(self) -> Array:
        """Whether a second mode holds a share of the mass worth telling the user of."""


def draw(key: Array, law: Law, count: int, dtype: DTypeLike) -> tuple[Array, Array, Array]:
    """Points from a law, their log densities, and a spare uniform for the decision on each."""
    uniform = open_uniform(key, (count, law.uniforms + 1), dtype)
    return *law.place(uniform[:, 1:]), uniform[:, 0]


class ModeMixture(NamedTuple):
    """A heavy-tailed law at each mode, the highest first."""

    log_shares: Array
    modes: Array
    roots: Array  # Cholesky factors of the curvature at each
    multimodal: Array

    @property
    def centre(self) -> Array:
        return self.modes[0]

    @property
    def uniforms(self) -> int:
        return 1 + heavy_uniforms(self.modes.shape[1])

    def place(self, uniform: Array) -> tuple[Array, Array]:
        points = self.modes + jnp.einsum("kpq,nq->nkp", jax.vmap(inverse_root)(self.roots), heavy(uniform[:, 1:]))
        cumulative = jnp.cumsum(jnp.exp(self.log_shares))
        theta = points[jnp.arange(len(points)), jnp.sum(uniform[:, :1] * cumulative[-1] > cumulative, axis=1)]
        return theta, jax.vmap(self.log_prob)(theta)

    def log_prob(self, theta: Array) -> Array:
        white = jnp.einsum("kp,kpq->kq", theta - self.modes, self.roots)
        each = heavy_log_prob(jnp.sum(white**2, axis=1), theta.size) + jax.vmap(log_volume)(self.roots)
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
