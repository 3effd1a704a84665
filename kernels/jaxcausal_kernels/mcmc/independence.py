"""Independence Metropolis-Hastings. The density is evaluated at all proposals at once; only the scan is serial."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.batching import tiled_map
from jaxcausal_kernels.mcmc.proposals import Law, Proposal, draw
from jaxcausal_kernels.mcmc.sampler import Sampler, Trace
from jaxcausal_kernels.protocol import Model, Problem


class IndependenceState(NamedTuple):
    theta: Array  # (chains, size)
    log_weight: Array  # target over proposal there


def log_densities(model: Model, theta: Array, problem: Problem) -> Array:
    """The log density at each row of theta, in tiles that fit the cache."""

    def part(data: Any) -> Array:
        return tiled_map(lambda at: model.total_log_likelihood(at, data), theta, model.span(data))

    return model.summed(part, problem.working.data) + jax.vmap(model.log_prior, (0, None))(theta, problem.prior)


def independence_moves(
    key: Array, state: IndependenceState, model: Model, problem: Problem, proposal: Law, length: int
) -> tuple[IndependenceState, Trace]:
    """Take `length` steps in each chain, moving from x to y with probability min(1, w(y) / w(x))."""
    chains, size = state.theta.shape
    theta, log_prob, uniform = draw(key, proposal, chains * length, state.theta.dtype)
    log_weight = (log_densities(model, theta, problem) - log_prob).reshape(chains, length)
    # The heavy tail now and then lands where the density underflows to NaN: that is no fault.
    fault = jnp.isposinf(log_weight)
    log_weight = jnp.where(jnp.isfinite(log_weight), log_weight, -jnp.inf)
    threshold = log_weight - jnp.log(uniform).reshape(chains, length)

    def decide(carry: tuple[Array, Array], offer: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        accepted = offer[1] > carry[0]
        held = jnp.where(accepted, offer[2], carry[1])
        return (jnp.where(accepted, offer[0], carry[0]), held), held

    steps = jnp.arange(1, length + 1)
    first = state.log_weight, jnp.zeros(chains, steps.dtype)
    (last, _), held = jax.lax.scan(decide, first, (log_weight.T, threshold.T, steps))
    pool = jnp.concatenate([state.theta[:, None], theta.reshape(chains, length, size)], axis=1)
    path = jax.vmap(lambda points, index: points[index])(pool, held.T)
    return IndependenceState(path[:, -1], last), Trace(path, (steps == held.T).astype(path.dtype), fault, log_weight)


@dataclass(frozen=True)
class Independence(Sampler):
    """Proposes from the problem's approximation: the profile sampler, for a model with profiled coordinates."""

    name: ClassVar[str] = "profile"
    chunk: ClassVar[int] = 130
    warmup: ClassVar[int] = 10  # the first proposal is already close to a draw from the posterior
    independent: ClassVar[bool] = True

    def init(self, key: Array, theta: Array, problem: Problem, proposal: Law) -> IndependenceState:
        return IndependenceState(theta, log_densities(self.model, theta, problem) - jax.vmap(proposal.log_prob)(theta))

    def advance(
        self, key: Array, state: IndependenceState, problem: Problem, proposal: Proposal, tuning: Array
    ) -> tuple[IndependenceState, Trace]:
        return independence_moves(key, state, self.model, problem, proposal, self.chunk)


def unplaced(chains: int, proposal: Proposal) -> IndependenceState:
    """Chains that will take the first proposal of positive density."""
    centre = proposal.centre
    return IndependenceState(jnp.tile(centre, (chains, 1)), jnp.full(chains, -jnp.inf, centre.dtype))
