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
    """N(mean, sd^2). On a scale or a correlation it is truncated to that parameter's range.

    Parameters
    ----------
    mean, sd
        The mean and the standard deviation, in the units of the parameter.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> prior = jc.priors.Prior({"treatment[nearc4]": jc.priors.Normal(0.2, 0.1)})
    >>> prior.parameters["treatment[nearc4]"]
    Normal(mean=0.2, sd=0.1)
    """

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
    """The logarithm of the parameter is N(mean, sd^2).

    Parameters
    ----------
    mean, sd
        The mean and the standard deviation of the logarithm.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> prior = jc.priors.Prior({"sigma0": jc.priors.LogNormal(0, 1)})
    >>> prior.parameters["sigma0"]
    LogNormal(mean=0.0, sd=1.0)
    """

    mean: Any
    sd: Any

    def log_prob(self, value: Array) -> Array:
        return Normal(self.mean, self.sd).log_prob(jnp.log(value)) - jnp.log(value)

    def draw(self, key: Array) -> Array:
        return jnp.exp(Normal(self.mean, self.sd).draw(key))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Gamma:
    """Gamma(shape, rate), with mean shape / rate.

    Parameters
    ----------
    shape, rate
        The density is proportional to v^(shape - 1) exp(-rate v).

    Examples
    --------
    >>> import jaxcausal as jc
    >>> prior = jc.priors.Prior({"nu": jc.priors.Gamma(2, 0.5)})
    >>> prior.parameters["nu"]
    Gamma(shape=2.0, rate=0.5)
    """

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
    """For a scale sigma: the precision 1 / sigma^2 is Gamma(shape, rate).

    Parameters
    ----------
    shape, rate
        Those of the precision. The mean of sigma^2 is rate / (shape - 1).

    Examples
    --------
    >>> import jaxcausal as jc
    >>> prior = jc.priors.Prior({"sigma1": jc.priors.InverseGammaVariance(3, 2)})
    >>> prior.parameters["sigma1"]
    InverseGammaVariance(shape=3.0, rate=2.0)
    """

    shape: Any
    rate: Any

    def log_prob(self, value: Array) -> Array:
        return Gamma(self.shape, self.rate).log_prob(value**-2) + jnp.log(2 / value**3)

    def draw(self, key: Array) -> Array:
        return jax.lax.rsqrt(Gamma(self.shape, self.rate).draw(key))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Beta:
    """For a correlation: (1 + rho) / 2 is Beta(a, b). Beta(1, 1) is uniform; Beta(2, 2) is the default.

    Parameters
    ----------
    a, b
        The density is proportional to (1 + rho)^(a - 1) (1 - rho)^(b - 1).

    Examples
    --------
    >>> import jaxcausal as jc
    >>> prior = jc.priors.Prior({"rho0": jc.priors.Beta(1, 1)})
    >>> prior.parameters["rho0"]
    Beta(a=1.0, b=1.0)
    """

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
