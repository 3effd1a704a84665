"""The block of regression coefficients, and the joint normal prior of all a model's coefficients."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from jaxcausal_kernels.core.arrays import Arrays, Rows
from jaxcausal_kernels.core.block import PADDING, Block, Labels, Law, unit_of
from jaxcausal_kernels.core.scalars import Scale, standard_response
from jaxcausal_kernels.design.scaling import constant_coefficients, moments, whitener
from jaxcausal_kernels.priors.coefficients import DEFAULT_SD, Gaussian, NamedCoefficients, coefficient_prior, dense


class Equation(NamedTuple):
    """One linear predictor within a block of coefficients.

    Parameters
    ----------
    label
        What its coefficients are called, as "outcome" gives `outcome[age]`.
    design
        The key of its design matrix among the rows.
    columns
        The number of columns of that matrix.
    whitener
        The key of the design's whitener in the scaling, if it is not the label. Equations on one design share it.

    Examples
    --------
    >>> from jaxcausal.kernels import Equation
    >>> Equation("outcome", "x", 3).columns
    3
    """

    label: str
    design: str
    columns: int
    whitener: str = ""

    @property
    def key(self) -> str:
        return self.whitener or self.label


@dataclass(frozen=True)
class Coefficients(Block):
    """The coefficients of one or more equations, as one flat vector.

    Each design X is whitened to X T, with mean cross-product I, and the data hold it as (columns, rows). The value b
    is on that scale, and is N(0, 2.5^2 I) by default. Results report T b, in the units of the response.

    Parameters
    ----------
    name
        The block's key among the values.
    equations
        The equations, whose coefficients follow each other in the value.
    response
        The array of the rows whose units they have, such as "y". It is centred if every design spans a constant.
    per
        A scale by which the coordinates are divided: each equation's own entry, or else their geometric mean.
    common_slopes
        Two equations on one design differ in their first coefficient alone. The value then holds both intercepts
        and the slopes, and results report the slopes under both equations.
    padded
        Columns of zeros only pad the designs. Their coefficients are masked: each is standard normal and
        independent of all else, so that it changes neither the maximum, the posterior nor the evidence.
    limit
        The absolute value of a coordinate at which a fit counts as on the boundary.

    Examples
    --------
    >>> from jaxcausal.kernels import Coefficients, Equation
    >>> block = Coefficients("beta", (Equation("outcome", "x", 2),), response="y")
    >>> block.names({"x": ["Intercept", "age"]})
    ['outcome[Intercept]', 'outcome[age]']
    """

    equations: tuple[Equation, ...]
    response: str | None = None
    per: Scale | None = None
    common_slopes: bool = False
    padded: bool = False
    limit: float = math.inf

    @property
    def index(self) -> list[np.ndarray]:
        """Where each equation's coefficients are in the value."""
        counts = [equation.columns for equation in self.equations]
        if self.common_slopes:
            return [np.r_[arm, 2 : counts[0] + 1] for arm in range(2)]
        return np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])

    @property
    def size(self) -> int:
        return self.equations[0].columns + 1 if self.common_slopes else self.reported

    @property
    def reported(self) -> int:
        return sum(equation.columns for equation in self.equations)

    @property
    def limits(self) -> np.ndarray:
        return np.full(self.size, self.limit)

    @property
    def known(self) -> tuple[str, ...]:
        return (f"{self.name}_mask",) * self.padded

    def mask(self, known: Mapping[str, Array]) -> Array | None:
        return known[self.known[0]] if self.padded else None

    def reported_mask(self, known: Mapping[str, Array]) -> Array | None:
        return jnp.concatenate(self.split(known[self.known[0]])) if self.padded else None

    def split(self, value: Array) -> list[Array]:
        """Return each equation's coefficients."""
        if self.common_slopes:
            return [value[index] for index in self.index]
        return [value[index[0] : index[-1] + 1] for index in self.index]

    def stack(self, parts: Sequence[Array]) -> Array:
        """Lay out as the value some arrays that lead with each equation's columns. Common slopes' entries add up."""
        if self.common_slopes:
            return jnp.concatenate([parts[0][:1], parts[1][:1], parts[0][1:] + parts[1][1:]])
        return jnp.concatenate(parts)

    @property
    def own_scales(self) -> bool:
        """Whether each equation is divided by an entry of `per` that is its own."""
        return self.per is not None and not self.common_slopes and self.per.size == len(self.equations)

    def multiplier(self, sigma: Array, known: Mapping[str, Array]) -> Array:
        """Return each entry's value over its coordinate, where `per` has the value `sigma`."""
        sigma = jnp.ravel(sigma)
        if self.own_scales:
            factor = sigma[np.repeat(np.arange(sigma.size), [equation.columns for equation in self.equations])]
        else:
            factor = jnp.full(self.size, geometric_mean(sigma))
        mask = self.mask(known)
        return factor if mask is None else jnp.where(mask, factor, 1)

    def constrain(self, at: Arrays) -> Array:
        return at[self.name] if self.per is None else at[self.name] * self.multiplier(self.per.constrain(at), at)

    def unconstrain(self, values: Arrays) -> Array:
        value = values[self.name]
        return value if self.per is None else value / self.multiplier(values[self.per.name], values)

    def log_jacobian(self, at: Arrays) -> Array | float:
        if self.per is None:
            return 0.0
        # Counting the entries takes a logarithm for each scale, and not one for each coefficient.
        mask, log_sigma = self.mask(at), jnp.ravel(jnp.log(self.per.constrain(at)))
        real = np.ones(self.size, log_sigma.dtype) if mask is None else mask.astype(log_sigma.dtype)
        if self.own_scales:
            return jnp.sum(jnp.stack([real[index].sum() for index in self.index]) * log_sigma)
        return real.sum() * jnp.mean(log_sigma)

    def scaling(self, rows: Rows) -> dict[str, Array]:
        weight, designs = rows["weight"], {equation.key: rows[equation.design] for equation in self.equations}
        masks = {key: jnp.any(matrix != 0, axis=0) if self.padded else None for key, matrix in designs.items()}
        found = {key: whitener(matrix, weight, masks[key]) for key, matrix in designs.items()}
        if self.response is not None:
            spans = {key: constant_coefficients(matrix, found[key], weight) for key, matrix in designs.items()}
            constants = [spans[equation.key][0] for equation in self.equations]
            if self.common_slopes:
                # The slopes' entries are rounding errors that the intercept's offsets, so they must count only once.
                constants[1] = constants[1].at[1:].set(0)
            mean, scale = moments(rows[self.response], weight)
            centre = jnp.where(jnp.all(jnp.stack([spanned for _, spanned in spans.values()])), mean, 0)
            found |= {"centre": centre, "scale": scale, "shift": centre * self.stack(constants)}
        if self.padded:
            found[self.known[0]] = self.stack([jnp.asarray(masks[equation.key]) for equation in self.equations])
        return found

    def standardise(self, rows: Rows, scaling: Arrays) -> dict[str, Array]:
        designs = {equation.design: scaling[equation.key].T @ rows[equation.design].T for equation in self.equations}
        return designs | standard_response(self.response, rows, scaling)

    def affine(self, scaling: Arrays) -> tuple[Array, Array]:
        """Return the matrix and the shift that take the value to the user's units."""
        whiteners = [scaling[equation.key] for equation in self.equations]
        if self.common_slopes:
            matrix = block_diag(whiteners[0][:1, :1], whiteners[0]).at[0, 2:].set(whiteners[0][0, 1:])
        else:
            matrix = block_diag(*whiteners)
        if self.response is None:
            return matrix, jnp.zeros_like(matrix[0])
        return unit_of(scaling) * matrix, self.shift(scaling)

    def shift(self, scaling: Arrays) -> Array:
        """Return what the response's centre adds to the coefficients."""
        return scaling.shift

    def default_sd(self, scaling: Arrays) -> Array | None:
        """Return each entry's default prior sd as a multiple of 2.5, or None if that is 1 for all of them."""
        mask = self.mask(scaling)
        if mask is None and not (self.response and "unit" in scaling):
            return None
        sd = jnp.full(self.size, scaling.scale / unit_of(scaling) if self.response else 1.0)
        return sd if mask is None else jnp.where(mask, sd, 1 / DEFAULT_SD)

    def report(self, value: Array, scaling: Arrays) -> Array:
        (matrix, shift), mask = self.affine(scaling), self.mask(scaling)
        value = matrix @ (value if mask is None else value * mask) + shift
        return jnp.concatenate(self.split(value)) if self.common_slopes else value

    def read(self, reported: Array) -> Array:
        columns = self.equations[0].columns
        return jnp.concatenate([reported[:1], reported[columns:]]) if self.common_slopes else reported

    def names(self, labels: Labels) -> list[str]:
        return [f"{equation.label}[{column}]" for equation in self.equations for column in labels[equation.design]]

    def prior_names(self, labels: Labels) -> list[tuple[str, ...]]:
        names: list[tuple[str, ...]] = [()] * self.size
        for equation, index in zip(self.equations, self.index, strict=True):
            for position, column in zip(index, labels[equation.design], strict=True):
                names[position] += (f"{equation.label}[{column}]",) * (not column.startswith(PADDING))
        return names


@dataclass(frozen=True)
class Stacked(Coefficients):
    """Several equations on one design. The value is a matrix, with a row for each equation."""

    def constrain(self, at: Arrays) -> Array:
        return self.read(super().constrain(at))

    def unconstrain(self, values: Arrays) -> Array:
        return super().unconstrain(values | {self.name: jnp.ravel(values[self.name])})

    def report(self, value: Array, scaling: Arrays) -> Array:
        return super().report(jnp.ravel(value), scaling)

    def read(self, reported: Array) -> Array:
        return reported.reshape(len(self.equations), -1)

    def column_mask(self, known: Mapping[str, Array]) -> Array | None:
        """Return true for each column of the design that is not padding, or None if there is no padding."""
        mask = self.mask(known)
        return None if mask is None else self.read(mask)[0]


def geometric_mean(values: Array) -> Array:
    """Return the geometric mean of one value or two."""
    return values[0] if values.size == 1 else jnp.sqrt(values[0] * values[1])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class JointNormal(Law):
    """The normal law of several blocks of coefficients together, since a user's prior may correlate them."""

    blocks: tuple[Coefficients, ...] = field(metadata={"static": True})
    named: NamedCoefficients | None = None
    standard: Gaussian | None = None  # the law of the values, once it is resolved

    @property
    def gaussian(self) -> Gaussian:
        assert self.standard is not None
        return self.standard

    def resolved(self, scaling: Arrays) -> Self:
        matrices, shifts = zip(*(block.affine(scaling) for block in self.blocks), strict=True)
        matrix, shift, sds = (
            block_diag(*matrices),
            jnp.concatenate(shifts),
            [b.default_sd(scaling) for b in self.blocks],
        )
        named = self.named or NamedCoefficients((), None, None)
        if all(sd is None for sd in sds):
            return dataclasses.replace(self, named=None, standard=coefficient_prior(named, matrix, shift))
        sd = jnp.concatenate([jnp.ones_like(like) if sd is None else sd for sd, like in zip(sds, shifts, strict=True)])
        mean, root = coefficient_prior(named, matrix * sd, shift)
        return dataclasses.replace(self, named=None, standard=Gaussian(mean * sd, root / sd))

    def as_data(self) -> Self:
        return dataclasses.replace(self, named=dense(self.named, sum(block.size for block in self.blocks)))

    def joined(self, values: Arrays) -> Array:
        """Return the blocks' values as one vector."""
        return jnp.concatenate([jnp.ravel(values[block.name]) for block in self.blocks])

    def parted(self, vector: Array) -> dict[str, Array]:
        """Return each block's value. This is the inverse of `joined`."""
        parts = jnp.split(vector, np.cumsum([block.size for block in self.blocks])[:-1])
        return {block.name: part for block, part in zip(self.blocks, parts, strict=True)}

    def log_prob(self, values: Arrays) -> Array:
        return self.gaussian.log_prob(self.joined(values))

    def draw(self, keys: Mapping[str, Array]) -> Mapping[str, Array]:
        return self.parted(self.gaussian.draw(keys["coefficients"]))
