"""The covariance of a cluster's effects: its block, and its priors."""

import dataclasses
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.block import CORRELATION, POSITIVE, Block, Labels, Law, Range
from jaxcausal_kernels.core.scalars import (
    Correlation,
    Independent,
    Scale,
    log_softplus_slope,
    softplus,
    softplus_inverse,
)
from jaxcausal_kernels.priors.scalars import Beta, Normal, Scalar, Truncated
from jaxcausal_kernels.random import gamma

ROOT_LIMIT = 10.0
"""Effects with an sd this large on the probit scale decide every row of their cluster."""


def spreads(rho: Array) -> Array:
    """Return 1 for the treatment equation, then about the sd of each arm's error among those who chose its level.

    A level's choice reveals about 1 - 0.7 / levels of Var u.
    """
    return jnp.concatenate([jnp.ones_like(rho[:1]), jnp.sqrt(1 - (1 - 0.7 / rho.size) * rho**2)])


def spreads_at(rho: Correlation, values: Arrays) -> Array:
    """Return `spreads` at these values. A draw from the prior lacks the correlations if they are fixed."""
    return spreads(values[rho.name] if rho.size else jnp.asarray(rho.fixed, values.root.dtype))


def below(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the entries below a matrix's diagonal, column by column."""
    columns, rows = np.triu_indices(size, 1)
    return rows, columns


def _lower(entries: Array, size: int) -> Array:
    places = np.eye(size * size, dtype=entries.dtype)[np.ravel_multi_index(below(size), (size, size))]
    return (entries @ places).reshape(size, size)


def _root(sd: Array, coordinates: Array) -> Array:
    """Return the Cholesky factor with these sds, whose partial correlations are tanh of the coordinates."""
    lower = _lower(coordinates, sd.size)
    # Each partial correlation takes its share of what the earlier ones leave of a row.
    log_left = -jnp.log(jnp.cosh(lower)) @ np.tri(sd.size, k=-1, dtype=sd.dtype).T
    return sd[:, None] * (jnp.tanh(lower) + jnp.eye(sd.size, dtype=sd.dtype)) * jnp.exp(log_left)


@dataclass(frozen=True)
class HalfNormalScale(Scale):
    """Standard deviations on the probit scale, which are half-normal by default."""

    def default(self, spread: Array | float) -> Scalar:
        return Truncated(Normal(0.0, 1.0), *POSITIVE)


@dataclass(frozen=True)
class Covariance(Block):
    """The value is a lower triangular root. Results report the sds and correlations, and so does its density.

    The coordinates describe the effects over their `spreads`: each sd through a softplus, and then atanh of the partial
    correlations, which keep the matrix positive definite. A likelihood often peaks at a singular covariance, so with
    `free` they are the entries of the root instead, where that is an ordinary point.
    """

    equations: tuple[str, ...]
    rho: Correlation
    free: bool = False

    kind: ClassVar[str] = "scale"

    @property
    def dimension(self) -> int:
        return len(self.equations)

    @property
    def sd(self) -> Scale:
        return HalfNormalScale("sd", tuple(f"cluster_sd[{equation}]" for equation in self.equations))

    @property
    def size(self) -> int:
        return math.comb(self.dimension + 1, 2)

    @property
    def limits(self) -> np.ndarray:
        return np.full(self.size, ROOT_LIMIT)

    def loading(self, coordinates: Array) -> Array:
        """Return the root of the covariance of the effects over their `spreads`."""
        diagonal, rest = coordinates[: self.dimension], coordinates[self.dimension :]
        if self.free:
            return _lower(rest, self.dimension) + jnp.eye(self.dimension, dtype=rest.dtype) * diagonal
        return _root(softplus(diagonal), rest)

    def constrain(self, at: Arrays) -> Array:
        return spreads(self.rho.constrain(at))[:, None] * self.loading(at[self.name])

    def unconstrain(self, values: Arrays) -> Array:
        loading, entries = values[self.name] / spreads_at(self.rho, values)[:, None], below(self.dimension)
        if self.free:
            return jnp.concatenate([jnp.diagonal(loading), loading[entries]])
        later = loading**2 @ np.tri(self.dimension, k=-1, dtype=loading.dtype)
        partial = jnp.arcsinh(loading[entries] / jnp.sqrt(later[entries]))
        return jnp.concatenate([softplus_inverse(jnp.linalg.norm(loading, axis=1)), partial])

    def log_jacobian(self, at: Arrays) -> Array:
        diagonal, rest = at[self.name][: self.dimension], at[self.name][self.dimension :]
        powers = (self.dimension - below(self.dimension)[1]).astype(rest.dtype)
        scales = log_softplus_slope(diagonal) + jnp.log(spreads(self.rho.constrain(at)))
        return jnp.sum(scales) - jnp.log(jnp.cosh(rest)) @ powers

    def report(self, value: Array, scaling: Arrays) -> Array:
        sd = jnp.linalg.norm(value, axis=1)
        return jnp.concatenate([sd, (value @ value.T / jnp.outer(sd, sd))[below(self.dimension)]])

    def read(self, reported: Array) -> Array:
        """Return the covariance itself, since a singular one has no Cholesky factor."""
        sd, lower = reported[: self.dimension], _lower(reported[self.dimension :], self.dimension)
        return jnp.outer(sd, sd) * (lower + lower.T + jnp.eye(sd.size, dtype=sd.dtype))

    def ranges(self, labels: Labels) -> dict[str, Range]:
        pairs = itertools.combinations(self.equations, 2)
        return self.sd.ranges(labels) | {f"cluster_corr[{first}, {second}]": CORRELATION for first, second in pairs}

    def names(self, labels: Labels) -> list[str]:
        return list(self.ranges(labels))

    def prior_names(self, labels: Labels) -> list[tuple[str, ...]]:
        return self.sd.prior_names(labels)

    def law(self, given: Mapping[int, Any]) -> Law:
        return LKJ(Independent(self.sd, dict(given)))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LKJ(Law):
    """Independent sds, and the law of Lewandowski, Kurowicka and Joe (2009) for the correlations of `root`."""

    sd: Independent
    concentration: Any = 2.0

    def as_data(self) -> Self:
        return dataclasses.replace(self, sd=self.sd.as_data())

    @property
    def _shapes(self) -> Array:
        """The partial correlations are independent, and each is a symmetric beta of this shape."""
        size = self.sd.block.size
        return self.concentration + jnp.asarray(size - 2 - below(size)[1], jnp.result_type(self.concentration)) / 2

    def log_prob(self, values: Arrays) -> Array:
        sd, shapes = jnp.linalg.norm(values.root, axis=1), self._shapes
        log_determinant = 2 * jnp.sum(jnp.log(jnp.diagonal(values.root) / sd))
        log_mass = jnp.sum(math.log(math.pi) / 2 + gammaln(shapes) - gammaln(shapes + 0.5))
        return self.sd.log_prob(Arrays(sd=sd)) + (self.concentration - 1) * log_determinant - log_mass

    def draw(self, keys: Mapping[str, Array]) -> dict[str, Array]:
        partial = jax.vmap(Beta.draw)(Beta(self._shapes, self._shapes), keys["partial"])
        return {"root": _root(self.sd.draw(keys)["sd"], jnp.arctanh(partial))}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WishartPrecision(Law):
    """Chib and Hamilton's law: the inverse of the covariance is Wishart, with the mean df (factor factor')^-1."""

    df: Any
    factor: Any  # lower triangular

    @property
    def _shapes(self) -> Array:
        """Half the degrees of freedom of each square on the diagonal of an upper triangular Bartlett factor."""
        return (self.df - jnp.arange(len(self.factor), dtype=self.factor.dtype)[::-1]) / 2

    def log_prob(self, values: Arrays) -> Array:
        root, size = values.root, len(self.factor)
        log_scale, log_root = (jnp.sum(jnp.log(jnp.diagonal(each))) for each in (self.factor, root))
        trace = jnp.sum(solve_triangular(root, self.factor, lower=True) ** 2)
        log_mass = self.df * size / 2 * math.log(2) + math.comb(size, 2) / 2 * math.log(math.pi)
        log_density = self.df * log_scale - (self.df + size + 1) * log_root - trace / 2
        # That is the density of the covariance's entries, and this carries it to the sds and correlations.
        log_jacobian = size * (math.log(2) + jnp.sum(jnp.log(jnp.linalg.norm(root, axis=1))))
        return log_density - log_mass - jnp.sum(gammaln(self._shapes)) + log_jacobian

    def draw(self, keys: Mapping[str, Array]) -> dict[str, Array]:
        noise = jax.random.normal(keys["partial"][0], self.factor.shape, self.factor.dtype)
        bartlett = jnp.triu(noise, 1) + jnp.diag(jnp.sqrt(2 * gamma(keys["sd"][0], self._shapes)))
        return {"root": solve_triangular(bartlett, self.factor.T).T}

    def given(self, effects: Array) -> Self:
        """Return the law given the effects, of which each cluster's count once whatever its size."""
        scale = self.factor @ self.factor.T + effects @ effects.T
        return dataclasses.replace(self, df=self.df + effects.shape[1], factor=jnp.linalg.cholesky(scale))
