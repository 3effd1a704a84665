"""The laws that proposals are built from, as transforms of uniform variates.

Each call of JAX's generator takes about as long to compile as a model's whole density. So a sampler
draws all its uniforms in one call, and proposals only transform them.
"""

import math
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.typing import DTypeLike

from jaxcausal_kernels.random.uniform import open_uniform
from jaxcausal_kernels.special import log, log1p, ndtri_exp

DEFENCE = 0.01
"""The least share of proposals from a t(4), which bounds the weights whatever the rest of a proposal misses."""
DEFENCE_DF = 4
WIDE = 0.25
"""The usual share from a normal whose radius is about one standard deviation larger."""
DF = 16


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


def student_log_prob(squared_norm: Array, dimension: int, df: int) -> Array:
    """The log density of the standard multivariate t."""
    constant = math.lgamma((df + dimension) / 2) - math.lgamma(df / 2) - dimension / 2 * math.log(df * math.pi)
    return constant - (df + dimension) / 2 * log1p(squared_norm / df)


def student_scale(uniform: Array) -> Array:
    """The factor that turns a normal vector into a t, from df / 2 uniforms along the last axis."""
    return jnp.sqrt(-uniform.shape[-1] / log(jnp.prod(uniform, axis=-1)))


def normal(uniform: Array) -> Array:
    return ndtri_exp(log(uniform))


class Student(NamedTuple):
    """A multivariate t with 16 degrees of freedom."""

    centre: Array
    root: Array  # Cholesky factor of the inverse scale matrix

    @property
    def uniforms(self) -> int:
        return self.centre.size + DF // 2

    def place(self, uniform: Array) -> tuple[Array, Array]:
        white = student_scale(uniform[:, : DF // 2])[:, None] * normal(uniform[:, DF // 2 :])
        theta = self.centre + solve_triangular(self.root, white.T, lower=True, trans="T").T
        return theta, jax.vmap(self.log_prob)(theta)

    def log_prob(self, theta: Array) -> Array:
        white = (theta - self.centre) @ self.root
        return student_log_prob(white @ white, theta.size, DF) + log_volume(self.root)


def _wide_variance(dimension: int) -> float:
    return 1 + math.sqrt(2 / dimension)


def _defence(wide: float) -> float:
    return max(DEFENCE, 0.08 * wide)


def defensive_uniforms(dimension: int) -> int:
    """How many uniforms `defensive` needs for one vector."""
    return dimension + 3


def defensive(uniform: Array, wide: float = WIDE) -> Array:
    """Hesterberg's (1995) defensive mixture, along the last axis: mostly N(0, I), at times wider, and rarely t(4)."""
    part, tail, body = uniform[..., 0], uniform[..., 1:3], uniform[..., 3:]
    scale = jnp.where(part < _defence(wide) + wide, math.sqrt(_wide_variance(body.shape[-1])), jnp.ones_like(part))
    return jnp.where(part < _defence(wide), student_scale(tail), scale)[..., None] * normal(body)


def defensive_log_prob(squared_norm: Array, dimension: int, wide: float = WIDE) -> Array:
    """The log density of `defensive`'s vectors."""
    tail = math.log(_defence(wide)) + student_log_prob(squared_norm, dimension, DEFENCE_DF)
    parts = [
        math.log(share) - dimension / 2 * math.log(2 * np.pi * variance) - squared_norm / (2 * variance)
        for share, variance in ((1 - _defence(wide) - wide, 1.0), (wide, _wide_variance(dimension)))
    ]
    top = jnp.maximum(tail, jnp.maximum(*parts))
    return top + log(jnp.exp(tail - top) + jnp.exp(parts[0] - top) + jnp.exp(parts[1] - top))
