"""Functions of a model's parameters, evaluated at draws or linearised at an estimate."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.stages import Wrapped

from jaxcausal.data.design import CLUSTER, Design
from jaxcausal.runtime.batches import float64, pad, stack, unstack
from jaxcausal.runtime.capacity import check_memory, memory_limit
from jaxcausal.runtime.shapes import buffered, doubled, widened
from jaxcausal_kernels.core.batching import batched, tile_size, tiled_map
from jaxcausal_kernels.core.block import Range
from jaxcausal_kernels.core.protocol import Model

DRAWS_AT_ONCE = 1024
"""One program takes up to this many vectors of parameters, so their number compiles nothing."""
ROWS_AT_ONCE = 256
"""Of a quantity that each row has. It bounds the memory of the draws-by-rows array."""
_ARRAYS = 64
"""At most about this many arrays of quantities by rows are held at once."""
_FEWER = "Ask for fewer points, or use fewer draws or rows."


class Estimand(NamedTuple):
    """`function(kernel, parameters, *arguments)`, whose result has a leading entry for each label.

    The function is a static argument of `jit`: give one defined at module level, never a closure.
    """

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    labels: Sequence[Any]  # a pandas index keeps its names
    ranges: Sequence[Range] | None = None  # of each entry, to keep Wald intervals inside them
    random: bool = False  # it draws latent variables given the parameters, so only a posterior can report it
    paddable: bool = False  # its value is the same for a padded kernel, on rows with padded designs
    by_row: bool = False  # it has a value for each row of one block


def _rows(arguments: tuple[Any, ...]) -> int:
    return max((leaf.shape[0] for leaf in jax.tree.leaves(arguments) if leaf.ndim), default=1)


def padded_estimand(estimand: Estimand, padded: Design, light: bool) -> Estimand:
    """Return the estimand with its rows in the shape class of a padded design. Only `light` ones go in a buffer."""
    widths = {name: len(coding.columns) for name, coding in padded.codings.items()}
    widths |= dict.fromkeys(("w_low", "w_high", "w_policy"), widths["w"])

    def in_class(rows: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        count = len(rows["weight"]) if estimand.by_row else 1 + np.flatnonzero(rows["weight"]).max(initial=0)
        rows = widened({name: array[:count] for name, array in rows.items() if name != CLUSTER}, widths)
        return buffered(rows) if light and not estimand.by_row else pad(rows, doubled(int(count)))

    return estimand._replace(arguments=tuple(in_class(a) if isinstance(a, dict) else a for a in estimand.arguments))


def _first_rows(arguments: tuple[Any, ...], count: int | None) -> tuple[Any, ...]:
    """Return the arguments with each buffer cut to this many rows."""

    def cut(rows: dict[str, Array]) -> dict[str, Array]:
        return {name: array[:count] for name, array in rows.items() if name != "filled"}

    return tuple(cut(each) if isinstance(each, dict) and "filled" in each else each for each in arguments)


def _at_draws(
    function: Callable[..., Array], kernel: Model, draws: Array, count: Array, arguments: tuple[Any, ...]
) -> Array:
    """Return the function at the first `count` draws, and zeros at the others."""

    def over(rows: int | None) -> Array:
        own = _first_rows(arguments, rows)
        tile = 1 << min(tile_size(_rows(own), least=8), len(draws)).bit_length() - 1
        at = jax.jit(jax.vmap(lambda parameters: function(kernel, parameters, *own)))

        def fill(step: Array, found: Array) -> Array:
            values = at(jax.lax.dynamic_slice_in_dim(draws, step * tile, tile))
            return jax.lax.dynamic_update_slice_in_dim(found, values, step * tile, 0)

        like = jax.eval_shape(at, draws[:tile])
        return jax.lax.fori_loop(0, -(-count // tile), fill, jnp.zeros((len(draws), *like.shape[1:]), like.dtype))

    filled = [each["filled"] for each in arguments if isinstance(each, dict) and "filled" in each]
    if not filled:
        return over(None)
    # An effect is no plain sum over rows, so it runs on the shortest of three lengths that holds the filled ones.
    lengths = np.array([_rows(arguments) // share for share in (16, 4, 1)])
    branches = [functools.partial(over, int(length)) for length in lengths]
    return jax.lax.switch(jnp.sum(jnp.max(jnp.stack(filled)) > lengths), branches)


def _linearised(
    function: Callable[..., Array], kernel: Model, point: Array, factor: Array, arguments: tuple[Any, ...]
) -> tuple[Array, Array]:
    arguments = _first_rows(arguments, None)

    def along(direction: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda parameters: function(kernel, parameters, *arguments), (point,), (direction,))

    values, slopes = tiled_map(along, factor.T, _rows(arguments))
    return values[0], jnp.moveaxis(slopes, 0, -1)


def check_quantities(count: int, vectors: int) -> None:
    """Refuse so many quantities that their values at this many parameter vectors cannot be held and sorted."""
    check_memory(8 * 3 * count * vectors, f"{count:,} quantities at {vectors:,} values of the parameters", _FEWER)


def _run(
    how: Callable[..., Any], estimand: Estimand, kernel: Model, calls: Sequence[tuple[np.ndarray, ...]]
) -> list[Any]:
    """Return `how` of the estimand for each tuple of arrays in `calls`."""
    count, rows = len(estimand.labels), _rows(estimand.arguments)
    with float64():
        arguments, jitted = jax.device_put(stack([estimand.arguments])), batched(how, estimand.function, kernel)
        # Only the compiler knows whether an array of quantities by rows is ever whole.
        if 8 * _ARRAYS * count * rows > memory_limit():
            plan = cast(Wrapped, jitted).lower(*stack(calls[:1]), arguments).compile().memory_analysis()
            check_memory(
                plan.temp_size_in_bytes if plan else 0, f"{count:,} quantities that each average over the rows", _FEWER
            )
        return [unstack(jax.device_get(jitted(*stack([arrays]), arguments)), 0) for arrays in calls]


def row_blocks(estimand: Estimand, arrays: Mapping[str, np.ndarray]) -> Iterator[Estimand]:
    """An estimand that takes rows first, on a block of them at a time. The last block is padded."""
    count, length = len(arrays["weight"]), ROWS_AT_ONCE
    for begin in range(0, count, length):
        rows = pad({name: array[begin : begin + length] for name, array in arrays.items()}, length)
        yield estimand._replace(arguments=(rows, *estimand.arguments), by_row=True)


def at_draws(estimand: Estimand, kernel: Model, draws: np.ndarray) -> np.ndarray:
    """The estimand at each vector along the last axis of `draws`. No draws-by-rows array is ever whole."""
    vectors = draws.reshape(-1, draws.shape[-1])
    check_quantities(len(estimand.labels), max(len(vectors), DRAWS_AT_ONCE))
    parts = [vectors[begin : begin + DRAWS_AT_ONCE] for begin in range(0, len(vectors), DRAWS_AT_ONCE)]
    calls = [(np.resize(part, (DRAWS_AT_ONCE, part.shape[1])), np.array(len(part), np.int32)) for part in parts]
    flat = np.concatenate(_run(_at_draws, estimand, kernel, calls))[: len(vectors)]
    return flat.reshape(draws.shape[:-1] + flat.shape[1:])


def linearised(
    estimand: Estimand, kernel: Model, point: np.ndarray, factor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The estimand at `point`, and by the delta method a factor of its covariance along a last axis."""
    check_quantities(len(estimand.labels), len(point))
    return _run(_linearised, estimand, kernel, [(point, factor)])[0]
