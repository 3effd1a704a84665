"""The censored outcome: y is x'beta_d + sigma_d e, or the limit that this passes.

The rows hold `limits`, as (rows, 2), in which an absent limit is infinite. With c = (limit - mean) / sigma, a floor
adds sigma E[(c - e)+] to the latent mean, and a ceiling takes away the like.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays, Rows
from jaxcausal_kernels.core.batching import FILLED_BLOCK, sum_over_blocks
from jaxcausal_kernels.core.protocol import Expansion, Problem
from jaxcausal_kernels.design.scaling import average, moments
from jaxcausal_kernels.models.selection.continuous.outcome import Continuous
from jaxcausal_kernels.models.selection.limited.model import Limited
from jaxcausal_kernels.models.selection.observations import Either, Interval, Point, Side
from jaxcausal_kernels.models.selection.outcome import Starter
from jaxcausal_kernels.special import inverse_mills, log_ndtr, ndtri, normal_log_pdf
from jaxcausal_kernels.special.bivariate import log_normal_interval
from jaxcausal_kernels.special.normal import _PEAK, _scaled_tail


@dataclass(frozen=True)
class Censored(Continuous):
    """In the data, `beyond` is -1 for a row at the lower limit, 1 for one at the upper, and otherwise 0.

    Data without it have no censored row.
    """

    light = False

    def observe(self, at: Arrays, data: Arrays, side: Side, indices: Sequence[Array]) -> Point | Either:  # type: ignore[override]
        point = super().observe(at, data, side, indices)
        if "beyond" not in data:
            return point
        return Either(data.beyond == 0, point, Interval(None, -data.beyond * point.e, -data.beyond))

    def starter(self, data: Arrays, index: Array) -> Starter:
        """Put each censored value at the mean of a standard normal tail."""
        filled = jnp.where(data.beyond == 0, data.y, data.beyond * inverse_mills(-data.beyond * data.y))
        return super().starter(data.replace(y=filled), index)


def _beyond(rows: Rows) -> Array:
    y, (lower, upper) = rows["y"], rows["limits"].T
    return (y >= upper).astype(y.dtype) - (y <= lower)


def _excess(c: Array) -> Array:
    """Return E[(c + e)+]."""
    return jnp.maximum(c, 0) + jnp.exp(-c * c / 2) * (_PEAK - jnp.abs(c) * _scaled_tail(c))


def _excess_above(c: Array, rho: Array, index: Array) -> Array:
    """Return E[(c + e)+ | u > -index] (Rosenbaum 1961)."""
    log_side, root = log_ndtr(index), jax.lax.rsqrt(1 - rho**2)
    inside = c * jnp.exp(log_normal_interval(None, c, index, rho) - log_side)
    edge = jnp.exp(normal_log_pdf(c) + log_ndtr((index - rho * c) * root) - log_side)
    return inside + edge + rho * inverse_mills(index) * jnp.exp(log_ndtr((c - rho * index) * root))


def _shift(latent: Array, sigma: Array, rows: Rows, excess: Callable[[Array, Array], Array]) -> Array:
    """Return what the limits add to a mean. `excess` takes c, and the sign of e. An absent limit costs nothing."""

    def add(total: Array, each: tuple[Array, Array]) -> tuple[Array, None]:
        sign, limit = each
        present = jnp.isfinite(limit)

        def shifted() -> Array:
            c = sign * (latent - jnp.where(present, limit, 0)) / sigma
            return total - sign * sigma * present * excess(c, sign)

        return jax.lax.cond(jnp.any(present), shifted, lambda: total), None

    return jax.lax.scan(add, jnp.zeros_like(latent), (jnp.array([-1, 1], latent.dtype), rows["limits"].T))[0]


@dataclass(frozen=True)
class CensoredSelection(Limited):
    """The switching Tobit model."""

    def scaling(self, rows: Rows) -> Arrays:
        """Standardise the latent outcome, taking it to be normal. Censoring can shrink the sd of y without bound."""
        y, weight = rows["y"], rows["weight"]
        shares = jnp.clip(average(_beyond(rows)[:, None] == jnp.array([-1, 1]), weight), 1e-12, 1 - 1e-6)
        tails, sign = ndtri(shares), jnp.array([1, -1])
        # These are the mean and the variance of a standard normal variable that is censored as often.
        excess = _excess(tails)
        centre = sign @ excess
        variance = jnp.maximum(1 + jnp.sum(tails * excess - shares) - centre**2, 1e-6)
        mean, sd = moments(y, weight)
        return super().scaling(rows | {"y": mean + (y - mean - sd * centre) / jnp.sqrt(variance)})

    def standardise(self, rows: Rows, scaling: Arrays) -> Arrays:
        data = super().standardise(rows, scaling).replace(beyond=_beyond(rows))
        if data.weight.size <= 2 * FILLED_BLOCK:
            return data
        kinds, room = (
            jnp.stack([data.beyond == 0, data.beyond != 0]),
            -(-data.weight.size // FILLED_BLOCK) * FILLED_BLOCK,
        )
        places = jax.vmap(lambda kind: jnp.flatnonzero(kind & (data.weight > 0), size=room, fill_value=-1))(kinds)
        return data.replace(places=places.astype(jnp.int32))

    def summed(self, function: Callable[[Any], Any], data: Arrays) -> Any:
        """Take the censored rows apart from the others, which cost far less. `places` lists each kind."""
        if "places" not in data:
            return super().summed(function, data)
        rows, shape = data.without("filled").without("places"), data.weight.shape

        def over(rows: Arrays, places: Array) -> Any:
            def part(block: Array) -> Any:
                # A block's spare places repeat its first row, with no weight.
                index = jnp.where(block < 0, block[0], block)
                taken = jax.tree.map(lambda leaf: leaf[..., index] if leaf.shape[-1:] == shape else leaf, rows)
                return function(taken.replace(weight=taken.weight * (block >= 0)))

            return sum_over_blocks(part, places, places.size, jnp.sum(places >= 0))

        return jax.tree.map(jnp.add, over(rows.without("beyond"), data.places[0]), over(rows, data.places[1]))

    def expand_density(self, theta: Array, problem: Problem, held: tuple[int, ...] = ()) -> Expansion:
        # A search makes too few expansions to repay compiling one for each kind of row.
        return super().expand_density(theta, problem._replace(data=problem.data.without("places")), held)

    def informative(self, data: Arrays) -> Array:
        return data.beyond == 0

    def seen(self, key: Array, latent: Array, rows: Rows) -> Array:
        return jnp.clip(latent, *rows["limits"].T)

    def mean(self, latent: Array, sigma: Array, rows: Rows) -> Array:
        return latent + _shift(latent, sigma, rows, lambda c, _: _excess(c))

    def mean_above(self, latent: Array, sigma: Array, rho: Array, index: Array, rows: Rows) -> Array:
        shift = _shift(latent, sigma, rows, lambda c, sign: _excess_above(c, sign * rho, index))
        return latent + rho * sigma * inverse_mills(index) + shift
