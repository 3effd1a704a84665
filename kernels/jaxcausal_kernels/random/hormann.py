"""Poisson draws, by inversion at small rates and by Hörmann's (1993) transformed rejection at the others.

`jax.random.poisson` refuses our keys, and works in float32, which distorts the law at large rates.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxcausal_kernels.random.uniform import open_uniform

_LEAST_REJECTED = 10
# A round rejects at most a quarter of proposals, and under that rate no count comes near this one.
_MAX_ROUNDS = 64


def poisson(key: Array, rate: Array) -> Array:
    """Draw a count at each rate, as a float. It is NaN unless the rate is finite."""
    small, uniform = rate < _LEAST_REJECTED, open_uniform(jax.random.fold_in(key, _MAX_ROUNDS), rate.shape, rate.dtype)

    def pass_one(count: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        drawn, left, mass = state
        return drawn + (left > mass), left - mass, mass * rate / (count + 1)

    inverted = jax.lax.fori_loop(0, _MAX_ROUNDS, pass_one, (jnp.zeros_like(rate), uniform, jnp.exp(-rate)))[0]
    b = 0.931 + 2.53 * jnp.sqrt(rate)
    a, area = 0.02483 * b - 0.059, 1.1239 + 1.1328 / (b - 3.4)

    def unfinished(state: tuple[Array, Array]) -> Array:
        return (state[0] < _MAX_ROUNDS) & jnp.any(jnp.isnan(state[1]) & jnp.isfinite(rate))

    def propose(state: tuple[Array, Array]) -> tuple[Array, Array]:
        rounds, drawn = state
        u, v = open_uniform(jax.random.fold_in(key, rounds), (2, *rate.shape), rate.dtype)
        margin = jnp.minimum(u, 1 - u)
        count = jnp.floor((2 * a / margin + b) * (u - 0.5) + rate + 0.43)
        accepted = jnp.log(v * area / (a / margin**2 + b)) <= count * jnp.log(rate) - rate - gammaln(count + 1)
        return rounds + 1, jnp.where(jnp.isnan(drawn) & accepted & (count >= 0), count, drawn)

    return jax.lax.while_loop(unfinished, propose, (jnp.int32(0), jnp.where(small, inverted, jnp.nan)))[1]
