"""The treatment equation's link: the law of the noise in its latent index."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jaxcausal_kernels.special import log_ndtr, ndtri_exp
from jaxcausal_kernels.special.logistic import log_logistic_normal


class Link(NamedTuple):
    sd: float
    width: float  # the cdf is close to Phi(x / width)
    log_cdf: Callable[[Array], Array]
    log_blurred: Callable[[Array, Array], Array]  # log E[cdf(x + sqrt(variance) z)]
    normal_score: Callable[[Array], Array]  # the normal quantile of cdf(x)
    draw: Callable[..., Array]

    def stretch(self, spread: Array) -> Array:
        """The factor from marginal to conditional coefficients, where the random effect adds an sd of `spread`.

        It is exact for the probit, and Zeger, Liang and Albert's approximation for the logit.
        """
        return jnp.sqrt(1 + (spread / self.width) ** 2)


# A stored program knows its link by the names of these functions, so none is a lambda or JAX's own.
def _log_blurred_probit(x: Array, variance: Array) -> Array:
    return log_ndtr(x * jax.lax.rsqrt(1 + variance))


def _probit_score(x: Array) -> Array:
    return x


def _draw_probit(key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    return jax.random.normal(key, shape, dtype)


def _draw_logistic(key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    return jax.random.logistic(key, shape, dtype)


def _log_logistic(x: Array) -> Array:
    return jax.nn.log_sigmoid(x)


def _logistic_score(x: Array) -> Array:
    sign = jnp.where(x > 0, -1, 1)
    return sign * ndtri_exp(jax.nn.log_sigmoid(sign * x))


PROBIT = Link(
    sd=1.0,
    width=1.0,
    log_cdf=log_ndtr,
    log_blurred=_log_blurred_probit,
    normal_score=_probit_score,
    draw=_draw_probit,
)
LOGIT = Link(
    sd=math.pi / math.sqrt(3),
    width=15 * math.pi / (16 * math.sqrt(3)),
    log_cdf=_log_logistic,
    log_blurred=log_logistic_normal,
    normal_score=_logistic_score,
    draw=_draw_logistic,
)
