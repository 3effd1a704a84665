"""Every family of `scalars` in one form, so that a change of family is a change of data and compiles nothing."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxcausal_kernels.priors.scalars import Beta, Gamma, InverseGammaVariance, LogNormal, Scalar, Truncated

_HALF_LOG_2PI = math.log(2 * math.pi) / 2


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Flexible:
    """A law whose log density is a constant, plus -(rate (v - mean))^2 / 2, plus the terms of its range.

    For a correlation those are a log(1 + v) + b log(1 - v). For a positive number they are
    a log v - b v - c / v^2 - (log_rate (log v - log_mean))^2 / 2.
    """

    numbers: Any  # on the last axis: constant, mean, rate, a, b, c, log_mean, log_rate, and `relative`
    correlation: bool = field(metadata={"static": True})

    def times(self, spread: Array | float) -> "Flexible":
        """Return the law with its median multiplied by `spread`, if it is a default that is relative to that."""
        numbers = jnp.asarray(self.numbers)
        return Flexible(numbers.at[6].add(numbers[8] * jnp.log(spread)), self.correlation)

    def log_prob(self, value: Array) -> Array:
        constant, mean, rate, a, b, c, log_mean, log_rate, _ = self.numbers.T
        total = constant - (rate * (value - mean)) ** 2 / 2
        if self.correlation:
            return total + a * jnp.log1p(value) + b * jnp.log1p(-value)
        logged = jnp.log(value)
        return total + a * logged - b * value - c / value**2 - (log_rate * (logged - log_mean)) ** 2 / 2

    def draw(self, key: Array) -> Array:
        raise NotImplementedError("Draw from the law that this one stands for.")


def flexible(law: Scalar, correlation: bool, relative: bool = False) -> Flexible:
    """Return the same law in the flexible form. Its numbers must be on the host."""
    constant = mean = rate = a = b = c = log_mean = log_rate = 0.0
    if isinstance(law, Truncated):
        mean, rate = law.normal.mean, 1 / law.normal.sd
        low, high = ((bound - mean) * rate for bound in (law.lower, law.upper))
        near, far = scipy.special.log_ndtr([-low, -high] if low > 0 else [high, low])
        constant = math.log(rate) - _HALF_LOG_2PI - near - math.log(-math.expm1(far - near))
    elif isinstance(law, LogNormal):
        constant, a, log_mean, log_rate = -math.log(law.sd) - _HALF_LOG_2PI, -1, law.mean, 1 / law.sd
    elif isinstance(law, Gamma):
        constant, a, b = law.shape * math.log(law.rate) - math.lgamma(law.shape), law.shape - 1, law.rate
    elif isinstance(law, InverseGammaVariance):
        constant = math.log(2) + law.shape * math.log(law.rate) - math.lgamma(law.shape)
        a, c = -2 * law.shape - 1, law.rate
    else:
        assert isinstance(law, Beta)
        constant, a, b = -scipy.special.betaln(law.a, law.b) - (law.a + law.b - 1) * math.log(2), law.a - 1, law.b - 1
    return Flexible(np.array([constant, mean, rate, a, b, c, log_mean, log_rate, relative], float), correlation)
