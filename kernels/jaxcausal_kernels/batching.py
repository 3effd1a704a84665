"""Running one kernel over many inputs: in tiles within a data set, and in batches across data sets."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

TILE_ELEMENTS = 2**16
"""Elements of a (points, rows) intermediate. A few such arrays stay in a processor's cache."""


_CPU_OPTIONS: dict[str, Any] = {
    # Vectors as wide as the processor has; XLA stops at 256 bits by default. At this width JAX 0.10.2
    # computes `arctan` wrongly, so the lint rules ban it, and users' own functions are compiled untuned.
    "xla_cpu_prefer_vector_width": 512,
    # XLA's library kernels are quick for products but several times slower than its own for short sums.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # Together these halve the time to compile, which is most of the wait for a single fit.
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}


# XLA's older code generator takes two thirds of the time, but leaves some loops scalar.
_QUICK_OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
_QUICK: set[Callable[..., Any]] = set()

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


def quick_to_compile(function: Function) -> Function:
    """Mark a function that is a small part of a run's time, so that `batched` favours compiling it quickly."""
    _QUICK.add(function)
    return function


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


def tile_size(cost: int) -> int:
    """How many inputs to take at once, if each spans `cost` elements."""
    return max(1, TILE_ELEMENTS // max(1, cost))


def tiled_map(function: Callable[[Any], Any], inputs: Any, cost: int) -> Any:
    """`vmap` over the leading axis, a tile at a time; `cost` is the elements that one input spans."""
    return tiled_scan(lambda _, tile: (None, jax.vmap(function)(tile)), None, inputs, tile_size(cost))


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
        if jax.tree.leaves(arrays)[0].shape[0] > 1:
            return jax.vmap(one)(*arrays)
        # Tracing a lone replicate directly is quicker, and keeps its loops free of masks.
        return jax.tree.map(lambda leaf: leaf[None], one(*jax.tree.map(lambda leaf: leaf[0], arrays)))

    def many(*arrays: Any) -> Any:
        leaves = jax.tree.leaves(arrays)
        mesh = max((jax.typeof(leaf).sharding.mesh for leaf in leaves), key=lambda mesh: mesh.size)
        if mesh.size < 2 or leaves[0].shape[0] % mesh.size:
            return local(*arrays)
        # Each device runs its own replicates, so that no loop waits for another device's slowest.
        split = jax.sharding.PartitionSpec(mesh.axis_names)
        return jax.shard_map(local, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)(*arrays)

    many.__name__ = function.__name__
    return jax.jit(many, compiler_options=compiler_options(function in _QUICK) if tuned else None)


@jax.jit
def take(batch: Any, index: jax.Array) -> Any:
    """Some replicates of a batch."""
    return jax.tree.map(lambda leaf: leaf[index], batch)


@jax.jit
def put(batch: Any, index: jax.Array, part: Any) -> Any:
    """A batch with some replicates replaced."""
    return jax.tree.map(lambda leaf, new: leaf.at[index].set(new), batch, part)
