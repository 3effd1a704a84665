"""The samplers of Chib and Jacobi (2008) and of Chib and Greenberg (2010), which draw each row's type.

The types are drawn with a t's weights integrated out, and the weights then given the new types: the
other order misses the posterior. A binary outcome's rows may stand for many people each, so their types
are binomial counts.

A conjugate draw that does not match the prior in force becomes a Metropolis-Hastings proposal. Chib's ordinate has the
factors of the scales, the types' equation and the outcomes' coefficients, after that of an estimated nu.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.batching import filled_block
from jaxcausal_kernels.core.layout import Prior
from jaxcausal_kernels.core.precision import accurate_sum, cross, rounded
from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.core.scalars import Independent
from jaxcausal_kernels.evidence.estimates import LogMean
from jaxcausal_kernels.evidence.ordinates import Groups, block_ordinate
from jaxcausal_kernels.mcmc.blocks import Conditional, Move, draw_one, free, move_nu, tailored
from jaxcausal_kernels.mcmc.conjugate import conjugate_part, scale_law, updated
from jaxcausal_kernels.mcmc.driver import Job
from jaxcausal_kernels.mcmc.laws import Student
from jaxcausal_kernels.mcmc.proposals import Proposal
from jaxcausal_kernels.mcmc.sampler import MoveInfo, SweepSampler
from jaxcausal_kernels.mcmc.tailored import tailor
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
        # JAX's binomial draws go wrong for large counts in float32.
        compliers = rounded(jax.random.binomial(key, data.weight, probability), probability)
    else:
        compliers = data.weight * (jax.random.uniform(key, probability.shape, probability.dtype) < probability)
    return density.members(layout, compliers, data)


def types_conditional(model: Strata, data: Arrays, prior: Prior, start: Array) -> Conditional:
    """Of alpha, flattened, given the data's `members`: a Dirichlet law where that is the prior, or else tailored."""
    if model.constant:
        totals = model.summed(lambda part: jnp.sum(part.members, axis=1, keepdims=True, dtype=start.dtype), data)
        data = Arrays(members=totals, w=rounded(data.w[:, :1], start))

    def counts(part: Arrays) -> Array:
        return jnp.concatenate([part.members[:1] + part.members[1:2], part.members[2:]])

    if isinstance(law := prior.laws["coefficients"], Shares):
        shares = Shares(law.concentration + counts(data)[:, 0], law.padding)
        return Conditional(
            lambda key: shares.draw({"coefficients": key})["alpha"].ravel(),
            lambda flat: shares.log_prob(Arrays(alpha=flat.reshape(start.shape))),
        )

    def log_likelihood(flat: Array, part: Arrays) -> Array:
        shares = jnp.stack(density.log_shares(rounded(flat, part.w).reshape(start.shape) @ part.w))
        return accurate_sum(shares.ravel(), counts(part).ravel())

    def log_density(flat: Array) -> Array:
        return model.total(log_likelihood, flat, data) + prior.coefficients.log_prob(flat)

    return tailored(log_density, start.ravel())


def probits_conditional(model: Strata, data: Arrays, prior: Prior, start: Array) -> Conditional:
    """A tailored proposal for each binary component. Latent utilities would barely move with a rare outcome."""
    parts = data.members, prior.law("beta", Regressions).gaussians

    def log_likelihood(at: Array, part: Arrays) -> Array:
        return accurate_sum(log_ndtr((2 * part.y - 1) * (rounded(at, part.x) @ part.x)), part.weight)

    def log_density(count: Array, prior: Gaussian) -> Callable[[Array], Array]:
        return lambda at: model.total(log_likelihood, at, data.replace(weight=count)) + prior.log_prob(at)

    proposals = jax.vmap(lambda part, start: tailor(log_density(*part), start))(parts, start)
    log_prob = functools.partial(jax.vmap(Student.log_prob), proposals)

    def draw(key: Array) -> Array:
        return jax.vmap(draw_one)(proposals, jax.random.split(key, len(start)))

    def excess(beta: Array) -> Array:
        return (jax.vmap(lambda part, at: log_density(*part)(at))(parts, beta) - log_prob(beta))[:, None]

    return Conditional(draw, log_prob, excess)


def draw_precisions(key: Array, values: Arrays, data: Arrays, members: Array) -> Array:
    """Each row's lambda given its component; 1 for normal errors."""
    if "nu" not in values:
        return jnp.ones_like(data.y)
    squares = jnp.sum(members * ((data.y - values.beta @ data.x) / values.sigma[:, None]) ** 2, axis=0)
    return 2 * gamma(key, (values.nu + 1) / 2, squares.shape) / (values.nu + squares)


def regressions_conditional(model: Strata, sigma: Array, data: Arrays, prior: Prior) -> Conditional:
    """The normal law of each component's coefficients, given the data's `members` and `precisions`."""

    def products(part: Arrays) -> tuple[Array, Array]:
        weighted = part.x * (part.members * part.precisions / rounded(sigma, part.x)[:, None] ** 2)[:, None]
        return cross(weighted, part.x), cross(weighted, part.y)

    laws = jax.vmap(updated)(prior.law("beta", Regressions).gaussians, *model.summed(products, data))
    return Conditional(
        lambda key: jax.vmap(Gaussian.draw)(laws, jax.random.split(key, len(sigma))),
        functools.partial(jax.vmap(Gaussian.log_prob), laws),
    )


def scales_conditional(model: Strata, beta: Array, data: Arrays, prior: Prior) -> Conditional:
    """The inverse gamma law of each component's scale, and what corrects it for a prior of another family."""
    sigma, components = prior.law("sigma", Independent), range(model.components)
    parts = [conjugate_part(sigma[component], jnp.asarray(sigma.unit)) for component in components]
    stand_in = jax.tree.map(lambda *each: jnp.stack(each), *parts)

    def residuals(part: Arrays) -> tuple[Array, Array]:
        squares = part.members * (part.y - rounded(beta, part.x) @ part.x) ** 2
        return jnp.sum(part.members, axis=1, dtype=beta.dtype), cross(squares, part.precisions)

    def excess(at: Array) -> Array:
        return jnp.stack([sigma[k].log_prob(sigma.unit * at[k]) for k in components]) - stand_in.log_prob(at)

    law = scale_law(stand_in, *model.summed(residuals, data))
    return Conditional(law.draw, law.log_prob, excess)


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
        rows, size = data.weight.size, filled_block()

        def fill(block: Array, held: tuple[Array, Array]) -> tuple[Array, Array]:
            begin = block * size
            long = {name: leaf for name, leaf in data.items() if leaf.shape[-1:] == (rows,)}
            part = data | jax.tree.map(lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, begin, size, -1), long)
            drawn = self.latents(jax.random.fold_in(key, block), values, part)
            return jax.tree.map(lambda old, new: jax.lax.dynamic_update_slice_in_dim(old, new, begin, -1), held, drawn)

        blank = jnp.zeros((self.model.components, rows), data.weight.dtype), jnp.zeros_like(data.weight)
        members, precisions = jax.lax.fori_loop(0, -(-data.filled // size), fill, blank)
        return data.replace(members=members, precisions=precisions)

    def sweep(
        self, key: Array, state: Array, problem: Problem, proposal: Proposal, move: Move = free
    ) -> tuple[Array, Array, MoveInfo]:
        model, (data, prior, _) = self.model, problem
        nu_key, latent_key, beta_key, sigma_key, type_key = jax.random.split(key, 5)
        if (nu := model.positions("nu")).size:
            state = move_nu(nu_key, lambda at: model.log_density(at, problem), state, proposal.centre, move)
        values, centre = model.unpack(state, data), model.unpack(proposal.centre, data)
        data, sigma = self.augmented(latent_key, rounded(values, data.y), data), values.sigma
        if model.binary:
            beta, _ = move("beta", beta_key, values.beta, probits_conditional(model, data, prior, centre.beta))
        else:
            beta, _ = move("beta", beta_key, values.beta, regressions_conditional(model, sigma, data, prior))
            sigma, _ = move("sigma", sigma_key, sigma, scales_conditional(model, beta, data, prior))
        alpha, info = move("alpha", type_key, values.alpha.ravel(), types_conditional(model, data, prior, centre.alpha))
        values = values.replace(alpha=alpha.reshape(centre.alpha.shape), beta=beta, sigma=sigma)
        # A nu that is held has a masked coordinate, which its value does not tell.
        theta = model.pack(values).at[nu].set(state[nu])
        return theta, theta, info


def gibbs_ordinate(model: Strata, job: Job, theta: Array, star: Array) -> LogMean:
    """The log posterior density at `star`, by Chib and Jacobi's factors: the scales, alpha, and then beta.

    Beta's factor is conditional on alpha too, which the paper leaves out. An estimated nu comes first.
    """

    def groups(theta: Array) -> Groups:
        values = model.unpack(theta, job.problem.data)
        blocks = {"nu": theta[-1:], "sigma": values.sigma, "alpha": values.alpha.ravel(), "beta": values.beta}
        return [{name: value} for name, value in blocks.items() if model.positions(name).size]

    def sweep(key: Array, theta: Array, move: Move) -> Array:
        return Gibbs(model).sweep(key, theta, job.problem, job.proposal, move)[0]

    return block_ordinate(job.key, sweep, groups, theta, star)
