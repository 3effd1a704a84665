"""Running a cell's replicates in chunks, on the devices at hand.

Chunks run one at a time: launched from two Python threads, they deadlocked XLA's CPU runtime (jaxlib 0.10).
Shards use more cores safely.
"""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxcausal.engine.batches import MEMORY_BUDGET, float64, keys_for
from jaxcausal.errors import DataError, SpecError, check_count, check_number
from jaxcausal.study.cells import PILOTS, Batch, Cell
from jaxcausal.study.estimators import Fitter
from jaxcausal.study.records import Chunk

PILOT_ROUNDS = 4
"""Batches of pilots to try before concluding that a model can code none of a cell's replicates."""
LONG = 100_000
"""Rows beyond which two pilots do."""


@dataclass(frozen=True)
class Resources:
    """How a study is computed. None of this changes a result beyond rounding."""

    chunk_size: int | None = None
    memory_gb: float = MEMORY_BUDGET / 2**30
    devices: int | None = None

    def __post_init__(self) -> None:
        check_number("memory_gb", self.memory_gb, 0)
        for name in ("chunk_size", "devices"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), 1)

    def updated(self, **options: Any) -> "Resources":
        """These resources with each option that is not None."""
        return replace(self, **{name: value for name, value in options.items() if value is not None})

    def check_devices(self) -> None:
        if (self.devices or 0) > (found := jax.local_device_count()):
            raise SpecError(f"devices={self.devices}, but JAX finds {found}. Ask for no more, or leave it out.")

    @functools.cached_property
    def mesh(self) -> Mesh:
        return Mesh(np.array(jax.local_devices()[: self.devices]), ("replicates",))

    def place(self, tree: Any) -> Any:
        """Spread the arrays' leading axis over the devices."""
        if self.mesh.size == 1:
            return tree
        return jax.device_put(tree, NamedSharding(self.mesh, PartitionSpec("replicates")))

    def partitioner(self) -> contextlib.AbstractContextManager[Any]:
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


def pilot_lanes(cell: Cell) -> int:
    return PILOTS if cell.outline.rows < LONG else 2


@dataclass(frozen=True)
class Job:
    """One cell with its estimators."""

    name: str
    cell: Cell
    seed: int
    estimands: tuple[str, ...]
    fitters: Mapping[str, Fitter]

    def prepare(self) -> None:
        """Try each model on the cell's first replicates, which are the same in every shard."""
        lanes = pilot_lanes(self.cell)
        pilots = functools.cache(lambda turn: Batch(self.cell, self.seed, turn * lanes + np.arange(lanes), lanes))
        for label, fitter in self.fitters.items():
            for turn in range(PILOT_ROUNDS):
                try:
                    fitter.prepare(pilots(turn))
                    break
                except (DataError, SpecError) as error:
                    if isinstance(error, SpecError) or turn == PILOT_ROUNDS - 1:
                        raise type(error)(f"The estimator {label!r} cannot be used at {self.cell}: {error}") from None

    def chunks(self, numbers: np.ndarray, resources: Resources) -> Iterator[Chunk]:
        """Generate, fit and reduce those replicates."""
        memory, devices = int(resources.memory_gb * 2**30), resources.mesh.size
        limits = [lanes for fitter in self.fitters.values() if (lanes := fitter.lanes(memory))]
        # Fewer replicates than the pilots are padded, since another shape would be another compilation.
        automatic = min(devices * min(limits, default=pilot_lanes(self.cell)), max(len(numbers), PILOTS))
        lanes = -(-(resources.chunk_size or automatic) // devices) * devices
        for begin in range(0, len(numbers), lanes):
            with resources.partitioner():
                batch = Batch(self.cell, self.seed, numbers[begin : begin + lanes], lanes, resources.place)
                fits = {label: fitter(batch) for label, fitter in self.fitters.items()}
            yield Chunk(self.name, self.estimands, batch.numbers, batch.truth(self.estimands), fits)
