"""What a sampler supplies to the driver, and the Metropolis-Hastings decision that all of them share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.protocol import Model, Problem

State = TypeVar("State")
Approximation = TypeVar("Approximation")
Record = TypeVar("Record")


class Trace(NamedTuple):
    """What a run records, each with leading axes (chains, iterations)."""

    theta: Array
    accept_prob: Array
    fault: Array  # a divergence, or a ratio that was NaN or +inf, so the move was refused
    log_weight: Array  # target over proposal for each proposed point; 0 unless the proposals are independent


class MoveInfo(NamedTuple):
    """How one move fared.

    Parameters
    ----------
    accept_prob
        The probability with which the proposal was to be accepted. It is 1 for a Gibbs draw.
    fault
        Whether the move was refused because it diverged, or because its ratio was NaN or +inf.
    """

    accept_prob: Array
    fault: Array

    @property
    def acceptance_rate(self) -> Array:
        """BlackJAX's name for `accept_prob`."""
        return self.accept_prob


def metropolis(uniform: Array, log_ratio: Array, proposed: State, current: State) -> tuple[State, MoveInfo]:
    """Take `proposed` with probability min(1, exp(log_ratio)). A ratio of -inf is an ordinary rejection."""
    fault = jnp.isnan(log_ratio) | jnp.isposinf(log_ratio)
    accept_prob = jnp.where(fault, 0, jnp.exp(jnp.minimum(log_ratio, 0)))
    accepted = uniform < accept_prob
    state = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposed, current)
    return state, MoveInfo(accept_prob, fault)


def scan_chains(
    key: Array, step: Callable[[State, Array], tuple[State, Record]], states: State, length: int
) -> tuple[State, Record]:
    """Repeat `step(state, key)` in each chain on its own. The records lead with (chains, length)."""
    keys = jax.random.split(key, (len(jax.tree.leaves(states)[0]), length))
    return jax.vmap(lambda state, keys: jax.lax.scan(step, state, keys))(states, keys)


@dataclass(frozen=True)
class Sampler(ABC, Generic[State, Approximation]):
    """A Markov kernel for all the chains of one problem. Instances are static under `jit`.

    `proposal` is the problem's approximation to its posterior (see `proposals`), which a sampler may
    use for its tuning or ignore.
    """

    model: Model

    name: ClassVar[str]
    chunk: ClassVar[int] = 125  # iterations of one compiled call
    warmup: ClassVar[int] = 375
    tuning_chunks: ClassVar[int] = 1  # the fewest chunks of warm-up in which all its tuning happens; 0 if it has none
    independent: ClassVar[bool] = False  # whether the trace's weights are importance weights
    weighted: ClassVar[bool] = True  # whether it is exact for any weights of the units, and not only for 0 and 1

    @abstractmethod
    def init(self, key: Array, theta: Array, problem: Problem, proposal: Approximation) -> State:
        """The state of chains that stand at `theta`, (chains, size). Latent variables are drawn given it."""

    @abstractmethod
    def advance(
        self, key: Array, state: State, problem: Problem, proposal: Approximation, tuning: Array
    ) -> tuple[State, Trace]:
        """Run one chunk. `tuning` counts the warm-up chunks left, this one included; at 0 nothing may adapt."""


@dataclass(frozen=True)
class SweepSampler(Sampler[State, Approximation]):
    """A sampler whose chains repeat one sweep each on its own, such as a Gibbs sampler.

    A sweep gets `problem.working`, whose rows may be in float32. Its latent variables then are too.
    """

    tuning_chunks: ClassVar[int] = 0
    weighted: ClassVar[bool] = False  # a row has one latent variable, however many it stands for

    @abstractmethod
    def start(self, key: Array, theta: Array, problem: Problem) -> State:
        """One chain's state at `theta`."""

    @abstractmethod
    def sweep(
        self, key: Array, state: State, problem: Problem, proposal: Approximation
    ) -> tuple[State, Array, MoveInfo]:
        """One iteration of one chain: its new state, the theta there, and how its Metropolis step fared."""

    def init(self, key: Array, theta: Array, problem: Problem, proposal: Approximation) -> State:
        return jax.vmap(self.start, (0, 0, None))(jax.random.split(key, len(theta)), theta, problem)

    def advance(
        self, key: Array, state: State, problem: Problem, proposal: Approximation, tuning: Array
    ) -> tuple[State, Trace]:
        working = problem.working

        def iterate(state: State, key: Array) -> tuple[State, Trace]:
            state, theta, info = self.sweep(key, state, working, proposal)
            return state, Trace(theta, *info, jnp.zeros_like(info.accept_prob))

        return scan_chains(key, iterate, state, self.chunk)
