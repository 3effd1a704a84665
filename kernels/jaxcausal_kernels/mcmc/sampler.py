"""What a sampler supplies to the driver, and the Metropolis-Hastings decision that all of them share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.protocol import Model, Problem


class Trace(NamedTuple):
    """What a run records, each with leading axes (chains, iterations)."""

    theta: Array
    accept_prob: Array
    fault: Array  # a divergence, or a ratio that was NaN or +inf, so the move was refused
    log_weight: Array  # target over proposal for each proposed point; 0 unless the proposals are independent


class MoveInfo(NamedTuple):
    accept_prob: Array
    fault: Array


def metropolis(uniform: Array, log_ratio: Array, proposed: Any, current: Any) -> tuple[Any, MoveInfo]:
    """Take `proposed` with probability min(1, exp(log_ratio)). A ratio of -inf is an ordinary rejection."""
    fault = jnp.isnan(log_ratio) | jnp.isposinf(log_ratio)
    accept_prob = jnp.where(fault, 0, jnp.exp(jnp.minimum(log_ratio, 0)))
    accepted = uniform < accept_prob
    state = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposed, current)
    return state, MoveInfo(accept_prob, fault)


@dataclass(frozen=True)
class Sampler(ABC):
    """A Markov kernel for all the chains of one problem. Instances are static under `jit`.

    `proposal` is the problem's approximation to its posterior (see `proposals`), which a sampler may
    use for its tuning or ignore.
    """

    model: Model

    name: ClassVar[str]
    chunk: ClassVar[int] = 125  # iterations of one compiled call
    warmup: ClassVar[int] = 375
    independent: ClassVar[bool] = False  # whether the trace's weights are importance weights

    @abstractmethod
    def init(self, key: Array, theta: Array, problem: Problem, proposal: Any) -> Any:
        """The state of chains that stand at `theta`, (chains, size). Latent variables are drawn given it."""

    @abstractmethod
    def advance(self, key: Array, state: Any, problem: Problem, proposal: Any, tuning: Array) -> tuple[Any, Trace]:
        """Run one chunk. `tuning` counts the warm-up chunks left, this one included; at 0 nothing may adapt."""


@dataclass(frozen=True)
class SweepSampler(Sampler):
    """A sampler whose chains repeat one sweep each on its own, such as a Gibbs sampler."""

    @abstractmethod
    def start(self, key: Array, theta: Array, problem: Problem) -> Any:
        """One chain's state at `theta`."""

    @abstractmethod
    def sweep(self, key: Array, state: Any, problem: Problem, proposal: Any) -> tuple[Any, Array, MoveInfo]:
        """One iteration of one chain: its new state, the theta there, and how its Metropolis step fared."""

    def init(self, key: Array, theta: Array, problem: Problem, proposal: Any) -> Any:
        return jax.vmap(self.start, (0, 0, None))(jax.random.split(key, len(theta)), theta, problem)

    def advance(self, key: Array, state: Any, problem: Problem, proposal: Any, tuning: Array) -> tuple[Any, Trace]:
        def iterate(state: Any, key: Array) -> tuple[Any, Trace]:
            state, theta, info = self.sweep(key, state, problem, proposal)
            return state, Trace(theta, *info, jnp.zeros_like(info.accept_prob))

        chains = len(jax.tree.leaves(state)[0])
        keys = jax.random.split(key, (chains, self.chunk))
        return jax.vmap(lambda one, keys: jax.lax.scan(iterate, one, keys))(state, keys)
