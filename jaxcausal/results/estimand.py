"""Functions of a model's parameters, evaluated at draws or linearised at an estimate."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.stages import Wrapped

from jaxcausal.runtime.batches import float64, pad, padded_length, stack, unstack
from jaxcausal.runtime.capacity import check_memory, memory_limit
from jaxcausal_kernels.core.batching import batched, tiled_map
from jaxcausal_kernels.core.block import Range

ROWS_AT_ONCE = 256
"""Of a quantity that each row has. It bounds the memory of the draws-by-rows array."""
_ARRAYS = 64
"""At most about this many arrays of quantities by rows are held at once."""
_FEWER = "Ask for fewer points, or use fewer draws or rows."


class Estimand(NamedTuple):
    """`function(kernel, parameters, *arguments)`, whose result has a leading entry for each label.

    The function is a static argument of `jit`: give one defined at module level, never a closure.
    """

    function: Callable[..., Array]
    arguments: tuple[Any, ...]
    labels: Sequence[Any]  # a pandas index keeps its names
    ranges: Sequence[Range] | None = None  # of each entry, to keep Wald intervals inside them
    random: bool = False  # it draws latent variables given the parameters, so only a posterior can report it


def _rows(arguments: tuple[Any, ...]) -> int:
    return max((leaf.shape[0] for leaf in jax.tree.leaves(arguments) if leaf.ndim), default=1)


def _at_draws(function: Callable[..., Array], kernel: Any, draws: Array, arguments: tuple[Any, ...]) -> Array:
    return tiled_map(lambda parameters: function(kernel, parameters, *arguments), draws, _rows(arguments), least=8)


def _linearised(
    function: Callable[..., Array], kernel: Any, point: Array, factor: Array, arguments: tuple[Any, ...]
) -> tuple[Array, Array]:
    def along(direction: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda parameters: function(kernel, parameters, *arguments), (point,), (direction,))

    values, slopes = tiled_map(along, factor.T, _rows(arguments))
    return values[0], jnp.moveaxis(slopes, 0, -1)


def check_quantities(count: int, vectors: int) -> None:
    """Refuse so many quantities that their values at this many parameter vectors cannot be held and sorted."""
    check_memory(8 * 3 * count * vectors, f"{count:,} quantities at {vectors:,} values of the parameters", _FEWER)


def _run(how: Callable[..., Any], estimand: Estimand, kernel: Any, *arrays: np.ndarray) -> Any:
    count, rows = len(estimand.labels), _rows(estimand.arguments)
    check_quantities(count, len(arrays[0]))
    with float64():
        batch, jitted = stack([(*arrays, estimand.arguments)]), cast(Wrapped, batched(how, estimand.function, kernel))
        # Only the compiler knows whether an array of quantities by rows is ever whole.
        if 8 * _ARRAYS * count * rows > memory_limit() and (plan := jitted.lower(*batch).compile().memory_analysis()):
            check_memory(plan.temp_size_in_bytes, f"{count:,} quantities that each average over the rows", _FEWER)
        return unstack(jax.device_get(jitted(*batch)), 0)


def row_blocks(estimand: Estimand, arrays: Mapping[str, np.ndarray]) -> Iterator[Estimand]:
    """An estimand that takes rows first, on a block of them at a time. The last block is padded."""
    count = len(arrays["weight"])
    length = min(ROWS_AT_ONCE, padded_length(count))
    for begin in range(0, count, length):
        rows = pad({name: array[begin : begin + length] for name, array in arrays.items()}, length)
        yield estimand._replace(arguments=(rows, *estimand.arguments))


def at_draws(estimand: Estimand, kernel: Any, draws: np.ndarray) -> np.ndarray:
    """The estimand at each vector along the last axis of `draws`. No draws-by-rows array is ever whole."""
    flat = _run(_at_draws, estimand, kernel, draws.reshape(-1, draws.shape[-1]))
    return flat.reshape(draws.shape[:-1] + flat.shape[1:])


def linearised(estimand: Estimand, kernel: Any, point: np.ndarray, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The estimand at `point`, and by the delta method a factor of its covariance along a last axis."""
    return _run(_linearised, estimand, kernel, point, factor)
