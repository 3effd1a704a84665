"""What the estimates are computed from: weights under a proposal, Chib's identity, and exact likelihoods."""

from typing import Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.evidence.estimates import LogMean, Ordinate, log_means
from jaxcausal_kernels.mcmc.adaptation import fit_to_draws
from jaxcausal_kernels.mcmc.driver import Job
from jaxcausal_kernels.mcmc.independence import log_densities
from jaxcausal_kernels.mcmc.proposals import ModeMixture
from jaxcausal_kernels.protocol import Model, Problem

CORRECTED_DRAWS = 64
"""Of each chain, those at which an exact likelihood is estimated."""


@runtime_checkable
class Approximate(Protocol):
    """A model whose `log_likelihood` approximates an integral that it can also estimate by simulation."""

    def simulated_log_likelihood(self, key: Array, theta: Array, problem: Problem) -> Array:
        """The log of an unbiased estimate of the whole likelihood."""


def thinned(theta: Array, draws: int) -> Array:
    """At most `draws` evenly spaced draws of each chain."""
    return theta[:, :: -(-theta.shape[1] // draws)]


def weigh_posterior(model: Model, job: Job, theta: Array) -> tuple[Job, Array]:
    """The job with the best proposal that posterior draws allow, and the log weights of those draws under it.

    A mixture at the modes is refitted to the first half of each chain, and only the second half is weighed:
    draws that a proposal was fitted to would look too good under it.
    """
    if isinstance(job.proposal, ModeMixture):
        half = theta.shape[1] // 2
        job = job._replace(proposal=fit_to_draws(job.proposal, theta[:, :half].reshape(-1, model.size)))
        theta = theta[:, half:]
    flat = theta.reshape(-1, model.size)
    log_weight = log_densities(model, flat, job.problem) - jax.lax.map(job.proposal.log_prob, flat)
    return job, log_weight.reshape(theta.shape[:2])


def chib(model: Model, ordinate: Ordinate, job: Job, theta: Array) -> LogMean:
    """Chib's (1995) identity, likelihood times prior over posterior, at the approximation's centre."""
    star = job.proposal.centre
    posterior = ordinate(model, job, theta, star)
    return LogMean(model.log_density(star, job.problem) - posterior.value, posterior.variance)


def correction(model: Model, job: Job, theta: Array) -> LogMean:
    """What the exact likelihood adds: the posterior mean of its ratio to the one that the samplers use."""
    assert isinstance(model, Approximate)

    def log_ratio(each: tuple[Array, Array]) -> Array:
        exact = model.simulated_log_likelihood(*each, job.problem)
        return exact - model.total_log_likelihood(each[1], job.problem.data)

    theta = thinned(theta, CORRECTED_DRAWS)
    flat = theta.reshape(-1, model.size)
    ratios = jax.lax.map(log_ratio, (jax.random.split(job.key, len(flat)), flat))
    return log_means((1, jnp.reshape(ratios, theta.shape[:2])))
