"""Models with a joint density h(shared, effects), in which independent groups have normal random effects.

The effects of a group are `loading(shared) @ white`, with `white` standard normal. For samplers, theta is
the shared parameters followed by every group's `white`. Estimators integrate `white` out of the same h.
"""

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.protocol import Model
from jaxcausal_kernels.special import normal_log_pdf


class Effects(NamedTuple):
    """The groups' effects as a reported vector holds them, in the user's units.

    A draw from the posterior has them exactly. A point estimate knows them up to a normal law, given the
    shared parameters. It holds that law and `noise`: zeros with unit variance in the estimate's
    covariance, through which an estimand adds its own conditional variance to its standard error.
    """

    centre: Array  # (dimension, groups)
    scale: Array | None = None  # (dimension, dimension, groups): square roots of the covariances
    noise: Array | None = None  # (dimension,)


class JointModel(Model):
    """A unit is a group. `limits` and `starts` are those of the shared parameters alone.

    The reported vector is the named parameters, as many as the shared ones, and then `Effects`.
    """

    @property
    @abstractmethod
    def shared_size(self) -> int:
        """The number of parameters that all groups share."""

    @property
    @abstractmethod
    def effect_shape(self) -> tuple[int, int]:
        """The dimension of one group's effects, and the number of groups."""

    @abstractmethod
    def conditional(self, shared: Array, effects: Array, data: Any) -> Array:
        """The log likelihood of each group given its effects, in which it must be concave."""

    @abstractmethod
    def loading(self, shared: Array) -> Array:
        """A lower triangular square root of the effects' covariance."""

    @abstractmethod
    def log_shared_prior(self, shared: Array, prior: Any) -> Array:
        """The normalised log prior density of the shared parameters, Jacobians included."""

    @abstractmethod
    def draw_shared(self, key: Array, prior: Any) -> Array:
        """The shared parameters, from their prior."""

    @abstractmethod
    def named(self, shared: Array, scaling: Any) -> Array:
        """The shared parameters in the user's units."""

    @abstractmethod
    def units(self, shared: Array, scaling: Any) -> Array:
        """For each dimension, the factor that takes an effect to the user's units."""

    @property
    def size(self) -> int:
        return self.shared_size + math.prod(self.effect_shape)

    def split(self, theta: Array) -> tuple[Array, Array]:
        """The shared parameters, and the groups' standard normal effects."""
        return theta[: self.shared_size], theta[self.shared_size :].reshape(self.effect_shape)

    def join(self, shared: Array, white: Array) -> Array:
        return jnp.concatenate([shared, white.ravel()])

    def h(self, shared: Array, white: Array, data: Any) -> Array:
        """The joint log density of each group's data and effects."""
        return self.conditional(shared, self.loading(shared) @ white, data) + jnp.sum(normal_log_pdf(white), axis=0)

    def log_likelihood(self, theta: Array, data: Any) -> Array:
        shared, white = self.split(theta)
        return self.conditional(shared, self.loading(shared) @ white, data)

    def log_prior(self, theta: Array, prior: Any) -> Array:
        shared, white = self.split(theta)
        return self.log_shared_prior(shared, prior) + jnp.sum(normal_log_pdf(white))

    def draw_prior(self, key: Array, prior: Any) -> Array:
        shared_key, white_key = jax.random.split(key)
        shared = self.draw_shared(shared_key, prior)
        return self.join(shared, jax.random.normal(white_key, self.effect_shape, shared.dtype))

    def parameters(self, theta: Array, scaling: Any) -> Array:
        shared, white = self.split(theta)
        return self.join(self.named(shared, scaling), self._user_loading(shared, scaling) @ white)

    def estimated(self, shared: Array, centre: Array, scale: Array, scaling: Any) -> Array:
        """A point estimate's reported vector, from the conditional law of each group's `white`."""
        loading = self._user_loading(shared, scaling)
        effects = Effects(loading @ centre, jnp.tensordot(loading, scale, 1), jnp.zeros_like(loading[0]))
        return jnp.concatenate([self.named(shared, scaling), *(leaf.ravel() for leaf in jax.tree.leaves(effects))])

    def read_effects(self, reported: Array) -> Effects:
        """The part of a reported vector that follows the named parameters."""
        dimension, _ = self.effect_shape
        centre = self.split(reported[: self.size])[1]
        if reported.size == self.size:
            return Effects(centre)
        return Effects(
            centre, reported[self.size : -dimension].reshape(dimension, *centre.shape), reported[-dimension:]
        )

    def monitored(self, parameters: Array) -> Array:
        """The named parameters and the mean effects, which are the slowest of the effects to mix."""
        named, effects = self.split(parameters)
        return jnp.concatenate([named, jnp.mean(effects, axis=1)])

    def _user_loading(self, shared: Array, scaling: Any) -> Array:
        return self.units(shared, scaling)[:, None] * self.loading(shared)
