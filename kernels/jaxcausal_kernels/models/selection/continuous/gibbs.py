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

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.layout import Prior
from jaxcausal_kernels.core.precision import accurate_sum, cross
from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.mcmc.proposals import Proposal
from jaxcausal_kernels.mcmc.sampler import MoveInfo, SweepSampler
from jaxcausal_kernels.mcmc.tailored import tailor, tailored_move
from jaxcausal_kernels.models.selection.continuous import augmented
from jaxcausal_kernels.models.selection.continuous.augmented import Latents
from jaxcausal_kernels.models.selection.model import Selection
from jaxcausal_kernels.special import log

Likelihood = Callable[[Array], Array]


def coefficient_scales(model: Selection, parameters: Arrays, rest: Array) -> Array:
    """Return what theta divides each entry of beta by, where the errors have the coordinates `rest`."""
    beta = model.outcome.beta
    if beta.per is None:
        return jnp.ones_like(parameters.beta)
    return beta.multiplier(beta.per.constrain(model.coordinates(rest, parameters, model.coefficients)), parameters)


def with_errors(model: Selection, parameters: Arrays, rest: Array) -> Array:
    """The theta that has these coefficients, and the error coordinates `rest`."""
    return jnp.concatenate([parameters.gamma, parameters.beta / coefficient_scales(model, parameters, rest), rest])


def error_density(model: Selection, parameters: Arrays, likelihood: Likelihood, prior: Prior) -> Likelihood:
    """The log joint density of (gamma, beta, rest) as a function of `rest`, for a likelihood of theta."""

    def log_density(rest: Array) -> Array:
        theta = with_errors(model, parameters, rest)
        # The block holds beta fixed, not beta / sigma, so that part of theta's Jacobian comes out.
        jacobian = jnp.sum(jnp.log(coefficient_scales(model, parameters, rest)))
        return likelihood(theta) + model.log_prior(theta, prior) - jacobian

    return log_density


def update_errors(
    key: Array, model: Selection, theta: Array, likelihood: Likelihood, prior: Prior, start: Array
) -> tuple[Arrays, MoveInfo]:
    """Move (sigma, rho, nu) by a tailored step. Its search begins at `start`, which is free of their values."""
    parameters = model.unpack(theta, prior.known)
    log_density = error_density(model, parameters, likelihood, prior)
    proposal = tailor(log_density, start[model.coefficients :])
    rest, info = tailored_move(key, theta[model.coefficients :], log_density, proposal)
    return model.unpack(with_errors(model, parameters, rest), prior.known), info


def augmented_likelihood(model: Selection, theta: Array, data: Arrays, latents: Latents) -> Likelihood:
    """The likelihood of the latents, as a function of a theta with this one's coefficients."""
    errors = latents.z - augmented.means(model, model.unpack(theta, data), data)
    squares, count = cross(errors * data.weight * latents.precision, errors), jnp.sum(data.weight, dtype=theta.dtype)
    spread = accurate_sum(log(latents.precision) - latents.precision, data.weight)

    def likelihood(theta: Array) -> Array:
        parameters = model.unpack(theta, data)
        inverse, log_determinant = augmented.inverse_covariance(model, parameters)
        value = (count * log_determinant - jnp.sum(inverse * squares)) / 2
        if "nu" not in parameters:
            return value
        half = parameters.nu / 2
        return value + count * (half * jnp.log(half) - gammaln(half)) + half * spread

    return likelihood


@dataclass(frozen=True)
class Reduced(SweepSampler):
    """The error parameters move with every latent variable integrated out."""

    model: Selection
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

    model: Selection
    name: ClassVar[str] = "full"

    def start(self, key: Array, theta: Array, problem: Problem) -> FullState:
        parameters = self.model.unpack(theta, problem.data)
        return FullState(theta, augmented.draw_latents(key, self.model, parameters, problem.working.data))

    def likelihood(self, state: FullState, data: Arrays) -> Likelihood:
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
