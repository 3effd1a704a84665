"""Split HMC and BlackJAX's NUTS on a joint model's density, in the coordinates of its `Transport`."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.joint import JointModel
from jaxcausal_kernels.mcmc.hamiltonian import Move, run_chunk, shrunk_scale
from jaxcausal_kernels.mcmc.heavy import normal
from jaxcausal_kernels.mcmc.sampler import MoveInfo, Sampler, Trace, metropolis
from jaxcausal_kernels.mcmc.split import Field, split_path
from jaxcausal_kernels.mcmc.transport import Transport
from jaxcausal_kernels.protocol import Problem, SingleProblem
from jaxcausal_kernels.random.uniform import open_uniform

PATH = 1.9
"""The mean length of a path. A quarter period of a standard normal, 1.57, would give independent draws."""
MOST_KICKS = 32
DIVERGENCE = 1000.0
"""The error in energy from which a path has diverged, as in BlackJAX."""


class TransportedState(NamedTuple):
    theta: Array
    scale: Array  # takes the place of the transport's own, and is refined during warm-up
    step_size: Array


@dataclass(frozen=True)
class TransportedHMC(Sampler):
    """Paths of about a quarter period. They need far fewer gradients than NUTS, and all chains keep in step."""

    model: JointModel

    name: ClassVar[str] = "hmc"
    warmup: ClassVar[int] = 250
    target: ClassVar[float] = 0.9

    def moves(self, log_density: Field, rough: Field) -> tuple[Callable[[Array], Any], Move]:
        """A chain's state at a point, and its iteration. `rough` is the log density with its rows in float32."""

        def begin(white: Array) -> tuple[Array, Array]:
            return white, log_density(white) + white @ white / 2

        def move(key: Array, chain: tuple[Array, Array], step_size: Array) -> tuple[Any, Array, MoveInfo]:
            uniform = open_uniform(key, (chain[0].size + 2,), step_size.dtype)
            kicks = jnp.clip(jnp.round(PATH / step_size), 2, MOST_KICKS)
            angle = jnp.minimum(step_size, PATH / 2) * (0.75 + 0.5 * uniform[0])
            end, gain = split_path(lambda at: jax.grad(rough)(at) + at, chain[0], normal(uniform[2:]), angle, kicks)
            proposed = begin(end)
            log_ratio = proposed[1] - chain[1] + gain
            chain, info = metropolis(uniform[1], log_ratio, proposed, chain)
            return chain, chain[0], info._replace(fault=info.fault | (log_ratio < -DIVERGENCE))

        return begin, move

    def init(self, key: Array, theta: Array, problem: Problem, proposal: Transport) -> TransportedState:
        return TransportedState(theta, proposal.scale, jnp.asarray(0.25, theta.dtype))

    def advance(
        self, key: Array, state: TransportedState, problem: Problem, proposal: Transport, tuning: Array
    ) -> tuple[TransportedState, Trace]:
        transport = dataclasses.replace(proposal, scale=state.scale)

        def log_density(problem: Problem, white: Array) -> Array:
            theta, log_jacobian = transport.forward(white)
            return self.model.log_density(theta, problem) + log_jacobian

        begin, move = self.moves(*(functools.partial(log_density, each) for each in (problem, SingleProblem(*problem))))
        chains = jax.vmap(lambda theta: begin(transport.backward(theta)))(state.theta)
        _, step_size, trace = run_chunk(key, move, chains, state.step_size, tuning, self.chunk, self.target)
        theta = jax.lax.map(jax.vmap(lambda white: transport.forward(white)[0]), trace.theta)
        # The last warm-up chunk tunes only the step size, for the scale that will be used.
        refined = state.scale @ shrunk_scale(trace.theta[..., : self.model.shared_size])
        scale = jnp.where((tuning > 1) & jnp.all(jnp.isfinite(refined)), refined, state.scale)
        return TransportedState(theta[:, -1], scale, jnp.minimum(step_size, PATH / 2)), trace._replace(theta=theta)


@dataclass(frozen=True)
class TransportedNUTS(TransportedHMC):
    """For posteriors that the transport leaves far from normal."""

    name: ClassVar[str] = "nuts"
    warmup: ClassVar[int] = 375

    def moves(self, log_density: Field, rough: Field) -> tuple[Callable[[Array], Any], Move]:
        from blackjax.mcmc import nuts

        def move(key: Array, chain: Any, step_size: Array) -> tuple[Any, Array, MoveInfo]:
            chain, info = nuts.build_kernel()(key, chain, log_density, step_size, jnp.ones_like(chain.position), 8)
            return chain, chain.position, MoveInfo(info.acceptance_rate, info.is_divergent)

        return lambda white: nuts.init(white, log_density), move
