"""The orders in which a mixture's components can be listed, and giving all draws the same one."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxcausal_kernels.core.batching import in_turn
from jaxcausal_kernels.core.block import Block

PIVOTS = 4
ROUNDS = 8


def orders(count: int) -> np.ndarray:
    """Every permutation, the identity first."""
    return np.array(list(itertools.permutations(range(count))))


@functools.cache
def relabellings(blocks: tuple[Block, ...], count: int) -> np.ndarray:
    """The matrix of each order of `count` components, on the theta of these blocks. Each keeps volume."""
    swaps = np.eye(count)[orders(count)]
    return np.stack(
        [scipy.linalg.block_diag(*(block.relabelled(swap) for block in blocks if block.size)) for swap in swaps]
    )


def align(parts: Array, log_weights: Array) -> Array:
    """For each draw of (draws, components, size), the order that makes the draws most alike, heaviest first.

    Sorting on one parameter mixes up components that overlap in it. This fits a normal with independent
    coordinates to the relabelled draws, and relabels each draw to suit it, in turn (Celeux, 1998). Several
    draws serve as the first centre, and the tightest result is kept.
    """
    features = jnp.concatenate([parts, log_weights[..., None]], axis=-1)
    draws, count, _ = features.shape
    each = orders(count)

    def improve(step: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        mean, variance, _ = state
        cost = features**2 @ (1 / variance).T - 2 * features @ (mean / variance).T
        order = jnp.asarray(each)[jnp.argmin(jnp.sum(cost[:, each, np.arange(count)], axis=-1), axis=1)]
        ordered = features[np.arange(draws)[:, None], order]
        return jnp.mean(ordered, axis=0), jnp.var(ordered, axis=0) + 1e-12, order

    def settle(pivot: Array) -> tuple[Array, Array, Array]:
        first = pivot, jnp.ones_like(pivot), jnp.asarray(each)[np.zeros(draws, int)]
        return jax.lax.fori_loop(0, ROUNDS, improve, first)

    _, variance, order = in_turn(settle, features[np.linspace(0, draws - 1, PIVOTS).astype(int)])
    order = order[jnp.argmin(jnp.sum(jnp.log(variance), axis=(1, 2)))]
    weights = jnp.mean(jnp.exp(jnp.take_along_axis(log_weights, order, axis=1)), axis=0)
    return order[:, jnp.argsort(-weights)]
