"""Algorithm 1 of Chib and Hamilton (2000), with reduced and with full blocking.

As printed, the reduced sampler draws D* given the old counterfactual, although the step before it has
integrated that out, and so it misses the posterior. Here all latents are drawn afresh after that step.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxcausal_kernels.mcmc.proposals import Proposal
from jaxcausal_kernels.mcmc.sampler import MoveInfo, SweepSampler
from jaxcausal_kernels.mcmc.tailored import tailor, tailored_move
from jaxcausal_kernels.models.roy import augmented
from jaxcausal_kernels.models.roy.augmented import Latents
from jaxcausal_kernels.models.roy.data import Data
from jaxcausal_kernels.models.roy.layout import Parameters
from jaxcausal_kernels.models.roy.model import Roy
from jaxcausal_kernels.models.roy.prior import Prior
from jaxcausal_kernels.protocol import Problem
from jaxcausal_kernels.special import log

Likelihood = Callable[[Array], Array]


def with_errors(model: Roy, parameters: Parameters, rest: Array) -> Array:
    """The theta that has these coefficients, and the error coordinates `rest`."""
    scale = model.coefficient_scale(1 / model.scales(rest).precision)
    return jnp.concatenate([parameters.gamma, parameters.beta / scale, rest])


def error_density(model: Roy, parameters: Parameters, likelihood: Likelihood, prior: Prior) -> Likelihood:
    """The log joint density of (gamma, beta, rest) as a function of `rest`, for a likelihood of theta."""

    def log_density(rest: Array) -> Array:
        theta = with_errors(model, parameters, rest)
        # The block holds beta fixed, not beta / sigma, so that part of theta's Jacobian comes out.
        jacobian = jnp.sum(jnp.log(model.coefficient_scale(1 / model.scales(rest).precision)))
        return likelihood(theta) + model.log_prior(theta, prior) - jacobian

    return log_density


def update_errors(
    key: Array, model: Roy, theta: Array, likelihood: Likelihood, prior: Prior, start: Array
) -> tuple[Parameters, MoveInfo]:
    """Move (sigma, rho, nu) by a tailored step. Its search begins at `start`, which is free of their values."""
    parameters = model.unpack(theta)
    log_density = error_density(model, parameters, likelihood, prior)
    proposal = tailor(log_density, start[model.coefficients :])
    rest, info = tailored_move(key, theta[model.coefficients :], log_density, proposal)
    return model.unpack(with_errors(model, parameters, rest)), info


def augmented_likelihood(model: Roy, theta: Array, data: Data, latents: Latents) -> Likelihood:
    """The likelihood of the latents, as a function of a theta with this one's coefficients."""
    errors = latents.z - augmented.means(model, model.unpack(theta), data)
    squares, count = (errors * data.weight * latents.precision) @ errors.T, jnp.sum(data.weight)
    spread = (log(latents.precision) - latents.precision) @ data.weight

    def likelihood(theta: Array) -> Array:
        parameters = model.unpack(theta)
        inverse, log_determinant = augmented.inverse_covariance(model, parameters)
        value = (count * log_determinant - jnp.sum(inverse * squares)) / 2
        if parameters.nu is None:
            return value
        half = parameters.nu / 2
        return value + count * (half * jnp.log(half) - gammaln(half)) + half * spread

    return likelihood


@dataclass(frozen=True)
class Reduced(SweepSampler):
    """The error parameters move with every latent variable integrated out."""

    model: Roy
    name: ClassVar[str] = "reduced"

    def start(self, key: Array, theta: Array, problem: Problem) -> Array:
        return theta

    def sweep(self, key: Array, state: Array, problem: Problem, proposal: Proposal) -> tuple[Array, Array, MoveInfo]:
        model, (data, prior, _) = self.model, problem
        error_key, latent_key, coefficient_key = jax.random.split(key, 3)

        def likelihood(theta: Array) -> Array:
            return model.total_log_likelihood(theta, data)

        parameters, info = update_errors(error_key, model, state, likelihood, prior, proposal.centre)
        latents = augmented.draw_latents(latent_key, model, parameters, data)
        parameters = augmented.update_coefficients(
            coefficient_key, model, parameters, data, latents, prior.coefficients
        )
        theta = model.pack(parameters)
        return theta, theta, info


class FullState(NamedTuple):
    theta: Array
    latents: Latents


@dataclass(frozen=True)
class Full(SweepSampler):
    """Every block is drawn given all the others."""

    model: Roy
    name: ClassVar[str] = "full"

    def start(self, key: Array, theta: Array, problem: Problem) -> FullState:
        return FullState(theta, augmented.draw_latents(key, self.model, self.model.unpack(theta), problem.data))

    def likelihood(self, state: FullState, data: Data) -> Likelihood:
        """What the error parameters' step conditions on."""
        return augmented_likelihood(self.model, state.theta, data, state.latents)

    def sweep(
        self, key: Array, state: FullState, problem: Problem, proposal: Proposal
    ) -> tuple[FullState, Array, MoveInfo]:
        model, (data, prior, _) = self.model, problem
        error_key, latent_key, coefficient_key = jax.random.split(key, 3)
        likelihood = self.likelihood(state, data)
        parameters, info = update_errors(error_key, model, state.theta, likelihood, prior, proposal.centre)
        latents = augmented.update_latents(latent_key, model, parameters, data, state.latents)
        parameters = augmented.update_coefficients(
            coefficient_key, model, parameters, data, latents, prior.coefficients
        )
        theta = model.pack(parameters)
        return FullState(theta, latents), theta, info
