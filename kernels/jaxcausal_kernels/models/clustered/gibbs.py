"""Algorithm 2 of Chib and Hamilton (2000), corrected.

As printed, it integrates the latent variables out of the step for the cutpoints and correlations, and then
updates them from their old values; and its steps for the effects and their covariance are wrong. Here that
step integrates out only u, which is drawn afresh straight afterwards. Counterfactuals are never drawn.

The coefficients are drawn with the effects integrated out. The effects' covariance is drawn from its inverse Wishart
law, which is a Metropolis-Hastings proposal under any other prior.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular

from jaxcausal_kernels.approx.laplace import inverse_roots, times
from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.block import Law
from jaxcausal_kernels.core.precision import accurate_sum, cross, rounded
from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.mcmc.laws import normal
from jaxcausal_kernels.mcmc.proposals import Proposal
from jaxcausal_kernels.mcmc.sampler import MoveInfo, SweepSampler, metropolis
from jaxcausal_kernels.mcmc.tailored import tailor, tailored_move
from jaxcausal_kernels.models.clustered.covariance import WishartPrecision
from jaxcausal_kernels.models.clustered.density import bounds, draw_error, indices
from jaxcausal_kernels.models.clustered.model import Clustered
from jaxcausal_kernels.priors.coefficients import Gaussian
from jaxcausal_kernels.random import truncated_normal
from jaxcausal_kernels.random.uniform import open_uniform
from jaxcausal_kernels.special import log_normal_mass


class ReducedState(NamedTuple):
    values: Arrays
    effects: Array
    outcome: Array  # each row's latent outcome at its own level


def draw_outcome(key: Array, values: Arrays, effects: Array, data: Arrays) -> Array:
    """The latent outcomes, with u integrated out."""
    index, mean = indices(values.gamma, values.beta, effects, data)
    return mean + draw_error(key, bounds(values.gaps, index, data), mean, values.rho @ data.member, data.sign)


def _indices(state: ReducedState, data: Arrays) -> tuple[Array, Array]:
    return indices(*rounded((state.values.gamma, state.values.beta, state.effects), data.w), data)


def _own(by_level: Array, data: Arrays) -> Array:
    return rounded(by_level, data.member) @ data.member


def update_selection(
    key: Array, model: Clustered, state: ReducedState, problem: Problem, start: Array
) -> tuple[Arrays, MoveInfo]:
    """Move the cutpoints and correlations, given the latent outcomes, by a tailored step that begins at `start`."""
    values, data = state.values, problem.data
    index, mean = _indices(state, data)

    def coordinates(point: Array) -> Arrays:
        return values.replace(gaps=point[: model.gaps.size], rho=point[model.gaps.size :])

    def constrained(at: Arrays) -> Arrays:
        return at.replace(gaps=model.gaps.constrain(at), rho=model.rho.constrain(at))

    def log_density(point: Array) -> Array:
        at = coordinates(point)
        moved = constrained(at)
        centre, precision = _own(moved.rho, data) * (state.outcome - mean), _own(jax.lax.rsqrt(1 - moved.rho**2), data)
        lower, upper = bounds(rounded(moved.gaps, index), index + centre, data)
        likelihood = accurate_sum(log_normal_mass(lower * precision, upper * precision), data.row_weight)
        log_jacobian = model.gaps.log_jacobian(at) + model.rho.log_jacobian(at)
        return likelihood + problem.prior.log_prob(moved, ("gaps", "rho")) + log_jacobian

    current = jnp.concatenate([block.unconstrain(values) for block in (model.gaps, model.rho) if block.size])
    point, info = tailored_move(key, current, log_density, tailor(log_density, start))
    return constrained(coordinates(point)), info


def draw_latents(key: Array, state: ReducedState, data: Arrays) -> tuple[Array, Array]:
    """The latent treatment given the latent outcome, and then that outcome given it."""
    values, (treatment_key, outcome_key) = state.values, jax.random.split(key)
    (index, mean), rho = _indices(state, data), _own(values.rho, data)
    spread, centre = _own(jnp.sqrt(1 - values.rho**2), data), rho * (state.outcome - mean)
    lower, upper = bounds(rounded(values.gaps, index), index + centre, data)
    u = centre + spread * truncated_normal(treatment_key, lower / spread, upper / spread)
    centre = mean + rho * u
    return index + u, centre + data.sign * spread * truncated_normal(outcome_key, -data.sign * centre / spread, jnp.inf)


def update_coefficients(
    key: Array, model: Clustered, values: Arrays, latents: tuple[Array, Array], data: Arrays, prior: Gaussian
) -> tuple[Arrays, Array]:
    """Draw the coefficients with the effects integrated out, and then the effects."""
    (dimension, clusters), size, rho = model.effect_shape, prior.mean.size, values.rho
    # Each row is two independent regressions: D*, and the outcome less its regression on D*.
    identity, precision = jnp.eye(dimension, dtype=rho.dtype), jax.lax.rsqrt(1 - rho**2)
    loads = jnp.stack([identity[:, :1] * jnp.ones_like(rho), (identity[:, 1:] - identity[:, :1] * rho) * precision])
    first = jnp.concatenate([data.w, jnp.zeros_like(data.own), latents[0][None]])
    second = jnp.concatenate([jnp.zeros_like(data.w), data.own, latents[1][None]])
    table = jnp.stack([first, (second - _own(rho, data) * first) * _own(precision, data)])
    weighted, cell = table * data.row_weight, data.cells[1] - clusters

    def by_cell(each: Array) -> Array:
        sums = jax.ops.segment_sum(each.T.astype(rho.dtype), cell, model.levels * clusters)
        return sums.reshape(model.levels, clusters, *sums.shape[1:])

    information = jnp.einsum("eik,ejk,kg->ijg", loads, loads, by_cell(data.row_weight))
    scale = inverse_roots(information + cho_solve((values.root, True), identity)[..., None])
    absorbed = jnp.einsum("ijg,img->mjg", scale, jnp.einsum("eik,kgme->img", loads, by_cell(weighted)))
    products = jnp.sum(jax.vmap(cross)(weighted, table), axis=0) - jnp.einsum("mjg,ljg->ml", absorbed, absorbed)
    prior_precision = prior.root.T @ prior.root
    root = jnp.linalg.cholesky(prior_precision + products[:size, :size])
    noise = normal(open_uniform(key, (size + dimension * clusters,), rho.dtype))
    pull = prior_precision @ prior.mean + products[:size, size] + root @ noise[:size]
    drawn = cho_solve((root, True), pull)
    white = absorbed[size] - jnp.tensordot(drawn, absorbed[:size], 1) + noise[size:].reshape(dimension, clusters)
    treatment, outcome = jnp.split(drawn, [model.columns[0]])
    return values.replace(gamma=treatment, beta=outcome), times(scale, white)


def update_covariance(key: Array, root: Array, effects: Array, law: Law) -> tuple[Array, MoveInfo]:
    """Move the effects' covariance. Under the paper's prior this is a draw from its conditional law.

    Under another, that inverse Wishart draw is a proposal. With few clusters the prior matters more and a proposal
    costs less, so there are more of them.
    """
    if isinstance(law, WishartPrecision):
        keys = dict(zip(("sd", "partial"), jax.random.split(key, (2, 1)), strict=True))
        return law.given(effects).draw(keys)["root"], MoveInfo(jnp.ones((), root.dtype), jnp.zeros((), bool))
    dimension, clusters = effects.shape
    uniform = open_uniform(key, (max(1, 256 // clusters), dimension, clusters), root.dtype)
    factor = jnp.linalg.cholesky(effects @ effects.T)

    def propose(noise: Array) -> Array:
        return jnp.linalg.cholesky(factor @ jnp.linalg.solve(noise @ noise.T, factor.T))

    def log_weight(root: Array) -> Array:
        # The law is of the sds and correlations, and the proposal of the covariance's entries. That has one degree of
        # freedom fewer than there are clusters.
        log_ratios = jnp.log(jnp.diagonal(root) / jnp.linalg.norm(root, axis=1))
        return law.log_prob(Arrays(root=root)) + dimension * jnp.sum(log_ratios)

    def decide(held: tuple[Array, Array], offer: tuple[Array, Array, Array]) -> tuple[tuple[Array, Array], MoveInfo]:
        return metropolis(offer[2], offer[1] - held[1], offer[:2], held)

    roots = jnp.concatenate([root[None], jax.vmap(propose)(normal(uniform[..., 1:]))])
    weights = jax.vmap(log_weight)(roots)
    # A proposal that is singular to working precision has no weight under any of the priors.
    weights = jnp.where(jnp.isnan(weights), -jnp.inf, weights)
    (root, _), info = jax.lax.scan(decide, (root, weights[0]), (roots[1:], weights[1:], uniform[:, 0, 0]))
    return root, MoveInfo(jnp.mean(info.accept_prob), jnp.any(info.fault))


@dataclass(frozen=True)
class Reduced(SweepSampler):
    """It reports the acceptance of the tailored step, or of the covariance if nothing is left to tailor."""

    model: Clustered
    name: ClassVar[str] = "reduced"

    def start(self, key: Array, theta: Array, problem: Problem) -> ReducedState:
        shared, white = self.model.split(theta)
        values = self.model.shared.unpack(shared, problem.data)
        effects = values.root @ white
        # The first draw searches a cdf, which float32 cannot do in a far tail.
        outcome = draw_outcome(key, values, effects, problem.data)
        return ReducedState(values, effects, rounded(outcome, problem.working.data.w))

    def sweep(
        self, key: Array, state: ReducedState, problem: Problem, proposal: Proposal
    ) -> tuple[ReducedState, Array, MoveInfo]:
        model, (data, prior, _), keys = self.model, problem, jax.random.split(key, 4)
        values, tailored = state.values, None
        start = proposal.centre[np.r_[model.positions("gaps"), model.positions("rho")]]
        if start.size:
            values, tailored = update_selection(keys[0], model, state, problem, start)
        latents = draw_latents(keys[1], state._replace(values=values), data)
        values, effects = update_coefficients(keys[2], model, values, latents, data, prior.coefficients)
        root, info = update_covariance(keys[3], values.root, effects, prior.laws["root"])
        values = values.replace(root=root)
        theta = model.join(model.shared.pack(values), solve_triangular(root, effects, lower=True))
        return ReducedState(values, effects, latents[1]), theta, info if tailored is None else tailored
