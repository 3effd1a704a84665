"""Priors that tie a continuous outcome's scales and correlations together."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.block import Law
from jaxcausal_kernels.core.layout import Choice, Layout
from jaxcausal_kernels.core.scalars import Correlation, Independent
from jaxcausal_kernels.models.selection.dependence import RHO, Elliptical
from jaxcausal_kernels.priors.scalars import Normal, Scalar, Truncated
from jaxcausal_kernels.special import ndtr
from jaxcausal_kernels.special.elementary import log1p, sinh

ANGLES, STEPS = 2**14, 2**12
"""The points at which a correlation's density is taken, and the steps of the lattice that holds its square."""


def _rule(count: int, dtype: Any) -> tuple[Array, Array]:
    """Gauss-Legendre points and weights on (0, 1)."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return jnp.asarray((points + 1) / 2, dtype), jnp.asarray(weights / 2, dtype)


@dataclass(frozen=True)
class DiscCorrelation(Correlation):
    """Correlations whose squares sum to less than 1. With v = sinh z, rho = v / sqrt(1 + |v|^2) maps all z there."""

    def forward(self, coordinates: Array) -> Array:
        v = sinh(coordinates)
        return v * jax.lax.rsqrt(1 + v @ v)

    def inverse(self, value: Array) -> Array:
        return jnp.arcsinh(value * jax.lax.rsqrt(1 - value @ value))

    def log_slope(self, coordinates: Array) -> Array:
        squares = sinh(coordinates) ** 2
        return log1p(squares) / 2 - (0.5 + 1 / self.size) * log1p(jnp.sum(squares))

    def slope(self, at: Arrays) -> Array:
        v = sinh(at[self.name])
        return v * jax.lax.rsqrt(1 + v**2 @ (1 - np.eye(self.size, dtype=v.dtype)))

    def law(self, given: Mapping[int, Any]) -> Law:
        return OnDisc(Independent(self, dict(given)))


DISC = DiscCorrelation(RHO.name, RHO.labels)


@dataclass(frozen=True)
class Uncorrelated(Elliptical):
    """Chib and Hamilton's errors, in which the two outcomes are uncorrelated. Its correlations are `DISC`."""

    def draw(self, key: Array, values: Arrays, count: int, partial: float | Array) -> tuple[Array, Array]:
        return super().draw(key, values, count, -jnp.prod(values.rho / jnp.sqrt(1 - values.rho**2)))


def on_disc(layout: Layout) -> bool:
    """Return whether a model takes its two outcomes to be uncorrelated."""
    return DISC in layout.blocks


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class OnDisc(Law):
    """Independent laws of the correlations, truncated to where their squares sum to less than 1."""

    free: Independent
    log_mass: Any = None

    truncated = True

    def as_data(self) -> "OnDisc":
        return OnDisc(self.free.as_data())

    def resolved(self, scaling: Arrays) -> "OnDisc":
        """Find the mass that is kept, by convolving the laws of the squares."""
        count, angle = self.free.block.size, jnp.pi * ((jnp.arange(ANGLES) + 0.5) / ANGLES - 0.5)
        rho, width = jnp.sin(angle), jnp.cos(angle) * jnp.pi / ANGLES
        mass = jnp.exp(jnp.stack([self.free[k].log_prob(rho) for k in range(count)], axis=1)) * width[:, None]
        # Each square shares its mass between the two nearest nodes, so as to keep its mean.
        node, part = jnp.divmod(STEPS * rho**2, 1)
        shares, nodes = jnp.vstack([mass * (1 - part[:, None]), mass * part[:, None]]), jnp.append(node, node + 1)
        squares = jax.ops.segment_sum(shares, nodes.astype(int), (count + 1) * STEPS)
        total = jnp.fft.irfft(jnp.prod(jnp.fft.rfft(squares, axis=0), axis=1))
        return OnDisc(self.free, jnp.log(jnp.sum(total[:STEPS]) + total[STEPS] / 2))

    def log_prob(self, values: Arrays) -> Array:
        return self.free.log_prob(values) - self.log_mass

    def draw(self, keys: Mapping[str, Array]) -> dict[str, Array]:
        return self.free.draw(keys)


def with_errors_law(choice: Choice, law: Law) -> Choice:
    """Return the prior with one law of the scales and correlations, named "errors", in place of their own two."""
    return {name: own for name, own in choice.items() if name not in ("sigma", "rho")} | {"errors": law}


def regression_form(sigma: Array, rho: Array) -> tuple[Array, Array]:
    """Return the covariance omega = rho sigma, and the residual scale sigma sqrt(1 - rho^2)."""
    return rho * sigma, sigma * jnp.sqrt(1 - rho**2)


def correlation_form(omega: Array, residual: Array) -> tuple[Array, Array]:
    """Return sigma and rho. This is the inverse of `regression_form`."""
    sigma = jnp.sqrt(omega**2 + residual**2)
    return sigma, omega / sigma


def log_regression_jacobian(sigma: Array, rho: Array) -> Array:
    """Return log |d(omega, residual) / d(sigma, rho)|, over both arms."""
    return jnp.sum(jnp.log(sigma) - jnp.log1p(-(rho**2)) / 2)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Regressions(Law):
    """Chib and Jacobi's law: each arm's omega and residual scale are independent, in the user's units."""

    covariance: tuple[Normal, Normal]
    residual: tuple[Scalar, Scalar]
    unit: Any = None

    def resolved(self, scaling: Arrays) -> "Regressions":
        return dataclasses.replace(self, unit=scaling.scale)

    def log_prob(self, values: Arrays) -> Array:
        sigma = self.unit * values.sigma
        forms = jnp.concatenate(regression_form(sigma, values.rho))
        terms = [law.log_prob(forms[place]) for place, law in enumerate((*self.covariance, *self.residual))]
        return sum(terms, log_regression_jacobian(sigma, values.rho) + 2 * jnp.log(self.unit))

    def draw(self, keys: Mapping[str, Array]) -> dict[str, Array]:
        laws = zip((*self.covariance, *self.residual), jax.random.split(keys["errors"], 4), strict=True)
        sigma, rho = correlation_form(*jnp.stack([law.draw(part) for law, part in laws]).reshape(2, 2))
        return {"sigma": sigma / self.unit, "rho": rho}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Covariances(Law):
    """Chib and Hamilton's law: each rho_d sigma_d and sigma_d^2 is normal, truncated to a valid matrix."""

    covariance: Normal  # with an entry for each arm, in the user's units
    variance: Normal
    disc: bool = field(metadata={"static": True})
    unit: Any = None
    log_mass: Any = None

    truncated = True

    def resolved(self, scaling: Arrays) -> "Covariances":
        return dataclasses.replace(self, unit=scaling.scale, log_mass=self._log_mass(scaling.scale.dtype))

    def _positive_variance(self) -> Truncated:
        return Truncated(self.variance, 0.0, jnp.inf)

    def log_prob(self, values: Arrays) -> Array:
        sigma = self.unit * values.sigma
        log_prob = self.covariance.log_prob(values.rho * sigma) + self._positive_variance().log_prob(sigma**2)
        return jnp.sum(log_prob + jnp.log(2 * sigma**2 * self.unit)) - self.log_mass

    def _log_mass(self, dtype: Any) -> Array:
        """The log probability that the correlations are valid, by quadrature over both sigmas and rho_0."""
        points, weights = _rule(48, dtype)
        mean, sd = self.variance.mean, self.variance.sd
        low = jnp.sqrt(jnp.maximum(mean - 8 * sd, 0))
        span = jnp.sqrt(jnp.maximum(mean, 0) + 8 * sd) - low
        sigma = low + span * points[:, None]
        mass = weights[:, None] * span * 2 * sigma * jnp.exp(self._positive_variance().log_prob(sigma**2))

        def below(rho: Array) -> Array:
            """Pr(rho_d <= rho) for each arm."""
            standard = (rho[:, None, None] * sigma - self.covariance.mean) / self.covariance.sd
            return jnp.sum(mass * ndtr(standard), axis=1)

        if not self.disc:
            ends = below(jnp.array([-1.0, 1.0], dtype))
            return jnp.sum(jnp.log(ends[1] - ends[0]))
        edges = jnp.linspace(-jnp.pi / 2, jnp.pi / 2, 1001, dtype=dtype)
        room = jnp.cos((edges[1:] + edges[:-1]) / 2)
        return jnp.log(jnp.diff(below(jnp.sin(edges))[:, 0]) @ (below(room) - below(-room))[:, 1])

    def draw(self, keys: Mapping[str, Array]) -> dict[str, Array]:
        covariance_key, variance_key = jax.random.split(keys["errors"])
        sigma = jnp.sqrt(self._positive_variance().draw(variance_key))
        noise = jax.random.normal(covariance_key, (2,), sigma.dtype)
        return {"sigma": sigma / self.unit, "rho": (self.covariance.mean + self.covariance.sd * noise) / sigma}
