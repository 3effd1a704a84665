"""Running one kernel over many inputs: in tiles within a data set, and in batches across data sets."""

import functools
import math
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

TILE_ELEMENTS = 2**14
"""Elements of a (points, rows) intermediate. A few such arrays stay in a processor's cache."""
WIDE_TILE = 2**18
"""The same on an accelerator, where each call has to fill the device."""
LARGEST_TILE = 2**23
BLOCK_ROWS = 2048
FILLED_BLOCK = 512
"""The rows of a block where the number of blocks is data. Half a block is wasted on average."""
IN_TURN = 2**13
"""On a CPU, replicates of more elements run in turn. Side by side they would crowd the cache and wait on each other."""


_CPU_OPTIONS: dict[str, Any] = {
    # Vectors as wide as the processor has; XLA stops at 256 bits by default. At this width JAX 0.10.2
    # computes `arctan` wrongly, so the lint rules ban it, and users' own functions are compiled untuned.
    "xla_cpu_prefer_vector_width": 512,
    # XLA's library kernels are quick for products but several times slower than its own for short sums.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # Steps that share buffers run in turn. That halves a large fit's memory, and keeps most batched LAPACK calls
    # from running at once, which can deadlock jaxlib 0.10.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    # Together these halve the time to compile, which is most of the wait for a single fit.
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}


# XLA's older code generator takes two thirds of the time, but leaves some loops scalar.
_QUICK_OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
_QUICK: dict[Callable[..., Any], Callable[..., bool]] = {}

Function = TypeVar("Function", bound=Callable[..., Any])


def _accepted(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


@functools.cache
def compiler_options(quick: bool = False) -> dict[str, Any]:
    """Those of the CPU options above that this version of XLA has. They change speed, and nothing global."""
    if jax.default_backend() != "cpu":
        return {}
    options = _CPU_OPTIONS | _QUICK_OPTIONS if quick else _CPU_OPTIONS
    return (
        options if _accepted(options) else {name: value for name, value in options.items() if _accepted({name: value})}
    )


def quick_to_compile(when: Callable[..., bool] = lambda *static: True) -> Callable[[Function], Function]:
    """Have `batched` favour compiling a function quickly over running it quickly, for the static arguments `when`."""

    def mark(function: Function) -> Function:
        _QUICK[function] = when
        return function

    return mark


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
    cost, elements = max(1, cost), TILE_ELEMENTS if jax.default_backend() == "cpu" else WIDE_TILE
    return max(elements // cost, min(least, LARGEST_TILE // cost), 1)


def tiled_map(function: Callable[[Any], Any], inputs: Any, cost: int, least: int = 4) -> Any:
    """`vmap` over the leading axis, a tile at a time; `cost` is the elements that one input spans."""
    return tiled_scan(lambda _, tile: (None, jax.vmap(function)(tile)), None, inputs, tile_size(cost, least))


def block_size(rows: int) -> int:
    """The rows of each block of `sum_over_blocks`. Padded lengths are multiples of a large power of 2."""
    size = math.gcd(rows, BLOCK_ROWS)
    return size if rows > 4 * BLOCK_ROWS and size >= BLOCK_ROWS // 4 else rows


def sum_over_blocks(function: Callable[[Any], Any], data: Any, rows: int, filled: jax.Array | None = None) -> Any:
    """`function(data)`, a sum over rows, a block at a time. Rows are the last axis of each leaf of that length.

    A block stays in cache while many points use it, so the time for a row does not grow with their number. If only
    the first `filled` rows have weight, the loop stops there. It then has no reverse derivative.
    """
    size = block_size(rows) if filled is None else FILLED_BLOCK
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
def batched(function: Callable[..., Any], *static: Hashable, tuned: bool = True) -> Callable[..., Any]:
    """`function(*static, *arrays)`, jitted and mapped over a leading axis of replicates.

    It is cached by function and static arguments, so equal models share their compilations. Call it
    from the host: inside another `jit`, `vmap` the function itself. A function that may run
    users' code must not be `tuned`: only the operations that our kernels use are tested under those options.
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
            return jax.tree.map(lambda leaf: leaf[None], one(*jax.tree.map(lambda leaf: leaf[0], arrays)))
        if jax.default_backend() == "cpu" and sum(leaf.size for leaf in leaves) > lanes * IN_TURN:
            return jax.lax.map(lambda each: one(*each), arrays)
        return jax.vmap(one)(*arrays)

    def many(*arrays: Any) -> Any:
        leaves = jax.tree.leaves(arrays)
        mesh = max((jax.typeof(leaf).sharding.mesh for leaf in leaves), key=lambda mesh: mesh.size)
        if mesh.size < 2 or leaves[0].shape[0] % mesh.size:
            return local(*arrays)
        # Each device runs its own replicates, so that no loop waits for another device's slowest.
        split = jax.sharding.PartitionSpec(mesh.axis_names)
        return jax.shard_map(local, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)(*arrays)

    many.__name__ = function.__name__
    quick = function in _QUICK and _QUICK[function](*static)
    return jax.jit(many, compiler_options=compiler_options(quick) if tuned else None)


@jax.jit
def take(batch: Any, index: jax.Array) -> Any:
    """Some replicates of a batch."""
    return jax.tree.map(lambda leaf: leaf[index], batch)


@jax.jit
def put(batch: Any, index: jax.Array, part: Any) -> Any:
    """A batch with some replicates replaced."""
    return jax.tree.map(lambda leaf, new: leaf.at[index].set(new), batch, part)
