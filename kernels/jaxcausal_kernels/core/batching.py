"""Running one kernel over many inputs: in tiles within a data set, and in batches across data sets."""

import functools
import math
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp

from jaxcausal_kernels.core.compiler import compiler_options as compiler_options
from jaxcausal_kernels.core.compiler import quick_to_compile as quick_to_compile
from jaxcausal_kernels.core.devices import wide
from jaxcausal_kernels.core.programs import Program, program

TILE_ELEMENTS = 2**14
"""Elements of a (points, rows) intermediate. A few such arrays stay in a processor's cache."""
WIDE_TILE = 2**18
"""The same on an accelerator, where each call has to fill the device."""
LARGEST_TILE = 2**23
BLOCK_ROWS = 512
FILLED_BLOCK = 512
"""The rows of a block where the number of blocks is data. Half a block is wasted on average."""
WIDE_BLOCK_ROWS, WIDE_FILLED_BLOCK = 2**17, 2**14
"""The same two on an accelerator, where only memory limits a block."""
IN_TURN = 2**11
"""On a CPU, replicates of more elements run in turn. Side by side they would crowd the cache and wait on each other."""
SIDE_BY_SIDE = 8
"""How many smaller replicates a CPU takes at once, unless so many are too small to fill the cache."""


def tiled_scan(function: Callable[[Any, Any], tuple[Any, Any]], carry: Any, inputs: Any, most: int) -> Any:
    """The outputs of `function(carry, tile)` over the leading axis, in equal tiles of at most `most` inputs.

    `lax.map(batch_size=)` compiles the function a second time for the remainder; this pads instead.
    """
    count = jax.tree.leaves(inputs)[0].shape[0]
    tiles = -(-count // max(1, most))
    if tiles == 1:
        return function(carry, inputs)[1]
    size = -(-count // tiles)
    if tiles * size > count:
        inputs = jax.tree.map(lambda leaf: leaf[jnp.minimum(jnp.arange(tiles * size), count - 1)], inputs)
    _, outputs = jax.lax.scan(
        function, carry, jax.tree.map(lambda leaf: leaf.reshape(tiles, size, *leaf.shape[1:]), inputs)
    )
    return jax.tree.map(lambda leaf: leaf.reshape(tiles * size, *leaf.shape[2:])[:count], outputs)


def tile_size(cost: int, least: int = 4) -> int:
    """How many inputs to take at once, if each spans `cost` elements.

    Where they overflow the cache, several at least share their reading of the data.
    """
    cost, elements = max(1, cost), WIDE_TILE if wide() else TILE_ELEMENTS
    return max(elements // cost, min(least, LARGEST_TILE // cost), 1)


def tiled_map(function: Callable[[Any], Any], inputs: Any, cost: int, least: int = 4) -> Any:
    """`vmap` over the leading axis, a tile at a time; `cost` is the elements that one input spans."""
    return tiled_scan(lambda _, tile: (None, jax.vmap(function)(tile)), None, inputs, tile_size(cost, least))


def leading_map(function: Callable[[Any], Any], inputs: Any, size: int, count: jax.Array) -> Any:
    """`vmap` in tiles of `size`, which must divide the inputs, as far as the first `count`. Later outputs may be 0."""
    total = jax.tree.leaves(inputs)[0].shape[0]
    if size == total:
        return jax.vmap(function)(inputs)
    whole = jax.jit(jax.vmap(function))

    def part(tile: Any) -> Any:
        return whole(jax.tree.map(lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, tile * size, size), inputs))

    def fill(tile: Any, outputs: Any) -> Any:
        return jax.tree.map(
            lambda old, new: jax.lax.dynamic_update_slice_in_dim(old, new, tile * size, 0), outputs, part(tile)
        )

    zeros = jax.tree.map(lambda leaf: jnp.zeros((total, *leaf.shape[1:]), leaf.dtype), jax.eval_shape(part, 0))
    return jax.lax.fori_loop(0, -(-count // size), fill, zeros)


def in_turn(function: Callable[[Any], Any], inputs: Any, most: int = 16) -> Any:
    """`lax.map` on a CPU, where each input fills the cache. An accelerator takes up to `most` inputs at once."""
    if not wide():
        return jax.lax.map(function, inputs)
    return tiled_scan(lambda _, tile: (None, jax.vmap(function)(tile)), None, inputs, most)


def filled_block() -> int:
    """The rows of each block of a buffer. Every buffer's length is a multiple of it."""
    return WIDE_FILLED_BLOCK if wide() else FILLED_BLOCK


def block_size(rows: int) -> int:
    """The rows of each block of `sum_over_blocks`. Padded lengths are multiples of a large power of 2."""
    most = WIDE_BLOCK_ROWS if wide() else BLOCK_ROWS
    size = math.gcd(rows, most)
    return size if rows > 2 * most and size >= most // 2 else rows


def sum_over_blocks(function: Callable[[Any], Any], data: Any, rows: int, filled: jax.Array | None = None) -> Any:
    """`function(data)`, a sum over rows, a block at a time. Rows are the last axis of each leaf of that length.

    A block stays in cache while many points use it, so the time for a row does not grow with their number. If only
    the first `filled` rows have weight, the loop stops there. It then has no reverse derivative.
    """
    size = block_size(rows) if filled is None else filled_block()
    if size == rows:
        return function(data)

    @jax.jit
    def part(block: Any) -> Any:
        def cut(leaf: Any) -> Any:
            return jax.lax.dynamic_slice_in_dim(leaf, block * size, size, -1) if leaf.shape[-1:] == (rows,) else leaf

        return function(jax.tree.map(cut, data))

    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(part, 0))
    count = rows // size if filled is None else -(-filled // size)
    return jax.lax.fori_loop(0, count, lambda block, total: jax.tree.map(jnp.add, total, part(block)), zeros)


@functools.cache
def batched(function: Callable[..., Any], *static: Hashable, tuned: bool = True) -> Program:
    """`function(*static, *arrays)`, jitted and mapped over a leading axis of replicates.

    It is cached by function and static arguments, so equal models share their compilations. Give module-level
    functions, frozen dataclasses, tuples and plain values: anything else counts as users' code, and is never stored.
    A function that picks its operations by name, as a formula does, must not be `tuned`.
    """

    def one(*arrays: Any) -> Any:
        # GPUs would otherwise round float32 products to TF32.
        with jax.default_matmul_precision("highest"):
            return function(*static, *arrays)

    def local(*arrays: Any) -> Any:
        leaves = jax.tree.leaves(arrays)
        lanes = leaves[0].shape[0]
        if lanes == 1:
            # Tracing a lone replicate directly is quicker, and keeps its loops free of masks.
            lone = one(*jax.tree.map(lambda leaf: leaf[0], arrays))
            return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], lone)
        size = 0 if wide() else sum(leaf.size for leaf in leaves) / lanes
        if size > IN_TURN:
            return jax.lax.map(lambda each: one(*each), arrays)
        if size * SIDE_BY_SIDE > IN_TURN and not lanes % SIDE_BY_SIDE:
            return tiled_scan(lambda _, tile: (None, jax.vmap(one)(*tile)), None, arrays, SIDE_BY_SIDE)
        return jax.vmap(one)(*arrays)

    def many(*arrays: Any) -> Any:
        leaves = jax.tree.leaves(arrays)
        mesh = max((jax.typeof(leaf).sharding.mesh for leaf in leaves), key=lambda mesh: mesh.size)
        if mesh.size < 2 or leaves[0].shape[0] % mesh.size:
            return local(*arrays)
        # Each device runs its own replicates, so that no loop waits for another device's slowest.
        split = jax.sharding.PartitionSpec(mesh.axis_names)
        return jax.shard_map(local, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)(*arrays)

    return Program(many, function, static, tuned)


@program
def take(batch: Any, index: jax.Array) -> Any:
    """Some replicates of a batch."""
    return jax.tree.map(lambda leaf: leaf[index], batch)


@program
def put(batch: Any, index: jax.Array, part: Any) -> Any:
    """A batch with some replicates replaced."""
    return jax.tree.map(lambda leaf, new: leaf.at[index].set(new), batch, part)
