"""The clustered model as the engines see it.

HMC and NUTS integrate the latent variables out, and standardise each cluster's effects by their approximate law given
the shared parameters. The marginal likelihood samples each cluster's integral by importance, within a bridge sampler.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays, Rows
from jaxcausal_kernels.core.block import Block
from jaxcausal_kernels.core.layout import Prior
from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.mcmc.hamiltonian import SplitHMC
from jaxcausal_kernels.mcmc.proposals import ModeMixture, mode_mixture
from jaxcausal_kernels.models.clustered.data import arranged, check, starts
from jaxcausal_kernels.models.clustered.density import row_log_likelihood
from jaxcausal_kernels.models.clustered.effects import average_effects
from jaxcausal_kernels.models.clustered.layout import ClusteredLayout, Levels
from jaxcausal_kernels.models.clustered.simulate import simulate
from jaxcausal_kernels.optimize.maxima import find_maxima


@dataclass(frozen=True)
class Probits(Levels):
    """An ordered probit for the treatment, and a probit for the outcome at each of its levels. A unit is a cluster."""

    observed = ("y", "d", "group")

    @property
    def profiled(self) -> tuple[int, ...]:
        return ()

    def standardise(self, rows: Rows, scaling: Arrays) -> Arrays:
        return arranged(self, super().standardise(rows, scaling))

    def checks(self, data: Arrays) -> dict[str, Array]:
        return check(self, data)

    def audit(self, theta: Array, data: Arrays) -> dict[str, Array]:
        beyond = jnp.mean(jnp.abs(theta[..., : self.shared.size]) > self.limits.astype(theta.dtype), axis=(0, 1))
        return {"boundary": jnp.any(beyond > 0.5)}

    def conditional(self, shared: Array, effects: Array, data: Arrays) -> Array:
        rows = data.row_weight * row_log_likelihood(self, shared, effects, data)
        return jax.ops.segment_sum(rows, data.cells[0], self.clusters, mode="promise_in_bounds")

    def starts(self, data: Arrays, nodes: Array) -> Array:
        return starts(self, data)

    def effects(self, parameters: Array, rows: Rows) -> Array:
        return average_effects(self, parameters, rows)

    def simulate(self, key: Array, parameters: Array, rows: Rows) -> Rows:
        return simulate(self, key, parameters, rows)


@dataclass(frozen=True)
class Pooled(Probits):
    """The probits without cluster effects.

    Binary outcomes say too little of the correlations for independent proposals to do well, so it samples by HMC.
    """

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.shared.blocks

    def log_likelihood(self, theta: Array, data: Arrays) -> Array:
        return self.conditional(theta, jnp.zeros(self.effect_shape, theta.dtype), data)

    def approximate(self, problem: Problem) -> ModeMixture:
        return mode_mixture(self, find_maxima(self, problem), self.mask(problem.data))

    def default_sampler(self) -> SplitHMC:
        return SplitHMC(self)


@dataclass(frozen=True)
class Clustered(Probits, ClusteredLayout):
    """The probits with an effect of each cluster in every equation."""

    def prior_keys(self, key: Array, attempt: Array | int, prior: Prior) -> dict[str, Array]:
        shared_key, white_key = jax.random.split(jax.random.fold_in(key, attempt) if self.uncorrelated else key)
        coefficient_key, scalar_key = jax.random.split(shared_key)
        ends = np.cumsum([self.gaps.size, self.rho.size, self.root.size - self.root.dimension, self.root.dimension])
        keys = jnp.split(jax.random.split(scalar_key, ends[-1]), ends[:-1])
        scalars = dict(zip(("gaps", "rho", "partial", "sd"), keys, strict=True))
        return {"coefficients": coefficient_key, "white": white_key, **scalars}
