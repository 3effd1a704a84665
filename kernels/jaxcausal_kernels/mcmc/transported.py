"""BlackJAX's HMC and NUTS on a joint model's density, in the coordinates of its `Transport`."""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.joint import JointModel
from jaxcausal_kernels.mcmc.hamiltonian import run_chunk, shrunk_scale
from jaxcausal_kernels.mcmc.sampler import MoveInfo, Sampler, Trace
from jaxcausal_kernels.mcmc.transport import Transport
from jaxcausal_kernels.protocol import Problem

PATH = 1.9
"""The mean length of a path. A quarter period of a standard normal, 1.57, would give independent draws."""
MAX_LEAPFROGS = 32


class TransportedState(NamedTuple):
    theta: Array
    scale: Array  # takes the place of the transport's own, and is refined during warm-up
    step_size: Array


@dataclass(frozen=True)
class TransportedHMC(Sampler):
    """Paths of about a quarter period. They need half the gradients of NUTS, and all chains keep in step."""

    model: JointModel

    name: ClassVar[str] = "hmc"
    warmup: ClassVar[int] = 250
    target: ClassVar[float] = 0.8

    def init(self, key: Array, theta: Array, problem: Problem, proposal: Transport) -> TransportedState:
        return TransportedState(theta, proposal.scale, jnp.asarray(0.25, theta.dtype))

    def transition(self, key: Array, chain: Any, log_density: Any, step_size: Array) -> tuple[Any, Any]:
        """One BlackJAX step with an identity mass matrix."""
        from blackjax.mcmc import hmc

        jitter_key, move_key = jax.random.split(key)
        count = jnp.clip(jnp.ceil(PATH / step_size), 2, MAX_LEAPFROGS).astype(int)
        step = step_size * jax.random.uniform(jitter_key, (), step_size.dtype, 0.7, 1.2)
        return hmc.build_kernel()(move_key, chain, log_density, step, jnp.ones_like(chain.position), count)

    def advance(
        self, key: Array, state: TransportedState, problem: Problem, proposal: Transport, tuning: Array
    ) -> tuple[TransportedState, Trace]:
        from blackjax.mcmc import hmc

        transport = dataclasses.replace(proposal, scale=state.scale)

        def log_density(white: Array) -> Array:
            theta, log_jacobian = transport.forward(white)
            return self.model.log_density(theta, problem) + log_jacobian

        def move(key: Array, chain: Any, step_size: Array) -> tuple[Any, Array, MoveInfo]:
            chain, info = self.transition(key, chain, log_density, step_size)
            return chain, chain.position, MoveInfo(info.acceptance_rate, info.is_divergent)

        chains = jax.vmap(lambda theta: hmc.init(transport.backward(theta), log_density))(state.theta)
        _, step_size, trace = run_chunk(key, move, chains, state.step_size, tuning, self.chunk, self.target)
        theta = jax.lax.map(jax.vmap(lambda white: transport.forward(white)[0]), trace.theta)
        # The last warm-up chunk tunes only the step size, for the scale that will be used.
        refined = state.scale @ shrunk_scale(trace.theta[..., : self.model.shared_size])
        scale = jnp.where((tuning > 1) & jnp.all(jnp.isfinite(refined)), refined, state.scale)
        return TransportedState(theta[:, -1], scale, step_size), trace._replace(theta=theta)


@dataclass(frozen=True)
class TransportedNUTS(TransportedHMC):
    """For posteriors that the transport leaves far from normal."""

    name: ClassVar[str] = "nuts"
    warmup: ClassVar[int] = 375
    target: ClassVar[float] = 0.9

    def transition(self, key: Array, chain: Any, log_density: Any, step_size: Array) -> tuple[Any, Any]:
        from blackjax.mcmc import nuts

        return nuts.build_kernel()(key, chain, log_density, step_size, jnp.ones_like(chain.position), 8)
