"""Damped Newton ascent with some coordinates held, or confined to a box.

Optax has no Newton method. The grid needs one: it solves hundreds of nearly quadratic problems
from good starts, in two or three steps each, and wants the curvature at every solution anyway.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve

from jaxcausal_kernels.protocol import Expansion


class Peak(NamedTuple):
    """Where an ascent ended, one unevaluated Newton step past its last point if it converged."""

    theta: Array
    value: Array
    root: Array  # lower Cholesky factor of minus the Hessian; the identity in held coordinates
    converged: Array


class _Ascent(NamedTuple):
    theta: Array
    value: Array
    root: Array
    step: Array
    gain: Array  # what the quadratic model promises for the whole step
    concave: Array
    length: Array  # the share of the step to try next
    steps: Array


def positive_root(matrix: Array) -> tuple[Array, Array]:
    """The Cholesky factor of a matrix, plus a ridge if it needs one, and whether it needed none."""
    identity = jnp.eye(matrix.shape[0], dtype=matrix.dtype)
    unit = 1e-5 * jnp.max(jnp.abs(jnp.diagonal(matrix)))

    def failed(state: tuple[Array, Array]) -> Array:
        tries, root = state
        return ~jnp.isfinite(root[-1, -1]) & (tries < 9)

    def retry(state: tuple[Array, Array]) -> tuple[Array, Array]:
        tries = state[0]
        ridge = jnp.where(tries == 0, 0, unit * 8.0 ** (tries - 1))
        return tries + 1, jax.lax.linalg.cholesky(matrix + ridge * identity, symmetrize_input=False)

    tries, root = jax.lax.while_loop(failed, retry, (jnp.zeros((), matrix.dtype), identity * jnp.nan))
    return root, tries == 1


def newton(
    expand: Callable[[Array], Expansion],
    start: Array,
    *,
    tolerance: float,
    max_steps: int,
    held: Array | np.ndarray | bool = False,
    limits: np.ndarray | float = np.inf,
    floor: Array | None = None,
) -> Peak:
    """Climb until the next step promises less than `tolerance`, keeping |theta| within `limits`.

    Where the function is not concave the step takes a ridge; a step that loses height is shortened.
    An ascent that would end below `floor` even if it gained a quarter more than promised stops there.
    """
    identity = jnp.eye(start.size, dtype=start.dtype)
    precision = 16 * jnp.finfo(start.dtype).eps

    def converged(state: _Ascent) -> Array:
        enough = state.gain < tolerance + precision * jnp.abs(state.value)
        return state.concave & (enough if floor is None else enough | (state.value + 1.25 * state.gain < floor))

    def unfinished(state: _Ascent) -> Array:
        return ~converged(state) & (state.steps < max_steps) & (state.length > 1e-8)

    def climb(state: _Ascent) -> _Ascent:
        theta = jnp.clip(state.theta + state.length * state.step, -limits, limits)
        value, gradient, hessian = expand(theta)
        free = ~(held | ((jnp.abs(theta) >= limits) & (gradient * theta > 0)))
        gradient = jnp.where(free, gradient, 0)
        root, concave = positive_root(jnp.where(free[:, None] & free, -hessian, identity))
        step = cho_solve((root, True), gradient)
        # Near an inflection the quadratic model points far beyond where it holds.
        length = jnp.minimum(1, 1 / jnp.max(jnp.abs(step) / (1 + jnp.abs(theta))))
        moved = _Ascent(theta, value, root, step, gradient @ step / 2, concave, length, state.steps + 1)
        stayed = state._replace(length=state.length / 4, steps=state.steps + 1)
        better = (value >= state.value - precision * jnp.abs(value)) & jnp.isfinite(moved.gain)
        return jax.tree.map(lambda new, old: jnp.where(better, new, old), moved, stayed)

    one = jnp.ones((), start.dtype)
    first = _Ascent(start, -jnp.inf * one, identity, jnp.zeros_like(start), one, jnp.array(False), one, jnp.array(0))
    last = jax.lax.while_loop(unfinished, climb, first)
    done = converged(last)
    theta = jnp.clip(last.theta + jnp.where(done, last.length * last.step, 0), -limits, limits)
    return Peak(theta, last.value + jnp.where(done, last.gain, 0), last.root, done)
