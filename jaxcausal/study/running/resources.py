"""The devices, cores and memory that a run may use, and the size of its chunks."""

import contextlib
import functools
from dataclasses import astuple, dataclass, replace
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxcausal.errors import SpecError, check_count, check_number
from jaxcausal.runtime.batches import float64, keys_for, memory_budget
from jaxcausal_kernels.core.devices import device

PILOTS = 8
"""Replicates drawn at once to try a model on them, and to replay one."""

Tree = TypeVar("Tree")


def _available() -> list[Any]:
    """JAX's devices, or only the one that `jax.default_device` has chosen."""
    return jax.local_devices() if jax.config.values["jax_default_device"] is None else [device()]


@dataclass(frozen=True)
class Resources:
    """How a study is computed. None of this changes a result beyond rounding."""

    chunk_size: int | None = None
    memory_gb: float | None = None
    devices: int | None = None
    workers: int | None = None

    def __post_init__(self) -> None:
        if self.memory_gb is not None:
            check_number("memory_gb", self.memory_gb, 0)
        for name in ("chunk_size", "devices", "workers"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), 1)

    def __reduce__(self) -> tuple[type["Resources"], tuple[object, ...]]:
        """Another process finds its own devices."""
        return Resources, astuple(self)

    def updated(self, **options: Any) -> "Resources":
        """These resources with each option that is not None."""
        return replace(self, **{name: value for name, value in options.items() if value is not None})

    @property
    def memory(self) -> int:
        """In bytes, for each device."""
        return memory_budget() if self.memory_gb is None else max(1, int(self.memory_gb * 2**30))

    def lanes(self, limit: int, count: int) -> int:
        """The size of the chunks of `count` replicates, of which one device should take at most `limit`."""
        devices = self.mesh.size
        # Fewer replicates than the pilots are padded, since another shape would be another compilation.
        lanes = min(self.chunk_size or devices * limit, max(count, PILOTS))
        return -(-lanes // devices) * devices

    def check_devices(self) -> None:
        """Refuse more devices than there are."""
        if (self.devices or 0) > (found := len(_available())):
            raise SpecError(f"devices={self.devices}, but JAX finds {found}. Ask for no more, or leave it out.")

    @property
    def mesh(self) -> Mesh:
        """The devices, along one axis of replicates."""
        return Mesh(np.array(_available()[: self.devices]), ("replicates",))

    def place(self, tree: Tree) -> Tree:
        """Spread the arrays' leading axis over the devices."""
        if self.mesh.size == 1:
            return tree
        return jax.device_put(tree, NamedSharding(self.mesh, PartitionSpec("replicates")))

    def partitioner(self) -> contextlib.AbstractContextManager[object]:
        """The scope of a chunk. Where Shardy cannot lower Philox's `mulhi`, as in JAX 0.10, it selects GSPMD."""
        if self.mesh.size == 1 or self._shardy_works:
            return contextlib.nullcontext()
        from jax._src import config  # the public switch is global, and this one is local to the thread

        return config.use_shardy_partitioner(False)

    @functools.cached_property
    def _shardy_works(self) -> bool:
        if jax.__version_info__ < (0, 11):
            return False  # trying would print a page of compiler errors
        try:
            with float64():
                keys_for(0, self.place(np.arange(self.mesh.size)))
        except jax.errors.JaxRuntimeError:
            return False
        return True
