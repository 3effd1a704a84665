"""BlackJAX's HMC and NUTS on a model's density, each in coordinates that roughly whiten it.

BlackJAX is imported where it is used: it is slow to import, and the default path does without it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxcausal_kernels.mcmc.profile import ProfileProposal, inverse_root, log_volume
from jaxcausal_kernels.mcmc.proposals import Proposal
from jaxcausal_kernels.mcmc.sampler import MoveInfo, Sampler, Trace, metropolis
from jaxcausal_kernels.optimize.newton import positive_root
from jaxcausal_kernels.protocol import Problem
from jaxcausal_kernels.random.uniform import open_uniform

Move = Callable[[Array, Any, Array], tuple[Any, Array, MoveInfo]]
"""One chain's iteration: from a key, its state and the step size, to its state, its theta and the outcome."""


def run_chunk(
    key: Array, move: Move, chains: Any, step_size: Array, tuning: Array, length: int, target: float
) -> tuple[Any, Array, Trace]:
    """Iterate all chains. During warm-up, dual averaging of their mean acceptance tunes their step size."""
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    begin, update, finish = dual_averaging_adaptation(target)

    def iterate(carry: tuple[Any, Any], keys: Array) -> tuple[tuple[Any, Any], Trace]:
        chains, averaging = carry
        size = jnp.where(tuning > 0, jnp.exp(averaging.log_step_size), step_size)
        chains, theta, info = jax.vmap(move, (0, 0, None))(keys, chains, size)
        trace = Trace(theta, *info, jnp.zeros_like(info.accept_prob))
        return (chains, update(averaging, jnp.mean(info.accept_prob))), trace

    keys = jax.random.split(key, (length, len(jax.tree.leaves(chains)[0])))
    (chains, averaging), trace = jax.lax.scan(iterate, (chains, begin(step_size)), keys)
    step_size = jnp.where(tuning > 0, finish(averaging), step_size)
    return chains, step_size, jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), trace)


class ProfileHMCState(NamedTuple):
    site: Array  # the z and e of `ProfileProposal`, for each chain
    white: Array
    step_size: Array


@dataclass(frozen=True)
class ProfileHMC(Sampler):
    """For posteriors whose conditionals are too skewed, or too many, for independent proposals.

    In the profile proposal's coordinates (z, e) it alternates two moves. One proposes z afresh and
    keeps e, so that the conditional's error largely cancels in the ratio, and the chain can still
    jump between modes. The other is a few leapfrog steps on e, which is close to standard normal.
    """

    name: ClassVar[str] = "profile+hmc"
    warmup: ClassVar[int] = 125
    leapfrogs: ClassVar[int] = 4
    slides: ClassVar[int] = 2

    def init(self, key: Array, theta: Array, problem: Problem, proposal: ProfileProposal) -> ProfileHMCState:
        site, white = jax.vmap(proposal.whiten)(theta)
        return ProfileHMCState(site, white, jnp.asarray(0.4, theta.dtype))

    def advance(
        self, key: Array, state: ProfileHMCState, problem: Problem, proposal: ProfileProposal, tuning: Array
    ) -> tuple[ProfileHMCState, Trace]:
        from blackjax.mcmc import hmc

        def slide(uniform: Array, site: Array, white: Array) -> Array:
            sites = jnp.concatenate([site[None], jax.vmap(proposal.marginal.place)(uniform[:, 1:])])

            def log_weight(site: Array) -> Array:
                mode, scale = proposal.conditional(site)
                value = self.model.log_density(proposal.join(site, mode + scale @ white), problem)
                return value + log_volume(scale) - proposal.marginal.log_prob(site)

            weights = jax.vmap(log_weight)(sites)
            current = sites[0], weights[0]
            for index, part in enumerate(uniform[:, 0], 1):
                current, _ = metropolis(part, weights[index] - current[1], (sites[index], weights[index]), current)
            return current[0]

        def move(key: Array, chain: tuple[Array, Array], step_size: Array) -> tuple[Any, Array, MoveInfo]:
            own_key, hmc_key = jax.random.split(key)
            uniform = open_uniform(own_key, (self.slides, proposal.marginal.uniforms + 2), step_size.dtype)
            site = slide(uniform[:, 1:], *chain)
            mode, scale = proposal.conditional(site)

            def log_density(white: Array) -> Array:
                return self.model.log_density(proposal.join(site, mode + scale @ white), problem)

            # A path of about a quarter period renews e; a longer one would only flip its sign.
            step = (0.7 + 0.6 * uniform[0, 0]) * jnp.minimum(step_size, 1.8 / self.leapfrogs)
            start = hmc.init(chain[1], log_density)
            end, info = hmc.build_kernel()(hmc_key, start, log_density, step, jnp.ones_like(mode), self.leapfrogs)
            theta = proposal.join(site, mode + scale @ end.position)
            return (site, end.position), theta, MoveInfo(info.acceptance_rate, info.is_divergent)

        chains, step_size, trace = run_chunk(key, move, state[:2], state.step_size, tuning, self.chunk, 0.85)
        return ProfileHMCState(chains[0], chains[1], jnp.minimum(step_size, 1)), trace


class NUTSState(NamedTuple):
    theta: Array
    scale: Array  # a triangular square root of the inverse mass matrix, shared by the chains
    step_size: Array


@dataclass(frozen=True)
class NUTS(Sampler):
    """NUTS with a dense mass matrix that starts from the Laplace fit and is refined during warm-up."""

    name: ClassVar[str] = "nuts"
    warmup: ClassVar[int] = 500

    def init(self, key: Array, theta: Array, problem: Problem, proposal: Proposal) -> NUTSState:
        root, _ = positive_root(-self.model.expand_density(proposal.centre, problem).hessian)
        return NUTSState(theta, inverse_root(root), jnp.asarray(0.3, theta.dtype))

    def advance(
        self, key: Array, state: NUTSState, problem: Problem, proposal: Proposal, tuning: Array
    ) -> tuple[NUTSState, Trace]:
        from blackjax.mcmc import nuts

        def log_density(white: Array) -> Array:
            return self.model.log_density(proposal.centre + state.scale @ white, problem)

        def move(key: Array, chain: Any, step_size: Array) -> tuple[Any, Array, MoveInfo]:
            chain, info = nuts.build_kernel()(key, chain, log_density, step_size, jnp.ones_like(chain.position), 9)
            theta = proposal.centre + state.scale @ chain.position
            return chain, theta, MoveInfo(info.acceptance_rate, info.is_divergent)

        def whiten(theta: Array) -> Array:
            return solve_triangular(state.scale, (theta - proposal.centre).T).T

        chains = jax.vmap(lambda white: nuts.init(white, log_density))(whiten(state.theta))
        _, step_size, trace = run_chunk(key, move, chains, state.step_size, tuning, self.chunk, 0.9)
        # The last warm-up chunk tunes only the step size, for the mass matrix that will be used.
        refined = state.scale @ shrunk_scale(jax.vmap(whiten)(trace.theta))
        scale = jnp.where((tuning > 1) & jnp.all(jnp.isfinite(refined)), refined, state.scale)
        return NUTSState(trace.theta[:, -1], scale, step_size), trace


def shrunk_scale(white: Array) -> Array:
    """An upper triangular square root of the covariance within chains, shrunk towards the identity."""
    size = white.shape[-1]
    centred = (white - jnp.mean(white, axis=1, keepdims=True)).reshape(-1, size)
    prior_count = size + size**2 / 20
    covariance = (centred.T @ centred + prior_count * jnp.eye(size, dtype=white.dtype)) / (len(centred) + prior_count)
    return jnp.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1]
