"""Damped Newton ascent with some coordinates held, or confined to a box.

Optax has no Newton method. The grid needs one: it solves hundreds of nearly quadratic problems
from good starts, in two or three steps each, and wants the curvature at every solution anyway.
`mode.scale_by_newton` offers the same step as an optax transformation.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve

from jaxcausal_kernels.core.protocol import Expansion


class Peak(NamedTuple):
    """Where an ascent ended, one unevaluated Newton step past its last point if it converged."""

    theta: Array
    value: Array
    root: Array  # lower Cholesky factor of minus the Hessian; the identity in held coordinates
    converged: Array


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


class Ascent(NamedTuple):
    """The highest point so far, and Newton's step from it."""

    theta: Array
    value: Array
    root: Array
    step: Array
    gain: Array  # what the quadratic model promises for the whole step
    concave: Array
    length: Array  # the share of the step to try next
    steps: Array

    @classmethod
    def at(cls, start: Array) -> "Ascent":
        one, identity = jnp.ones((), start.dtype), jnp.eye(start.size, dtype=start.dtype)
        return cls(start, -jnp.inf * one, identity, jnp.zeros_like(start), one, jnp.array(False), one, jnp.array(0))

    def _rounding(self, value: Array) -> Array:
        return 16 * jnp.finfo(self.theta.dtype).eps * jnp.abs(value)

    def trial(self, limits: np.ndarray | float = np.inf) -> Array:
        """The point to try next."""
        return jnp.clip(self.theta + self.length * self.step, -limits, limits)

    def after(
        self,
        theta: Array,
        there: Expansion,
        held: Array | np.ndarray | bool = False,
        limits: np.ndarray | float = np.inf,
    ) -> "Ascent":
        """Move to the trial point `theta` if it is no lower, and otherwise shorten the step."""
        value, gradient, hessian = there
        free = ~(held | ((jnp.abs(theta) >= limits) & (gradient * theta > 0)))
        gradient = jnp.where(free, gradient, 0)
        root, concave = positive_root(jnp.where(free[:, None] & free, -hessian, jnp.eye(theta.size, dtype=theta.dtype)))
        step = cho_solve((root, True), gradient)
        # Near an inflection the quadratic model points far beyond where it holds.
        length = jnp.minimum(1, 1 / jnp.max(jnp.abs(step) / (1 + jnp.abs(theta))))
        moved = Ascent(theta, value, root, step, gradient @ step / 2, concave, length, self.steps + 1)
        stayed = self._replace(length=self.length / 4, steps=self.steps + 1)
        better = (value >= self.value - self._rounding(value)) & jnp.isfinite(moved.gain)
        return jax.tree.map(lambda new, old: jnp.where(better, new, old), moved, stayed)

    def converged(self, tolerance: float | Array, floor: Array | None = None) -> Array:
        """An ascent that would end below `floor`, even if it gained twice what is promised, counts too."""
        enough = self.gain < tolerance + self._rounding(self.value)
        return self.concave & (enough if floor is None else enough | (self.value + 2 * self.gain < floor))

    def may_continue(self, max_steps: int | Array) -> Array:
        return (self.steps < max_steps) & (self.length > 1e-8)

    def peak(self, converged: Array, limits: np.ndarray | float = np.inf) -> Peak:
        theta = jnp.clip(self.theta + jnp.where(converged, self.length * self.step, 0), -limits, limits)
        return Peak(theta, self.value + jnp.where(converged, self.gain, 0), self.root, converged)


def newton(
    expand: Callable[[Array], Expansion],
    start: Array,
    *,
    tolerance: float | Array,
    max_steps: int | Array,
    held: Array | np.ndarray | bool = False,
    limits: np.ndarray | float = np.inf,
) -> Peak:
    """Climb until the next step promises less than `tolerance`, keeping |theta| within `limits`.

    Where the function is not concave the step takes a ridge; a step that loses height is shortened.
    """

    def unfinished(state: Ascent) -> Array:
        return ~state.converged(tolerance) & state.may_continue(max_steps)

    def climb(state: Ascent) -> Ascent:
        theta = state.trial(limits)
        return state.after(theta, expand(theta), held, limits)

    last = jax.lax.while_loop(unfinished, climb, Ascent.at(start))
    return last.peak(last.converged(tolerance), limits)
