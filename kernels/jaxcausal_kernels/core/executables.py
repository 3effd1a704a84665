"""Executables of flat lists of arrays, and their way into and out of a store of bytes.

Trees and typed random keys stay outside an executable, since JAX cannot serialise every kind of them.
"""

import functools
import pickle
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.sharding import NamedSharding, Sharding
from jax.stages import Compiled

from jaxcausal_kernels.core.devices import device
from jaxcausal_kernels.core.naming import ForeignError
from jaxcausal_kernels.random import keys


class Leaf(NamedTuple):
    """What a compilation knows of an array. A random key is known by its words."""

    shape: tuple[int, ...]
    dtype: np.dtype
    weak_type: bool
    generator: str | None  # of a random key
    sharding: Sharding | None = None  # if it is bound to its devices

    def abstract(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.shape, self.dtype, weak_type=self.weak_type, sharding=self.sharding)

    def typed(self, array: Any) -> Any:
        """The array that `plain` took apart."""
        return jax.random.wrap_key_data(array, impl=_generators()[self.generator]) if self.generator else array


@functools.cache
def _generators() -> dict[str, Any]:
    return {str(jax.random.key_dtype(impl)): impl for impl in (keys.BUILT_IN, keys.STABLE, "threefry2x32")}


def plain(array: Any) -> tuple[Any, Leaf]:
    """An array as an executable takes it, and its type."""
    # This runs for every leaf of every call, so whatever follows from the type alone is looked up.
    leaf = _leaf(array.aval if _on_device(array.__class__) else jax.typeof(array))
    if leaf.generator is not None:
        array = jax.random.key_data(array)
        leaf = _leaf(array.aval)._replace(generator=leaf.generator)
    return array, leaf._replace(sharding=array.sharding) if _on_device(array.__class__) and array.committed else leaf


@functools.lru_cache(4096)
def _leaf(kind: Any) -> Leaf:
    generator = str(kind.dtype) if jax.dtypes.issubdtype(kind.dtype, jax.dtypes.prng_key) else None
    if generator is not None and generator not in _generators():
        raise ForeignError(kind.dtype)
    return Leaf(kind.shape, kind.dtype, kind.weak_type, generator, None)


@functools.cache
def _on_device(kind: type) -> bool:
    return issubclass(kind, jax.Array) and not issubclass(kind, jax.core.Tracer)


def devices_of(leaves: Sequence[Leaf]) -> list[Any]:
    """The devices that a program of these arrays runs on, in order."""
    for leaf in leaves:
        if isinstance(leaf.sharding, NamedSharding):
            return list(leaf.sharding.mesh.devices.flat)
        if leaf.sharding is not None:
            return sorted(leaf.sharding.device_set, key=lambda each: each.id)
    return [device()]


def to_bytes(compiled: Compiled) -> bytes | None:
    """None if this backend or this program cannot be serialised."""
    try:
        return pickle.dumps(serialize_executable.serialize(compiled))
    except (ValueError, TypeError, RuntimeError, pickle.PicklingError):
        return None


def from_bytes(code: bytes, devices: Sequence[Any]) -> Compiled:
    """Load an executable, after `link` or after lowering the same program."""
    serialised, inputs, outputs = pickle.loads(code)
    return serialize_executable.deserialize_and_load(serialised, inputs, outputs, devices[0].client, devices)


def link(code: bytes) -> None:
    """JAX finds LAPACK's routines when it first lowers one. Until then, a loaded call of one crashes the process."""
    if b"lapack_" in code:
        _lower_lapack()


@functools.cache
def _lower_lapack() -> None:
    square = jax.ShapeDtypeStruct((2, 2), np.float32)
    jax.jit(functools.partial(jax.lax.linalg.cholesky, symmetrize_input=False)).trace(square).lower(
        lowering_platforms=("cpu",)
    )
