"""Estimates of a log marginal likelihood. Each is a sum of logs of Monte Carlo means, which gives its error.

A weight is likelihood times prior over a proposal's density. `proposed` holds the log weights of draws from
the proposal and `posterior` those of draws from the posterior, both as (chains, draws).
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.protocol import Model
from jaxcausal_kernels.mcmc.diagnostics import diagnose
from jaxcausal_kernels.mcmc.driver import Job

BRIDGE_STEPS = 50


class LogMean(NamedTuple):
    """An estimate on the log scale, and its Monte Carlo variance."""

    value: Array
    variance: Array

    def plus(self, other: "LogMean") -> "LogMean":
        """The sum of independent estimates."""
        return LogMean(self.value + other.value, self.variance + other.variance)


Fitted = TypeVar("Fitted", bound=Model)
Ordinate = Callable[[Fitted, Job, Array, Array], LogMean]
"""From the model, a problem, posterior draws (chains, draws, size) and a theta: the log posterior density there."""


def log_means(*terms: tuple[int, Array], serial: bool = True) -> LogMean:
    """The sum of sign * log mean exp(values), over (sign, values) pairs that come from the same draws.

    The variance is the delta method's. It allows for autocorrelation unless `serial` is false.
    """
    value, series = jnp.zeros((), terms[0][1].dtype), jnp.zeros_like(terms[0][1])
    for sign, values in terms:
        log_mean = jax.nn.logsumexp(values, b=1 / values.size)
        value, series = value + sign * log_mean, series + sign * jnp.exp(values - log_mean)
    variance = jnp.var(series) / series.size
    return LogMean(value, jnp.fmax(variance, diagnose(series[..., None]).mcse[0] ** 2) if serial else variance)


def importance(proposed: Array) -> LogMean:
    """The mean weight."""
    return log_means((1, proposed), serial=False)


def unreached(proposed: Array, posterior: Array) -> Array:
    """The posterior's mass where the weights exceed all that were drawn. The mean weight is too low by as much."""
    return jnp.mean(posterior > jnp.max(proposed), dtype=proposed.dtype)


def audited_importance(proposed: Array, posterior: Array) -> LogMean:
    """The mean weight, with the mass that it never saw counted as a further error."""
    value, variance = importance(proposed)
    return LogMean(value, variance + jnp.log1p(-unreached(proposed, posterior)) ** 2)


def bridge(proposed: Array, posterior: Array) -> LogMean:
    """Meng and Wong's (1996) optimal bridge. Its terms are bounded, so no tail of the weights can upset it."""
    odds = jnp.log(proposed.size / posterior.size)

    def terms(guess: Array) -> tuple[Array, Array]:
        return proposed - jnp.logaddexp(proposed, guess + odds), -jnp.logaddexp(posterior, guess + odds)

    def improve(_: int, guess: Array) -> Array:
        above, below = terms(guess)
        return jax.nn.logsumexp(above) - jax.nn.logsumexp(below) - odds

    above, below = terms(jax.lax.fori_loop(0, BRIDGE_STEPS, improve, jnp.mean(posterior)))
    return importance(above).plus(log_means((-1, below)))


def chib_jeliazkov(proposed: Array, posterior: Array) -> LogMean:
    """Chib and Jeliazkov's (2001) estimate with theta as one block, moved by independent proposals.

    At a point of weight w*, the ordinate is q(theta*) E_posterior min(1, w* / w) / E_q min(1, w / w*). The
    identity holds at any point, and is most precise at one of typical weight.
    """
    pivot = jnp.mean(posterior)
    return importance(jnp.minimum(proposed, pivot)).plus(log_means((-1, jnp.minimum(pivot - posterior, 0))))
