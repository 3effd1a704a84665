"""All that follows from a model's list of blocks: theta's layout, the scaling, the prior and the names."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays, Rows
from jaxcausal_kernels.core.block import Block, Labels, Law, Range
from jaxcausal_kernels.core.coefficients import Coefficients, JointNormal
from jaxcausal_kernels.priors.coefficients import Gaussian, NamedCoefficients

MAX_REJECTIONS = 100_000

Choice = dict[str, Law]
"""A prior in the user's units. A block's law has the block's name, and the coefficients' is "coefficients"."""

B = TypeVar("B", bound=Block)
L = TypeVar("L", bound=Law)
NOTHING = Arrays()


class Prior(NamedTuple):
    """A prior on the standardised scale. Its laws are independent of each other."""

    laws: dict[str, Law]
    known: Arrays  # the entries of the scaling that the blocks' transforms read

    def law(self, name: str, kind: type[L]) -> L:
        """Return a law whose class the caller knows."""
        law = self.laws[name]
        assert isinstance(law, kind)
        return law

    @property
    def coefficients(self) -> Gaussian:
        """The normal law of all the coefficients."""
        return self.law("coefficients", JointNormal).gaussian

    def log_prob(self, values: Arrays, names: Iterable[str] | None = None) -> Array:
        """Return the log density of the values under all the laws, or under those of them that have these names."""
        chosen = self.laws if names is None else [name for name in names if name in self.laws]
        return sum((self.laws[name].log_prob(values) for name in chosen), jnp.zeros(()))


def _joined(masks: Sequence[tuple[Array | None, int]]) -> Array | None:
    if all(mask is None for mask, _ in masks):
        return None
    return jnp.concatenate([np.ones(size, bool) if mask is None else mask for mask, size in masks])


def log_padding(theta: Array, mask: Array | None) -> Array | float:
    """Return the term that gives each masked coordinate unit curvature, and so a maximum at 0."""
    return 0.0 if mask is None else -jnp.sum(jnp.where(mask, 0, theta**2)) / 2


class Layout(ABC):
    """A list of parameter blocks. Theta holds their coordinates in that order, and so does the reported vector.

    Methods that take `known` need it only if some block's transform reads the scaling, as a masked one does. The
    scaling, the data, the values and `Prior.known` can each be passed there.
    """

    observed: ClassVar[tuple[str, ...]] = ("y", "d")
    """The arrays of the rows that the data keep, beside the weights and those that the blocks standardise."""

    @property
    @abstractmethod
    def blocks(self) -> Sequence[Block]:
        """The model's parameters."""

    def block(self, name: str, kind: type[B]) -> B:
        """Return a block whose class the caller knows."""
        (found,) = (block for block in self.blocks if block.name == name)
        assert isinstance(found, kind)
        return found

    @property
    def size(self) -> int:
        """The length of theta."""
        return sum(block.size for block in self.blocks)

    @property
    def coefficients(self) -> int:
        """The number of coordinates that are coefficients."""
        return sum(block.size for block in self.blocks if isinstance(block, Coefficients))

    def positions(self, name: str) -> np.ndarray:
        """Return where a block's coordinates are in theta. There are none if the model lacks the block."""
        return np.flatnonzero(np.repeat([block.name == name for block in self.blocks], [b.size for b in self.blocks]))

    @property
    def limits(self) -> np.ndarray:
        """For each coordinate, the absolute value at which a maximum counts as on the boundary."""
        return np.concatenate([block.limits for block in self.blocks])

    @property
    def padded(self) -> bool:
        """Whether some of its coefficients may be padding."""
        return any(name.endswith("_mask") for block in self.blocks for name in block.known)

    def _known(self, source: Mapping[str, Array]) -> Arrays:
        return Arrays({name: source[name] for block in self.blocks for name in block.known})

    def mask(self, known: Mapping[str, Array]) -> Array | None:
        """Return true for each coordinate that is a parameter and not padding, or None if there is no padding."""
        return _joined([(block.mask(known), block.size) for block in self.blocks])

    def reported_mask(self, known: Mapping[str, Array]) -> Array | None:
        """Return the same for the reported vector."""
        return _joined([(block.reported_mask(known), block.reported) for block in self.blocks])

    def coordinates(self, theta: Array, known: Mapping[str, Array] = NOTHING, first: int = 0) -> Arrays:
        """Split theta into each block's coordinates. With `first`, it is only the part of theta from that place on."""
        ends = itertools.pairwise(np.cumsum([-first, *(block.size for block in self.blocks)]).tolist())
        pairs = zip(self.blocks, ends, strict=True)
        return self._known(known) | {block.name: theta[begin:end] for block, (begin, end) in pairs if begin >= 0}

    def unpack(self, theta: Array, known: Mapping[str, Array] = NOTHING) -> Arrays:
        """Return each block's value on the standardised scale."""
        at = self.coordinates(theta, known)
        return at | {block.name: block.constrain(at) for block in self.blocks}

    def pack(self, values: Arrays) -> Array:
        """Return the theta of these values. This is the inverse of `unpack`."""
        return jnp.concatenate([block.unconstrain(values) for block in self.blocks if block.size])

    def log_jacobian(self, theta: Array, known: Mapping[str, Array] = NOTHING) -> Array:
        """Return log |d values / d theta|."""
        at = self.coordinates(theta, known)
        return jnp.asarray(sum(block.log_jacobian(at) for block in self.blocks if block.size), theta.dtype)

    def report(self, values: Arrays, scaling: Arrays) -> Array:
        """Return the flat vector that results hold, in the user's units."""
        return jnp.concatenate([block.report(values[block.name], scaling) for block in self.blocks if block.reported])

    def parameters(self, theta: Array, scaling: Arrays) -> Array:
        """Return the reported vector at theta."""
        return self.report(self.unpack(theta, scaling), scaling)

    @property
    def reported(self) -> int:
        """The number of named entries in a reported vector. An estimator may append others."""
        return sum(block.reported for block in self.blocks)

    @property
    def by_arm(self) -> np.ndarray:
        """The places that turn a reported vector into that of the same model without common errors or cutpoints."""
        firsts = np.cumsum([0, *(block.reported for block in self.blocks)])
        return np.concatenate([first + block.by_arm for first, block in zip(firsts, self.blocks, strict=False)])

    def read(self, reported: Array) -> Arrays:
        """Return each block's value in the user's units, from a reported vector."""
        ends = itertools.pairwise(np.cumsum([0, *(block.reported for block in self.blocks)]).tolist())
        return Arrays({b.name: b.read(reported[begin:end]) for b, (begin, end) in zip(self.blocks, ends, strict=True)})

    def ranges(self, labels: Labels) -> dict[str, Range]:
        """Return the name and the range of each reported parameter."""
        return {name: span for block in self.blocks for name, span in block.ranges(labels).items()}

    def scaling(self, rows: Rows) -> Arrays:
        """Return the centres, scales and whiteners that standardise these rows."""
        return Arrays(pair for block in self.blocks for pair in block.scaling(rows).items())

    def standardise(self, rows: Rows, scaling: Arrays) -> Arrays:
        """Return the data as the density takes them, with the rows on the last axis.

        If the rows say how many of them are `filled`, so do the data, and sums over rows stop there.
        """
        kept = ("weight", *self.observed, *["filled"] * ("filled" in rows))
        data = self._known(scaling) | {name: rows[name].T for name in kept}
        return data | dict(pair for block in self.blocks for pair in block.standardise(rows, scaling).items())

    def choice(self, named: NamedCoefficients | None = None, given: Mapping[str, Mapping[int, Any]] = {}) -> Choice:
        """Return the default prior, but for the `named` coefficients and the laws `given` for each block's entries."""
        own = {block.name: block.law(given.get(block.name, {})) for block in self.blocks}
        laws = {name: law for name, law in own.items() if law is not None}
        normal = tuple(block for block in self.blocks if isinstance(block, Coefficients) and block.name not in laws)
        return {"coefficients": JointNormal(normal, named), **laws} if normal else laws

    def prior(self, choice: Choice, scaling: Arrays) -> Prior:
        """Carry a prior from the user's units to the standardised problem."""
        return Prior({name: law.resolved(scaling) for name, law in choice.items()}, self._known(scaling))

    def log_prior(self, theta: Array, prior: Prior) -> Array:
        """Return the normalised log prior density of theta."""
        return prior.log_prob(self.unpack(theta, prior.known)) + self.log_jacobian(theta, prior.known)

    def prior_keys(self, key: Array, attempt: Array | int, prior: Prior) -> dict[str, Array]:
        """Return the keys for one attempt at a draw from the prior.

        A stored calibration draws its replicates again from its seed, so a released model may never change these.
        """
        names = sorted({*prior.laws, *(block.name for block in self.blocks)})
        return dict(zip(names, jax.random.split(jax.random.fold_in(key, attempt), len(names)), strict=True))

    def draw_prior(self, key: Array, prior: Prior) -> Array:
        """Draw one theta from the prior. It is NaN if rejection finds no values that the model allows."""

        def propose(attempt: Array | int) -> Array:
            keys = self.prior_keys(key, attempt, prior)
            return self.pack(prior.known | dict(pair for law in prior.laws.values() for pair in law.draw(keys).items()))

        if not any(law.truncated for law in prior.laws.values()):
            return propose(0)

        def refused(state: tuple[Array, Array]) -> Array:
            return jnp.any(jnp.isnan(state[1])) & (state[0] < MAX_REJECTIONS)

        blank = jnp.full_like(jax.eval_shape(propose, 0), jnp.nan)
        return jax.lax.while_loop(refused, lambda state: (state[0] + 1, propose(state[0])), (jnp.array(0), blank))[1]
