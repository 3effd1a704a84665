"""The Gaussian prior of a model's coefficients, on the standardised scale."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxcausal_kernels.special import normal_log_pdf

DEFAULT_SD = 2.5


class Gaussian(NamedTuple):
    """A normal law whose precision is `root.T @ root`."""

    mean: Array
    root: Array  # upper triangular

    def log_prob(self, value: Array) -> Array:
        log_determinant = jnp.sum(jnp.log(jnp.abs(jnp.diagonal(self.root))))
        return jnp.sum(normal_log_pdf(self.root @ (value - self.mean))) + log_determinant

    def draw(self, key: Array) -> Array:
        noise = jax.random.normal(key, self.mean.shape, self.mean.dtype)
        return self.mean + solve_triangular(self.root, noise)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NamedCoefficients:
    """Normal priors, in the user's units, on the coefficients at the positions `index`."""

    index: tuple[int, ...] = field(metadata={"static": True})
    mean: Any
    sd: Any
    whitener: Any = None  # the inverse of a square root of their correlations; None if they are independent
    sparse: bool = field(default=True, metadata={"static": True})  # every sd is finite


def dense(named: NamedCoefficients | None, size: int) -> NamedCoefficients:
    """Return the same laws with an entry for each of `size` coefficients. The others get an infinite sd."""
    mean, sd, whitener = np.zeros(size), np.full(size, np.inf), np.eye(size)
    if named is not None and named.index:
        index = list(named.index)
        mean[index], sd[index] = named.mean, named.sd
        if named.whitener is not None:
            whitener[np.ix_(index, index)] = named.whitener
    return NamedCoefficients(tuple(range(size)), mean, sd, whitener, sparse=False)


def coefficient_prior(named: NamedCoefficients, transform: Array, shift: Array) -> Gaussian:
    """The prior of b, where `transform @ b + shift` are the coefficients in the user's units.

    Named coefficients get the user's law. Given them, the others keep the conditional law that they
    have under the default, b ~ N(0, 2.5^2 I), and so stay free of units and centring.
    """
    identity = jnp.eye(shift.size, dtype=shift.dtype)
    if not named.index:
        return Gaussian(jnp.zeros_like(shift), identity / DEFAULT_SD)
    index = np.array(named.index)
    chosen, target = transform[index] / named.sd[:, None], (named.mean - shift[index]) / named.sd
    if named.whitener is not None:
        chosen, target = named.whitener @ chosen, named.whitener @ target
    # A coefficient that is not named gets a spare direction of its own, which keeps the triangle invertible.
    basis, triangle = jnp.linalg.qr(chosen.T if named.sparse else jnp.vstack([chosen.T, jnp.diag(jnp.isinf(named.sd))]))
    basis = basis[: shift.size]
    mean = basis @ solve_triangular(triangle, target, trans="T")
    rest = (identity - basis @ basis.T) / DEFAULT_SD
    return Gaussian(mean, jnp.linalg.qr(jnp.concatenate([chosen, rest]), mode="r"))
