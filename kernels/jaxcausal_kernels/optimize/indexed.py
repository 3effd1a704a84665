"""Hessians of likelihoods whose rows see the coefficients through a few linear indices."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.protocol import Expansion

RowDensity = Callable[[Sequence[Array], Array], Array]
"""From the indices (each has an entry a row) and the other parameters, each row's log likelihood."""


def split_indices(theta: Array, designs: Sequence[Array]) -> tuple[list[Array], Array]:
    """The linear indices and the remaining parameters.

    Theta holds each design's coefficients in turn, then the rest. Designs are (columns, rows).
    """
    *coefficients, rest = jnp.split(theta, np.cumsum([design.shape[0] for design in designs]))
    return [part @ design for part, design in zip(coefficients, designs, strict=True)], rest


def expand_indexed(density: RowDensity, theta: Array, designs: Sequence[Array], weight: Array) -> Expansion:
    """Expand the weighted sum of `density` over rows.

    Rows are independent, so one derivative along an index gives every row's second derivatives. That
    takes a pass for each index, where plain automatic differentiation takes one for each coefficient.
    """
    indices, rest = split_indices(theta, designs)
    count = len(designs)

    def moved(step: Array) -> Array:
        return density([index + step[j] for j, index in enumerate(indices)], rest + step[count:])

    def slopes(step: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slope = jax.vmap(lambda way: jax.jvp(moved, (step,), (way,)), out_axes=(None, 0))(ways)
        return slope, (value, slope)

    ways = jnp.eye(count + rest.size, dtype=theta.dtype)
    origin = jnp.zeros_like(ways[0])
    _, second, (value, first) = jax.vmap(
        lambda way: jax.jvp(slopes, (origin,), (way,), has_aux=True), out_axes=(None, 0, None)
    )(ways)
    first, second = first * weight, second * weight

    side = [design @ second[j, count:].T for j, design in enumerate(designs)]
    blocks = [
        [(left * second[j, k]) @ right.T for k, right in enumerate(designs)] + [side[j]]
        for j, left in enumerate(designs)
    ]
    blocks.append([block.T for block in side] + [jnp.sum(second[count:, count:], axis=-1)])
    gradient = [design @ first[j] for j, design in enumerate(designs)] + [jnp.sum(first[count:], axis=-1)]
    return Expansion(weight @ value, jnp.concatenate(gradient), jnp.block(blocks))
