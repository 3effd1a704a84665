"""The Roy posterior's density at one point, in the blocks of the reduced sampler.

It is p(errors | data) p(coefficients | errors, data). Chib and Hamilton smooth the draws for the first factor,
which is biased; here it is the ratio of Chib and Jeliazkov (2001). The second is the mean of the coefficients'
normal law over a run that holds the error parameters fixed, and that run also gives the ratio's denominator.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.evidence.estimates import LogMean, log_means
from jaxcausal_kernels.evidence.weights import thinned
from jaxcausal_kernels.mcmc.driver import Job
from jaxcausal_kernels.mcmc.laws import draw
from jaxcausal_kernels.mcmc.tailored import tailor
from jaxcausal_kernels.models.selection.continuous import augmented
from jaxcausal_kernels.models.selection.continuous.gibbs import coefficient_scales, error_density, with_errors
from jaxcausal_kernels.models.selection.model import Selection

WARMUP = 100


def reduced_ordinate(model: Selection, job: Job, theta: Array, star: Array) -> LogMean:
    """The log posterior density of theta at `star`, from posterior draws (chains, draws, size)."""
    data, prior, _ = job.problem
    fixed, target = model.unpack(star, data), star[model.coefficients :]
    theta = thinned(theta, theta.shape[1] // 2)
    chains, draws, _ = theta.shape
    run_key, move_key = jax.random.split(job.key)

    def sweep(parameters: Arrays, key: Array) -> tuple[Arrays, tuple[Array, Array]]:
        latent_key, coefficient_key = jax.random.split(key)
        latents = augmented.draw_latents(latent_key, model, parameters, data)
        law = augmented.coefficient_law(model, parameters, data, latents, prior.coefficients)
        gamma, beta = jnp.split(law.draw(coefficient_key), [model.gamma.size])
        parameters = parameters.replace(gamma=gamma, beta=beta)
        height = law.log_prob(jnp.concatenate([fixed.gamma, fixed.beta]))
        return parameters, (with_errors(model, parameters, target), height)

    def moves(each: tuple[Array, Array]) -> tuple[Array, Array]:
        """At a point's coefficients: the log density of moving to the target, and a log chance of leaving it."""
        key, point = each
        log_density = error_density(
            model, model.unpack(point, data), lambda at: model.total_log_likelihood(at, data), prior
        )
        proposal = tailor(log_density, target)
        points = jnp.stack([target, point[model.coefficients :], draw(key, proposal, 1, star.dtype)[0][0]])
        log_prob = jax.vmap(proposal.log_prob)(points)
        at_target, at_point, at_proposed = jax.vmap(log_density)(points) - log_prob
        leaving = jnp.where(jnp.isnan(at_proposed), -jnp.inf, at_proposed - at_target)
        return log_prob[0] + jnp.minimum(at_target - at_point, 0), jnp.minimum(leaving, 0)

    keys = jax.random.split(run_key, (chains, WARMUP + draws))
    held, heights = jax.vmap(lambda keys: jax.lax.scan(sweep, fixed, keys)[1])(keys)
    both = jnp.stack([theta, held[:, WARMUP:]]).reshape(-1, model.size)
    moved = jax.lax.map(moves, (jax.random.split(move_key, len(both)), both))
    arriving, leaving = (values.reshape(2, chains, draws) for values in moved)
    # Theta holds beta / sigma, where the block holds beta.
    heights = heights[:, WARMUP:] + jnp.sum(jnp.log(coefficient_scales(model, fixed, target)))
    return log_means((1, arriving[0])).plus(log_means((-1, leaving[1]), (1, heights)))
