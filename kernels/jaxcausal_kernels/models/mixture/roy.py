"""Chib and Hamilton's mixture: each component is a whole Roy model with normal errors."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.design.scaling import moments
from jaxcausal_kernels.models.mixture.effects import average_effects
from jaxcausal_kernels.models.mixture.model import Mixture
from jaxcausal_kernels.models.roy.data import Data
from jaxcausal_kernels.models.roy.density import row_log_likelihood
from jaxcausal_kernels.models.roy.layout import Parameters, Scales
from jaxcausal_kernels.models.roy.model import Roy
from jaxcausal_kernels.protocol import Rows

SIGMA_FLOOR = 0.01
"""Of the outcome's sd. Without a floor the likelihood grows without bound as a component closes on a few rows."""


@dataclass(frozen=True)
class Component(Roy):
    """The Roy model with theta = (gamma, beta, log sigma, z). In Olsen's coordinates its prior is a funnel."""

    @property
    def limits(self) -> np.ndarray:
        limits = super().limits
        limits[self.coefficients : self.coefficients + 2] = -math.log(SIGMA_FLOOR)
        return limits

    def coefficient_scale(self, sigma: Array) -> Array:
        return jnp.ones_like(super().coefficient_scale(sigma))

    def scales(self, rest: Array) -> Scales:
        return super().scales(rest)._replace(precision=jnp.exp(-rest[:2]))

    def pack(self, parameters: Parameters) -> Array:
        return super().pack(parameters).at[self.coefficients : self.coefficients + 2].set(jnp.log(parameters.sigma))

    def log_jacobian(self, theta: Array) -> Array:
        # Where Olsen's log sigma and t are both 0, only a constant joins the correlations' part.
        at_unit_scale = super().log_jacobian(theta.at[self.coefficients : self.coefficients + 2].set(0))
        return at_unit_scale + 2 * math.log(2) + jnp.sum(theta[self.coefficients : self.coefficients + 2])

    def row_density(self, data: Data, indices: Sequence[Array], rest: Array) -> Array:
        precision = self.scales(rest).precision
        mean = indices[1] * jnp.where(data.d > 0, precision[1], precision[0])
        return row_log_likelihood(dataclasses.replace(self, common_slopes=False), data, (indices[0], mean), rest)


@dataclass(frozen=True)
class RoyMixture(Mixture):
    component: Component
    rowwise: ClassVar[bool] = True

    def splits(self, data: Data) -> Array:
        """By the residual's sign, size, tails and slope. Which group of one arm goes with which of the other is
        weakly identified, so each split comes in both pairings."""
        nodes = jnp.zeros((1, len(self.component.profiled)), data.y.dtype)
        whole = self.component.unpack(self.component.starts(data, nodes)[0])
        residual = (data.y - whole.beta @ data.x) / jnp.where(data.d > 0, whole.sigma[1], whole.sigma[0])
        index, arm = whole.gamma @ data.w, 2 * data.d - 1
        centre, spread = moments(index, data.weight)
        slope, size = residual * (index - centre) / (spread + 1e-9), 2 * jnp.abs(residual) - 1.35
        paired = [score * sign for score in (residual, size, slope) for sign in (1, arm)]
        tails = [residual - 1, residual + 1, arm * residual - 1, arm * residual + 1]
        return jnp.stack([*paired, *tails, size - 1.5, arm * (index - centre) - spread / 2])

    def neighbours(self, parts: Array) -> list[Array]:
        """Each arm handed from the lightest component to the next and back, and each correlation reversed."""
        component, found = self.component, []
        for arm, index in enumerate(component.arm_index):
            own = np.r_[component.columns[0] + index, component.coefficients + arm, component.profiled[arm : arm + 1]]
            own = own.astype(int)
            found.append(parts.at[:2, own].set(parts[1::-1][:, own]))
        for label in range(self.count):
            found += [parts.at[label, z].set(-jnp.copysign(0.9, parts[label, z])) for z in component.profiled]
        return found

    def effects(self, parameters: Array, rows: Rows) -> Array:
        return average_effects(self, parameters, rows)
