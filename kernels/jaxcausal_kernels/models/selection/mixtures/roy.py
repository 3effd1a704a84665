"""Chib and Hamilton's mixture: each component is a whole Roy model with normal errors."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.protocol import Problem, Rows
from jaxcausal_kernels.design.scaling import moments
from jaxcausal_kernels.models.mixture.model import Mixture
from jaxcausal_kernels.models.mixture.search import explore, split_starts
from jaxcausal_kernels.models.selection.mixtures.effects import average_effects
from jaxcausal_kernels.models.selection.model import Selection
from jaxcausal_kernels.optimize.maxima import Maxima


@dataclass(frozen=True)
class RoyMixture(Mixture):
    component: Selection
    rowwise: ClassVar[bool] = True

    def residuals(self, theta: Array, data: Arrays) -> Array:
        """Each row's outcome error under one component with this theta, in units of its sd."""
        whole = self.component.unpack(theta, data)
        return (data.y - whole.beta @ data.x) / jnp.where(data.d > 0, whole.sigma[-1], whole.sigma[0])

    def splits(self, data: Arrays) -> Array:
        """By the residual's sign, size, tails and slope. Which group of one arm goes with which of the other is
        weakly identified, so each split comes in both pairings."""
        nodes = jnp.zeros((1, len(self.component.profiled)), data.y.dtype)
        whole = self.component.starts(data, nodes)[0]
        residual = self.residuals(whole, data)
        index, arm = self.component.unpack(whole, data).gamma @ data.w, 2 * data.d - 1
        centre, spread = moments(index, data.weight)
        slope, size = residual * (index - centre) / (spread + 1e-9), 2 * jnp.abs(residual) - 1.35
        paired = [score * sign for score in (residual, size, slope) for sign in (1, arm)]
        tails = [residual - 1, residual + 1, arm * residual - 1, arm * residual + 1]
        return jnp.stack([*paired, *tails, size - 1.5, arm * (index - centre) - spread / 2])

    def neighbours(self, parts: Array) -> list[Array]:
        """Each arm handed from the lightest component to the next and back, and each correlation reversed."""
        component, found = self.component, []
        for arm, index in enumerate(component.outcome.beta.index):
            errors = [np.array_split(component.positions(name), 2)[arm] for name in ("sigma", "gaps", "rho")]
            own = np.concatenate([component.positions("beta")[index], *errors])
            found.append(parts.at[:2, own].set(parts[1::-1][:, own]))
        for label in range(self.count):
            found += [parts.at[label, z].set(-jnp.copysign(0.9, parts[label, z])) for z in component.profiled]
        return found

    def starts(self, data: Arrays, nodes: Array) -> Array:
        return split_starts(self, data)

    def explore(self, problem: Problem) -> Maxima:
        return explore(self, problem)

    def effects(self, parameters: Array, rows: Rows) -> Array:
        return average_effects(self, parameters, rows)
