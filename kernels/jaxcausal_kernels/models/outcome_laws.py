"""The law of a potential outcome in a population, as a mixture over rows, and its quantiles.

A quantile effect is the difference of two quantiles. It is no quantile of y_1 - y_0, whose law the
data cannot identify.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.batching import in_turn
from jaxcausal_kernels.core.protocol import Rows

NODES = np.linspace(-6, 6, 401)
"""The density is integrated at centre + spread * sinh(node): finely in the body, and 200 spreads into each tail."""


class OutcomeLaw(NamedTuple):
    """Row i has the weight `weight[i]`, and its (y - mean[i]) / scale has the log density `log_pdf(.)[i]`."""

    mean: Array
    scale: Array
    weight: Array
    log_pdf: Callable[[Array], Array]

    def density(self, points: Array) -> Array:
        return in_turn(lambda y: jnp.exp(self.log_pdf((y - self.mean) / self.scale)) @ self.weight, points) / self.scale

    def quantiles(self, probabilities: Array) -> Array:
        """By quadrature of the density, since the cdf of a selected group would need a bivariate one for each row."""
        centre = self.weight @ self.mean / jnp.sum(self.weight)
        spread = jnp.sqrt(self.weight @ (self.mean - centre) ** 2 / jnp.sum(self.weight) + self.scale**2)
        nodes = jnp.asarray(NODES, centre.dtype)
        height = self.density(centre + spread * jnp.sinh(nodes)) * jnp.cosh(nodes)
        mass = jnp.cumsum(height) - height / 2
        return centre + spread * jnp.sinh(jnp.interp(probabilities * jnp.sum(height), mass, nodes))


@dataclass(frozen=True)
class _OfLaws:
    """An estimand's function. `law(kernel, parameters, rows, arm)` is a module-level function."""

    law: Callable[[Any, Array, Rows, int], OutcomeLaw]


@dataclass(frozen=True)
class Densities(_OfLaws):
    """The density of y_0 at some points, then that of y_1."""

    def __call__(self, kernel: Any, reported: Array, rows: Rows, points: Array) -> Array:
        return jnp.concatenate([self.law(kernel, reported, rows, arm).density(points) for arm in (0, 1)])


@dataclass(frozen=True)
class Quantiles(_OfLaws):
    """Some quantiles of y_0, then those of y_1, then their differences."""

    def __call__(self, kernel: Any, reported: Array, rows: Rows, probabilities: Array) -> Array:
        y0, y1 = (self.law(kernel, reported, rows, arm).quantiles(probabilities) for arm in (0, 1))
        return jnp.concatenate([y0, y1, y1 - y0])
