"""The two interfaces behind every model's parameters: a block of them, and a prior law of some blocks.

A parameter has three forms. Its *coordinates* are unconstrained numbers within theta, the vector that samplers and
optimisers move. Its *value* is what the likelihood means by it, on standardised data. Its *reported* entries are
that value in the user's units, and they are all that a result stores.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays, Rows

Range = tuple[float, float]
REAL: Range = (-math.inf, math.inf)
POSITIVE: Range = (0.0, math.inf)
CORRELATION: Range = (-1.0, 1.0)
PROBABILITY: Range = (0.0, 1.0)

Labels = Mapping[str, Sequence[Any]]
"""What parameters are named after: each design's columns, and the levels of the treatment and the outcome."""


PADDING = "\0"
"""It begins the label of each column that only pads a design."""


class Law(ABC):
    """The prior law of one or more blocks. It is a pytree, so its numbers can change without a new compilation."""

    truncated: ClassVar[bool] = False
    """Whether `draw` can return values outside the model's parameter space, which are then drawn again."""

    def resolved(self, scaling: Arrays) -> "Law":
        """Carry a law that is stated in the user's units to the standardised data."""
        return self

    def as_data(self) -> "Law":
        """Return the same law in a form whose pytree does not depend on what the user chose. It need not draw."""
        return self

    @abstractmethod
    def log_prob(self, values: Arrays) -> Array:
        """Return the normalised log density of its blocks' values."""

    @abstractmethod
    def draw(self, keys: Mapping[str, Array]) -> Mapping[str, Array]:
        """Draw its blocks' values. `keys` has a key for each block, and one for each law, by name."""


@dataclass(frozen=True)
class Block(ABC):
    """A group of parameters that share a transform, a default prior and a way back to the user's units.

    Subclass it for a kind of parameter that none of the ready-made blocks describes.

    Parameters
    ----------
    name
        The block's key among a model's values, as in `values.sigma`.

    Examples
    --------
    >>> from jaxcausal.kernels import Block, Scale
    >>> block = Scale("sigma")
    >>> isinstance(block, Block), block.size, block.names({})
    (True, 1, ['sigma'])
    """

    name: str

    span: ClassVar[Range] = REAL
    """The range of each reported entry."""
    kind: ClassVar[str] = "real"
    """Which laws a user may give it: "real", "scale", "positive", "correlation" or "weights"."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of its coordinates in theta. A block whose value is fixed has none."""

    @property
    def reported(self) -> int:
        """The number of its entries in the reported vector."""
        return self.size

    @property
    def by_arm(self) -> np.ndarray:
        """The places of its reported entries, with those that both arms share repeated for each arm."""
        return np.arange(self.reported)

    @property
    def known(self) -> tuple[str, ...]:
        """The entries of the scaling that its transform reads. They travel with the coordinates and the values."""
        return ()

    @property
    def limits(self) -> np.ndarray:
        """For each coordinate, the absolute value at which a maximum counts as on the boundary."""
        return np.full(self.size, np.inf)

    @property
    def edges(self) -> np.ndarray:
        """For each coordinate, the absolute value beyond which a posterior draw counts as on the boundary."""
        return np.full(self.size, np.inf)

    def mask(self, known: Mapping[str, Array]) -> Array | None:
        """Return true for each coordinate that is a parameter and not padding, or None if there is no padding."""
        return None

    def reported_mask(self, known: Mapping[str, Array]) -> Array | None:
        """Return the same for its reported entries."""
        return self.mask(known)

    def relabelled(self, swap: np.ndarray) -> np.ndarray:
        """Return the linear map of its coordinates when a mixture's components are permuted by this matrix."""
        return np.eye(self.size)

    @abstractmethod
    def constrain(self, at: Arrays) -> Array:
        """Return its value. `at` holds the coordinates of every block, since one may depend on another."""

    @abstractmethod
    def unconstrain(self, values: Arrays) -> Array:
        """Return its coordinates. They are NaN if the values are outside the parameter space."""

    def log_jacobian(self, at: Arrays) -> Array | float:
        """Return log |d value / d coordinates|, with the other blocks held fixed."""
        return 0.0

    def start(self, data: Arrays) -> Array:
        """Return coordinates from which a search may begin."""
        return jnp.zeros(self.size, data.weight.dtype)

    def null(self, known: Mapping[str, Array]) -> Array | np.ndarray:
        """Return the coordinates at which there is no selection. Only those that are profiled are read."""
        return np.zeros(self.size)

    def scaling(self, rows: Rows) -> dict[str, Array]:
        """Return the centres, scales and whiteners that it needs to standardise these rows."""
        return {}

    def standardise(self, rows: Rows, scaling: Arrays) -> dict[str, Array]:
        """Return the arrays of the data that it standardises, with the rows on the last axis."""
        return {}

    def report(self, value: Array, scaling: Arrays) -> Array:
        """Return its entries of the reported vector, in the user's units."""
        return value.ravel()[: self.reported]

    def read(self, reported: Array) -> Array:
        """Return its value in the user's units, from its entries of the reported vector."""
        return reported

    @abstractmethod
    def names(self, labels: Labels) -> list[str]:
        """Return the name of each reported entry."""

    def ranges(self, labels: Labels) -> dict[str, Range]:
        """Return the name and the range of each reported entry."""
        return dict.fromkeys(self.names(labels), self.span)

    def prior_names(self, labels: Labels) -> list[tuple[str, ...]]:
        """For each entry that takes a prior, return the names under which a user can give it, the strongest first."""
        return []

    def law(self, given: Mapping[int, Any]) -> Law | None:
        """Return its prior, from the user's laws of some entries. None leaves it to a law of several blocks."""
        return None


def unit_of(scaling: Arrays) -> Array:
    """Return the amount of the outcome that is 1 on the standardised scale. It is the outcome's sd by default."""
    return scaling.get("unit", scaling["scale"])
