"""The block of a mixture's weights, and its Dirichlet prior."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from jax.scipy.special import gammaln

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.block import PROBABILITY, Block, Labels, Law, Range
from jaxcausal_kernels.core.scalars import by_component
from jaxcausal_kernels.random import gamma


@dataclass(frozen=True)
class Weights(Block):
    """Positive numbers that add up to 1. By default they are Dirichlet(2, ..., 2).

    Parameters
    ----------
    name
        The block's key among the values. The entries are named `weight[1]`, `weight[2]` and so on.
    count
        The number of weights.
    orthonormal
        The coordinates are Helmert's contrasts of the log weights if this is true. Otherwise they are the log odds of
        each weight against the last.
    limit
        The absolute value of a coordinate at which a fit counts as on the boundary.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxcausal.kernels import Arrays, Weights
    >>> Weights("weights", 2).constrain(Arrays(weights=jnp.zeros(1))).tolist()
    [0.5, 0.5]
    """

    count: int
    orthonormal: bool = False
    limit: float = math.log(1e6)

    span: ClassVar[Range] = PROBABILITY
    kind: ClassVar[str] = "weights"

    @property
    def size(self) -> int:
        return self.count - 1

    @property
    def reported(self) -> int:
        return self.count

    @property
    def limits(self) -> np.ndarray:
        return np.full(self.size, self.limit)

    @property
    def _basis(self) -> np.ndarray:
        """The log weights are, up to a constant, the coordinates times this."""
        return scipy.linalg.helmert(self.count) if self.orthonormal else np.eye(self.size, self.count)

    @property
    def _contrasts(self) -> np.ndarray:
        """The coordinates are this times the log weights."""
        return self._basis if self.orthonormal else self._basis - np.eye(self.count)[-1]

    def log_weights(self, at: Arrays) -> Array:
        own = at[self.name]
        return jax.nn.log_softmax(own @ self._basis.astype(own.dtype))

    def of_logs(self, log_weights: Array) -> Array:
        """Return the coordinates of log weights, which need not be normalised."""
        if self.orthonormal:
            return self._contrasts.astype(log_weights.dtype) @ log_weights
        return log_weights[:-1] - log_weights[-1]

    def constrain(self, at: Arrays) -> Array:
        return jnp.exp(self.log_weights(at))

    def unconstrain(self, values: Arrays) -> Array:
        return self.of_logs(jnp.log(values[self.name]))

    def log_jacobian(self, at: Arrays) -> Array:
        return jnp.sum(self.log_weights(at)) + self.orthonormal * math.log(self.count) / 2

    def relabelled(self, swap: np.ndarray) -> np.ndarray:
        return self._contrasts @ swap @ self._basis.T

    def names(self, labels: Labels) -> list[str]:
        return by_component(["weight"], self.count)

    def prior_names(self, labels: Labels) -> list[tuple[str, ...]]:
        return [(self.name,)]

    def law(self, given: Mapping[int, Any]) -> Law:
        return SymmetricDirichlet(self, given[0].concentration if given else 2.0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SymmetricDirichlet(Law):
    block: Weights = field(metadata={"static": True})
    concentration: Any

    def log_prob(self, values: Arrays) -> Array:
        alpha, count = self.concentration, self.block.count
        constant = gammaln(count * alpha) - count * gammaln(alpha)
        return constant + (alpha - 1) * jnp.sum(jnp.log(values[self.block.name]))

    def draw(self, keys: Mapping[str, Array]) -> dict[str, Array]:
        mass = gamma(keys[self.block.name], self.concentration, (self.block.count,))
        return {self.block.name: mass / jnp.sum(mass)}
