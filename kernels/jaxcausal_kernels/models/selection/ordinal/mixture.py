"""Li and Tobias's mixture whose components have their own coefficients: each is a whole ordered Roy model."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.protocol import Rows
from jaxcausal_kernels.models.selection.mixtures.roy import RoyMixture
from jaxcausal_kernels.models.selection.ordinal.effects import threshold_effects
from jaxcausal_kernels.models.selection.ordinal.outcome import Ordinal
from jaxcausal_kernels.special import ndtr, ndtri


@dataclass(frozen=True)
class OrderedMixture(RoyMixture):
    def residuals(self, theta: Array, data: Arrays) -> Array:
        """A point within each row's interval. The points are spread evenly, so that a split can part equal rows."""
        assert isinstance(self.component.outcome, Ordinal)
        low, high = map(ndtr, self.component.outcome.interval(data, self.component.indices(theta, data)[0][1:]))
        level = ((np.arange(low.size) + 0.5) * (5**0.5 - 1) / 2 % 1).astype(low.dtype)
        return ndtri(jnp.clip(low + level * (high - low), 1e-4, 1 - 1e-4))

    def effects(self, parameters: Array, rows: Rows) -> Array:
        return jnp.sum(threshold_effects(self, parameters, rows), axis=1)
