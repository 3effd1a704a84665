"""The profile sweep: conditional modes and curvatures on a grid over the weakly identified coordinates.

A selection model is hard only in its correlations. The sweep solves the easy problem that remains
at each node of a coarse grid, then moves the grid onto the box that holds the mass, until the grid
resolves it. A grid at least twice as fine as the last is first solved at every other node, which is enough
where the surface is smooth.

A profiled coordinate that is masked is standard normal and moves no other. So only one node is solved along its
side, and the grid never moves along it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxcausal_kernels.core.batching import tile_size
from jaxcausal_kernels.core.protocol import Expansion, Model, Problem
from jaxcausal_kernels.optimize import spline
from jaxcausal_kernels.optimize.newton import Peak, newton
from jaxcausal_kernels.optimize.spline import NODES, Box

FIRST_REACH = 2.4
"""Half the width of the first grid, in atanh rho: correlations up to 0.984."""
DEPTH = 8.0
"""The mass is where the log density is within this of its top."""
SMOOTH = 2.0
"""Below this fourth difference a cubic spline errs by a few hundredths at most, however few nodes hold the mass."""
MAX_PASSES = 6
TICKS = np.linspace(0, 1, 6 * (NODES - 1) + 1)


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


def ascent_cost(model: Model, problem: Problem) -> int:
    """Roughly the elements that one Newton ascent keeps live, for tiling."""
    return min(problem.data.weight.size, model.span(problem.data)) * model.size // 8


def mass_box(surface: Surface) -> Box:
    """The least box that holds the mass of the interpolated surface, and its best node."""
    box = surface.box
    height = spline.on_lattice(box, surface.height, box, TICKS).ravel()
    points = box.point(spline.lattice(TICKS, box.lower.size))
    inside = (height >= jnp.max(height) - DEPTH)[:, None]
    best = spline.nodes(box)[jnp.argmax(surface.height)]
    tick = box.width / (TICKS.size - 1)
    lower = jnp.min(jnp.where(inside, points, best), axis=0) - tick
    upper = jnp.max(jnp.where(inside, points, best), axis=0) + tick
    return Box(jnp.maximum(lower, box.lower), jnp.minimum(upper, box.upper))


def _roughness(surface: Surface) -> Array:
    """Along each side, the largest fourth difference of the heights through the best node."""
    dimension = surface.box.lower.size
    height = surface.height.reshape((NODES,) * dimension)
    best = jnp.unravel_index(jnp.argmax(height), height.shape)
    lines = [height[(*best[:side], slice(None), *best[side + 1 :])] for side in range(dimension)]
    return jnp.max(jnp.abs(jnp.stack(lines) @ np.diff(np.eye(NODES, dtype=height.dtype), 4)), axis=1)


def _next_box(surface: Surface, sparse: Array, reach: float, masked: Array | bool) -> tuple[Box, Array]:
    """Where the grid should go next, and whether it may stay where it is."""
    box, mass = surface.box, mass_box(surface)
    step = box.width / (NODES - 1)
    cut_below = (mass.lower <= box.lower) & (box.lower > -reach)
    cut_above = (mass.upper >= box.upper) & (box.upper < reach)
    # The margin allows for the error of the spline that located the mass.
    lower = mass.lower - step * jnp.where(cut_below, 2.0, 0.2)
    upper = mass.upper + step * jnp.where(cut_above, 2.0, 0.2)
    # Fourth differences are 16 times as large between the nodes that a sparse pass has solved.
    smooth = _roughness(surface) * jnp.where(sparse, 16, 1) < SMOOTH
    resolved = (~sparse & (mass.width > 4.5 * step)) | ((mass.width > 1.5 * step) & smooth)
    settled = jnp.all(masked | (resolved & ~cut_below & ~cut_above))
    lower, upper = jnp.where(masked, box.lower, lower), jnp.where(masked, box.upper, upper)
    return Box(jnp.maximum(lower, -reach), jnp.minimum(upper, reach)), settled


def _ascents(objective: Objective, starts: Array, order: Array, count: Array) -> Peak:
    """The conditional modes at the first `count` nodes of `order`, a tile at a time. The others are left at 0."""
    expand, profiled, _, limits, cost, _ = objective
    held = np.isin(np.arange(starts.shape[1]), profiled)
    size = max(each for each in (1, 3, NODES) if each <= tile_size(cost))

    def ascend(start: Array, floor: Array) -> Peak:
        return newton(expand, start, tolerance=0.2, max_steps=30, held=held, limits=limits, floor=floor)

    def climb(tile: Array, state: tuple[Array, Peak]) -> tuple[Array, Peak]:
        top, peaks = state
        nodes = order.reshape(-1, size)[tile]
        # Most nodes of a first pass lie so far below the best that one step tells all that matters of them.
        found = jax.vmap(ascend, (0, None))(starts[nodes], top - 2 * DEPTH)
        return jnp.fmax(top, jnp.max(found.value)), jax.tree.map(lambda old, new: old.at[nodes].set(new), peaks, found)

    zeros = jnp.zeros_like(starts)
    blank = Peak(zeros, zeros[:, 0], jnp.zeros((*starts.shape, starts.shape[1]), starts.dtype), zeros[:, 0] > 0)
    return jax.lax.fori_loop(0, -(-count // size), climb, (jnp.array(-jnp.inf, starts.dtype), blank))[1]


def _solve(objective: Objective, box: Box, starts: Array, sparse: Array) -> Surface:
    """One pass, from the centre outwards. A sparse one solves every other node, and interpolates the rest."""
    profiled = np.array(objective.profiled)
    distance = np.sum(spline.lattice(np.linspace(-1, 1, NODES), profiled.size) ** 2, axis=1)
    kept, filling = spline.from_every_other(profiled.size)
    order = jnp.where(sparse, np.lexsort((distance, ~kept)), np.argsort(distance, kind="stable"))
    count, nodes, sides = jnp.where(sparse, kept.sum(), kept.size), spline.nodes(box), objective.sides
    if sides is None:
        peaks = _ascents(objective, starts.at[:, profiled].set(nodes), order, count)
    else:
        # Each node copies the first along the masked sides, which is solved with those coordinates at 0.
        source = (spline.lattice(np.arange(NODES), profiled.size) * sides) @ NODES ** np.arange(profiled.size)[::-1]
        solved = (source == np.arange(kept.size)) & (kept | ~sparse)
        order = order[jnp.argsort(~solved[order], stable=True)]
        peaks = _ascents(objective, starts.at[:, profiled].set(nodes * sides), order, jnp.sum(solved))
        peaks = jax.tree.map(lambda leaf: leaf[source], peaks)
        theta = peaks.theta.at[:, profiled].set(nodes)
        peaks = peaks._replace(theta=theta, value=peaks.value - jnp.sum((nodes * ~sides) ** 2, axis=1) / 2)
    height = peaks.value
    if objective.marginal:
        height -= jnp.sum(jnp.log(jnp.diagonal(peaks.root, axis1=1, axis2=2)), axis=1)
    # One node that failed must not turn the whole spline into NaN.
    finite = jnp.isfinite(height) & (kept | ~sparse)
    height = jnp.where(finite, height, jnp.min(jnp.where(finite, height, jnp.inf)))

    def filled(values: Array) -> Array:
        return jnp.where(sparse, jnp.tensordot(filling.astype(values.dtype), values[kept], 1), values)

    return Surface(box, *map(filled, (height, peaks.theta, peaks.root)))


def sweep(model: Model, problem: Problem, reach: float) -> tuple[Surface, Surface]:
    """The first pass and the last, over a model's posterior or likelihood. No grid goes beyond +-`reach`."""
    dtype, working = problem.data.weight.dtype, problem.working

    def expand(theta: Array) -> Expansion:
        return model.expand_density(theta, working, model.profiled)

    # A prior keeps the mode inside the parameter space; a likelihood may need the limits.
    limits = model.limits.astype(dtype) if problem.prior is None else np.inf
    mask, cost = model.mask(problem.data), ascent_cost(model, working)
    sides = None if mask is None else mask[np.array(model.profiled)]
    objective = Objective(expand, model.profiled, problem.prior is not None, limits, cost, sides)
    return sweep_objective(objective, lambda nodes: model.starts(problem.data, nodes), dtype, reach)


def sweep_objective(
    objective: Objective, guess: Callable[[Array], Array], dtype: DTypeLike, reach: float
) -> tuple[Surface, Surface]:
    """`sweep` for any log density. `guess` gives a start for each row of values of the profiled coordinates."""
    edge = jnp.full(len(objective.profiled), FIRST_REACH, dtype)
    box = Box(-edge, edge)
    starts, masked = guess(spline.nodes(box)), False if objective.sides is None else ~objective.sides
    blank = Surface(box, starts[:, 0], starts, jnp.zeros((*starts.shape, starts.shape[1]), dtype))

    def unsettled(state: tuple) -> Array:
        count, settled = state[:2]
        return ~settled & (count < MAX_PASSES)

    def one_pass(state: tuple) -> tuple:
        count, _, box, starts, first, previous = state
        zoom = box.width / previous.box.width
        # The last grid's roughness, carried to this scale, is about twice what will be found. After a long zoom
        # the mass is narrower still, and a pass that proves too rough has at least located it.
        promising = (zoom < 0.25) | (_roughness(previous) * (2 * zoom) ** 4 < 2 * SMOOTH)
        sparse = jnp.all(masked | ((zoom < 0.5) & promising))
        last = _solve(objective, box, starts, sparse)
        first = jax.tree.map(lambda new, old: jnp.where(count == 0, new, old), last, first)
        following, settled = _next_box(last, sparse, reach, masked)
        starts = spline.weights(box, spline.nodes(following)) @ last.theta
        hopeless = ~jnp.all(jnp.isfinite(last.height))
        return count + 1, settled | hopeless, following, starts, first, last

    return jax.lax.while_loop(unsettled, one_pass, (0, False, box, starts, blank, blank))[-2:]
