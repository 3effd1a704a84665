"""Priors of one parameter. Each is a pytree: its family is static, and its numbers are traced."""

from dataclasses import dataclass
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxcausal_kernels.random import gamma, truncated_normal
from jaxcausal_kernels.special import ndtr, normal_log_pdf


class Scalar(Protocol):
    """A normalised law of one number."""

    def log_prob(self, value: Array) -> Array: ...

    def draw(self, key: Array) -> Array: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Normal:
    """N(mean, sd^2). On a scale or a correlation it is truncated to that parameter's range."""

    mean: Any
    sd: Any

    def log_prob(self, value: Array) -> Array:
        return normal_log_pdf((value - self.mean) / self.sd) - jnp.log(self.sd)

    def draw(self, key: Array) -> Array:
        return self.mean + self.sd * jax.random.normal(key)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Truncated:
    """A normal law on the whole range (lower, upper) of the parameter that it is for."""

    normal: Normal
    lower: Any
    upper: Any

    def _standard_bounds(self) -> tuple[Array, Array]:
        return tuple((bound - self.normal.mean) / self.normal.sd for bound in (self.lower, self.upper))

    def log_prob(self, value: Array) -> Array:
        lower, upper = self._standard_bounds()
        mass = jnp.where(lower > 0, ndtr(-lower) - ndtr(-upper), ndtr(upper) - ndtr(lower))
        return self.normal.log_prob(value) - jnp.log(mass)

    def draw(self, key: Array) -> Array:
        return self.normal.mean + self.normal.sd * truncated_normal(key, *self._standard_bounds())


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LogNormal:
    """The logarithm of the parameter is N(mean, sd^2)."""

    mean: Any
    sd: Any

    def log_prob(self, value: Array) -> Array:
        return Normal(self.mean, self.sd).log_prob(jnp.log(value)) - jnp.log(value)

    def draw(self, key: Array) -> Array:
        return jnp.exp(Normal(self.mean, self.sd).draw(key))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Gamma:
    """Gamma(shape, rate), with mean shape / rate."""

    shape: Any
    rate: Any

    def log_prob(self, value: Array) -> Array:
        constant = self.shape * jnp.log(self.rate) - gammaln(self.shape)
        return constant + (self.shape - 1) * jnp.log(value) - self.rate * value

    def draw(self, key: Array) -> Array:
        return gamma(key, self.shape) / self.rate


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class InverseGammaVariance:
    """For a scale sigma: the precision 1 / sigma^2 is Gamma(shape, rate)."""

    shape: Any
    rate: Any

    def log_prob(self, value: Array) -> Array:
        return Gamma(self.shape, self.rate).log_prob(value**-2) + jnp.log(2 / value**3)

    def draw(self, key: Array) -> Array:
        return jax.lax.rsqrt(Gamma(self.shape, self.rate).draw(key))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Beta:
    """For a correlation: (1 + rho) / 2 is Beta(a, b). Beta(1, 1) is uniform; Beta(2, 2) is the default."""

    a: Any
    b: Any

    def log_prob(self, value: Array) -> Array:
        # JAX's `betaln` would take a quarter of a sampler's time to compile.
        first, second, both = gammaln(jnp.stack([self.a, self.b, self.a + self.b]))
        constant = first + second - both + (self.a + self.b - 1) * jnp.log(2.0)
        return (self.a - 1) * jnp.log1p(value) + (self.b - 1) * jnp.log1p(-value) - constant

    def draw(self, key: Array) -> Array:
        first, second = gamma(key, jnp.stack([self.a, self.b]))
        return (first - second) / (first + second)
