"""Convergence diagnostics of Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.special import ndtri


class Diagnostics(NamedTuple):
    r_hat: Array
    ess_bulk: Array
    ess_tail: Array
    mcse: Array
    inefficiency: Array


def diagnose(draws: Array) -> Diagnostics:
    """Diagnose draws of shape (chains, draws, quantities)."""
    return jax.vmap(_diagnose_one, in_axes=2)(draws)


def _diagnose_one(draws: Array) -> Diagnostics:
    half = draws.shape[1] // 2
    split = jnp.concatenate([draws[:, :half], draws[:, -half:]])
    scores = _scores(split)
    r_hat = jnp.fmax(_r_hat(scores), _r_hat(_scores(jnp.abs(split - jnp.median(split)))))
    low, high = jnp.quantile(draws, jnp.array([0.05, 0.95]))
    series = jnp.stack([scores, split, split <= low, split <= high])
    bulk, mean, low, high = jax.vmap(_ess)(series)
    valid = jnp.isfinite(draws).all() & (draws.max() > draws.min())
    values = r_hat, bulk, jnp.fmin(low, high), draws.std(ddof=1) / jnp.sqrt(mean), draws.size / mean
    return Diagnostics(*(jnp.where(valid, value, jnp.nan) for value in values))


def _scores(x: Array) -> Array:
    ordered = jnp.sort(x.ravel())
    rank = (jnp.searchsorted(ordered, x) + jnp.searchsorted(ordered, x, side="right") + 1) / 2
    return ndtri((rank.astype(x.dtype) - 0.375) / (x.size + 0.25))


def _r_hat(x: Array) -> Array:
    return jnp.sqrt(x.mean(1).var(ddof=1) / x.var(1, ddof=1).mean() + 1 - 1 / x.shape[1])


def _ess(x: Array) -> Array:
    n = x.shape[1]
    power = jnp.abs(jnp.fft.rfft(x - x.mean(1, keepdims=True), 2 * n)) ** 2
    covariance = jnp.fft.irfft(power.mean(0))[:n] / n
    rho = 1 - (covariance[0] * n / (n - 1) - covariance) / (covariance[0] + x.mean(1).var(ddof=1))
    count = max((n - 1) // 2, 1)
    even, odd = rho.at[0].set(1)[: 2 * count].reshape(count, 2).T
    pairs, index = even + odd, jnp.arange(count)
    last = jnp.min(jnp.where(pairs > 0, count - 1, index))
    rest = jnp.where(pairs[last] >= 0, even[last], jnp.maximum(even[last], 0))
    tau = 2 * jnp.sum(jnp.where(index < last, jax.lax.cummin(pairs), 0)) + rest - 1
    return x.size / jnp.maximum(tau, 1 / math.log10(x.size))
