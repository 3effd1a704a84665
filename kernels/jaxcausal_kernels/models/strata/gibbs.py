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

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.layout import Prior
from jaxcausal_kernels.core.scalars import Independent
from jaxcausal_kernels.mcmc.conjugate import conjugate_part, corrected, regression_law, scale_law, update_last
from jaxcausal_kernels.mcmc.proposals import Proposal
from jaxcausal_kernels.mcmc.sampler import MoveInfo, SweepSampler
from jaxcausal_kernels.mcmc.tailored import tailor, tailored_move
from jaxcausal_kernels.models.strata import density
from jaxcausal_kernels.models.strata.layout import StrataLayout
from jaxcausal_kernels.models.strata.model import Strata
from jaxcausal_kernels.models.strata.prior import Regressions, Shares
from jaxcausal_kernels.priors.coefficients import Gaussian
from jaxcausal_kernels.protocol import Problem
from jaxcausal_kernels.random import gamma
from jaxcausal_kernels.special import log_ndtr


def draw_members(key: Array, layout: StrataLayout, values: Arrays, data: Arrays) -> Array:
    """How many of each row's people belong to each component, (components, rows)."""
    probability = density.complier_probability(layout, values, data)
    if layout.binary:
        compliers = jax.random.binomial(key, data.weight, probability, dtype=probability.dtype)
    else:
        compliers = data.weight * (jax.random.uniform(key, probability.shape, probability.dtype) < probability)
    return density.members(layout, compliers, data)


def update_types(
    key: Array, layout: StrataLayout, alpha: Array, data: Arrays, members: Array, prior: Prior, start: Array
) -> tuple[Array, MoveInfo]:
    """Move alpha given every row's type: a Dirichlet draw where that is the prior, or else a tailored step."""
    counts = jnp.concatenate([members[:1] + members[1:2], members[2:]])
    if layout.constant:
        counts = jnp.sum(counts, axis=1, keepdims=True)
    if isinstance(law := prior.laws["coefficients"], Shares):
        drawn = Shares(law.concentration + counts[:, 0]).draw({"coefficients": key})["alpha"]
        return drawn, MoveInfo(jnp.ones((), alpha.dtype), jnp.zeros((), bool))

    def log_density(flat: Array) -> Array:
        shares = density.log_shares(flat.reshape(alpha.shape) @ density.type_design(layout, data.w))
        return jnp.sum(counts * jnp.stack(shares)) + prior.coefficients.log_prob(flat)

    flat, info = tailored_move(key, alpha.ravel(), log_density, tailor(log_density, start.ravel()))
    return flat.reshape(alpha.shape), info


def update_probit(key: Array, beta: Array, count: Array, prior: Gaussian, start: Array, data: Arrays) -> Array:
    """A tailored step of one binary component. Latent utilities would barely move with a rare outcome."""

    def log_density(at: Array) -> Array:
        return log_ndtr((2 * data.y - 1) * (at @ data.x)) @ count + prior.log_prob(at)

    return tailored_move(key, beta, log_density, tailor(log_density, start))[0]


def draw_precisions(key: Array, values: Arrays, data: Arrays, members: Array) -> Array:
    """Each row's lambda given its component; 1 for normal errors."""
    if "nu" not in values:
        return jnp.ones_like(data.y)
    squares = jnp.sum(members * ((data.y - values.beta @ data.x) / values.sigma[:, None]) ** 2, axis=0)
    return 2 * gamma(key, (values.nu + 1) / 2, squares.shape) / (values.nu + squares)


def update_regressions(
    key: Array, values: Arrays, data: Arrays, members: Array, precisions: Array, prior: Prior
) -> Arrays:
    """Draw each component's coefficients, and then its scale."""
    beta_keys, sigma_keys, accept_keys = jax.random.split(key, (3, len(members)))
    weights, sigma = members * precisions, prior.law("sigma", Independent)
    laws = jax.vmap(regression_law, (None, None, 0, 0))(
        data.x, data.y, weights / values.sigma[:, None] ** 2, prior.law("beta", Regressions).gaussians
    )
    beta = jax.vmap(Gaussian.draw)(laws, beta_keys)
    parts = [conjugate_part(sigma[component], sigma.unit) for component in range(len(members))]
    squares = jnp.sum(weights * (data.y - beta @ data.x) ** 2, axis=1)
    scales = scale_law(jax.tree.map(lambda *each: jnp.stack(each), *parts), jnp.sum(members, axis=1), squares)
    proposed = scales.draw(sigma_keys[0])

    def accept(component: int) -> Array:
        def log_prior(value: Array) -> Array:
            return sigma[component].log_prob(sigma.unit * value)

        pair = proposed[component], values.sigma[component]
        return corrected(accept_keys[component], *pair, log_prior, parts[component])[0]

    return values.replace(beta=beta, sigma=jnp.stack([accept(component) for component in range(len(parts))]))


@dataclass(frozen=True)
class Gibbs(SweepSampler):
    """Nu, the types, the weights, each component's regression, and then the types' equation."""

    model: Strata
    name: ClassVar[str] = "gibbs"

    def start(self, key: Array, theta: Array, problem: Problem) -> Array:
        return theta

    def latents(self, key: Array, values: Arrays, data: Arrays) -> tuple[Array, Array]:
        """A joint draw of the components' members and the rows' weights."""
        type_key, precision_key = jax.random.split(key)
        members = draw_members(type_key, self.model, values, data)
        return members, draw_precisions(precision_key, values, data, members)

    def sweep(self, key: Array, state: Array, problem: Problem, proposal: Proposal) -> tuple[Array, Array, MoveInfo]:
        model, (data, prior, _) = self.model, problem
        nu_key, latent_key, outcome_key, type_key = jax.random.split(key, 4)
        if model.positions("nu").size:
            state = update_last(nu_key, lambda at: model.log_density(at, problem), state, proposal.centre)
        values, centre = model.unpack(state, data), model.unpack(proposal.centre, data)
        members, precisions = self.latents(latent_key, values, data)
        if model.binary:
            blocks = (
                jax.random.split(outcome_key, model.components),
                values.beta,
                members,
                prior.law("beta", Regressions).gaussians,
            )
            beta = jax.vmap(update_probit, (0, 0, 0, 0, 0, None))(*blocks, centre.beta, data)
            values = values.replace(beta=beta)
        else:
            values = update_regressions(outcome_key, values, data, members, precisions, prior)
        alpha, info = update_types(type_key, model, values.alpha, data, members, prior, centre.alpha)
        theta = model.pack(values.replace(alpha=alpha))
        return theta, theta, info
