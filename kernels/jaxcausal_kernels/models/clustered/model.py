"""The clustered model as the engines see it."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.joint import JointModel
from jaxcausal_kernels.core.protocol import Rows
from jaxcausal_kernels.models.clustered import data as clustered_data
from jaxcausal_kernels.models.clustered import prior as clustered_prior
from jaxcausal_kernels.models.clustered.data import Data, Scaling
from jaxcausal_kernels.models.clustered.density import row_log_likelihood
from jaxcausal_kernels.models.clustered.effects import average_effects
from jaxcausal_kernels.models.clustered.layout import Layout
from jaxcausal_kernels.models.clustered.prior import Choice, Prior
from jaxcausal_kernels.models.clustered.simulate import simulate

RHO_LIMIT = float(np.arctanh(0.995))
ROOT_LIMIT = 10.0
"""Effects with an sd this large on the probit scale decide every row of their cluster."""


@dataclass(frozen=True)
class Clustered(Layout, JointModel):
    """An ordered probit for the treatment, and a probit for the outcome at each of its levels."""

    @property
    def limits(self) -> np.ndarray:
        bounded = [RHO_LIMIT] * (self.levels * (self.rho is None)) + [ROOT_LIMIT] * sum(self.block_sizes[3:])
        return np.r_[np.full(self.shared_size - len(bounded), np.inf), bounded]

    def scaling(self, rows: Rows) -> Scaling:
        return clustered_data.find_scaling(rows)

    def standardise(self, rows: Rows, scaling: Scaling) -> Data:
        return clustered_data.standardise(self, rows, scaling)

    def checks(self, data: Data) -> dict[str, Array]:
        return clustered_data.check(self, data)

    def audit(self, theta: Array, data: Data) -> dict[str, Array]:
        beyond = jnp.mean(jnp.abs(theta[..., : self.shared_size]) > self.limits.astype(theta.dtype), axis=(0, 1))
        return {"boundary": jnp.any(beyond > 0.5)}

    def prior(self, choice: Choice, scaling: Scaling) -> Prior:
        return clustered_prior.resolve(self, choice, scaling)

    def conditional(self, shared: Array, effects: Array, data: Data) -> Array:
        rows = data.row_weight * row_log_likelihood(self, shared, effects, data)
        return jax.ops.segment_sum(rows, data.cells[0], self.clusters, mode="promise_in_bounds")

    def log_shared_prior(self, shared: Array, prior: Prior) -> Array:
        return clustered_prior.log_prior(self, shared, prior)

    def draw_shared(self, key: Array, prior: Prior) -> Array:
        return clustered_prior.draw_prior(self, key, prior)

    def starts(self, data: Data, nodes: Array) -> Array:
        return clustered_data.starts(self, data)

    def named(self, shared: Array, scaling: Scaling) -> Array:
        return self.report(clustered_data.in_user_units(self.unpack(shared), scaling))

    def units(self, shared: Array, scaling: Scaling) -> Array:
        return self.spreads(self.unpack(shared).rho)

    def effects(self, parameters: Array, rows: Rows) -> Array:
        return average_effects(self, parameters, rows)

    def simulate(self, key: Array, parameters: Array, rows: Rows) -> Rows:
        return simulate(self, key, parameters, rows)
