"""The normal approximation to the posterior of all three equations."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.estimators.likelihood import Laplace
from jaxcausal_kernels.models.unconfounded.equation import each_equation
from jaxcausal_kernels.models.unconfounded.mode import find_mode
from jaxcausal_kernels.models.unconfounded.model import Unconfounded
from jaxcausal_kernels.models.unconfounded.parts import samples_of, split_prior


@dataclass(frozen=True)
class PosteriorMode(Laplace):
    """The ascent starts from each equation's penalised fit.

    A spline's joint density can have a second mode, at a straight line with a tiny smoothing scale. That mode holds
    little probability, and a start at zero would lead to it.
    """

    model: Unconfounded

    def starts(self, problem: Problem) -> Array:
        modes = each_equation(
            find_mode, self.model.equations, samples_of(problem.data), split_prior(problem.prior.laws)
        )
        return jnp.concatenate([part for mode in modes for part in (mode.peak.theta, mode.log_scales)])[None]
