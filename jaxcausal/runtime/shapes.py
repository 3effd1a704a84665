"""Shape classes, which let one compiled program serve many specifications.

A design is padded with columns of zeros to one of a few widths, and its rows are held in a buffer of one of a few
capacities. The kernel masks the padding, and its loops stop at the last filled row. Fixed values and the prior travel
as data. Results never hold the padding: an `Embedding` carries vectors between the model's parameters and the padded.

Each model's `widths` lists its widths. Rows go by powers of 2, and not by `CAPACITIES`, in `ClusteredRoy` (as do its
clusters), in `Unconfounded`, and in `LocalIV` beyond the first capacity. So they do for the two-steps, "pl", the
h-likelihood and "iv", and for the effects of `OrderedRoy`, `CensoredRoy`, `CountRoy` and `PrincipalStrata`.

A class also depends on the model's form: the law of the errors, the number of categories, components or chains, the
`common_` options, and a prior that ties parameters together. So it does on `ClusteredRoy`'s list of outcome formulas
and `cluster_effects`, on a mixture's fixed `rho`, and on the splines, `nu`, `trim` and `caliper` of `Unconfounded`.

Batches, a frozen prior, the papers' Gibbs samplers of the Roy models and a user's own model are never padded to a
class. `simulate` and a model's own tables, such as `subject_effects`, compile at each new shape.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxcausal.data.design import Design
from jaxcausal.runtime.batches import FEWEST_ROWS, pad
from jaxcausal_kernels.core.block import PADDING
from jaxcausal_kernels.core.joint import JointModel
from jaxcausal_kernels.core.protocol import Model
from jaxcausal_kernels.core.scalars import Scalars

SHAPES = ("auto", "exact")
WIDTHS = (16, 32, 64)
"""The usual widths. Most specifications fit the first, at about twice the cost of seven exact columns."""
CAPACITIES = (2**14, 2**17)
"""The rows of each buffer. A larger table repays a compilation of its own."""
MOST_EVALUATIONS = 2**31
"""So does a posterior for which rows times draws exceed this."""


def width_for(design: Design, widths: Sequence[int], draws: int = 0) -> int | None:
    """Return the narrowest of `widths` that holds every equation, or None if the work is too large for any class."""
    rows, columns = len(design.arrays["weight"]), max(len(coding.columns) for coding in design.codings.values())
    if rows > CAPACITIES[-1] or rows * draws > MOST_EVALUATIONS:
        return None
    return min((width for width in widths if width >= columns), default=None)


def widened(arrays: Mapping[str, np.ndarray], widths: Mapping[str, int]) -> dict[str, np.ndarray]:
    """Return the arrays, with columns of zeros added to those that `widths` names."""
    # Equations with one formula share an array, and so do their copies.
    distinct = {id(array): (array, widths[name]) for name, array in arrays.items() if name in widths}
    copies = {key: np.pad(array, ((0, 0), (0, width - array.shape[1]))) for key, (array, width) in distinct.items()}
    return {name: copies[id(array)] if name in widths else array for name, array in arrays.items()}


def padded_design(design: Design, width: int, exact: Model, buffer: bool) -> Design:
    """Return the design with every equation padded to this width. Its labels say so, and hold what `exact` fixes.

    `buffer` says whether its rows go in a buffer, which suits only a computation that stops at the last filled row.
    """
    codings = {}
    for name, coding in design.codings.items():
        spare = (f"{PADDING}{column}" for column in range(len(coding.columns), width))
        codings[name] = dataclasses.replace(coding, columns=(*coding.columns, *spare))
    fixed = {block.name: block.fixed for block in exact.blocks if isinstance(block, Scalars) and block.fixed}
    arrays, labels = (
        widened(design.arrays, dict.fromkeys(codings, width)),
        {"padded": True, "fixed": fixed, "buffer": buffer},
    )
    return dataclasses.replace(design, arrays=arrays, codings=codings, labels=design.labels | labels)


def is_padded(design: Design) -> bool:
    return bool(design.labels.get("padded"))


def doubled(rows: int) -> int:
    """Return the next power of two, for work that cannot stop at the last filled row."""
    return max(256, 1 << (max(rows, FEWEST_ROWS.get()) - 1).bit_length())


def buffered(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the arrays in the smallest buffer that holds them, with the number of rows that are `filled`."""
    rows = len(arrays["weight"])
    capacity = min((capacity for capacity in CAPACITIES if capacity >= rows), default=doubled(rows))
    return pad(arrays, capacity) | {"filled": np.array(rows, np.int32)}


def _holdable(kernel: Model) -> list[Scalars]:
    return [block for block in kernel.blocks if isinstance(block, Scalars) and block.holdable]


def padded_rows(design: Design, kernel: Model) -> dict[str, np.ndarray]:
    """Return a padded design's rows as its kernel takes them, with the values that it holds. NaN marks a free entry."""
    arrays, fixed = design.arrays, design.labels["fixed"]
    rows = buffered(arrays) if design.labels["buffer"] else pad(arrays, doubled(len(arrays["weight"])))
    return rows | {b.known[0]: np.array(fixed.get(b.name, [np.nan] * b.size), float) for b in _holdable(kernel)}


class Embedding(NamedTuple):
    """A model's reported vector within that of the `kernel` that computes for it, on the `design` that it is given."""

    design: Design
    kernel: Model
    places: np.ndarray | None = None  # where each of the model's parameters is; None if there is no padding
    blank: np.ndarray | None = None  # the kernel's vector, with the held values in place and zeros elsewhere
    groups: int = 0  # of a model with random effects, how many groups its own vectors hold

    def _places(self, length: int, wide: bool) -> tuple[np.ndarray, int]:
        """Return where the model's entries are in the kernel's vector, and its length, from either one's `length`."""
        assert self.places is not None and self.blank is not None
        named = len(self.blank)
        if not isinstance(self.kernel, JointModel):
            return self.places, named
        # Rows with an entry for each group follow the named parameters. A point estimate ends in a shorter part.
        dimension, groups = self.kernel.effect_shape
        sampled = length == (named + dimension * groups if wide else len(self.places) + dimension * self.groups)
        rows, last = (dimension, 0) if sampled else (dimension + dimension**2, dimension)
        kept = np.r_[np.tile(np.arange(groups) < self.groups, rows), np.ones(last, bool)]
        return np.r_[self.places, named + np.flatnonzero(kept)], named + len(kept)

    def narrow(self, vectors: np.ndarray) -> np.ndarray:
        """Return the model's own entries of the kernel's vectors, which lie along the last axis."""
        return vectors if self.places is None else vectors.take(self._places(vectors.shape[-1], True)[0], axis=-1)

    def narrow_factor(self, factor: np.ndarray) -> np.ndarray:
        """Return the model's own rows of a covariance's factor, without the columns that moved only padding."""
        own = self.narrow(factor.T)
        return factor if self.places is None else own[np.any(own != 0, axis=1)].T

    def widen(self, vectors: np.ndarray, directions: bool = False) -> np.ndarray:
        """Return the kernel's vectors. Held values do not move, so in `directions` they are 0."""
        if self.blank is None:
            return vectors
        places, length = self._places(vectors.shape[-1], False)
        wide = np.zeros((*vectors.shape[:-1], length))
        wide[..., : len(self.blank)] = 0 if directions else self.blank
        wide[..., places] = vectors
        return wide


def embedding(
    names: Sequence[str], exact: Model, padded_names: Sequence[str], design: Design, kernel: Model
) -> Embedding:
    """Return the embedding of the `exact` kernel's entries in those of a padded design's kernel, by their names."""
    places, blank = {name: place for place, name in enumerate(padded_names)}, np.zeros(len(padded_names))
    for block in _holdable(kernel):
        for name, value in zip(block.names({}), design.labels["fixed"].get(block.name, ()), strict=False):
            if name in places:
                blank[places[name]] = value
    groups = exact.effect_shape[1] if isinstance(exact, JointModel) else 0
    return Embedding(design, kernel, np.array([places[name] for name in names]), blank, groups)
