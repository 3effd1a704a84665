"""Models with a joint density h(shared, effects), in which independent groups have normal random effects.

The effects of a group are `loading(shared) @ white`, with `white` standard normal. For samplers, theta is
the shared parameters followed by every group's `white`. Estimators integrate `white` out of the same h.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.block import Block, Labels, Law
from jaxcausal_kernels.core.layout import Layout, Prior
from jaxcausal_kernels.core.protocol import Model, Problem
from jaxcausal_kernels.special import normal_log_pdf


@dataclass(frozen=True)
class RandomEffects(Block):
    """Every group's standard normal effects, of the shape (dimension, groups). They have no names."""

    shape: tuple[int, int]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def reported(self) -> int:
        return 0

    def constrain(self, at: Arrays) -> Array:
        return at[self.name].reshape(self.shape)

    def unconstrain(self, values: Arrays) -> Array:
        return values[self.name].ravel()

    def names(self, labels: Labels) -> list[str]:
        return []

    def law(self, given: Mapping[int, Any]) -> Law:
        return StandardNormal(self)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StandardNormal(Law):
    """The law of `RandomEffects`."""

    block: RandomEffects = field(metadata={"static": True})

    def log_prob(self, values: Arrays) -> Array:
        return jnp.sum(normal_log_pdf(values[self.block.name]))

    def draw(self, keys: Mapping[str, Array]) -> dict[str, Array]:
        return {self.block.name: jax.random.normal(keys[self.block.name], self.block.shape)}


@dataclass(frozen=True)
class Shared(Layout):
    """The layout of the parameters that all groups share, which estimators move by themselves."""

    members: tuple[Block, ...]

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.members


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
    def shared(self) -> Shared:
        """The blocks of the parameters that all groups share."""

    @property
    @abstractmethod
    def effect_shape(self) -> tuple[int, int]:
        """The dimension of one group's effects, and the number of groups."""

    @abstractmethod
    def conditional(self, shared: Array, effects: Array, data: Arrays) -> Array:
        """The log likelihood of each group given its effects, in which it must be concave."""

    @abstractmethod
    def loading(self, shared: Array) -> Array:
        """A lower triangular square root of the effects' covariance."""

    @abstractmethod
    def units(self, shared: Array, scaling: Arrays) -> Array:
        """For each dimension, the factor that takes an effect to the user's units."""

    @property
    def blocks(self) -> tuple[Block, ...]:
        return *self.shared.blocks, RandomEffects("white", self.effect_shape)

    @property
    def shared_size(self) -> int:
        return self.shared.size

    @property
    def limits(self) -> np.ndarray:
        return self.shared.limits

    @property
    def profiled(self) -> tuple[int, ...]:
        return ()

    def split(self, theta: Array) -> tuple[Array, Array]:
        """The shared parameters, and the groups' standard normal effects."""
        return theta[: self.shared_size], theta[self.shared_size :].reshape(self.effect_shape)

    def join(self, shared: Array, white: Array) -> Array:
        return jnp.concatenate([shared, white.ravel()])

    def h(self, shared: Array, white: Array, data: Arrays) -> Array:
        """The joint log density of each group's data and effects."""
        return self.conditional(shared, self.loading(shared) @ white, data) + jnp.sum(normal_log_pdf(white), axis=0)

    def log_likelihood(self, theta: Array, data: Arrays) -> Array:
        shared, white = self.split(theta)
        return self.conditional(shared, self.loading(shared) @ white, data)

    def log_shared_prior(self, shared: Array, prior: Prior) -> Array:
        """The normalised log prior density of the shared parameters, Jacobians included."""
        laws = {name: law for name, law in prior.laws.items() if name != "white"}
        return self.shared.log_prior(shared, prior._replace(laws=laws))

    def log_shared_penalty(self, shared: Array, problem: Problem) -> Array | float:
        """What an estimator adds to the likelihood: the prior, or else a unit curvature for any padding."""
        if problem.prior is not None:
            return self.log_shared_prior(shared, problem.prior)
        mask = self.shared.mask(problem.data)
        return 0.0 if mask is None else -jnp.sum(jnp.where(mask, 0, shared**2)) / 2

    def named(self, shared: Array, scaling: Arrays) -> Array:
        """The shared parameters in the user's units."""
        return self.shared.parameters(shared, scaling)

    def parameters(self, theta: Array, scaling: Arrays) -> Array:
        shared, white = self.split(theta)
        return self.join(self.named(shared, scaling), self._user_loading(shared, scaling) @ white)

    def estimated(self, shared: Array, centre: Array, scale: Array, scaling: Arrays) -> Array:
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

    def _user_loading(self, shared: Array, scaling: Arrays) -> Array:
        return self.units(shared, scaling)[:, None] * self.loading(shared)
