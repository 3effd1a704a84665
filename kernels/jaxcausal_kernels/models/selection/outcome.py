"""What the selection family asks of a kind of outcome, and the moment estimates from which its searches start."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve

from jaxcausal_kernels.core.arrays import Arrays, Rows
from jaxcausal_kernels.core.block import Block
from jaxcausal_kernels.core.coefficients import Coefficients
from jaxcausal_kernels.core.layout import Layout, Prior
from jaxcausal_kernels.models.selection.observations import Observation, Side
from jaxcausal_kernels.special import inverse_mills

Starter = Callable[[Array], Mapping[str, Array]]
"""From the two correlations to rough values of an outcome's blocks."""


@dataclass(frozen=True)
class Outcome(ABC):
    """A way in which the latent outcome x'beta_d + e_d is observed."""

    beta: Coefficients

    light: ClassVar[bool] = False
    """Whether it keeps the density short. See `Model.light`."""

    @property
    @abstractmethod
    def blocks(self) -> tuple[Block, ...]:
        """Its parameters, with the coefficients first."""

    @property
    def logged(self) -> int:
        """How many coordinates after the coefficients are logarithms of coefficients of `designs`."""
        return 0

    @abstractmethod
    def arrange(self, data: Arrays) -> Mapping[str, Array]:
        """Return what it adds to the standardised data."""

    @abstractmethod
    def designs(self, data: Arrays) -> tuple[Array, ...]:
        """Return the design of each index that `observe` takes."""

    @abstractmethod
    def observe(self, at: Arrays, data: Arrays, side: Side, indices: Sequence[Array]) -> Observation:
        """Return what each row says of its error. `at` holds the coordinates that follow the coefficients."""

    @abstractmethod
    def realise(self, values: Arrays, means: Array, errors: Array) -> Array:
        """Return both potential outcomes (2, rows), from their means and their standardised errors."""

    @abstractmethod
    def starter(self, data: Arrays, index: Array) -> Starter:
        """Return its moment estimates as a function of the correlations, given the treatment's fitted index."""

    @abstractmethod
    def effects(self, layout: Layout, reported: Array, rows: Rows) -> Array:
        """Return the ATE, the ATT and the ATU."""

    def covariates(self, data: Arrays) -> tuple[Array, ...]:
        """Return each arm's covariates on every row. The treatment design's other directions are its instruments."""
        return data.x0, data.x1

    def checks(self, data: Arrays) -> dict[str, Array]:
        """For each status code that the outcome alone can raise, return whether it does."""
        return {}

    def prior_keys(self, key: Array, attempt: Array | int, prior: Prior) -> dict[str, Array]:
        """Return the keys of a draw from the prior that a released model has fixed. See `Layout.prior_keys`."""
        return {}


def arm_coefficients(layout: Layout, values: Arrays) -> list[Array]:
    """Return beta_0 and beta_1."""
    return layout.block("beta", Coefficients).split(values.beta)


def arm_means(layout: Layout, values: Arrays, rows: Rows) -> Array:
    """Return x'beta_d in each arm, as (2, rows)."""
    beta0, beta1 = arm_coefficients(layout, values)
    return jnp.stack([rows["x0"] @ beta0, rows["x1"] @ beta1])


class Regression(NamedTuple):
    """The least squares of a response, and of m = E[u | D] in each arm, on the design of each row's own arm.

    The response has mean x'beta + rho sigma m in each arm, and variance sigma^2 (1 - rho^2 m (m + w'gamma)). Given
    rho, these regressions solve both equations.
    """

    slopes: Array  # (coefficients, 3)
    residuals: Array  # (3, rows)
    shares: Array  # (2, rows): each row's share of its arm's weight
    shrinkage: Array  # the mean of m (m + w'gamma) in each arm

    def solve(self, rho: Array, variance: Array) -> tuple[Array, Array]:
        """Return beta and sigma, from each arm's residual variance."""
        shrinkage = self.shrinkage + jnp.sum(self.shares * self.residuals[1:] ** 2, axis=1)
        cross = rho * jnp.sum(self.shares * self.residuals[1:] * self.residuals[0], axis=1)
        kept = jnp.maximum(1 - rho**2 * shrinkage, 0.1)
        sigma = (jnp.sqrt(cross**2 + kept * variance) - cross) / kept
        return self.slopes[:, 0] - self.slopes[:, 1:] @ (rho * sigma), sigma


def regress(x: Array, response: Array, data: Arrays, index: Array, ridge: float) -> Regression:
    """Fit the regressions. The ridge and the small constant keep them finite when a simulated arm is empty."""
    sign, arms, weighted = 2 * data.d - 1, jnp.stack([1 - data.d, data.d]), x * data.weight
    mills = sign * inverse_mills(sign * index)
    targets = jnp.concatenate([response[None], arms * mills])
    slopes = solve(weighted @ x.T + ridge * jnp.eye(len(x), dtype=x.dtype), weighted @ targets.T, assume_a="pos")
    shares = arms * data.weight / (arms @ data.weight + 1e-6)[:, None]
    return Regression(slopes, targets - slopes.T @ x, shares, shares @ (mills * (mills + index)))
