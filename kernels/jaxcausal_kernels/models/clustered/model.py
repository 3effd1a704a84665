"""The clustered model as the engines see it."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays, Rows
from jaxcausal_kernels.core.layout import Prior
from jaxcausal_kernels.models.clustered.data import arranged, check, starts
from jaxcausal_kernels.models.clustered.density import row_log_likelihood
from jaxcausal_kernels.models.clustered.effects import average_effects
from jaxcausal_kernels.models.clustered.layout import ClusteredLayout
from jaxcausal_kernels.models.clustered.simulate import simulate


@dataclass(frozen=True)
class Clustered(ClusteredLayout):
    """An ordered probit for the treatment, and a probit for the outcome at each of its levels."""

    observed = ("y", "d", "group")

    def standardise(self, rows: Rows, scaling: Arrays) -> Arrays:
        return arranged(self, super().standardise(rows, scaling))

    def checks(self, data: Arrays) -> dict[str, Array]:
        return check(self, data)

    def audit(self, theta: Array, data: Arrays) -> dict[str, Array]:
        beyond = jnp.mean(jnp.abs(theta[..., : self.shared_size]) > self.limits.astype(theta.dtype), axis=(0, 1))
        return {"boundary": jnp.any(beyond > 0.5)}

    def conditional(self, shared: Array, effects: Array, data: Arrays) -> Array:
        rows = data.row_weight * row_log_likelihood(self, shared, effects, data)
        return jax.ops.segment_sum(rows, data.cells[0], self.clusters, mode="promise_in_bounds")

    def prior_keys(self, key: Array, attempt: Array | int, prior: Prior) -> dict[str, Array]:
        shared_key, white_key = jax.random.split(key)
        coefficient_key, scalar_key = jax.random.split(shared_key)
        ends = np.cumsum([self.gaps.size, self.rho.size, self.root.size - self.root.dimension, self.root.dimension])
        keys = jnp.split(jax.random.split(scalar_key, ends[-1]), ends[:-1])
        scalars = dict(zip(("gaps", "rho", "partial", "sd"), keys, strict=True))
        return {"coefficients": coefficient_key, "white": white_key, **scalars}

    def starts(self, data: Arrays, nodes: Array) -> Array:
        return starts(self, data)

    def effects(self, parameters: Array, rows: Rows) -> Array:
        return average_effects(self, parameters, rows)

    def simulate(self, key: Array, parameters: Array, rows: Rows) -> Rows:
        return simulate(self, key, parameters, rows)
