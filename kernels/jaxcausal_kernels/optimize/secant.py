"""BFGS ascent that measures its curvature by differences of the exact gradient, at the start and at the end.

It is for objectives with an inner search, such as a Laplace approximation, whose Hessian by automatic
differentiation takes far longer to compile than to run. The objective is compiled once, each call hands
the next its inner solution, and the last differences also give the Jacobian of whatever else it returns.
Optax's L-BFGS does none of these.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve

from jaxcausal_kernels.optimize.newton import Peak, positive_root

MAX_STEPS = 250
MAX_MEASUREMENTS = 8

Outputs = tuple[Array, ...]
Objective = Callable[[Array, Array], tuple[Array, tuple[Array, Outputs]]]
"""From theta and a start for the inner search, to the value, the inner solution and any other arrays."""


_Table = tuple[tuple[Array, tuple[Array, Outputs]], Array]
"""What the objective returns, and its gradient, with a row for each point of a probe."""


class Summit(NamedTuple):
    """The end of an ascent. `slopes` has the derivatives of `outputs` along a new leading axis."""

    peak: Peak
    inner: Array
    outputs: Outputs
    slopes: Outputs


class _Ascent(NamedTuple):
    theta: Array
    value: Array
    gradient: Array
    inner: Array
    root: Array
    step: Array
    gain: Array
    concave: Array
    length: Array


class _Clock(NamedTuple):
    steps: Array
    measurements: Array
    age: Array  # steps since the curvature was measured


def _secant_update(root: Array, move: Array, fall: Array) -> Array:
    """Minus the Hessian, after a move that lowered the gradient by `fall`."""
    curvature = root @ root.T
    expected = curvature @ move
    updated = curvature + jnp.outer(fall, fall) / (fall @ move) - jnp.outer(expected, expected) / (expected @ move)
    return jnp.where(fall @ move > 1e-3 * (expected @ move), updated, curvature)


def ascend(objective: Objective, start: Array, inner: Array, *, tolerance: float, limits: np.ndarray) -> Summit:
    """Climb until a step with measured curvature promises less than `tolerance`, keeping |theta| within `limits`."""
    size, eps = start.size, float(jnp.finfo(start.dtype).eps)
    identity, spacing = jnp.eye(size, dtype=start.dtype), eps ** (1 / 3)
    offsets = spacing * jnp.eye(size + 1, size, -1, dtype=start.dtype)
    evaluate = jax.jit(jax.value_and_grad(objective, has_aux=True))

    def probe(theta: Array, inner: Array, count: Array, table: _Table) -> _Table:
        """Fill the table's first `count` rows: at theta, then a little way along each axis."""

        def fill(row: Array, state: tuple[Array, _Table]) -> tuple[Array, _Table]:
            found = evaluate(theta + offsets[row], state[0])
            warm = jnp.where(row == 0, found[0][1][0], state[0])
            return warm, jax.tree.map(lambda column, entry: column.at[row].set(entry), state[1], found)

        return jax.lax.fori_loop(0, count, fill, (inner, table))[1]

    def differences(column: Array) -> Array:
        return (column[1:] - column[0]) / spacing

    def flat(at: _Ascent) -> Array:
        return at.gain < tolerance + 16 * eps * jnp.abs(at.value)

    def exhausted(clock: _Clock) -> Array:
        return (clock.steps >= MAX_STEPS) | (clock.measurements >= MAX_MEASUREMENTS)

    def unfinished(state: tuple[_Ascent, _Clock, _Table]) -> Array:
        at, clock, _ = state
        return (clock.age > 0) | ~(flat(at) | exhausted(clock) | ~jnp.isfinite(at.gain))

    def climb(state: tuple[_Ascent, _Clock, _Table]) -> tuple[_Ascent, _Clock, _Table]:
        at, clock, table = state
        stale = flat(at) | (at.length < 1e-4) | (clock.age > 2 * size) | exhausted(clock)
        measure = (clock.age > 0) & stale
        theta = jnp.clip(at.theta + jnp.where(measure, 0, at.length * at.step), -limits, limits)
        table = probe(theta, at.inner, jnp.where(measure, size + 1, 1), table)
        (values, (inners, _)), gradients = table
        gradient, hessian = gradients[0], differences(gradients)
        secant = _secant_update(at.root, theta - at.theta, at.gradient - gradient)
        curvature = jnp.where(measure, -(hessian + hessian.T) / 2, secant)
        free = ~((jnp.abs(theta) >= limits) & (gradient * theta > 0))
        root, concave = positive_root(jnp.where(free[:, None] & free, curvature, identity))
        step = cho_solve((root, True), jnp.where(free, gradient, 0))
        length = jnp.minimum(1, 0.5 / jnp.max(jnp.abs(step) / (1 + jnp.abs(theta))))
        moved = _Ascent(theta, values[0], gradient, inners[0], root, step, gradient @ step / 2, concave, length)
        better = measure | ((moved.value >= at.value - 16 * eps * jnp.abs(at.value)) & jnp.isfinite(moved.gain))
        at = jax.tree.map(lambda new, old: jnp.where(better, new, old), moved, at._replace(length=at.length / 4))
        return at, _Clock(clock.steps + 1, clock.measurements + measure, jnp.where(measure, 0, clock.age + 1)), table

    zero, count = jnp.zeros((), start.dtype), jnp.zeros((), jnp.int32)
    first = _Ascent(start, zero, 0 * start, inner, identity, 0 * start, zero, jnp.array(False), zero)
    blank = jax.tree.map(
        lambda leaf: jnp.zeros((size + 1, *leaf.shape), leaf.dtype), jax.eval_shape(evaluate, start, inner)
    )
    end, _, table = jax.lax.while_loop(unfinished, climb, (first, _Clock(count, count, count + 1), blank))
    outputs = table[0][1][1]
    peak = Peak(end.theta, end.value, end.root, end.concave & flat(end))
    return Summit(peak, end.inner, jax.tree.map(lambda leaf: leaf[0], outputs), jax.tree.map(differences, outputs))
