"""One pass of the profile sweep: the conditional modes at those nodes of a grid that matter.

Every other node along each side is always solved. A node between those is solved if it may lie near the top, going
by their interpolation and by how far that may err. The rest are interpolated. Each round takes one Newton step at
each of nine nodes, so no node waits for a slower one, and a new node starts from what its neighbours have learnt.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.batching import leading_map, tile_size
from jaxcausal_kernels.core.protocol import Expansion
from jaxcausal_kernels.optimize import spline
from jaxcausal_kernels.optimize.newton import Ascent
from jaxcausal_kernels.optimize.spline import NODES, Box
from jaxcausal_kernels.special import log

DEPTH = 8.0
"""The mass is where the log density is within this of its top. Nodes are solved down to twice this depth."""
SMOOTH = 4.0
"""Below this fourth difference an interpolation errs by a tenth at most."""
ALLOWANCE, SURPRISE = 0.04, 2.0
"""How far a node may lie above its interpolation: this share of the fourth differences around it, plus this multiple
of the largest miss at any other node. Skewed data can have a second mode that the coarse nodes do not show."""
TOLERANCE, MAX_STEPS = 0.2, 30


class Surface(NamedTuple):
    """One pass of the sweep. Arrays have an entry for each node of the grid on `box`."""

    box: Box
    height: Array  # the profile log likelihood, or the Laplace estimate of the log marginal posterior
    theta: Array
    root: Array  # as in `Peak`


class Objective(NamedTuple):
    """What a sweep needs to know of a log density."""

    expand: Callable[[Array], Expansion]  # its derivatives in the profiled coordinates are ignored
    profiled: tuple[int, ...]
    marginal: bool  # whether heights integrate the other coordinates out, by Laplace's method, or maximise over them
    limits: np.ndarray | float  # as in `newton`
    cost: int  # as from `ascent_cost`
    sides: Array | None = None  # true for each profiled coordinate that is not masked; None if there is no padding


class Pass(NamedTuple):
    """A surface, and how well its every other node foretold the nodes between."""

    surface: Surface
    refined: Array  # whether any node between was solved
    error: Array  # the largest miss near the top; 0 if the surface was too smooth to need a look


class _Pool(NamedTuple):
    """The ascents at all the nodes. Those with no steps have not begun."""

    ascents: Ascent
    height: Array
    done: Array
    urgency: Array  # of each node's next step; -inf if it needs none


def _roughness(coarse: Array) -> tuple[Array, Array]:
    """The largest fourth difference through the best of the coarse nodes, and each node's allowance for error."""
    sides, half = range(coarse.ndim), NODES // 2 + 1
    fourth = np.diff(np.eye(half), 4)[:, 0]
    between = np.stack([np.interp(np.arange(NODES), np.arange(0, NODES, 2), unit) for unit in np.eye(half)], 1)
    best, through, allowance = jnp.argmax(coarse), [], 0
    for side in sides:
        differences = jnp.abs(_along(side, coarse.ndim, np.outer(np.ones(half), fourth), np.eye(half)) @ coarse.ravel())
        through.append(differences[best])
        allowance += _along(side, coarse.ndim, between * (np.arange(NODES) % 2)[:, None], between) @ differences
    return jnp.max(jnp.stack(through)), ALLOWANCE * jnp.asarray(allowance)


def _along(side: int, dimension: int, matrix: np.ndarray, elsewhere: np.ndarray) -> np.ndarray:
    """The map of a flattened grid that applies `matrix` along one side, and `elsewhere` along any other."""
    return matrix if dimension == 1 else np.kron(*((matrix, elsewhere) if side == 0 else (elsewhere, matrix)))


def _lowest_for_failures(height: Array, known: Array | np.ndarray) -> Array:
    """One node that failed must not turn the whole spline into NaN."""
    finite = jnp.isfinite(height) & known
    return jnp.where(finite, height, jnp.min(jnp.where(finite, height, jnp.inf)))


def _from_neighbours(nearness: Array, known: Array, values: Array) -> Array:
    """For each row of `nearness`, a mean of the known nodes' values that the nearest dominate; 0 if none is known."""
    weights = nearness * known
    values = jnp.where(jnp.expand_dims(known, range(1, values.ndim)), values, 0)
    return jnp.tensordot(weights / (jnp.sum(weights, axis=1, keepdims=True) + 1e-30), values, 1)


def solve_pass(objective: Objective, box: Box, starts: Array, trusting: Array) -> Pass:
    """Solve the grid on `box`. If `trusting`, a smooth surface is solved at every other node alone.

    Along a masked side, only the first node is solved, with that coordinate at 0, and the others copy it.
    """
    expand, profiled, marginal, limits, cost, sides = objective
    dimension, dtype, columns = len(profiled), starts.dtype, np.array(profiled)
    held, places = np.isin(np.arange(starts.shape[1]), profiled), spline.lattice(np.arange(NODES), dimension)
    coarse, filling = spline.from_every_other(dimension)
    filling, nodes = filling.astype(dtype), spline.nodes(box)
    distance = np.sum((places - NODES // 2) ** 2, axis=1).astype(dtype)
    nearness = jnp.asarray(np.maximum(np.sum((places[:, None] - places) ** 2, axis=2), 0.5) ** -4.0, dtype)
    source = None if sides is None else (places * sides) @ NODES ** np.arange(dimension)[::-1]
    own = np.ones(len(places), bool) if source is None else source == np.arange(len(places))
    starts = starts.at[:, columns].set(nodes if sides is None else nodes * sides)
    # A line's nine nodes fill one round anyway.
    first = own & (coarse | (dimension == 1))
    size = max(each for each in (1, 3, NODES) if each <= tile_size(cost))

    def copied(values: Array) -> Array:
        return values if source is None else values[source]

    def foretold(height: Array) -> tuple[Array, Array, Array]:
        known = _lowest_for_failures(copied(height), coarse)[coarse]
        return filling @ known, *_roughness(known.reshape((NODES // 2 + 1,) * dimension))

    def ends(ascents: Ascent) -> Array:
        return jax.vmap(lambda each: each.peak(each.concave, limits).theta)(ascents)

    def step(state: Ascent) -> tuple[Ascent, Array]:
        theta = state.trial(limits)
        moved = state.after(theta, expand(theta), held, limits)
        return moved, jnp.sum(log(jnp.diagonal(moved.root))) if marginal else jnp.zeros((), dtype)

    def one_round(pool: _Pool) -> _Pool:
        ascents, height, done, urgency = pool
        urgency, chosen = jax.lax.top_k(urgency, NODES)
        before, wanted = jax.tree.map(lambda leaf: leaf[chosen], ascents), urgency > -jnp.inf
        reached = done & ascents.concave
        shift = _from_neighbours(nearness[chosen], reached, ends(ascents) - starts)
        before = before._replace(theta=before.theta + jnp.where((before.steps == 0)[:, None], shift, 0))
        moved, volume = leading_map(step, before, size, jnp.sum(wanted))
        target = jnp.where(wanted, chosen, len(places))
        ascents = jax.tree.map(lambda old, new: old.at[target].set(new, mode="drop"), ascents, moved)
        height = height.at[target].set(moved.value + jnp.where(moved.concave, moved.gain, 0) - volume, mode="drop")

        # Most nodes lie so far below the best that one step tells all that matters of them.
        begun, floor = ascents.steps > 0, jnp.max(ascents.value) - 2 * DEPTH
        done = begun & (ascents.converged(TOLERANCE, floor) | ~ascents.may_continue(MAX_STEPS))
        expected, roughness, allowance = foretold(height)
        settled, looked = done & jnp.isfinite(height), jnp.any(begun & ~coarse)
        allowance += SURPRISE * jnp.max(jnp.where(settled & ~coarse, jnp.abs(height - expected), 0))
        hope = expected + allowance - jnp.max(jnp.where(settled, height, -jnp.inf))
        looking = jnp.all(begun | ~first) & jnp.any(settled) & (looked | ~trusting | (roughness >= SMOOTH))
        between = jnp.where(own & looking & (~looked | (hope > -2 * DEPTH)), jnp.minimum(hope, 100), -jnp.inf)
        urgency = jnp.where(begun, jnp.where(done, -jnp.inf, 300), jnp.where(first, 200 - distance, between))
        return _Pool(ascents, height, done, urgency)

    blank = _Pool(jax.vmap(Ascent.at)(starts), starts[:, 0] * 0, distance < 0, jnp.where(first, -distance, -jnp.inf))
    ascents, height, done, _ = jax.lax.while_loop(lambda pool: jnp.any(pool.urgency > -jnp.inf), one_round, blank)

    # An ascent that stopped short gets no credit for the step that it did not take.
    short = ~ascents.converged(TOLERANCE, jnp.max(ascents.value) - 2 * DEPTH)
    height -= jnp.where(short & ascents.concave, ascents.gain, 0)
    theta = jnp.where(short[:, None], ascents.theta, ends(ascents))
    expected, roughness, _ = foretold(height)
    height, theta, root, solved = map(copied, (height, theta, ascents.root, done))
    height, refined = _lowest_for_failures(height, solved), jnp.any(solved & ~coarse)
    near = solved & ~coarse & (height > jnp.max(height) - 2 * DEPTH)
    error = jnp.where(jnp.any(near), jnp.max(jnp.where(near, jnp.abs(height - expected), 0)), jnp.inf)
    smooth = trusting & (roughness < SMOOTH)

    # A polynomial through rough curvatures could pass through a singular one. Their mean cannot.
    weights = nearness * solved
    spread = np.zeros(nearness.shape, dtype)
    spread[:, coarse] = filling
    weights = jnp.where(smooth, spread, weights / jnp.sum(weights, axis=1, keepdims=True))
    weights = jnp.where(solved[:, None], np.eye(len(places), dtype=dtype), weights)
    theta = jnp.where(solved[:, None], theta, filling @ theta[coarse]).at[:, columns].set(nodes)
    height = jnp.where(solved, height, expected)
    if sides is not None:
        height -= jnp.sum((nodes * ~sides) ** 2, axis=1) / 2
    surface = Surface(box, height, theta, jnp.tensordot(weights, root, 1))
    return Pass(surface, refined, jnp.where(smooth, 0, error))
