"""Moves along the few directions in which a binary equation's posterior is far from normal.

A rare category whose rows all have one response leaves its coefficient bounded by the data on one side and by
the prior alone on the other; under a t link, any rare category has heavy tails. No sampler with one scale mixes
there. So the rows with the least certain indices each get a line, on which the density is tabulated once and
then proposed from.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve

from jaxcausal_kernels.core.batching import tiled_map
from jaxcausal_kernels.mcmc.proposals import pick
from jaxcausal_kernels.mcmc.sampler import metropolis
from jaxcausal_kernels.models.unconfounded.approximation import Surrogate
from jaxcausal_kernels.models.unconfounded.equation import Sample

MOST_LINES = 8
UNCERTAIN = 0.5
"""The posterior variance of a row's index from which it gets a line."""
CELLS = 128
"""A table's cells have equal probability under a Cauchy law, so that together they cover the whole line."""


class Lines(NamedTuple):
    """Only the first `used` count; the rest are zero."""

    used: Array
    coordinates: Array  # (lines, columns): linear functions with unit variance under the approximation
    directions: Array  # each changes its own coordinate by 1, and no other
    origins: Array  # the coordinates of the mode
    log_mass: Array  # (lines, cells)


def _cauchy(share: Array) -> Array:
    return jnp.tan(jnp.pi * (share - 0.5))


def find_lines(law: Surrogate, sample: Sample) -> Lines:
    """Take the row whose index is least certain, condition on it, and repeat."""
    equation, design = law.equation, sample.design
    mode, log_scales = jnp.split(law.mode, [equation.columns])
    spread = cho_solve((law.bell(log_scales).root, True), design)
    steps = _cauchy((jnp.arange(CELLS, dtype=mode.dtype) + 0.5) / CELLS)

    def height(point: Array) -> Array:
        theta = jnp.concatenate([point, log_scales])
        return equation.log_likelihood(theta, sample) @ sample.weight + equation.log_prior(theta, law.prior)

    def wanted(state: tuple[Lines, Array]) -> Array:
        return (state[0].used < MOST_LINES) & (jnp.max(state[1]) > UNCERTAIN)

    def add(state: tuple[Lines, Array]) -> tuple[Lines, Array]:
        lines, variance = state
        row = jnp.argmax(variance)
        shared, sd = lines.directions @ design[:, row], jnp.sqrt(variance[row])
        coordinate = (design[:, row] - shared @ lines.coordinates) / sd
        direction = (spread[:, row] - shared @ lines.directions) / sd
        heights = tiled_map(height, mode + steps[:, None] * direction, variance.size)
        mass = jax.nn.softmax(0.8 * jnp.nan_to_num(heights, nan=-jnp.inf) + jnp.log1p(steps**2))
        new = coordinate, direction, coordinate @ mode, jnp.log(mass + 0.03 / CELLS)
        tables = (table.at[lines.used].set(entry) for table, entry in zip(lines[1:], new, strict=True))
        return Lines(lines.used + 1, *tables), variance - (direction @ design) ** 2

    blank = jnp.zeros((MOST_LINES, mode.size), mode.dtype)
    none = Lines(jnp.zeros((), int), blank, blank, blank[:, 0], jnp.zeros((MOST_LINES, CELLS), mode.dtype))
    return jax.lax.while_loop(wanted, add, (none, jnp.sum(design * spread, axis=0) * (sample.weight > 0)))[0]


def line_moves(
    uniform: Array,
    lines: Lines,
    state: tuple[Array, Array],
    residual: Callable[[Array], Array],
    normal_part: Callable[[Array], Array],
) -> tuple[Array, Array]:
    """An independence step on each line, from three uniforms for each.

    The log density is `residual` plus `normal_part`. `state` is the point and its residual.
    """

    def move(line: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        def log_prob(step: Array) -> Array:
            cell = jnp.minimum(CELLS * (jnp.arcsin(step / jnp.hypot(1, step)) / jnp.pi + 0.5), CELLS - 1).astype(int)
            return lines.log_mass[line, cell] - jnp.log1p(step**2)

        old = lines.coordinates[line] @ state[0] - lines.origins[line]
        new = _cauchy((pick(uniform[line, 0], lines.log_mass[line]) + uniform[line, 1]) / CELLS)
        point = state[0] + (new - old) * lines.directions[line]
        value = residual(point)
        gain = value + normal_part(point) - state[1] - normal_part(state[0])
        return metropolis(uniform[line, 2], gain + log_prob(old) - log_prob(new), (point, value), state)[0]

    return jax.lax.fori_loop(0, lines.used, move, state)
