"""Each row's own gain under a mixture of Roy models."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.protocol import Rows
from jaxcausal_kernels.models.mixture.model import draw_labels
from jaxcausal_kernels.models.selection.continuous import subjects
from jaxcausal_kernels.models.selection.mixtures.roy import RoyMixture


def feasible_range(model: RoyMixture, reported: Array) -> Array:
    """Each component's, as (2, components)."""
    return jax.vmap(lambda part: subjects.feasible_range(model.component, part), out_axes=1)(model.parts(reported)[0])


def draw_gains(model: RoyMixture, key: Array, reported: Array, rows: Rows) -> subjects.Gains:
    """Draw each row's component given what is observed of it, then its latents within that component."""
    component, (parts, weights), keys = model.component, model.parts(reported), jax.random.split(key, model.count + 1)
    theta = model.join(jax.vmap(lambda part: component.pack(component.read(part)))(parts), jnp.log(weights))
    label = draw_labels(keys[0], model.log_terms(theta, subjects.unscaled(component, rows)))
    gains = jax.vmap(lambda key, part: subjects.draw_gains(component, key, part, rows))(keys[1:], parts)
    return jax.tree.map(lambda leaf: leaf[label, np.arange(label.size)], gains)
