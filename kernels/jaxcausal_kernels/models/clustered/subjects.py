"""Each row's own latent outcomes z_k = x'beta_k + b_k + e_k, given its level and its observed outcome.

Write e_k = rho_k u + s_k r_k, with s_k^2 = 1 - rho_k^2. The r_k are standard normal and independent of u, and the data
are silent on their correlations. A row's data bear on its u, and on the r of its own level.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays, Rows
from jaxcausal_kernels.models.clustered.density import bounds, draw_error
from jaxcausal_kernels.models.clustered.effects import known_effects
from jaxcausal_kernels.models.clustered.layout import Levels
from jaxcausal_kernels.models.clustered.simulate import new_effects
from jaxcausal_kernels.random import truncated_normal

HALVINGS = 20
"""They find an error to within 0.0001."""


class Latents(NamedTuple):
    """One draw for each row. Its z_k is centre_k + s_k r_k."""

    centre: Array  # (levels, rows)
    residual: Array  # the r of the row's own level
    rho: Array  # (levels, 1)


def feasible_range(model: Levels, reported: Array) -> Array:
    """The middle and half the width of the range of a correlation r that all pairs of the outcomes' errors share.

    The matrix (1 - r) I + r 11' - rho rho' must be positive definite, which is a quadratic condition on r.
    """
    rho, others = model.read(reported).rho, model.levels - 1
    room = 1 - rho @ rho
    middle = (jnp.sum(rho) ** 2 + others * room - 1) / (2 * others)
    reach = jnp.sqrt(jnp.maximum(middle**2 + room / others, 0))
    low, high = jnp.clip(middle + jnp.array([-1, 1]) * reach, -1 / others, 1)
    return jnp.stack([high + low, high - low]) / 2


def draw_latents(model: Levels, fresh: bool, keys: Array, reported: Array, rows: Rows) -> Latents:
    """Draw what a row's data bear on. A `fresh` row has no data, and may be in a new cluster."""
    values, group = model.read(reported), rows["group"].astype(int)
    effects, rho = known_effects(model, reported).centre[:, group], values.rho[:, None]
    means = model.beta.means(values.beta, rows)
    if fresh:
        effects = jnp.where(group < 0, new_effects(model, keys[0], reported, group.size), effects)
        u, residual = jax.random.normal(keys[1], (2, group.size), reported.dtype)
        return Latents(means + effects[1:] + rho * u, residual, rho)
    means, member = (
        means + effects[1:],
        jax.nn.one_hot(rows["d"].astype(int), model.levels, dtype=reported.dtype, axis=0),
    )
    lower, upper = bounds(values.gaps, rows["w"] @ values.gamma + effects[0], Arrays(member=member))
    own, mean = values.rho @ member, jnp.sum(means * member, axis=0)
    error, spread = draw_error(keys[0], (lower, upper), mean, own, 2 * rows["y"] - 1, HALVINGS), jnp.sqrt(1 - own**2)
    u = own * error + spread * truncated_normal(keys[1], (lower - own * error) / spread, (upper - own * error) / spread)
    return Latents(means + rho * u, (error - own * u) / spread, rho)
