"""The Roy posterior's density at one point, in the blocks of the reduced sampler.

It is p(errors | data) p(coefficients | errors, data). Chib and Hamilton smooth the draws for the first factor,
which is biased; here it is the ratio of Chib and Jeliazkov (2001).
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.evidence.estimates import LogMean
from jaxcausal_kernels.evidence.ordinates import Groups, block_ordinate
from jaxcausal_kernels.evidence.weights import thinned
from jaxcausal_kernels.mcmc.blocks import Conditional, Move, tailored
from jaxcausal_kernels.mcmc.driver import Job
from jaxcausal_kernels.models.selection.continuous import augmented
from jaxcausal_kernels.models.selection.continuous.gibbs import error_density, with_errors
from jaxcausal_kernels.models.selection.model import Selection


def reduced_ordinate(model: Selection, job: Job, theta: Array, star: Array) -> LogMean:
    """The log posterior density of theta at `star`, from posterior draws (chains, draws, size)."""
    (data, prior, _), first = job.problem, model.coefficients

    def groups(theta: Array) -> Groups:
        parameters = model.unpack(theta, data)
        return {"errors": theta[first:]}, {"coefficients": jnp.concatenate([parameters.gamma, parameters.beta])}

    def sweep(key: Array, theta: Array, move: Move) -> Array:
        error_key, latent_key, coefficient_key = jax.random.split(key, 3)
        parameters = model.unpack(theta, data)
        log_density = error_density(model, parameters, lambda at: model.total_log_likelihood(at, data), prior)
        rest, _ = move("errors", error_key, theta[first:], tailored(log_density, star[first:]))
        parameters = model.unpack(with_errors(model, parameters, rest), data)
        latents = augmented.draw_latents(latent_key, model, parameters, data)
        law = augmented.coefficient_law(model, parameters, data, latents, prior.coefficients)
        current = jnp.concatenate([parameters.gamma, parameters.beta])
        drawn, _ = move("coefficients", coefficient_key, current, Conditional(law.draw, law.log_prob))
        gamma, beta = jnp.split(drawn, [model.gamma.size])
        return with_errors(model, parameters.replace(gamma=gamma, beta=beta), rest)

    return block_ordinate(job.key, sweep, groups, thinned(theta, theta.shape[1] // 2), star)
