"""The models' driver, for any move that has BlackJAX's `init` and `step`."""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import jax
import numpy as np
from jax import Array

from jaxcausal.errors import SpecError, check_count
from jaxcausal.kernels.moves import Info, Move
from jaxcausal_kernels.mcmc.driver import in_chunks, schedule
from jaxcausal_kernels.mcmc.sampler import scan_chains
from jaxcausal_kernels.mcmc.summary import joined

Position = TypeVar("Position")


class Positioned(Protocol):
    @property
    def position(self) -> object: ...


State = TypeVar("State", bound=Positioned)


class Chains(NamedTuple, Generic[Position, Info]):
    """What `run_chains` returns. Every array leads with the axes (chains, draws).

    Parameters
    ----------
    positions
        The draws, with the structure of one position.
    info
        What the move reported at each draw.
    """

    positions: Position
    info: Info


def run_chains(
    key: Array,
    move: Move[State, Info],
    positions: Position,
    draws: int = 1000,
    *,
    warmup: int = 250,
    chunk: int = 250,
    progress: Callable[[int, int], None] | None = None,
) -> Chains[Position, Info]:
    """Run several Markov chains side by side, x_{t+1} ~ K(x_t, .), and keep the last draws of each.

    It compiles one chunk of iterations and calls it repeatedly. It tunes nothing. Under `jax.vmap` it runs
    the chains of many data sets at once.

    Parameters
    ----------
    key
        The random key. One key gives one result.
    move
        The kernel K: one of this module's moves, one of BlackJAX's, or a `Move` of your own.
    positions
        Where the chains begin: an array, or any pytree of arrays, with a leading axis for the chains.
    draws
        The number of draws to keep from each chain.
    warmup
        The least number of iterations to discard first. It is raised so that the run is made of whole chunks.
    chunk
        The number of iterations in one compiled call.
    progress
        A function that is told, after each chunk, the iterations done and the iterations planned.

    Examples
    --------
    >>> import jax
    >>> import jax.numpy as jnp
    >>> from jaxcausal.kernels import run_chains, tailored_t
    >>> move = tailored_t(lambda x: -jnp.sum((x - 3) ** 2) / 2, start=jnp.zeros(2))
    >>> chains = run_chains(jax.random.key(0), move, jnp.zeros((4, 2)), draws=2000)
    >>> print(chains.positions.shape, f"{chains.positions.mean():.1f}")
    (4, 2000, 2) 3.0
    """
    plan = schedule(check_count("chunk", chunk, 1), check_count("draws", draws, 1), check_count("warmup", warmup, 0))
    leading = {np.shape(leaf)[:1] for leaf in jax.tree.leaves(positions)}
    if len(leading) != 1 or () in leading:
        raise SpecError("Every array in positions needs a leading axis of the same length, one entry for each chain.")

    def iterate(state: State, key: Array) -> tuple[State, Chains]:
        state, info = move.step(key, state)
        return state, Chains(state.position, info)

    @jax.jit
    def advance(states: State, clock: np.ndarray) -> tuple[State, Chains]:
        return scan_chains(jax.random.fold_in(key, clock[0]), iterate, states, chunk)

    states = jax.jit(jax.vmap(move.init))(positions, jax.random.split(jax.random.fold_in(key, 0), leading.pop()))
    return joined(in_chunks(advance, states, plan, progress)[1], draws)
