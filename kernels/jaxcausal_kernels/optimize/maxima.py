"""Every local maximum of a likelihood or posterior that the grid, or the model's starts, lead to."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.batching import tiled_map
from jaxcausal_kernels.core.protocol import Expansion, Model, Problem, relabellings
from jaxcausal_kernels.optimize import spline
from jaxcausal_kernels.optimize.newton import Peak, newton
from jaxcausal_kernels.optimize.profile import FIRST_REACH, TICKS, Surface, ascent_cost, sweep

STARTS = 10
"""Grid points polished to convergence."""
RIVAL_GAP = 4.0
"""A second maximum within this many log units of the best makes a fit `multimodal`."""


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


def _candidates(first: Surface, last: Surface) -> Array:
    """Starts for polishing: the summits of both grids and of the last spline, then the highest nodes.

    The high nodes catch maxima too close together, or too shallow, for the spline to tell apart.
    """
    dimension = last.box.lower.size
    shape = (spline.NODES,) * dimension
    fine = spline.on_lattice(last.box, last.height, last.box, TICKS)
    top = jnp.max(fine)
    heights, index = jax.lax.top_k(jnp.where(summits(fine), fine.ravel(), -jnp.inf), 4)
    points = last.box.point(spline.lattice(TICKS, dimension))[index]

    def priority(height: Array, summit: Array | bool) -> Array:
        return height + 100 * (summit & (height > top - 30))

    priorities = [priority(heights, True)]
    priorities += [priority(each.height, summits(each.height.reshape(shape))) for each in (first, last)]
    if dimension == 1:
        # A line has starts to spare. One from its middle finds the maximum, however low, where other programs stop.
        priorities[1] = priorities[1].at[spline.NODES // 2].set(top + 50)
    starts = jnp.concatenate([spline.weights(last.box, points) @ last.theta, first.theta, last.theta])
    return starts[jax.lax.top_k(jnp.concatenate(priorities), STARTS)[1]]


def polish(model: Model, problem: Problem, starts: Array, held: np.ndarray | Array | bool = False) -> Peak:
    """Climb from each start to full precision. `held` is a mask of coordinates, or one for each start."""
    limits = model.limits.astype(starts.dtype)

    def expand(theta: Array) -> Expansion:
        return model.expand_density(theta, problem)

    def climb(each: tuple[Array, Array]) -> Peak:
        return newton(expand, each[0], tolerance=1e-10, max_steps=80, held=each[1], limits=limits)

    return tiled_map(climb, (starts, jnp.broadcast_to(held, starts.shape)), ascent_cost(model, problem))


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


def global_starts(model: Model, problem: Problem) -> Array:
    """Starts in every basin worth climbing."""
    if model.profiled:
        return _candidates(*sweep(model, problem, FIRST_REACH))
    return model.starts(problem.data, jnp.zeros((1, 0), problem.data.weight.dtype))


def find_maxima(model: Model, problem: Problem) -> Maxima:
    """Search globally for the maxima of the problem's log density."""
    return rank(model, polish(model, problem, global_starts(model, problem)))
