"""The laws that proposals are built from, as transforms of uniform variates.

Each call of JAX's generator takes about as long to compile as a model's whole density. So a sampler
draws all its uniforms in one call, and proposals only transform them.

A `mask` is true for each coordinate that is not padding, or None if all are. Under the posterior the others are
standard normal and independent. A law gives them just that, so they cancel from every importance weight.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln
from jax.typing import DTypeLike

from jaxcausal_kernels.random.uniform import open_uniform
from jaxcausal_kernels.special import log, log1p, ndtri_exp

DEFENCE = 0.01
"""The least share of proposals from a t(4), which bounds the weights whatever the rest of a proposal misses."""
DEFENCE_DF = 4
WIDE = 0.25
"""The usual share from a normal whose radius is about one standard deviation larger."""
DF = 16

Mask = Array | None
Number = float | Array
"""Known when compiling, unless it depends on a mask."""


class Law(Protocol):
    """A normalised density that is positive everywhere, drawn from by transforming uniform variates."""

    @property
    def uniforms(self) -> int:
        """How many uniforms one point takes."""

    def place(self, uniform: Array) -> tuple[Array, Array]:
        """A point for each row of uniforms, and the log density there."""

    def log_prob(self, theta: Array) -> Array: ...


def draw(key: Array, law: Law, count: int, dtype: DTypeLike) -> tuple[Array, Array, Array]:
    """Points from a law, their log densities, and a spare uniform for the decision on each."""
    uniform = open_uniform(key, (count, law.uniforms + 1), dtype)
    return *law.place(uniform[:, 1:]), uniform[:, 0]


def log_volume(triangle: Array) -> Array:
    """log |det| of a triangular matrix."""
    return jnp.sum(log(jnp.abs(jnp.diagonal(triangle))))


def inverse_root(root: Array) -> Array:
    """The upper triangular square root of the covariance whose precision has this Cholesky factor."""
    return solve_triangular(root, jnp.eye(len(root), dtype=root.dtype), lower=True).T


def real_size(mask: Mask, like: Array) -> Number:
    """How many coordinates along the last axis of `like` are not padding."""
    return like.shape[-1] if mask is None else jnp.sum(mask, dtype=like.dtype)


def real_part(mask: Mask, vectors: Array) -> Array:
    """Vectors along the last axis, with 0 at the masked coordinates."""
    return vectors if mask is None else jnp.where(mask, vectors, 0)


def real_block(mask: Mask, matrices: Array) -> Array:
    """Covariances, precisions or their roots, with the identity's rows and columns at the masked coordinates."""
    if mask is None:
        return matrices
    return jnp.where(mask[:, None] & mask, matrices, jnp.eye(mask.size, dtype=matrices.dtype))


def stretched(mask: Mask, factor: Array, white: Array) -> Array:
    """Each vector along the last axis times its factor, which spares the masked coordinates."""
    return white * (factor[..., None] if mask is None else jnp.where(mask, factor[..., None], 1))


def spherical_log_prob(radial: Callable[[Array, Number], Array], mask: Mask, white: Array, axis: int = -1) -> Array:
    """The log density of vectors along `axis`. `radial` takes the squared norm and the number of the real entries."""
    if mask is None:
        return radial(jnp.sum(white**2, axis=axis), white.shape[axis])
    squares, size = jnp.moveaxis(white**2, axis, -1), real_size(mask, white)
    padding = jnp.sum(real_part(~mask, squares), axis=-1) + (mask.size - size) * math.log(2 * math.pi)
    return radial(jnp.sum(real_part(mask, squares), axis=-1), size) - padding / 2


def _log(x: Number) -> Number:
    return jnp.log(x) if isinstance(x, Array) else math.log(x)


def student_log_prob(squared_norm: Array, dimension: Number, df: int) -> Array:
    """The log density of the standard multivariate t."""
    half = (df + dimension) / 2
    constant = gammaln(half) if isinstance(half, Array) else math.lgamma(half)
    constant -= math.lgamma(df / 2) + dimension / 2 * math.log(df * math.pi)
    return constant - half * log1p(squared_norm / df)


def student_scale(uniform: Array) -> Array:
    """The factor that turns a normal vector into a t, from df / 2 uniforms along the last axis."""
    return jnp.sqrt(-uniform.shape[-1] / log(jnp.prod(uniform, axis=-1)))


def normal(uniform: Array) -> Array:
    return ndtri_exp(log(uniform))


def lean(z: Array, third: Array) -> Array:
    """z + third z^2 / 6 near 0. Its tails are straight, so it is monotone while |third| < 1."""
    return z + third * (jnp.sqrt(9 + z**2) - 3)


def lean_slope(z: Array, third: Array) -> Array:
    return 1 + third * z * jax.lax.rsqrt(9 + z**2)


def straighten(y: Array, third: Array) -> Array:
    """The inverse of `lean`."""
    t, rest = y + 3 * third, 1 - third**2
    return (t - third * jnp.sqrt(t**2 + 9 * rest)) / rest


class Student(NamedTuple):
    """A multivariate t with 16 degrees of freedom."""

    centre: Array
    root: Array  # Cholesky factor of the inverse scale matrix
    mask: Mask = None

    @property
    def uniforms(self) -> int:
        return self.centre.size + DF // 2

    def place(self, uniform: Array) -> tuple[Array, Array]:
        white = stretched(self.mask, student_scale(uniform[:, : DF // 2]), normal(uniform[:, DF // 2 :]))
        theta = self.centre + solve_triangular(self.root, white.T, lower=True, trans="T").T
        return theta, jax.vmap(self.log_prob)(theta)

    def log_prob(self, theta: Array) -> Array:
        white = (theta - self.centre) @ self.root
        return spherical_log_prob(functools.partial(student_log_prob, df=DF), self.mask, white) + log_volume(self.root)


def _wide_variance(dimension: Number) -> Number:
    return 1 + (2 / dimension) ** 0.5


def _defence(wide: Number) -> Number:
    return jnp.maximum(DEFENCE, 0.08 * wide) if isinstance(wide, Array) else max(DEFENCE, 0.08 * wide)


def defensive_uniforms(dimension: int) -> int:
    """How many uniforms `defensive` needs for one vector."""
    return dimension + 3


def defensive(uniform: Array, wide: Number = WIDE, mask: Mask = None) -> Array:
    """Hesterberg's (1995) defensive mixture, along the last axis: mostly N(0, I), at times wider, and rarely t(4)."""
    part, tail, body = uniform[..., 0], uniform[..., 1:3], uniform[..., 3:]
    scale = jnp.where(part < _defence(wide) + wide, _wide_variance(real_size(mask, body)) ** 0.5, jnp.ones_like(part))
    return stretched(mask, jnp.where(part < _defence(wide), student_scale(tail), scale), normal(body))


def defensive_log_prob(squared_norm: Array, dimension: Number, wide: Number = WIDE) -> Array:
    """The log density of `defensive`'s vectors."""
    tail = _log(_defence(wide)) + student_log_prob(squared_norm, dimension, DEFENCE_DF)
    parts = [
        _log(share) - dimension / 2 * _log(2 * np.pi * variance) - squared_norm / (2 * variance)
        for share, variance in ((1 - _defence(wide) - wide, 1.0), (wide, _wide_variance(dimension)))
    ]
    top = jnp.maximum(tail, jnp.maximum(*parts))
    return top + log(jnp.exp(tail - top) + jnp.exp(parts[0] - top) + jnp.exp(parts[1] - top))
