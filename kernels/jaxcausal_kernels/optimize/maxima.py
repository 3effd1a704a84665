"""Every local maximum of a likelihood or posterior that the grid, or the model's starts, lead to."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxcausal_kernels.core.batching import leading_map, tile_size, tiled_map
from jaxcausal_kernels.core.devices import wide
from jaxcausal_kernels.core.protocol import Expansion, Model, Problem, relabellings
from jaxcausal_kernels.optimize import spline
from jaxcausal_kernels.optimize.newton import Peak, newton
from jaxcausal_kernels.optimize.profile import FIRST_REACH, TICKS, ascent_cost, mass_box, sweep
from jaxcausal_kernels.optimize.surface import Surface

STARTS = 10
"""The most grid points that are polished to convergence."""
EVEN_BEND = 0.25
"""A top is a dome if its least curvature is above this share of its greatest."""
RIVAL_GAP = 4.0
"""A second maximum within this many log units of the best makes a fit `multimodal`."""
SUBSAMPLE, MANY_ROWS = 2**14, 2**17
"""With more than that many rows, the grid is first tried on a subsample of this size."""
NARROW = 1.2
"""The widest box, in atanh rho, in which a subsample must hold the mass: its standard errors are then under 0.15."""


class Maxima(NamedTuple):
    """The ends of several ascents, highest first."""

    peaks: Peak
    distinct: Array  # reached a maximum or the boundary, and is not a repeat of an earlier entry
    boundary: Array


def summits(height: Array) -> Array:
    """A flat mask of the points of a lattice that no neighbour overtops."""
    ones = (1,) * height.ndim
    around = jax.lax.reduce_window(height, -jnp.inf, jax.lax.max, (3,) * height.ndim, ones, "SAME")
    return (height >= around).ravel()


def _highest(values: Array, count: int) -> tuple[Array, Array]:
    """`top_k` for a few of many, which XLA would sort whole."""

    def next_one(left: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        index = jnp.argmax(left)
        return left.at[index].set(-jnp.inf), (left[index], index)

    return jax.lax.scan(next_one, values, length=count)[1]


def _is_dome(height: Array) -> Array:
    """Whether a lattice curves down near its top along every side and diagonal, nowhere much less than elsewhere."""
    inner = (slice(1, -1),) * height.ndim
    near, dome = height[inner] > jnp.max(height) - RIVAL_GAP, jnp.max(height[inner]) >= jnp.max(height)
    for way in spline.lattice(np.arange(-1, 2), height.ndim)[: 3**height.ndim // 2]:
        ahead, behind = (tuple(slice(1 + k, len(height) - 1 + k) for k in each) for each in (way, -way))
        bend = 2 * height[inner] - height[ahead] - height[behind]
        dome &= jnp.min(jnp.where(near, bend, jnp.inf)) > EVEN_BEND * jnp.max(jnp.where(near, bend, 0))
    return dome


def _candidates(first: Surface, last: Surface) -> Array:
    """Starts for polishing: the summits of both grids and of the last spline, then the highest nodes.

    The high nodes catch maxima too close together, or too shallow, for the spline to tell apart. A dome has none,
    so there only its top and the summits away from it are kept, and the other starts are NaN.
    """
    dimension = last.box.lower.size
    shape = (spline.NODES,) * dimension
    fine = spline.on_lattice(last.box, last.height, last.box, TICKS)
    top = jnp.max(fine)
    heights, index = _highest(jnp.where(summits(fine), fine.ravel(), -jnp.inf), 4)
    points = last.box.point(spline.lattice(TICKS, dimension))[index]
    dome = _is_dome(fine)

    def priority(height: Array, summit: Array | bool, apart: Array | bool = True) -> Array:
        summit &= height > top - 30
        return jnp.where(dome & ~(summit & apart), -jnp.inf, height + 100 * summit)

    priorities = [priority(heights, True)]
    for each in (first, last):
        apart = jnp.any(jnp.abs(spline.nodes(each.box) - points[0]) > each.box.width / (spline.NODES - 1), axis=1)
        priorities.append(priority(each.height, summits(each.height.reshape(shape)), apart))
    if dimension == 1:
        # A line has starts to spare. One from its middle finds the maximum, however low, where other programs stop.
        priorities[1] = priorities[1].at[spline.NODES // 2].set(top + 50)
    starts = jnp.concatenate([spline.weights(last.box, points) @ last.theta, first.theta, last.theta])
    chosen, index = jax.lax.top_k(jnp.concatenate(priorities), STARTS)
    return jnp.where((dome & jnp.isneginf(chosen))[:, None], jnp.nan, starts[index])


def _has_many_rows(model: Model, problem: Problem) -> bool:
    return model.rowwise and problem.data.weight.size > MANY_ROWS


def polish(model: Model, problem: Problem, starts: Array, held: np.ndarray | Array | bool = False) -> Peak:
    """Climb from each start that is not NaN, to full precision. `held` is a mask of coordinates, or one for each."""
    limits = model.limits.astype(starts.dtype)

    def expand(theta: Array) -> Expansion:
        return model.expand_density(theta, problem)

    def climb(each: tuple[Array, Array]) -> Peak:
        return newton(expand, each[0], tolerance=1e-10, max_steps=80, held=each[1], limits=limits)

    inputs, cost = (starts, jnp.broadcast_to(held, starts.shape)), ascent_cost(model, problem)
    if not model.profiled:
        return tiled_map(climb, inputs, cost)
    # The usual search leaves two starts: its best, and that of the model without selection.
    size, live = min(tile_size(cost), len(starts) if wide() else 2), ~jnp.isnan(starts[:, 0])
    order, places = jnp.argsort(~live, stable=True), np.arange(-(-len(starts) // size) * size)
    order = jnp.where(places < jnp.sum(live), order[np.minimum(places, len(starts) - 1)], order[0])
    peaks = leading_map(climb, jax.tree.map(lambda leaf: leaf[order], inputs), size, jnp.sum(live))
    theta, value, root, converged = jax.tree.map(lambda leaf: leaf[jnp.cumsum(live) - 1], peaks)
    return Peak(jnp.where(live[:, None], theta, jnp.nan), jnp.where(live, value, -jnp.inf), root, converged & live)


def rank(model: Model, peaks: Peak) -> Maxima:
    """Sort the ends of ascents, and mark the different maxima among them."""
    boundary = jnp.any(jnp.abs(peaks.theta) >= 0.999 * model.limits.astype(peaks.theta.dtype), axis=1)
    arrived = peaks.converged | boundary
    # An ascent that stalled just short of a maximum must not displace one that reached it.
    order = jnp.argsort(-jnp.nan_to_num(peaks.value + 1e-3 * arrived, nan=-jnp.inf))
    peaks, boundary, arrived = jax.tree.map(lambda leaf: leaf[order], (peaks, boundary, arrived))
    maps = relabellings(model)
    copies = peaks.theta[None] if maps is None else peaks.theta @ jnp.asarray(maps, peaks.theta.dtype).mT
    gaps = jnp.einsum("lijp,ipq->lijq", copies[:, None] - peaks.theta[:, None], peaks.root)
    same = jnp.any(jnp.sum(gaps**2, axis=-1) < 0.01, axis=0)
    repeat = jnp.any(jnp.triu(same & arrived[:, None], 1), axis=0)
    return Maxima(peaks, arrived & ~repeat, boundary)


def _from_subsample(model: Model, problem: Problem) -> tuple[Array, Array]:
    """A subsample's maxima, with NaN in place of repeats, and whether they may stand for those of all the rows.

    They may if the subsample alone pins the correlations down, and if all the rows move its best maximum no further
    than sampling error would. A weak instrument fails the first test, and a few extreme rows fail the second.
    """
    rows = problem.data.weight.size
    chosen = np.sort(np.random.default_rng(0).choice(rows, SUBSAMPLE, replace=False))
    data = jax.tree.map(lambda leaf: leaf[..., chosen] if leaf.shape[-1:] == (rows,) else leaf, problem.data)
    some = problem._replace(data=data)
    first, last = sweep(model, some, FIRST_REACH)
    peaks, distinct, boundary = rank(model, polish(model, some, _candidates(first, last)))
    pull = jax.grad(model.log_density)(peaks.theta[0], problem) * jnp.sum(data.weight) / jnp.sum(problem.data.weight)
    moved = jnp.sum(solve_triangular(peaks.root[0], pull, lower=True) ** 2)
    clear = peaks.converged[0] & ~boundary[0] & jnp.all(mass_box(last).width < NARROW) & (moved < 3 * model.size + 30)
    return jnp.where(distinct[:, None], peaks.theta, jnp.nan), clear


def global_starts(model: Model, problem: Problem) -> Array:
    """Starts in every basin worth climbing."""
    if model.profiled and _has_many_rows(model, problem):
        starts, clear = _from_subsample(model, problem)
        return jax.lax.cond(clear, lambda: starts, lambda: _candidates(*sweep(model, problem, FIRST_REACH)))
    if model.profiled:
        return _candidates(*sweep(model, problem, FIRST_REACH))
    return model.starts(problem.data, jnp.zeros((1, 0), problem.data.weight.dtype))


def find_maxima(model: Model, problem: Problem) -> Maxima:
    """Search globally for the maxima of the problem's log density."""
    return rank(model, polish(model, problem, global_starts(model, problem)))
