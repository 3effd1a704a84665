"""What the estimates are computed from: weights under a proposal, and Chib's identity."""

from jax import Array

from jaxcausal_kernels.core.batching import in_turn
from jaxcausal_kernels.core.protocol import Model
from jaxcausal_kernels.evidence.estimates import Fitted, LogMean, Ordinate
from jaxcausal_kernels.mcmc.adaptation import fit_to_draws
from jaxcausal_kernels.mcmc.driver import Job
from jaxcausal_kernels.mcmc.independence import log_densities
from jaxcausal_kernels.mcmc.proposals import ModeMixture
from jaxcausal_kernels.mcmc.skewed import SkewedMixture, unskewed


def thinned(theta: Array, draws: int) -> Array:
    """At most `draws` evenly spaced draws of each chain."""
    return theta[:, :: -(-theta.shape[1] // draws)]


def weigh_posterior(model: Model, job: Job, theta: Array) -> tuple[Job, Array]:
    """The job with the best proposal that posterior draws allow, and the log weights of those draws under it.

    A mixture at the modes is refitted to the first half of each chain, and only the second half is weighed:
    draws that a proposal was fitted to would look too good under it.
    """
    proposal = job.proposal
    if isinstance(proposal, SkewedMixture | ModeMixture):
        half = theta.shape[1] // 2
        proposal = fit_to_draws(unskewed(proposal), theta[:, :half].reshape(-1, model.size))
        if isinstance(job.proposal, SkewedMixture):
            proposal = job.proposal._replace(mixture=proposal, share=job.proposal.share / 2)
        theta = theta[:, half:]
    flat = theta.reshape(-1, model.size)
    log_weight = log_densities(model, flat, job.problem) - in_turn(proposal.log_prob, flat, 1024)
    return job._replace(proposal=proposal), log_weight.reshape(theta.shape[:2])


def chib(model: Fitted, ordinate: Ordinate[Fitted], job: Job, theta: Array) -> LogMean:
    """Chib's (1995) identity, likelihood times prior over posterior, at the approximation's centre."""
    star = job.proposal.centre
    posterior = ordinate(model, job, theta, star)
    return LogMean(model.log_density(star, job.problem) - posterior.value, posterior.variance)
