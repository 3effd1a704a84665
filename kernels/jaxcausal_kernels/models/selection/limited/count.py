"""The count outcome: y is Poisson, with the rate exposure times exp(x'beta_d + sigma_d e). The rows hold `exposure`."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays, Rows
from jaxcausal_kernels.core.coefficients import Coefficients
from jaxcausal_kernels.core.scalars import Scale
from jaxcausal_kernels.design.scaling import average
from jaxcausal_kernels.models.selection.continuous.outcome import SIGMA, Continuous
from jaxcausal_kernels.models.selection.limited.model import Limited
from jaxcausal_kernels.models.selection.observations import Count, Side
from jaxcausal_kernels.models.selection.outcome import Starter, regress
from jaxcausal_kernels.priors.scalars import Gamma, Scalar
from jaxcausal_kernels.random.hormann import poisson
from jaxcausal_kernels.special import log_ndtr
from jaxcausal_kernels.special.poisson import saturated

LEAST_SIGMA = 0.001
"""A maximum with a smaller sigma is on the boundary."""


@dataclass(frozen=True)
class Dispersion(Scale):
    """The sd of a log rate. By default it is Gamma(2, 2), since the mean count grows as exp(sigma^2 / 2)."""

    def default(self, spread: Array | float) -> Scalar:
        return Gamma(2.0, 2.0)


@dataclass(frozen=True)
class Poisson(Continuous):
    """In the data, `log_rate` is the centred log of each row's own rate, and `offset` completes its index."""

    light = False

    def observe(self, at: Arrays, data: Arrays, side: Side, indices: Sequence[Array]) -> Count:  # type: ignore[override]
        return Count(data.y, indices[0] + data.offset, side.own(self.sigma.constrain(at)), data.log_saturated)

    def starter(self, data: Arrays, index: Array) -> Starter:
        """Fit a line to the log rates. The squares of its residuals add the Poisson noise to that of the error."""
        fit = regress(data.x, data.log_rate, data, index, ridge=1e-6)
        variance = jnp.maximum(fit.shares @ (fit.residuals[0] ** 2 - 0.25 / (data.y + 1)), 0.01)
        return lambda rho: dict(zip(("beta", "sigma"), fit.solve(rho, variance), strict=True))


def lognormal_poisson(beta: Coefficients, common_slopes: bool = False, common_errors: bool = False) -> Poisson:
    """Return the outcome with these coefficients."""
    sigma = Dispersion(SIGMA.name, SIGMA.labels, limit=-math.log(LEAST_SIGMA)).shared(common_errors)
    return Poisson(dataclasses.replace(beta, response="log_rate", common_slopes=common_slopes), sigma)


def _with_log_rate(rows: Rows) -> Rows:
    """Add a rough log rate. Each row borrows at most half a count, so that a 0 has one too."""
    y, exposure, weight = rows["y"], rows["exposure"], rows["weight"]
    expected = exposure * (y @ weight + 0.5) / (exposure @ weight)
    return rows | {"log_rate": jnp.log((y + 0.5) / (exposure * (1 + 0.5 / expected)))}


@dataclass(frozen=True)
class CountSelection(Limited):
    """The switching Poisson model of Terza (1998)."""

    def scaling(self, rows: Rows) -> Arrays:
        """Centre the log rate. It has no units, so it is not scaled."""
        scaling = super().scaling(_with_log_rate(rows))
        return scaling.replace(scale=jnp.ones_like(scaling.scale))

    def standardise(self, rows: Rows, scaling: Arrays) -> Arrays:
        log_reference, log_saturated = saturated(rows["y"])
        offset = scaling.centre + jnp.log(rows["exposure"]) - log_reference
        return super().standardise(_with_log_rate(rows), scaling).replace(offset=offset, log_saturated=log_saturated)

    def informative(self, data: Arrays) -> Array:
        return data.y > 0

    def seen(self, key: Array, latent: Array, rows: Rows) -> Array:
        return poisson(key, rows["exposure"] * jnp.exp(latent))

    def mean(self, latent: Array, sigma: Array, rows: Rows) -> Array:
        return rows["exposure"] * jnp.exp(latent + sigma**2 / 2)

    def mean_above(self, latent: Array, sigma: Array, rho: Array, index: Array, rows: Rows) -> Array:
        return self.mean(latent + log_ndtr(index + rho * sigma) - log_ndtr(index), sigma, rows)

    def average_given(self, latent: Array, sigma: Array, rho: Array, u: Array, rows: Rows) -> Array:
        # Knowing u multiplies every row's mean by one factor.
        shift = (rho * sigma).T
        return average(self.mean(latent, sigma, rows).T, rows["weight"]) * jnp.exp(shift * (u[:, None] - shift / 2))
