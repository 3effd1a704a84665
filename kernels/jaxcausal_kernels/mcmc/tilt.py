"""A shift and a lean of each whitened coordinate of a proposal, learnt from the weights of its own draws.

A normal law at the conditional mode misses the posterior's skewness, and with it the mean. Those two account for
most of the variance of the log weights, and each is one Hermite coefficient of them. So they cost no further density.

Learning never stops, and no draw is discarded. An independence sampler stays exact if its proposal depends on any
points but the one at which the chain stands (Holden, Hauge and Holden 2009).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.mcmc.laws import Mask, lean, lean_slope, real_part, straighten
from jaxcausal_kernels.special import log

LEAN_MEAN, LEAN_HERMITE = 0.155, 0.146
"""The mean of `lean` under a standard normal, and its coefficient of z^2 - 1, for each unit of `third`."""
MOST = 0.6
"""Of a shift and of a lean. The map is monotone while the lean is under 1."""


class Tilt(NamedTuple):
    """The map from a symmetric variate to a whitened coordinate. Its tails are straight, so weights stay bounded."""

    shift: Array
    third: Array

    def forward(self, plain: Array) -> Array:
        return lean(plain, self.third) + self.shift - LEAN_MEAN * self.third

    def inverse(self, white: Array) -> Array:
        return straighten(white - self.shift + LEAN_MEAN * self.third, self.third)

    def log_jacobian(self, plain: Array) -> Array:
        return log(jnp.prod(lean_slope(plain, self.third), axis=-1))


class Lessons(NamedTuple):
    """The sum of each chunk's estimate of the best shifts and leans, (2, coordinates), and of their variances."""

    total: Array
    variance: Array
    chunks: Array

    @classmethod
    def none(cls, like: Array) -> "Lessons":
        zeros = jnp.zeros((2, like.shape[-1]), like.dtype)
        return cls(zeros, zeros, jnp.zeros((), like.dtype))

    @property
    def tilt(self) -> Tilt:
        """The mean estimate, shrunk to 0 where it is mostly noise."""
        signal = self.total**2 / (self.total**2 + 2 * self.variance + 1e-30)
        return Tilt(*jnp.clip(signal * self.total / jnp.maximum(self.chunks, 1), -MOST, MOST))

    def after(self, white: Array, log_weight: Array, mask: Mask) -> "Lessons":
        """Learn from points (count, coordinates) that `tilt` proposed. Those with a weight of 0 are ignored."""
        top = jnp.max(log_weight)
        excess = log_weight - top - log(jnp.mean(jnp.exp(log_weight - top)))
        # The defensive draws lie so far out that they would drown the rest.
        used = (excess > -6) & (jnp.max(jnp.abs(white), axis=1) < 4.5)
        count = jnp.maximum(jnp.sum(used), 1)
        excess, white = jnp.where(used, jnp.clip(excess, -2, 2), 0), jnp.where(used[:, None], white, 0)
        share = jnp.where(used, excess - jnp.sum(excess) / count, 0) / count
        hermite = real_part(mask, jnp.stack([white, white * (white**2 - 3) / (6 * LEAN_HERMITE)]))
        return Lessons(
            self.total + jnp.stack(self.tilt) + share @ hermite, self.variance + share**2 @ hermite**2, self.chunks + 1
        )
