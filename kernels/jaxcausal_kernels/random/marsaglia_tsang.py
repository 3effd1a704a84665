"""Gamma draws by the rejection method of Marsaglia and Tsang (2000).

`jax.random.gamma` gives each element its own key and its own nested loops. Here one loop proposes for the
whole array at once, which is several times faster to run and to compile.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from jaxcausal_kernels.random.uniform import open_uniform
from jaxcausal_kernels.special import log, log1p, ndtri_exp

# A round rejects less than 5% of proposals, so an element outlasts the cap with probability below 1e-20.
_MAX_ROUNDS = 16


@partial(jax.jit, static_argnames=("shape", "dtype"))
def gamma(
    key: Array,
    shape_parameter: ArrayLike,
    shape: tuple[int, ...] | None = None,
    dtype: DTypeLike | None = None,
) -> Array:
    """Draw from the gamma law with unit rate, whose density is proportional to x^(alpha - 1) exp(-x).

    For alpha >= 1, with d = alpha - 1/3 and z ~ N(0, 1), propose d v, v = (1 + z / sqrt(9 d))^3, and accept
    if log u < z^2 / 2 + d (1 - v + log v). For alpha < 1, scale a draw at alpha + 1 by exp(-e / alpha) with e
    standard exponential. The margin by which the test was passed is such an e, independent of z.

    The draws are not differentiable. One that would underflow is raised to the smallest normal number, so
    that its logarithm and reciprocal stay finite.

    Parameters
    ----------
    key
        The random key.
    shape_parameter
        alpha. The draw is NaN unless 0 < alpha < inf.
    shape, dtype
        Those of the result. They default to those of alpha.

    Examples
    --------
    >>> import jax
    >>> from jaxcausal.kernels import gamma
    >>> print(f"{gamma(jax.random.key(0), 3.0, (100_000,)).mean():.1f}")
    3.0
    """
    alpha = jnp.asarray(shape_parameter, jnp.result_type(shape_parameter, float) if dtype is None else dtype)
    shape = alpha.shape if shape is None else shape
    valid = jnp.broadcast_to((alpha > 0) & (alpha < jnp.inf), shape)
    d = jnp.where(alpha < 1, alpha + 1, alpha) - 1 / 3
    spread = jax.lax.rsqrt(9 * d)

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        rounds, _, margin = state
        return (rounds < _MAX_ROUNDS) & jnp.any(valid & ~(margin > 0))

    def propose(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rounds, kept, margin = state
        log_u = log(open_uniform(jax.random.fold_in(key, rounds), (2, *shape), alpha.dtype))
        z = ndtri_exp(log_u[0])
        y = spread * z
        # 1 - v + log v, expanded in y so that it keeps its precision when d is large. It is NaN if v < 0.
        log_ratio = z * z / 2 + d * (3 * (log1p(y) - y) - y * y * (3 + y))
        done = margin > 0
        return rounds + 1, jnp.where(done, kept, y), jnp.where(done, margin, log_ratio - log_u[1])

    zeros = jnp.zeros(shape, alpha.dtype)
    _, y, margin = jax.lax.while_loop(unfinished, propose, (jnp.int32(0), zeros, zeros))
    draw = d * (1 + y) ** 3 * jnp.where(alpha < 1, jnp.exp(-margin / alpha), 1)
    return jnp.where(valid & (margin > 0), jnp.maximum(draw, jnp.finfo(alpha.dtype).tiny), jnp.nan)
