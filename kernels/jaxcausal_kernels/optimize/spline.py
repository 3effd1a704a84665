"""Tensor-product cubic splines through a regular grid on a box.

Interpolation is linear in the values at the nodes, so one matrix of weights interpolates heights,
modes and Cholesky factors alike, in a single matrix product.
"""

import functools
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.special.elementary import stored

NODES = 9
"""Nodes along each side of the grid."""


class Box(NamedTuple):
    lower: Array
    upper: Array

    @property
    def width(self) -> Array:
        return self.upper - self.lower

    def point(self, share: Array | np.ndarray) -> Array:
        """The point at these shares of the way from the lower corner to the upper."""
        return self.lower + self.width * jnp.asarray(share, self.lower.dtype)

    def share(self, point: Array) -> Array:
        return (point - self.lower) / self.width


def lattice(ticks: np.ndarray, dimension: int) -> np.ndarray:
    """Every combination of ticks, as rows, the last coordinate running fastest."""
    return np.stack(np.meshgrid(*[ticks] * dimension, indexing="ij"), -1).reshape(-1, dimension)


def nodes(box: Box) -> Array:
    """The grid's points, (NODES ** dimension, dimension)."""
    return box.point(lattice(np.linspace(0, 1, NODES), box.lower.size))


def _basis(share: Array | np.ndarray, xp: ModuleType = jnp) -> Array:
    """Truncated powers of the not-a-knot spline, which reproduces any cubic exactly."""
    knots = np.linspace(0, 1, NODES)[2:-2].astype(share.dtype)
    x = share[..., None]
    return xp.concatenate([x * 0 + 1, x, x * x, x**3, xp.maximum(x - knots, 0) ** 3], -1)


@functools.cache
def _cardinal() -> np.ndarray:
    return np.linalg.inv(_basis(np.linspace(0, 1, NODES), np))


def _side_weights(share: Array) -> Array:
    return _basis(stored(jnp.clip(share, 0, 1))) @ _cardinal().astype(share.dtype)


def weights(box: Box, points: Array) -> Array:
    """Each node's weight at each point, (..., nodes). Beyond the box the spline is constant."""
    sides = jnp.moveaxis(_side_weights(box.share(points)), -2, 0)
    return functools.reduce(
        lambda left, right: (left[..., :, None] * right[..., None, :]).reshape(*points.shape[:-1], -1), sides
    )


def from_every_other(dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """A mask of every other node along each side, and the matrix that interpolates all nodes from those."""
    powers = np.vander(np.linspace(-1, 1, NODES), NODES // 2 + 1)
    side = powers @ np.linalg.inv(powers[::2])
    return np.all(lattice(np.arange(NODES), dimension) % 2 == 0, axis=1), functools.reduce(np.kron, [side] * dimension)


def on_lattice(box: Box, values: Array, within: Box, ticks: np.ndarray) -> Array:
    """The spline at `within.point(lattice(ticks, dimension))`, with an axis for each dimension."""
    dimension = box.lower.size
    surface = values.reshape((NODES,) * dimension)
    for side in _side_weights(box.share(within.point(ticks[:, None])).T):
        surface = jnp.tensordot(surface, side, axes=(0, 1))
    return surface
