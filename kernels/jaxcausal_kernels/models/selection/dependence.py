"""The joint law of the selection error u and each arm's standardised outcome error e."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.block import Block
from jaxcausal_kernels.core.scalars import Correlation, DegreesOfFreedom, Scalars
from jaxcausal_kernels.models.errors import Errors
from jaxcausal_kernels.models.selection.observations import Absent, Count, Either, Interval, Observation, Point, Side
from jaxcausal_kernels.random import gamma
from jaxcausal_kernels.special.bivariate import log_normal_interval
from jaxcausal_kernels.special.bivariate_student import log_t_interval
from jaxcausal_kernels.special.poisson import log_poisson_probit

RHO = Correlation("rho", ("rho0", "rho1"))


def log_interval(lower: Array | None, upper: Array, h: Array, rho: Array, nu: Array | None) -> Array:
    """Return log Pr(lower < X <= upper, Y <= h), for Student errors or, where `nu` is None, normal ones."""
    return log_normal_interval(lower, upper, h, rho) if nu is None else log_t_interval(lower, upper, h, rho, nu)


class Dependence(ABC):
    """It scores each kind of observation. In every method, `at` holds the coordinates of its blocks."""

    @property
    @abstractmethod
    def blocks(self) -> tuple[Block, ...]:
        """Its parameters. The first measures the selection. It is named "rho", or "tau" in a copula."""

    @abstractmethod
    def log_given(self, at: Arrays, side: Side, point: Point) -> Array:
        """Return the log of the outcome's density times the probability of the side given e."""

    def log_box(self, at: Arrays, side: Side, interval: Interval) -> Array:
        """Return the log probability of the rectangle that the side and the interval make."""
        raise NotImplementedError(f"{type(self).__name__} serves continuous outcomes only.")

    def log_count(self, at: Arrays, side: Side, count: Count) -> Array:
        """Return the log probability of the count and the side, which integrates `log_given` over e."""
        raise NotImplementedError(f"{type(self).__name__} serves no counts.")

    @abstractmethod
    def log_margin(self, at: Arrays, side: Side) -> Array:
        """Return the log probability of the side alone."""

    @abstractmethod
    def draw(self, key: Array, values: Arrays, count: int, partial: float | Array) -> tuple[Array, Array]:
        """Draw u, and both arms' e as (2, count). `partial` is their correlation given u, which no data identify."""

    def starts(self, nodes: Array, data: Arrays) -> tuple[Array, Arrays]:
        """Return each start's rough correlations (starts, 2) and its blocks' values, for the profiled `nodes`."""
        rho = jax.vmap(lambda node: self.blocks[0].constrain(data.replace(rho=node)))(nodes)
        return rho, Arrays(rho=rho, nu=jnp.full(len(nodes), DegreesOfFreedom.usual, nodes.dtype))

    def score(self, at: Arrays, side: Side, observation: Observation) -> Array:
        """Return each row's log likelihood."""
        if isinstance(observation, Point):
            return self.log_given(at, side, observation)
        if isinstance(observation, Count):
            return self.log_count(at, side, observation)
        if isinstance(observation, Either):
            exact, point, interval = observation
            return jnp.where(exact, self.log_given(at, side, point), self.log_box(at, side, interval))
        if isinstance(observation, Interval):
            return self.log_box(at, side, observation)
        return self.log_margin(at, side)

    def score_selected(self, at: Arrays, side: Side, observation: Observation) -> Array:
        """Return `score`, where the observation is `Absent` in the untreated rows."""
        return jnp.where(side.treated > 0, self.score(at, side, observation), self.score(at, side, Absent()))

    def mean_given(self, values: Arrays, side: Side) -> Array:
        """Return each row's E[e | side], from the values of the blocks."""
        raise NotImplementedError(f"{type(self).__name__} gives no conditional mean.")

    def at(self, values: Arrays) -> Arrays:
        """Return the `at` of these values. What can be held is held, since its value may have no coordinate."""
        flat = {block: jnp.ravel(values[block.name]) for block in self.blocks if isinstance(block, Scalars)}
        held = {name: value for block, value in flat.items() for name in block.known}
        return Arrays({block.name: block.inverse(value) for block, value in flat.items()} | held)


@dataclass(frozen=True)
class Elliptical(Dependence):
    """The bivariate t law with correlation rho_d in arm d, or the bivariate normal if there is no `nu`."""

    rho: Correlation = RHO
    nu: DegreesOfFreedom | None = None

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (self.rho,) if self.nu is None else (self.rho, self.nu)

    def errors(self, at: Arrays) -> Errors:
        """Return the marginal law of each error."""
        return Errors(None if self.nu is None else self.nu.constrain(at))

    def log_given(self, at: Arrays, side: Side, point: Point) -> Array:
        slope, errors = self.rho.slope(at), self.errors(at)
        margin = side.signed(jnp.sqrt(1 + slope**2)) * side.predictor + side.signed(slope) * point.e
        return errors.log_pdf(point.e) + point.log_jacobian + errors.log_cdf_given(margin, point.e)

    def log_box(self, at: Arrays, side: Side, interval: Interval) -> Array:
        h, rho = jnp.where(side.treated > 0, side.predictor, -side.predictor), side.signed(-self.rho.constrain(at))
        return log_interval(interval.low, interval.high, h, interval.sign * rho, self.errors(at).nu)

    def log_count(self, at: Arrays, side: Side, count: Count) -> Array:
        if self.nu is not None:
            return super().log_count(at, side, count)
        slope = self.rho.slope(at)
        margin = side.signed(jnp.sqrt(1 + slope**2)) * side.predictor, side.signed(slope)
        return count.log_saturated + log_poisson_probit(count.y, count.mean, count.sigma, *margin)

    def log_margin(self, at: Arrays, side: Side) -> Array:
        return self.errors(at).log_cdf((2 * side.treated - 1) * side.predictor)

    def score_selected(self, at: Arrays, side: Side, observation: Observation) -> Array:
        if self.nu is not None or not isinstance(observation, Point):
            return super().score_selected(at, side, observation)
        # One normal cdf serves both kinds of row.
        slope, errors, (e, log_jacobian) = self.rho.slope(at)[-1], Errors(), observation
        margin = jnp.where(side.treated > 0, jnp.sqrt(1 + slope**2) * side.predictor + slope * e, -side.predictor)
        return side.treated * (errors.log_pdf(e) + log_jacobian) + errors.log_cdf(margin)

    def mean_given(self, values: Arrays, side: Side) -> Array:
        sign = 2 * side.treated - 1
        return side.signed(values.rho) * Errors(values.get("nu")).tail_mean(sign * side.predictor)

    def keys(self, key: Array) -> tuple[Array, Array]:
        """Return the keys of the normal draws and of the mixing ones. Stored studies need these never to change."""
        normal_key, mixing_key = jax.random.split(key)
        return normal_key, mixing_key

    def draw(self, key: Array, values: Arrays, count: int, partial: float | Array) -> tuple[Array, Array]:
        normal_key, mixing_key = self.keys(key)
        rho = values.rho.reshape(len(values.rho), -1)
        noise = jax.random.normal(normal_key, (3, count), rho.dtype)
        if self.nu is not None:
            noise *= jax.lax.rsqrt(gamma(mixing_key, values.nu / 2, (count,), rho.dtype) / (values.nu / 2))
        u, own0, own1 = noise
        return u, rho * u + jnp.sqrt(1 - rho**2) * jnp.stack([own0, partial * own0 + (1 - partial**2) ** 0.5 * own1])
