"""The samplers of Chib and Jacobi (2008) and of Chib and Greenberg (2010), which draw each row's type.

The types are drawn with a t's weights integrated out, and the weights then given the new types: the
other order misses the posterior. A binary outcome's rows may stand for many people each, so their types
are binomial counts.
"""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.mcmc.conjugate import conjugate_part, corrected, regression_law, scale_law, update_last
from jaxcausal_kernels.mcmc.proposals import Proposal
from jaxcausal_kernels.mcmc.sampler import MoveInfo, SweepSampler
from jaxcausal_kernels.mcmc.tailored import tailor, tailored_move
from jaxcausal_kernels.models.strata import density
from jaxcausal_kernels.models.strata.data import Data
from jaxcausal_kernels.models.strata.layout import Layout, Parameters
from jaxcausal_kernels.models.strata.model import Strata
from jaxcausal_kernels.models.strata.prior import Prior, Shares
from jaxcausal_kernels.priors.coefficients import Gaussian
from jaxcausal_kernels.random import gamma
from jaxcausal_kernels.special import log_ndtr


def draw_members(key: Array, layout: Layout, parameters: Parameters, data: Data) -> Array:
    """How many of each row's people belong to each component, (components, rows)."""
    probability = density.complier_probability(layout, parameters, data)
    if layout.binary:
        compliers = jax.random.binomial(key, data.weight, probability, dtype=probability.dtype)
    else:
        compliers = data.weight * (jax.random.uniform(key, probability.shape, probability.dtype) < probability)
    return density.members(layout, compliers, data)


def update_types(
    key: Array, layout: Layout, alpha: Array, data: Data, members: Array, prior: Prior, start: Array
) -> tuple[Array, MoveInfo]:
    """Move alpha given every row's type: a Dirichlet draw where that is the prior, or else a tailored step."""
    counts = jnp.concatenate([members[:1] + members[1:2], members[2:]])
    if layout.constant:
        counts = jnp.sum(counts, axis=1, keepdims=True)
    if isinstance(prior.types, Shares):
        drawn = Shares(prior.types.concentration + counts[:, 0]).draw(key)
        return drawn[:, None], MoveInfo(jnp.ones((), alpha.dtype), jnp.zeros((), bool))

    def log_density(flat: Array) -> Array:
        shares = density.log_shares(flat.reshape(alpha.shape) @ density.type_design(layout, data.w))
        return jnp.sum(counts * jnp.stack(shares)) + prior.types.log_prob(flat)

    flat, info = tailored_move(key, alpha.ravel(), log_density, tailor(log_density, start.ravel()))
    return flat.reshape(alpha.shape), info


def update_probit(key: Array, beta: Array, count: Array, prior: Gaussian, start: Array, data: Data) -> Array:
    """A tailored step of one binary component. Latent utilities would barely move with a rare outcome."""

    def log_density(at: Array) -> Array:
        return log_ndtr((2 * data.y - 1) * (at @ data.x)) @ count + prior.log_prob(at)

    return tailored_move(key, beta, log_density, tailor(log_density, start))[0]


def draw_precisions(key: Array, parameters: Parameters, data: Data, members: Array) -> Array:
    """Each row's lambda given its component; 1 for normal errors."""
    if parameters.nu is None:
        return jnp.ones_like(data.y)
    squares = jnp.sum(members * ((data.y - parameters.beta @ data.x) / parameters.sigma[:, None]) ** 2, axis=0)
    return 2 * gamma(key, (parameters.nu + 1) / 2, squares.shape) / (parameters.nu + squares)


def update_regressions(
    key: Array, parameters: Parameters, data: Data, members: Array, precisions: Array, prior: Prior
) -> Parameters:
    """Draw each component's coefficients, and then its scale."""
    beta_keys, sigma_keys, accept_keys = jax.random.split(key, (3, len(members)))
    weights = members * precisions
    laws = jax.vmap(regression_law, (None, None, 0, 0))(
        data.x, data.y, weights / parameters.sigma[:, None] ** 2, prior.outcomes
    )
    beta = jax.vmap(Gaussian.draw)(laws, beta_keys)
    parts = [conjugate_part(law, prior.scale) for law in prior.sigma]
    squares = jnp.sum(weights * (data.y - beta @ data.x) ** 2, axis=1)
    scales = scale_law(jax.tree.map(lambda *each: jnp.stack(each), *parts), jnp.sum(members, axis=1), squares)
    proposed = scales.draw(sigma_keys[0])

    def accept(component: int) -> Array:
        def log_prior(sigma: Array) -> Array:
            return prior.sigma[component].log_prob(prior.scale * sigma)

        pair = proposed[component], parameters.sigma[component]
        return corrected(accept_keys[component], *pair, log_prior, parts[component])[0]

    return parameters._replace(beta=beta, sigma=jnp.stack([accept(component) for component in range(len(parts))]))


@dataclass(frozen=True)
class Gibbs(SweepSampler):
    """Nu, the types, the weights, each component's regression, and then the types' equation."""

    model: Strata
    name: ClassVar[str] = "gibbs"

    def start(self, key: Array, theta: Array, problem: Problem) -> Array:
        return theta

    def latents(self, key: Array, parameters: Parameters, data: Data) -> tuple[Array, Array]:
        """A joint draw of the components' members and the rows' weights."""
        type_key, precision_key = jax.random.split(key)
        members = draw_members(type_key, self.model, parameters, data)
        return members, draw_precisions(precision_key, parameters, data, members)

    def sweep(self, key: Array, state: Array, problem: Problem, proposal: Proposal) -> tuple[Array, Array, MoveInfo]:
        model, (data, prior, _) = self.model, problem
        nu_key, latent_key, outcome_key, type_key = jax.random.split(key, 4)
        if model.free_nu:
            state = update_last(nu_key, lambda at: model.log_density(at, problem), state, proposal.centre)
        parameters, centre = model.unpack(state), model.unpack(proposal.centre)
        members, precisions = self.latents(latent_key, parameters, data)
        if model.binary:
            blocks = jax.random.split(outcome_key, model.components), parameters.beta, members, prior.outcomes
            beta = jax.vmap(update_probit, (0, 0, 0, 0, 0, None))(*blocks, centre.beta, data)
            parameters = parameters._replace(beta=beta)
        else:
            parameters = update_regressions(outcome_key, parameters, data, members, precisions, prior)
        alpha, info = update_types(type_key, model, parameters.alpha, data, members, prior, centre.alpha)
        theta = model.pack(parameters._replace(alpha=alpha))
        return theta, theta, info
