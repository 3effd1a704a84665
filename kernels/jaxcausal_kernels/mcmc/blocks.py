"""One block of a Gibbs sweep, as an independence proposal from something close to its conditional law.

A sweep hands each block to a `Move`. The sampler's move is `free`. Chib's method gives the same sweep another, which
holds some blocks fixed and measures their densities.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.mcmc.laws import Student, draw
from jaxcausal_kernels.mcmc.sampler import MoveInfo, metropolis
from jaxcausal_kernels.mcmc.tailored import tailor

LogDensity = Callable[[Array], Array]


class Conditional(NamedTuple):
    """A block's proposal, given the other blocks. It must not depend on the block's own value.

    A block may consist of independent parts. `excess` then has an entry for each, which broadcasts against the block.
    """

    draw: Callable[[Array], Array]  # from a key
    log_prob: LogDensity
    excess: LogDensity | None = None  # log(conditional / proposal) less a constant; None if the two are one law


class Move(Protocol):
    def __call__(self, name: str, key: Array, current: Array, law: Conditional) -> tuple[Array, MoveInfo]:
        """The next value of the block of that name."""


def decide(key: Array, log_ratio: Array, proposed: Array, current: Array) -> tuple[Array, MoveInfo]:
    """Accept or refuse each part of a proposal."""
    return metropolis(jax.random.uniform(key, log_ratio.shape, current.dtype), log_ratio, proposed, current)


def free(name: str, key: Array, current: Array, law: Conditional) -> tuple[Array, MoveInfo]:
    """A Gibbs draw, or a Metropolis-Hastings step."""
    if law.excess is None:
        return law.draw(key), MoveInfo(jnp.ones((), current.dtype), jnp.zeros((), bool))
    draw_key, accept_key = jax.random.split(key)
    proposed = law.draw(draw_key)
    excess = jax.vmap(law.excess)(jnp.stack([proposed, current]))
    return decide(accept_key, excess[0] - excess[1], proposed, current)


def draw_one(proposal: Student, key: Array) -> Array:
    """One point from a multivariate t."""
    return draw(key, proposal, 1, proposal.centre.dtype)[0][0]


def tailored(log_density: LogDensity, start: Array) -> Conditional:
    """The block with this log conditional density, under Chib's tailored proposal. Its search begins at `start`."""
    proposal = tailor(log_density, start)
    return Conditional(
        functools.partial(draw_one, proposal), proposal.log_prob, lambda at: log_density(at) - proposal.log_prob(at)
    )


def move_nu(key: Array, log_density: LogDensity, theta: Array, centre: Array, move: Move) -> Array:
    """Move theta's last coordinate, the degrees of freedom, by a tailored step with no latent variable given."""

    def with_nu(nu: Array) -> Array:
        return jnp.concatenate([theta[:-1], nu])

    return with_nu(move("nu", key, theta[-1:], tailored(lambda nu: log_density(with_nu(nu)), centre[-1:]))[0])
