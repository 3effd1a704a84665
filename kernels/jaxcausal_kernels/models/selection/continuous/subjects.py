"""Each row's own gain y_1 - y_0, given its treatment and its observed outcome.

Given the selection error u, the two outcomes' errors have a partial correlation c on which the data are silent.
Their plain correlation is rho_0 rho_1 + c sqrt((1 - rho_0^2)(1 - rho_1^2)), and any c in [-1, 1] is possible.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.protocol import Rows
from jaxcausal_kernels.models.selection.continuous import augmented
from jaxcausal_kernels.models.selection.model import Selection


class Gains(NamedTuple):
    """Given a draw of its u, a row's gain is normal: the mean is centre + c tilt, the sd spread sqrt(1 - c^2)."""

    centre: Array
    tilt: Array
    spread: Array
    middle: Array  # the outcomes' correlation is middle + c reach
    reach: Array


def unscaled(layout: Selection, rows: Rows) -> Arrays:
    """The rows as the density takes them, but still in the user's units."""
    data = Arrays({name: rows[name].T for name in ("y", "d", "w", "x0", "x1", "weight")})
    return data.replace(log_scale=jnp.zeros((), data.d.dtype)) | layout.outcome.arrange(data)


def feasible_range(layout: Selection, reported: Array) -> Array:
    """The middle of the range that the outcomes' correlation can take, and half its width."""
    rho = layout.read(reported).rho
    return jnp.stack([jnp.prod(rho), jnp.sqrt(jnp.prod(1 - rho**2))])


def draw_gains(layout: Selection, key: Array, reported: Array, rows: Rows) -> Gains:
    """Draw each row's u, and for t errors its weight, given what is observed of it."""
    parameters, data = layout.read(reported), unscaled(layout, rows)
    latents, mean = augmented.draw_latents(key, layout, parameters, data), augmented.means(layout, parameters, data)
    treated, sign, u = data.d > 0, 2 * data.d - 1, latents.z[0] - mean[0]

    def by_arm(pair: Array) -> tuple[Array, Array]:
        return jnp.where(treated, pair[1], pair[0]), jnp.where(treated, pair[0], pair[1])

    seen_mean, missing_mean = by_arm(mean[1:])
    seen_slope, missing_slope = by_arm(parameters.sigma * parameters.rho)
    seen_sd, missing_sd = by_arm(parameters.sigma * jnp.sqrt(1 - parameters.rho**2))
    centre = sign * (data.y - missing_mean - missing_slope * u)
    tilt = -sign * missing_sd * (data.y - seen_mean - seen_slope * u) / seen_sd
    middle, reach = (jnp.full_like(u, each) for each in feasible_range(layout, reported))
    return Gains(centre, tilt, missing_sd * jax.lax.rsqrt(latents.precision), middle, reach)
