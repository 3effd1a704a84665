"""One additive regression: linear terms and natural splines, for a binary or a continuous response.

Its part of theta is the standardised coefficients, then log sigma and log(nu - 2) where it has them,
then two log smoothing scales for each spline. Its rows are the design `x`, the response `y` and `weight`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels import special
from jaxcausal_kernels.core import coefficients
from jaxcausal_kernels.core.arrays import Arrays, Rows
from jaxcausal_kernels.core.block import Block
from jaxcausal_kernels.core.layout import Choice, Layout, Prior
from jaxcausal_kernels.core.scalars import DegreesOfFreedom, Scale
from jaxcausal_kernels.models.errors import Errors
from jaxcausal_kernels.models.unconfounded.prior import Smoothness
from jaxcausal_kernels.models.unconfounded.terms import Smoothing, Terms
from jaxcausal_kernels.priors.coefficients import NamedCoefficients


class Sample(NamedTuple):
    """An equation's standardised rows."""

    design: Array  # (columns, rows)
    response: Array
    weight: Array  # 0 on the rows of the other arm


@dataclass(frozen=True)
class Equation(Layout):
    """`law` is "normal", "t" or "logistic": that of the error, which a binary response hides."""

    columns: int
    splines: tuple[tuple[int, int], ...]  # the first column of each, and its number of columns
    binary: bool
    law: str
    nu: float | None = None  # None estimates it, for a continuous response
    values: tuple[float, float] = (0.0, 1.0)  # of a binary response in the user's units, the lower first
    omitted: tuple[int, ...] = ()  # columns that its own rows cannot identify; a working model holds them at 0
    working: bool = False  # it serves a point estimator, and so has no prior but its splines' penalty
    padding: bool = False  # its last columns may be zeros, as for `Coefficients.padded`

    observed: ClassVar[tuple[str, ...]] = ()

    def named(self, prefix: str, label: str, design: str) -> list[Block]:
        """Return its blocks, with keys that begin with `prefix` and parameters that are named after `label`."""
        equation, arm = coefficients.Equation(label, design, self.columns, "transform"), label[-1:]
        terms = Terms(f"{prefix}beta", (equation,), "y", padded=self.padding, splines=self.splines, binary=self.binary)
        sigma = Scale(f"{prefix}sigma", (f"sigma{arm}",), response="y")
        nu = DegreesOfFreedom(f"{prefix}nu", (f"nu{arm}",), group="nu", limit=math.inf)
        return [terms, *[sigma] * (not self.binary), *[nu] * self.free_nu, Smoothing(f"{prefix}smoothing", terms=terms)]

    @property
    def blocks(self) -> list[Block]:
        return self.named("", "", "x")

    @property
    def terms(self) -> Terms:
        return self.block("beta", Terms)

    @property
    def free_nu(self) -> bool:
        return self.law == "t" and self.nu is None

    @property
    def gaussian(self) -> bool:
        """Whether the coefficients are conditionally normal."""
        return self.law == "normal" and not self.binary

    @property
    def seen(self) -> int:
        """How many coordinates the likelihood sees."""
        return self.columns + (not self.binary) + self.free_nu

    def standardise(self, rows: Rows, scaling: Arrays) -> Arrays:
        """A binary response becomes 0 or 1."""
        data = super().standardise(rows, scaling)
        return data.replace(y=(rows["y"] > sum(self.values) / 2).astype(data.y.dtype)) if self.binary else data

    def choice(
        self,
        named: NamedCoefficients | None = None,
        given: Mapping[str, Mapping[int, Any]] = {},
        knots: Sequence[np.ndarray] = (),
    ) -> Choice:
        named = None if self.working else named or NamedCoefficients((), None, None)
        law = Smoothness(self.terms, self.omitted, named, tuple(knots), dict(given.get("smoothing", {})))
        return super().choice(None, {} if self.working else given) | {"coefficients": law}

    def log_error_prior(self, rest: Array, prior: Prior) -> Array:
        """The log density of log sigma and log(nu - 2), of those that the equation has."""
        blocks, at = self.blocks[1:-1], Arrays(sigma=rest[:1], nu=rest[1:2])
        values = Arrays({block.name: block.constrain(at) for block in blocks})
        return (prior.log_prob(values, values) + sum(block.log_jacobian(at) for block in blocks)).astype(rest.dtype)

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
        """The same from theta, or from its first `seen` coordinates."""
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
