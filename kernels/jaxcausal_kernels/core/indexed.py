"""Hessians of likelihoods whose rows see the coefficients through a few linear indices."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.precision import accurate_sum
from jaxcausal_kernels.core.protocol import Expansion
from jaxcausal_kernels.special.elementary import stored

RowDensity = Callable[[Sequence[Array], Array], Array]
"""From the indices (each has an entry a row) and the other parameters, each row's log likelihood."""


def split_indices(theta: Array, designs: Sequence[Array]) -> tuple[list[Array], Array]:
    """The linear indices and the remaining parameters.

    Theta holds each design's coefficients in turn, then the rest. Designs are (columns, rows).
    """
    *coefficients, rest = jnp.split(theta, np.cumsum([design.shape[0] for design in designs]))
    return [part @ design for part, design in zip(coefficients, designs, strict=True)], rest


def expand_indexed(
    density: RowDensity, theta: Array, designs: Sequence[Array], weight: Array, held: Sequence[int] = ()
) -> Expansion:
    """Expand the weighted sum of `density` over rows, with zeros in the coordinates `held` (among the rest).

    Rows are independent, so one derivative along an index gives every row's second derivatives. That
    takes a pass for each index, where plain automatic differentiation takes one for each coefficient.
    """
    indices, rest = split_indices(theta, designs)
    last = len(designs)
    moving = np.setdiff1d(np.arange(theta.size), held)
    ways = np.eye(theta.size, dtype=theta.dtype)[moving[moving >= theta.size - rest.size], theta.size - rest.size :]

    def along_each(push: Callable[[list[Array], Array], Any]) -> list[Any]:
        """A linear map along each index, then along the moving parameters on a new leading axis."""
        units = [[jnp.full_like(weight, j == k) for k in range(last)] for j in range(last + 1)]
        return [push(unit, jnp.zeros_like(rest)) for unit in units[:-1]] + [
            jax.vmap(push, (None, 0))(units[-1], jnp.asarray(ways))
        ]

    def slopes(indices: list[Array], rest: Array) -> tuple[list[Array], tuple[Array, list[Array]]]:
        value, push = jax.linearize(density, indices, rest)
        first = along_each(push)
        return first, (value, first)

    _, push, (value, first) = jax.linearize(slopes, indices, rest, has_aux=True)
    second = along_each(push)

    def block(k: int, j: int) -> Array:
        if j == last:
            return second[k][j] @ weight
        return ((designs[k] if k < last else 1) * stored(second[k][j] * weight)) @ designs[j].T

    blocks = {(k, j): block(k, j) for k in range(last + 1) for j in range(k + 1)}
    gradient = [(each * weight) @ design.T for each, design in zip(first, designs, strict=False)] + [first[-1] @ weight]

    # One gather assembles the matrix; nested concatenations fuse into a kernel that is ten times slower.
    flat = jnp.concatenate([part.ravel() for part in blocks.values()] + gradient + [jnp.zeros(1, theta.dtype)])
    places = np.split(moving, np.cumsum([design.shape[0] for design in designs]))
    source, offset = np.full((theta.size + 1, theta.size), flat.size - 1), 0
    for (k, j), part in blocks.items():
        entries = offset + np.arange(part.size).reshape(part.shape)
        source[np.ix_(places[j], places[k])], source[np.ix_(places[k], places[j])] = entries.T, entries
        offset += part.size
    source[-1, moving] = offset + np.arange(moving.size)
    gathered = flat[source]
    return Expansion(accurate_sum(value, weight), gathered[-1], gathered[:-1])
