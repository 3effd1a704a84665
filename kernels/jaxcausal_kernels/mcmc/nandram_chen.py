"""Nandram and Chen's (1996) step for the cutpoints of an ordered outcome, on an axis where their gaps sum to 1."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import dirichlet

from jaxcausal_kernels.mcmc.sampler import MoveInfo, metropolis
from jaxcausal_kernels.random import gamma
from jaxcausal_kernels.random.uniform import open_uniform


def random_walk(gaps: Array, counts: Array) -> Array:
    """The concentration of a Dirichlet proposal around these gaps, whose steps shrink as the counts grow."""
    return 1 + 0.35 * (gaps.size - 1) * jnp.sum(counts + 1) * gaps


def nandram_chen_move(
    key: Array, gaps: Array, log_density: Callable[[Array], Array], concentration: Callable[[Array], Array]
) -> tuple[Array, MoveInfo]:
    """One Metropolis-Hastings step, whose proposal from `gaps` is Dirichlet(concentration(gaps))."""
    draw_key, accept_key = jax.random.split(key)
    drawn = gamma(draw_key, concentration(gaps))
    drawn /= jnp.sum(drawn)

    def log_weight(at: Array, origin: Array) -> Array:
        return log_density(at) - dirichlet.logpdf(at[:-1], concentration(origin))

    new, old = jax.vmap(log_weight)(jnp.stack([drawn, gaps]), jnp.stack([gaps, drawn]))
    return metropolis(open_uniform(accept_key, (), drawn.dtype), new - old, drawn, gaps)
