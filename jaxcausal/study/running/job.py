"""Running one cell of a study: generating, fitting and reducing its replicates in chunks."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from jaxcausal.errors import DataError, SpecError
from jaxcausal.study.running.cells import Batch, Cell
from jaxcausal.study.running.fitters import Fitter
from jaxcausal.study.running.resources import Resources
from jaxcausal.study.storage.records import ROW_SIZE, Chunk

PILOT_ROUNDS = 4
"""Batches of pilots to try before concluding that a model can code none of a cell's replicates."""


@dataclass(frozen=True)
class CellJob:
    """One cell with its estimators."""

    name: str
    cell: Cell
    seed: int
    estimands: tuple[str, ...]
    fitters: Mapping[str, Fitter]

    @property
    def record_size(self) -> int:
        """The bytes that the results of one replicate take."""
        return len(self.estimands) * sum(ROW_SIZE + 8 * math.prod(each.kept_draws) for each in self.fitters.values())

    def prepare(self) -> None:
        """Try each model on the cell's first replicates, which are the same in every shard."""
        lanes = self.cell.pilots
        pilots = functools.cache(lambda turn: Batch(self.cell, self.seed, turn * lanes + np.arange(lanes), lanes))
        for label, fitter in self.fitters.items():
            for turn in range(PILOT_ROUNDS):
                try:
                    fitter.prepare(pilots(turn))
                    break
                except (DataError, SpecError) as error:
                    if isinstance(error, SpecError) or turn == PILOT_ROUNDS - 1:
                        raise type(error)(f"The estimator {label!r} cannot be used at {self.cell}: {error}") from None

    def lanes(self, resources: Resources, count: int) -> int:
        """The size of the chunks of `count` replicates."""
        limits = [lanes for fitter in self.fitters.values() if (lanes := fitter.lanes(resources.memory))]
        return resources.lanes(min(limits, default=self.cell.pilots), count)

    def chunk(self, resources: Resources, lanes: int, numbers: np.ndarray) -> Chunk:
        """Generate, fit and reduce those replicates."""
        with resources.partitioner():
            batch = Batch(self.cell, self.seed, numbers, lanes, resources.place)
            fits = {label: fitter(batch) for label, fitter in self.fitters.items()}
        return Chunk(self.name, self.estimands, batch.numbers, batch.truth(self.estimands), fits)
