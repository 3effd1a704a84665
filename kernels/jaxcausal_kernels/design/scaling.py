"""Whitening of design matrices and scaling of outcomes. Rows of weight 0 count for nothing."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular


def average(values: Array, weight: Array) -> Array:
    """The weighted mean over the leading axis."""
    return weight @ values / jnp.sum(weight)


def whitener(matrix: Array, weight: Array, mask: Array | None = None) -> Array:
    """The upper triangular T for which `matrix @ T` has weighted mean cross-product I.

    T also carries coefficients back to the user's units. A leading intercept stays a column of
    ones. QR keeps the digits that a Cholesky factor of X'X loses on, say, years and their squares.
    Columns outside `mask` must be zeros, and T leaves them as they are.
    """
    root = jnp.linalg.qr(matrix * jnp.sqrt(weight / jnp.sum(weight))[:, None], mode="r")
    if mask is not None:
        root = jnp.linalg.qr(jnp.vstack([root, jnp.diag(~mask)]), mode="r")
    root = root * jnp.sign(jnp.diagonal(root))[:, None]
    return solve_triangular(root, jnp.eye(root.shape[0], dtype=root.dtype))


def constant_coefficients(matrix: Array, whiten: Array, weight: Array) -> tuple[Array, Array]:
    """The c with `matrix @ c = 1`, and whether one exists (an intercept, or a full set of dummies)."""
    projection = average(matrix @ whiten, weight)
    spanned = projection @ projection > 1 - jnp.sqrt(jnp.finfo(matrix.dtype).eps)
    return whiten @ projection, spanned


def moments(values: Array, weight: Array) -> tuple[Array, Array]:
    """The weighted mean and standard deviation."""
    mean = average(values, weight)
    return mean, jnp.sqrt(average((values - mean) ** 2, weight))
