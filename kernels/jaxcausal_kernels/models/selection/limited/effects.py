"""Effects on a censored outcome or a count, in the user's units.

Every population is an interval of the selection error u, so no effect depends on the correlation of the two outcomes.
"""

import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Rows
from jaxcausal_kernels.models.selection.continuous.effects import selection_covariances as selection_covariances
from jaxcausal_kernels.models.selection.limited.model import Limited
from jaxcausal_kernels.special import ndtr, ndtri


def average_effects(model: Limited, reported: Array, rows: Rows) -> Array:
    """Return the ATE, the ATT and the ATU, and the LATE if the rows ask for it."""
    return model.effects(reported, rows)


def marginal_effects(model: Limited, reported: Array, rows: Rows, resistance: Array) -> Array:
    """Return the rows' average effect on people who take the treatment once its propensity passes `resistance`."""
    values, latent = model.read(reported), model.means(reported, rows)
    y0, y1 = model.average_given(latent, values.sigma[:, None], values.rho[:, None], -ndtri(resistance), rows).T
    return y1 - y0


def predictions(model: Limited, reported: Array, rows: Rows) -> Array:
    """Return E[y_0], E[y_1], the propensity and the effect at each row's covariates, as (4, rows)."""
    values = model.read(reported)
    y0, y1 = model.mean(model.means(reported, rows), values.sigma[:, None], rows)
    return jnp.stack([y0, y1, ndtr(rows["w"] @ values.gamma), y1 - y0])
