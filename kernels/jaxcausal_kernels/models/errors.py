"""The standard normal or Student law of a selection model's errors."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels import special


class Errors(NamedTuple):
    """Student's t with `nu` degrees of freedom, or the normal where `nu` is None."""

    nu: Array | None = None

    def log_pdf(self, x: Array) -> Array:
        return special.normal_log_pdf(x) if self.nu is None else special.t_log_pdf(x, self.nu)

    def log_cdf(self, x: Array) -> Array:
        return special.log_ndtr(x) if self.nu is None else special.t_log_cdf(x, self.nu)

    def cdf(self, x: Array) -> Array:
        return special.ndtr(x) if self.nu is None else special.t_cdf(x, self.nu)

    def quantile(self, p: Array) -> Array:
        return special.ndtri(p) if self.nu is None else special.t_quantile(p, self.nu)

    def log_cdf_given(self, x: Array, other: Array) -> Array:
        """log Pr(v <= x | other), for an error v uncorrelated with the standardised error `other`."""
        if self.nu is None:
            return special.log_ndtr(x)
        return special.t_log_cdf(x * jnp.sqrt((self.nu + 1) / (self.nu + other**2)), self.nu + 1)

    def partial_mean(self, a: Array) -> Array:
        """E[u 1{u > -a}]."""
        density = jnp.exp(self.log_pdf(a))
        return density if self.nu is None else density * (self.nu + a**2) / (self.nu - 1)

    def tail_mean(self, a: Array) -> Array:
        """E[u | u > -a], the inverse Mills ratio for normal errors."""
        if self.nu is None:
            return special.inverse_mills(a)
        return jnp.exp(self.log_pdf(a) - self.log_cdf(a)) * (self.nu + a**2) / (self.nu - 1)
