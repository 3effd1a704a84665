"""Weights for the marginal likelihood of a joint model, with each group's likelihood by importance sampling.

Groups are independent, so the product of their unbiased estimates is unbiased too, and its variance grows
with the number of groups only as a sum does. A weight that uses it is exact on the space of the shared
parameters and all the points drawn; a posterior draw on that space has its own effects as one of the points.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.approx.laplace import integrate
from jaxcausal_kernels.core.joint import JointModel
from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.mcmc.driver import Job
from jaxcausal_kernels.mcmc.laws import Student, draw, real_block, real_part
from jaxcausal_kernels.mcmc.transport import Transport


def sampled_likelihoods(
    key: Array, model: JointModel, theta: Array, keep: Array, problem: Problem, transport: Transport, points: int
) -> Array:
    """The log of each group's estimate at theta's shared parameters. With `keep`, its effects are the first point."""
    (shared, own), (dimension, groups) = model.split(theta), model.effect_shape
    law = Student(jnp.zeros(dimension, theta.dtype), jnp.eye(dimension, dtype=theta.dtype))
    white = draw(key, law, points * groups, theta.dtype)[0].reshape(points, groups, dimension)
    white = white.at[0].set(jnp.where(keep, transport.standardise(shared, own).T, white[0]))
    log_weights = -jax.vmap(jax.vmap(law.log_prob))(white) - float(np.log(points))
    return integrate(lambda at: model.h(shared, at, problem.data), transport.bell(shared), white.mT, log_weights)


def group_weights(model: JointModel, draws: int, job: Job, theta: Array) -> tuple[Array, Array]:
    """The log weights of `draws` proposals, and of the second half of the chains `theta`.

    The proposal of the shared parameters is a t that is fitted to the first half.
    """
    half, problem, transport = theta.shape[1] // 2, job.problem, job.proposal
    assert isinstance(transport, Transport)
    fitted, held = theta[:, :half, : model.shared_size].reshape(-1, model.shared_size), theta[:, half:]
    mask = model.shared.mask(problem.data)
    root = jnp.linalg.cholesky(jnp.linalg.inv(real_block(mask, jnp.cov(fitted.T))))
    proposal = Student(real_part(mask, jnp.mean(fitted, axis=0)), root, mask)
    proposal_key, group_key = jax.random.split(job.key)
    fresh = jnp.pad(draw(proposal_key, proposal, draws, theta.dtype)[0], ((0, 0), (0, model.size - model.shared_size)))
    # With this many points for each group, their noise stays below the proposal's own.
    points = int(np.clip(model.effect_shape[1] // 8, 6, 64))

    def log_weight(each: tuple[Array, Array]) -> Array:
        number, theta = each
        key, shared = jax.random.fold_in(group_key, number), model.split(theta)[0]
        likelihoods = sampled_likelihoods(key, model, theta, number >= draws, problem, transport, points)
        value = likelihoods @ problem.data.weight + model.log_shared_prior(shared, problem.prior)
        return jnp.where(jnp.isnan(value), -jnp.inf, value - proposal.log_prob(shared))

    both = jnp.concatenate([fresh, held.reshape(-1, model.size)])
    log_weights = jax.lax.map(log_weight, (jnp.arange(len(both)), both))
    return log_weights[None, :draws], log_weights[draws:].reshape(held.shape[:2])
