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
from jaxcausal_kernels.core.batching import FILLED_BLOCK
from jaxcausal_kernels.core.layout import Prior
from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.core.scalars import Independent
from jaxcausal_kernels.mcmc.conjugate import conjugate_part, corrected, scale_law, update_last, updated
from jaxcausal_kernels.mcmc.proposals import Proposal
from jaxcausal_kernels.mcmc.sampler import MoveInfo, SweepSampler
from jaxcausal_kernels.mcmc.tailored import tailor, tailored_move
from jaxcausal_kernels.models.strata import density
from jaxcausal_kernels.models.strata.layout import StrataLayout
from jaxcausal_kernels.models.strata.model import Strata
from jaxcausal_kernels.models.strata.prior import Regressions, Shares
from jaxcausal_kernels.priors.coefficients import Gaussian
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
    key: Array, model: Strata, alpha: Array, data: Arrays, prior: Prior, start: Array
) -> tuple[Array, MoveInfo]:
    """Move alpha given the data's `members`: a Dirichlet draw where that is the prior, or else a tailored step."""
    if model.constant:
        totals = model.summed(lambda part: jnp.sum(part.members, axis=1, keepdims=True), data)
        data = Arrays(members=totals, w=data.w[:, :1])

    def counts(part: Arrays) -> Array:
        return jnp.concatenate([part.members[:1] + part.members[1:2], part.members[2:]])

    if isinstance(law := prior.laws["coefficients"], Shares):
        drawn = Shares(law.concentration + counts(data)[:, 0], law.padding).draw({"coefficients": key})["alpha"]
        return drawn, MoveInfo(jnp.ones((), alpha.dtype), jnp.zeros((), bool))

    def log_likelihood(flat: Array, part: Arrays) -> Array:
        return jnp.sum(counts(part) * jnp.stack(density.log_shares(flat.reshape(alpha.shape) @ part.w)))

    def log_density(flat: Array) -> Array:
        return model.total(log_likelihood, flat, data) + prior.coefficients.log_prob(flat)

    flat, info = tailored_move(key, alpha.ravel(), log_density, tailor(log_density, start.ravel()))
    return flat.reshape(alpha.shape), info


def update_probits(key: Array, model: Strata, beta: Array, data: Arrays, prior: Gaussian, start: Array) -> Array:
    """A tailored step of each binary component. Latent utilities would barely move with a rare outcome."""

    def log_likelihood(at: Array, part: Arrays) -> Array:
        return log_ndtr((2 * part.y - 1) * (at @ part.x)) @ part.weight

    def update(key: Array, beta: Array, count: Array, prior: Gaussian, start: Array) -> Array:
        def log_density(at: Array) -> Array:
            return model.total(log_likelihood, at, data.replace(weight=count)) + prior.log_prob(at)

        return tailored_move(key, beta, log_density, tailor(log_density, start))[0]

    return jax.vmap(update)(jax.random.split(key, len(beta)), beta, data.members, prior, start)


def draw_precisions(key: Array, values: Arrays, data: Arrays, members: Array) -> Array:
    """Each row's lambda given its component; 1 for normal errors."""
    if "nu" not in values:
        return jnp.ones_like(data.y)
    squares = jnp.sum(members * ((data.y - values.beta @ data.x) / values.sigma[:, None]) ** 2, axis=0)
    return 2 * gamma(key, (values.nu + 1) / 2, squares.shape) / (values.nu + squares)


def update_regressions(key: Array, model: Strata, values: Arrays, data: Arrays, prior: Prior) -> Arrays:
    """Draw each component's coefficients, and then its scale, given the data's `members` and `precisions`."""
    beta_keys, sigma_keys, accept_keys = jax.random.split(key, (3, model.components))
    sigma = prior.law("sigma", Independent)

    def products(part: Arrays) -> tuple[Array, Array]:
        weighted = part.x * (part.members * part.precisions / values.sigma[:, None] ** 2)[:, None]
        return weighted @ part.x.T, weighted @ part.y

    laws = jax.vmap(updated)(prior.law("beta", Regressions).gaussians, *model.summed(products, data))
    beta = jax.vmap(Gaussian.draw)(laws, beta_keys)

    def residuals(part: Arrays) -> tuple[Array, Array]:
        return jnp.sum(part.members, axis=1), (part.members * (part.y - beta @ part.x) ** 2) @ part.precisions

    parts = [conjugate_part(sigma[component], jnp.asarray(sigma.unit)) for component in range(model.components)]
    scales = scale_law(jax.tree.map(lambda *each: jnp.stack(each), *parts), *model.summed(residuals, data))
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

    def augmented(self, key: Array, values: Arrays, data: Arrays) -> Arrays:
        """The data with a draw of the `latents`. Of a buffer of rows, only the filled blocks are visited."""
        if "filled" not in data:
            members, precisions = self.latents(key, values, data)
            return data.replace(members=members, precisions=precisions)
        rows = data.weight.size

        def fill(block: Array, held: tuple[Array, Array]) -> tuple[Array, Array]:
            begin = block * FILLED_BLOCK
            long = {name: leaf for name, leaf in data.items() if leaf.shape[-1:] == (rows,)}
            part = data | jax.tree.map(lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, begin, FILLED_BLOCK, -1), long)
            drawn = self.latents(jax.random.fold_in(key, block), values, part)
            return jax.tree.map(lambda old, new: jax.lax.dynamic_update_slice_in_dim(old, new, begin, -1), held, drawn)

        blank = jnp.zeros((self.model.components, rows), data.weight.dtype), jnp.zeros_like(data.weight)
        members, precisions = jax.lax.fori_loop(0, -(-data.filled // FILLED_BLOCK), fill, blank)
        return data.replace(members=members, precisions=precisions)

    def sweep(self, key: Array, state: Array, problem: Problem, proposal: Proposal) -> tuple[Array, Array, MoveInfo]:
        model, (data, prior, _) = self.model, problem
        nu_key, latent_key, outcome_key, type_key = jax.random.split(key, 4)
        if (nu := model.positions("nu")).size:
            state = update_last(nu_key, lambda at: model.log_density(at, problem), state, proposal.centre)
        values, centre = model.unpack(state, data), model.unpack(proposal.centre, data)
        data = self.augmented(latent_key, values, data)
        if model.binary:
            laws = prior.law("beta", Regressions).gaussians
            values = values.replace(beta=update_probits(outcome_key, model, values.beta, data, laws, centre.beta))
        else:
            values = update_regressions(outcome_key, model, values, data, prior)
        alpha, info = update_types(type_key, model, values.alpha, data, prior, centre.alpha)
        # A nu that is held has a masked coordinate, which its value does not tell.
        theta = model.pack(values.replace(alpha=alpha)).at[nu].set(state[nu])
        return theta, theta, info
