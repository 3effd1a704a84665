"""Integrating independent groups' effects out of a joint density: Laplace's method, and rules centred on it.

A joint density `h(parameters, effects)` takes effects of shape (dimension, groups) and returns a value for
each group that depends on that group's column alone. It must be concave in the effects. Groups lie along
the last axis, so the work is linear in the rows, and no group is padded to the size of another.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.batching import in_turn
from jaxcausal_kernels.core.protocol import Expansion
from jaxcausal_kernels.special import log

Parameters = TypeVar("Parameters")
Joint = Callable[[Parameters, Array], Array]

MAX_STEPS = 50


class Bell(NamedTuple):
    """A normal law for each group's effects."""

    centre: Array  # (dimension, groups)
    scale: Array  # (dimension, dimension, groups): upper triangular square roots of the covariances

    def place(self, white: Array) -> Array:
        """The effects that lie at standard normal coordinates `white`."""
        return self.centre + times(self.scale, white)

    @property
    def log_volume(self) -> Array:
        return jnp.sum(log(jnp.diagonal(self.scale).T), axis=0)


def times(matrices: Array, vectors: Array) -> Array:
    """Each group's matrix times its vector."""
    return jnp.sum(matrices * vectors, axis=1)


def covariance_times(scale: Array, vectors: Array) -> Array:
    """S S' v for each group."""
    return times(scale, times(scale.swapaxes(0, 1), vectors))


@jax.custom_jvp
def inverse_roots(precision: Array) -> Array:
    """For each group's positive definite P, the upper triangular S with S S' = inverse(P).

    LAPACK would take the small matrices one at a time; this eliminates a column of all of them at once.
    """
    size = len(precision)
    identity = jnp.broadcast_to(jnp.eye(size, dtype=precision.dtype)[..., None], precision.shape)

    def eliminate(table: Array, j: Array) -> tuple[Array, Array]:
        column = table[:, j] / jnp.sqrt(table[j, j])
        return table - column[:, None] * column[:size], column[size:]

    return jax.lax.scan(eliminate, jnp.concatenate([precision, identity]), jnp.arange(size))[1].swapaxes(0, 1)


@inverse_roots.defjvp
def _inverse_roots_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """S'PS = I gives dS = -S U, where U is upper triangular and U + U' = S' dP S."""
    scale, product = inverse_roots(*primals), jax.vmap(times, (None, 1), 1)
    upper = (np.tri(len(scale)).T - np.eye(len(scale)) / 2).astype(scale.dtype)[..., None]
    return scale, -product(scale, upper * product(scale.swapaxes(0, 1), product(tangents[0], scale)))


def expand_groups(function: Callable[[Array], Array], effects: Array) -> Expansion:
    """Each group's value, gradient and Hessian, in one pass for each dimension whatever the number of groups."""

    def slopes(at: Array) -> tuple[Array, Array]:
        value, pull = jax.vjp(function, at)
        return pull(jnp.ones_like(value))[0], value

    gradient, push, value = jax.linearize(slopes, effects, has_aux=True)
    units = jnp.eye(len(effects), dtype=effects.dtype)[..., None] * jnp.ones_like(effects[0])
    return Expansion(value, gradient, jax.vmap(push)(units))


class _Search(NamedTuple):
    effects: Array
    value: Array
    scale: Array
    step: Array
    gain: Array
    length: Array


def find_modes(function: Callable[[Array], Array], start: Array) -> Bell:
    """Each group's mode by damped Newton steps, with the curvature one step earlier. NaN where none is found."""
    eps = float(jnp.finfo(start.dtype).eps)
    # The last step squares the error that this leaves.
    tolerance = eps**0.5

    def unfinished(state: tuple[Array, _Search]) -> Array:
        return (state[0] < MAX_STEPS) & jnp.any((state[1].gain > tolerance) & (state[1].length > 1e-6))

    def climb(state: tuple[Array, _Search]) -> tuple[Array, _Search]:
        steps, last = state
        effects = last.effects + last.length * last.step
        value, gradient, hessian = expand_groups(function, effects)
        scale = inverse_roots(-hessian)
        step = covariance_times(scale, gradient)
        gain = jnp.sum(step * gradient, axis=0)
        better = (value >= last.value - 1e3 * eps * jnp.abs(value)) & jnp.isfinite(gain)
        moved = _Search(effects, value, scale, step, gain, one)
        stayed = last._replace(length=last.length / 4)
        return steps + 1, jax.tree.map(lambda new, old: jnp.where(better, new, old), moved, stayed)

    one = jnp.ones_like(start[0])
    first = _Search(start, -jnp.inf * one, jnp.stack([start] * len(start)), jnp.zeros_like(start), one, one)
    _, end = jax.lax.while_loop(unfinished, climb, (jnp.array(0), first))
    return Bell(jnp.where(end.gain <= tolerance, end.effects + end.step, jnp.nan), end.scale)


def laplace(h: Joint[Parameters], parameters: Parameters, start: Array, order: int = 2) -> tuple[Array, Bell]:
    """The first-order Laplace approximation to each group's log integral of exp(h), and the bell behind it.

    Both have the right derivatives in `parameters` up to `order`, the movement of the mode included: the
    search is hidden from differentiation, and each further step from the mode makes one more order right.
    """
    fixed = jax.lax.stop_gradient(parameters)
    mode, scale = find_modes(lambda at: h(fixed, at), jax.lax.stop_gradient(start))
    for _ in range(order):
        mode += covariance_times(scale, jax.grad(lambda at: jnp.sum(h(parameters, at)))(mode))
    value, _, hessian = expand_groups(lambda at: h(parameters, at), mode)
    bell = Bell(mode, inverse_roots(-hessian))
    return value + bell.log_volume + len(start) / 2 * math.log(2 * math.pi), bell


def integrate(function: Callable[[Array], Array], bell: Bell, points: Array, log_weights: Array) -> Array:
    """Each group's log integral of exp(function), by a rule for Lebesgue measure in the bell's coordinates.

    `points` is (nodes, dimension, 1 or groups). With random points, and weights that are one over their
    number times their density, this is importance sampling. Only one node's rows are in memory at a time.
    """

    @jax.checkpoint
    def at(point: Array) -> Array:
        return function(bell.place(point))

    return jax.nn.logsumexp(in_turn(at, points) + log_weights, axis=0) + bell.log_volume


def quadrature(function: Callable[[Array], Array], bell: Bell, nodes: int) -> Array:
    """Adaptive Gauss-Hermite quadrature with `nodes` points on each axis. One point is Laplace's method."""
    dimension, dtype = len(bell.centre), bell.centre.dtype
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    index = np.indices((nodes,) * dimension).reshape(dimension, -1).T[..., None]
    log_weights = np.sum((np.log(weights) + points**2 / 2)[index], axis=1)
    return integrate(function, bell, jnp.asarray(points[index], dtype), jnp.asarray(log_weights, dtype))
