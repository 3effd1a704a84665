"""The treatment equation fitted alone: a start for the full model, and the basis of its checks."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.protocol import Expansion
from jaxcausal_kernels.optimize.newton import newton
from jaxcausal_kernels.special import inverse_mills, log_ndtr

RIDGE = 1e-4
"""A N(0, 100^2) prior, which keeps the fit finite under separation."""


class Probit(NamedTuple):
    coefficients: Array
    information: Array


def fit_probit(design: Array, treated: Array, weight: Array, mask: Array | None = None) -> Probit:
    """Fit a probit on a whitened design of shape (columns, rows). Columns outside `mask` are padding."""
    sign = 2 * treated - 1
    ridge = RIDGE * jnp.eye(design.shape[0], dtype=design.dtype)
    if mask is not None:
        ridge += jnp.diag(~mask)

    def expand(coefficients: Array) -> Expansion:
        index = sign * (coefficients @ design)
        mills = inverse_mills(index)
        return Expansion(
            weight @ log_ndtr(index) - coefficients @ ridge @ coefficients / 2,
            design @ (weight * sign * mills) - ridge @ coefficients,
            -(design * (weight * mills * (mills + index))) @ design.T - ridge,
        )

    peak = newton(expand, jnp.zeros_like(ridge[0]), tolerance=1e-5, max_steps=40)
    return Probit(peak.theta, peak.root @ peak.root.T)
