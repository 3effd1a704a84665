"""Functions of a model's parameters, evaluated at draws or linearised at an estimate."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcausal.engine.batches import float64
from jaxcausal_kernels.batching import tiled_map

Range = tuple[float, float]
REAL: Range = (-math.inf, math.inf)
POSITIVE: Range = (0.0, math.inf)
CORRELATION: Range = (-1.0, 1.0)
PROBABILITY: Range = (0.0, 1.0)


class Estimand(NamedTuple):
    """`function(kernel, parameters, *arguments)`, whose result has a leading entry for each label.

    The function is a static argument of `jit`: give one defined at module level, never a closure.
    """

    function: Callable[..., Array]
    arguments: tuple[Any, ...]
    labels: Sequence[Any]  # a pandas index keeps its names
    ranges: Sequence[Range] | None = None  # of each entry, to keep Wald intervals inside them


@functools.partial(jax.jit, static_argnums=(0, 1))
def _at_draws(function: Callable[..., Array], kernel: Any, draws: Array, arguments: tuple[Any, ...]) -> Array:
    rows = max((leaf.shape[0] for leaf in jax.tree.leaves(arguments) if leaf.ndim), default=1)
    return tiled_map(lambda parameters: function(kernel, parameters, *arguments), draws, rows)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _linearised(
    function: Callable[..., Array], kernel: Any, point: Array, factor: Array, arguments: tuple[Any, ...]
) -> tuple[Array, Array]:
    value, push = jax.linearize(lambda parameters: function(kernel, parameters, *arguments), point)
    return value, jax.vmap(push, 1, -1)(factor)


def at_draws(estimand: Estimand, kernel: Any, draws: np.ndarray) -> np.ndarray:
    """The estimand at each vector along the last axis of `draws`. No draws-by-rows array is ever whole."""
    with float64():
        flat = np.asarray(
            _at_draws(estimand.function, kernel, draws.reshape(-1, draws.shape[-1]), estimand.arguments)
        )
    return flat.reshape(draws.shape[:-1] + flat.shape[1:])


def linearised(
    estimand: Estimand, kernel: Any, point: np.ndarray, factor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The estimand at `point`, and by the delta method a factor of its covariance along a last axis."""
    with float64():
        return jax.device_get(_linearised(estimand.function, kernel, point, factor, estimand.arguments))
