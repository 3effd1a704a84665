"""One additive regression: linear terms and natural splines, for a binary or a continuous response.

Its part of theta is the standardised coefficients, then log sigma and log(nu - 2) where it has them,
then two log smoothing scales for each spline.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels import special
from jaxcausal_kernels.design.scaling import average, constant_coefficients, moments, whitener
from jaxcausal_kernels.models.errors import Errors


class Scaling(NamedTuple):
    """The coefficients in the user's units are `scale * transform @ b + shift`."""

    transform: Array
    shift: Array
    centre: Array  # of the response; 0 and 1 for a binary one
    scale: Array


class Sample(NamedTuple):
    """An equation's standardised rows."""

    design: Array  # (columns, rows)
    response: Array
    weight: Array  # 0 on the rows of the other arm


@dataclass(frozen=True)
class Equation:
    """`law` is "normal", "t" or "logistic": that of the error, which a binary response hides."""

    columns: int
    splines: tuple[tuple[int, int], ...]  # the first column of each, and its number of columns
    binary: bool
    law: str
    nu: float | None = None  # None estimates it, for a continuous response
    values: tuple[float, float] = (0.0, 1.0)  # of a binary response in the user's units, the lower first
    omitted: tuple[int, ...] = ()  # columns that its own rows cannot identify; a working model holds them at 0

    @property
    def free_nu(self) -> bool:
        return self.law == "t" and self.nu is None

    @property
    def gaussian(self) -> bool:
        """Whether the coefficients are conditionally normal."""
        return self.law == "normal" and not self.binary

    @property
    def block(self) -> int:
        """How many coordinates the likelihood sees."""
        return self.columns + (not self.binary) + self.free_nu

    @property
    def size(self) -> int:
        return self.block + 2 * len(self.splines)

    @property
    def linear(self) -> np.ndarray:
        """The columns that belong to no spline."""
        taken = [column for first, width in self.splines for column in range(first, first + width)]
        return np.setdiff1d(np.arange(self.columns), taken)

    def scaling(self, matrix: Array, response: Array, weight: Array) -> Scaling:
        """Whiten the linear terms and, beside an intercept, centre the splines and a continuous response."""
        linear = self.linear
        whiten = whitener(matrix[:, linear], weight)
        constant, spanned = constant_coefficients(matrix[:, linear], whiten, weight)
        constant = jnp.zeros(self.columns, matrix.dtype).at[linear].set(constant * spanned)
        transform = jnp.eye(self.columns, dtype=matrix.dtype) - jnp.outer(constant, average(matrix, weight))
        transform = transform.at[np.ix_(linear, linear)].set(whiten)
        mean, scale = moments(response, weight)
        if self.binary:
            mean, scale = jnp.zeros_like(mean), jnp.ones_like(scale)
        return Scaling(transform, mean * constant, mean * spanned, scale)

    def standardise(self, response: Array, scaling: Scaling) -> Array:
        """The response as `row_density` takes it. A binary one becomes 0 or 1."""
        if self.binary:
            return (response > sum(self.values) / 2).astype(response.dtype)
        return (response - scaling.centre) / scaling.scale

    def coefficients(self, standard: Array, scaling: Scaling) -> Array:
        return scaling.scale * scaling.transform @ standard + scaling.shift

    def report(self, theta: Array, scaling: Scaling) -> Array:
        """This equation's theta in the user's units."""
        rest = scaling.scale * jnp.exp(theta[self.columns :])
        if self.free_nu:
            rest = rest.at[1].set(2 + jnp.exp(theta[self.block - 1]))
        return jnp.concatenate([self.coefficients(theta[: self.columns], scaling), rest])

    def errors(self, rest: Array) -> Errors:
        """The normal or t law, given the coordinates that follow the coefficients."""
        if self.free_nu:
            return Errors(2 + jnp.exp(rest[1]))
        return Errors(jnp.asarray(self.nu, rest.dtype) if self.law == "t" else None)

    def log_cdf(self, index: Array) -> Array:
        """The log of a binary response's probability of being 1."""
        if self.law != "logistic":
            return self.errors(index).log_cdf(index)
        # With abs or minimum, the second derivative would be wrong at 0, where searches start.
        return jnp.where(index > 0, 0, index) - special.log1p(jnp.exp(jnp.where(index > 0, -index, index)))

    def probability(self, index: Array) -> Array:
        """A binary response's probability of taking its higher value."""
        return jax.nn.sigmoid(index) if self.law == "logistic" else self.errors(index).cdf(index)

    def mean(self, index: Array) -> Array:
        """The expected response."""
        low, high = self.values
        return low + (high - low) * self.probability(index) if self.binary else index

    def row_density(self, response: Array, indices: Sequence[Array], rest: Array) -> Array:
        """Each row's log likelihood on the standardised scale."""
        if self.binary:
            return self.log_cdf((2 * response - 1) * indices[0])
        return self.errors(rest).log_pdf((response - indices[0]) * jnp.exp(-rest[0])) - rest[0]

    def log_likelihood(self, theta: Array, sample: Sample) -> Array:
        """The same from theta, or from its first `block` coordinates."""
        return self.row_density(sample.response, [theta[: self.columns] @ sample.design], theta[self.columns :])


def each_equation(function: Callable[..., Any], equations: Sequence[Equation], *arguments: Sequence[Any]) -> list[Any]:
    """`function(equation, ...)` for the treatment and the two arms. Arms of one form run as one batch."""
    first, arm0, arm1 = (tuple(argument[k] for argument in arguments) for k in range(3))
    results = [function(equations[0], *first)]
    if len({(equations[1], jax.tree.structure(arm0)), (equations[2], jax.tree.structure(arm1))}) > 1:
        return [*results, function(equations[1], *arm0), function(equations[2], *arm1)]
    stacked = jax.tree.map(lambda *pair: jnp.stack(pair), arm0, arm1)
    both = jax.vmap(lambda arm: function(equations[1], *arm))(stacked)
    return [*results, jax.tree.map(lambda leaf: leaf[0], both), jax.tree.map(lambda leaf: leaf[1], both)]
