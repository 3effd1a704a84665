"""The profile sweep: conditional modes and curvatures on a grid over the weakly identified coordinates.

A selection model is hard only in its correlations. The sweep solves the easy problem that remains
at each node of a coarse grid, then moves the grid onto the box that holds the mass, until the grid
resolves it. `surface` solves each grid.

A profiled coordinate that is masked is standard normal and moves no other. So only one node is solved along its
side, and the grid never moves along it.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxcausal_kernels.core.protocol import Expansion, Model, Problem
from jaxcausal_kernels.optimize import spline
from jaxcausal_kernels.optimize.spline import NODES, Box
from jaxcausal_kernels.optimize.surface import DEPTH, Objective, Pass, Surface, solve_pass

FIRST_REACH = 2.4
"""Half the width of the first grid, in atanh rho: correlations up to 0.984."""
MAX_PASSES = 6
TICKS = np.linspace(0, 1, 6 * (NODES - 1) + 1)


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


def _next_box(solved: Pass, reach: float, masked: Array | bool) -> tuple[Box, Array]:
    """Where the grid should go next, and whether it may stay where it is."""
    box, mass = solved.surface.box, mass_box(solved.surface)
    step = box.width / (NODES - 1)
    cut_below = (mass.lower <= box.lower) & (box.lower > -reach)
    cut_above = (mass.upper >= box.upper) & (box.upper < reach)
    # The margin allows for the error of the spline that located the mass.
    lower = mass.lower - step * jnp.where(cut_below, 2.0, 0.2)
    upper = mass.upper + step * jnp.where(cut_above, 2.0, 0.2)
    # The spline through all the nodes errs about a sixteenth as much as the polynomial through every other.
    cells = mass.width / step
    resolved = (solved.refined & (cells > 4.5)) | ((cells > 1.5) & (solved.error < cells - 1))
    settled = jnp.all(masked | (resolved & ~cut_below & ~cut_above))
    lower, upper = jnp.where(masked, box.lower, lower), jnp.where(masked, box.upper, upper)
    return Box(jnp.maximum(lower, -reach), jnp.minimum(upper, reach)), settled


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
        solved = solve_pass(objective, box, starts, jnp.all(masked | (box.width < previous.box.width / 2)))
        last = solved.surface
        first = jax.tree.map(lambda new, old: jnp.where(count == 0, new, old), last, first)
        following, settled = _next_box(solved, reach, masked)
        starts = spline.weights(box, spline.nodes(following)) @ last.theta
        hopeless = ~jnp.all(jnp.isfinite(last.height))
        return count + 1, settled | hopeless, following, starts, first, last

    return jax.lax.while_loop(unsettled, one_pass, (0, False, box, starts, blank, blank))[-2:]
