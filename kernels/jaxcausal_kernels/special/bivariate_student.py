"""Log probabilities of bivariate Student rectangles, as scale mixtures of normal ones.

With lambda ~ Gamma(nu / 2, rate nu / 2), the probability is the mean of the normal probability of the region
scaled by sqrt(lambda). At a squared distance m from the origin that falls like exp(-lambda m / 2), which only
changes the gamma's rate to (nu + m) / 2. So one trapezoid rule in log lambda, shifted by log(1 + m / nu), serves
the centre and every tail.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcausal_kernels.special.bivariate import finite, is_empty, log_normal_interval, promote, squared_distance
from jaxcausal_kernels.special.elementary import log, log1p
from jaxcausal_kernels.special.normal import _cap

# These were tuned against the exact univariate cdf.
_NODES, _DEPTH, _EVEN, _BEND = 20, 16.0, 2.5, 5.0


@jax.jit
def log_t_interval(lower: ArrayLike | None, upper: ArrayLike, h: ArrayLike, rho: ArrayLike, nu: ArrayLike) -> Array:
    """Return log Pr(lower < X <= upper, Y <= h) for a standard bivariate t. It is differentiable in all five.

    Parameters
    ----------
    lower, upper
        The bounds of X, which may be infinite. A `lower` of None is -inf at half the cost.
    h
        The upper bound of Y.
    rho
        The correlation of X and Y, between -1 and 1.
    nu
        The degrees of freedom: one number, at least 1.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxcausal.kernels import log_t_interval
    >>> print(f"{jnp.exp(log_t_interval(None, 0.0, 0.0, 0.5, 4.0)):.4f}")
    0.3333
    """
    lower, upper, h, rho, nu = promote(lower, upper, h, rho, nu)
    half = nu / 2
    fixed = jax.lax.stop_gradient((lower, upper, h, rho, half))
    nodes, log_steps = _rule(fixed[-1])

    def log_weight(x: Array, log_step: Array) -> Array:
        return half * (x - jnp.expm1(x)) + log_step

    shift = log1p(squared_distance(*jax.tree.map(finite, fixed[:4])) / (2 * fixed[-1]))
    column = (-1,) + (1,) * shift.ndim
    x = nodes.reshape(column) - shift
    root = jnp.exp(x / 2)
    bounds = jax.tree.map(lambda bound: jnp.where(jnp.abs(bound) < _cap(h), root, 1) * bound, (lower, upper, h))
    empty = is_empty(lower, upper, h)
    terms = jnp.where(empty, 0, log_normal_interval(*bounds, rho)) + log_weight(x, log_steps.reshape(column))
    top = jax.lax.stop_gradient(jnp.max(terms, axis=0))
    total = top + log(jnp.sum(jnp.exp(terms - top), axis=0))
    return jnp.where(empty, -jnp.inf, total - jax.nn.logsumexp(log_weight(nodes, log_steps)))


def _rule(shape: Array) -> tuple[Array, Array]:
    """Nodes in log lambda, and the logs of their spacings, for a gamma law with mean 1.

    The nodes are even near the mode, and spread exponentially into the left tail, which is long for small shapes.
    """
    steps = np.linspace(0, 1, _NODES, dtype=shape.dtype)
    depth = _DEPTH / shape
    right = jnp.log1p(depth + jnp.sqrt(2 * depth))
    left = depth + jnp.sqrt(2 * depth) / (1 + jnp.sqrt(depth / 8))
    span = jnp.minimum(right + left, _EVEN * right)
    excess, decay = right + left - span, jnp.exp(-_BEND * steps)
    return right - span * (1 - steps) - excess * decay, jnp.log(span + _BEND * excess * decay)
