"""A mixture within the errors' law, whose components share the coefficients and differ in sigma_d and rho_d.

The selection error is standard normal in every component, and each outcome's error has the variance
sum_g weight_g sigma_dg^2 = 1.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.block import POSITIVE, Block, Labels, Law, Range
from jaxcausal_kernels.core.scalars import by_component
from jaxcausal_kernels.core.weights import Weights
from jaxcausal_kernels.models.mixture import labels
from jaxcausal_kernels.models.selection.dependence import Dependence, Elliptical
from jaxcausal_kernels.models.selection.model import Selection
from jaxcausal_kernels.models.selection.observations import Interval, Point, Side
from jaxcausal_kernels.priors.scalars import Normal
from jaxcausal_kernels.special.elementary import log_sum

SPREAD = Normal(0.0, 0.5)
"""The prior of each orthonormal contrast of an arm's log sigmas."""


@dataclass(frozen=True)
class RelativeScales(Block):
    """Each arm's sigma in each component. The coordinates, on which the prior is stated, contrast their logarithms."""

    weights: Weights
    common: bool = False  # whether one sigma in each component serves both arms

    span: ClassVar[Range] = POSITIVE

    @property
    def arms(self) -> int:
        return 1 if self.common else 2

    @property
    def size(self) -> int:
        return self.arms * self.weights.size

    @property
    def reported(self) -> int:
        return self.arms * self.weights.count

    @property
    def by_arm(self) -> np.ndarray:
        return np.resize(np.arange(self.reported), 2 * self.weights.count)

    @property
    def limits(self) -> np.ndarray:
        return np.full(self.size, 3.0)

    def relative(self, coordinates: Array) -> Array:
        """Return the sigmas up to a factor for each arm."""
        basis = scipy.linalg.helmert(self.weights.count).astype(coordinates.dtype)
        return jnp.exp(coordinates.reshape(self.arms, -1) @ basis)

    def constrain(self, at: Arrays) -> Array:
        sigma = self.relative(at[self.name])
        return sigma * jax.lax.rsqrt(sigma**2 @ self.weights.constrain(at))[:, None]

    def unconstrain(self, values: Arrays) -> Array:
        return jax.vmap(self.weights.of_logs)(jnp.log(values[self.name][: self.arms])).ravel()

    def relabelled(self, swap: np.ndarray) -> np.ndarray:
        return np.kron(np.eye(self.arms), self.weights.relabelled(swap))

    def read(self, reported: Array) -> Array:
        return reported[self.by_arm].reshape(2, -1)

    def names(self, labels: Labels) -> list[str]:
        return by_component([self.name] if self.common else [f"{self.name}0", f"{self.name}1"], self.weights.count)

    def law(self, given: Mapping[int, Any]) -> Law:
        return NormalContrasts(self)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NormalContrasts(Law):
    block: RelativeScales = field(metadata={"static": True})

    def log_prob(self, values: Arrays) -> Array:
        return jnp.sum(SPREAD.log_prob(self.block.unconstrain(values)))

    def draw(self, keys: Mapping[str, Array]) -> dict[str, Array]:
        contrasts = jax.vmap(SPREAD.draw)(jax.random.split(keys[self.block.name], self.block.size))
        return {self.block.name: self.block.relative(contrasts)}


@dataclass(frozen=True)
class ScaleMixture(Dependence):
    """A mixture of `count` copies of a normal dependence."""

    single: Elliptical
    count: int

    @property
    def each(self) -> Elliptical:
        """The dependence with a correlation for each component. It scores all of them at once, on a leading axis."""
        return dataclasses.replace(self.single, rho=dataclasses.replace(self.single.rho, components=self.count))

    @property
    def weights(self) -> Weights:
        return Weights("weights", self.count, orthonormal=True, limit=5.0)

    @property
    def sigma(self) -> RelativeScales:
        return RelativeScales("sigma", self.weights, self.single.rho.common)

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.each.rho, self.sigma, self.weights

    def log_terms(self, at: Arrays, side: Side, interval: Interval) -> Array:
        """Return the log probability of each component together with each row, as (components, rows)."""
        inverse = side.own(1 / self.sigma.constrain(at))

        def scaled(bound: Array) -> Array:
            # Scaling an infinite bound would give it a derivative of NaN.
            return jnp.where(jnp.isinf(bound), bound, jnp.where(jnp.isinf(bound), 0, bound) * inverse)

        within = Interval(None if interval.low is None else scaled(interval.low), scaled(interval.high), interval.sign)
        return self.each.log_box(at, side, within) + self.weights.log_weights(at)[:, None]

    def log_box(self, at: Arrays, side: Side, interval: Interval) -> Array:
        return log_sum(self.log_terms(at, side, interval))

    def log_given(self, at: Arrays, side: Side, point: Point) -> Array:
        sigma = self.sigma.constrain(at)
        within = Point(point.e * side.own(1 / sigma), side.own(self.weights.log_weights(at) - jnp.log(sigma)))
        return log_sum(self.each.log_given(at, side, within)) + point.log_jacobian

    def log_margin(self, at: Arrays, side: Side) -> Array:
        return self.single.log_margin(at, side)

    def draw(self, key: Array, values: Arrays, count: int, partial: float | Array) -> tuple[Array, Array]:
        label = jax.random.choice(self.single.keys(key)[1], self.count, (count,), p=values.weights)
        u, errors = self.single.draw(key, values.replace(rho=values.rho[:, label]), count, partial)
        return u, values.sigma[:, label] * errors

    def starts(self, nodes: Array, data: Arrays) -> tuple[Array, Arrays]:
        """Start around five pairs of correlations, with the components apart in each of four ways."""
        centres = np.repeat([[0, 0], [0.6, 0.6], [0.6, -0.6], [-0.6, 0.6], [-0.6, -0.6]], 4, axis=0)
        if self.single.rho.fixed is not None:
            centres = np.tile(self.single.rho.fixed, (4, 1))
        # Each row holds the directions in which rho_0, rho_1, sigma_0 and sigma_1 rise from one component to the next.
        ways = np.resize([[1, 1, 0, 0], [1, -1, 0, 0], [0, 0, 1, 1], [0, 0, 1, -1]], (len(centres), 4))
        steps = (ways[..., None] + 0.1) * np.linspace(-0.4, 0.4, self.count)
        rho, weights = np.tanh(np.arctanh(centres)[..., None] + steps[:, :2]), np.ones((len(centres), self.count))
        values = Arrays(rho=rho, sigma=np.exp(steps[:, 2:]), weights=weights / self.count)
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, nodes.dtype), (centres, values))


@dataclass(frozen=True)
class MixedSelection(Selection):
    """A selection model whose dependence is a `ScaleMixture`, so that its components can be relabelled."""

    dependence: ScaleMixture

    @property
    def profiled(self) -> tuple[int, ...]:
        """None: even with only two correlations, the rest have several modes given them."""
        return ()

    @property
    def relabellings(self) -> np.ndarray:
        return labels.relabellings(self.blocks, self.dependence.count)

    def monitored(self, parameters: Array) -> Array:
        """Return the common parameters, the means over the components, and the chance that two rows share one."""
        values, common = self.read(parameters), self.reported - sum(b.reported for b in self.dependence.blocks)
        parts = jnp.vstack([values.sigma, values.weights] + [values.rho] * self.free_rho)
        return jnp.concatenate([parameters[:common], parts @ values.weights])

    def aligned(self, theta: Array) -> Array:
        flat = theta.reshape(-1, self.size)
        common = self.size - sum(block.size for block in self.dependence.blocks)

        def errors(rest: Array) -> Arrays:
            blocks = self.dependence.blocks
            parts = jnp.split(rest, np.cumsum([block.size for block in blocks])[:-1])
            at = Arrays({block.name: part for block, part in zip(blocks, parts, strict=True)})
            return Arrays({block.name: block.constrain(at) for block in blocks})

        def relabel(values: Arrays, order: Array) -> Array:
            values = jax.tree.map(lambda leaf: leaf[..., order], values)
            return jnp.concatenate([block.unconstrain(values) for block in self.dependence.blocks if block.size])

        values = jax.vmap(errors)(flat[:, common:])
        features = [jnp.log(values.sigma)] + [jnp.arctanh(values.rho)] * self.free_rho
        order = labels.align(jnp.concatenate(features, axis=1).mT, jnp.log(values.weights))
        return flat.at[:, common:].set(jax.vmap(relabel)(values, order)).reshape(theta.shape)
