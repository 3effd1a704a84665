"""The parts that the models and their samplers are made of, for composing your own.

They are pure JAX functions, so they work under `jit` and `vmap`. They compute in the precision of their
arguments: enable float64 first, with `jax.config.update("jax_enable_x64", True)`. Each move has BlackJAX's
`init` and `step`, and so mixes with BlackJAX's own.
"""

from jaxcausal.kernels.chains import Chains, run_chains
from jaxcausal.kernels.moves import (
    Move,
    conjugate_coefficients,
    conjugate_scale,
    nandram_chen,
    profile_sampler,
    tailored_t,
)
from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.block import Block
from jaxcausal_kernels.core.coefficients import Coefficients, Equation
from jaxcausal_kernels.core.protocol import Model
from jaxcausal_kernels.core.scalars import Correlation, Cutpoints, DegreesOfFreedom, Scale
from jaxcausal_kernels.core.weights import Weights
from jaxcausal_kernels.mcmc.diagnostics import diagnose
from jaxcausal_kernels.mcmc.sampler import MoveInfo
from jaxcausal_kernels.optimize.mode import scale_by_newton
from jaxcausal_kernels.random import gamma, truncated_normal, truncated_t
from jaxcausal_kernels.special import inverse_mills, log_ndtr, log_normal_mass, ndtri_exp, t_log_cdf, t_quantile
from jaxcausal_kernels.special.bivariate import log_normal_interval
from jaxcausal_kernels.special.bivariate_student import log_t_interval

__all__ = [
    "Arrays",
    "Block",
    "Chains",
    "Coefficients",
    "Correlation",
    "Cutpoints",
    "DegreesOfFreedom",
    "Equation",
    "Model",
    "Move",
    "MoveInfo",
    "Scale",
    "Weights",
    "conjugate_coefficients",
    "conjugate_scale",
    "diagnose",
    "gamma",
    "inverse_mills",
    "log_ndtr",
    "log_normal_interval",
    "log_normal_mass",
    "log_t_interval",
    "nandram_chen",
    "ndtri_exp",
    "profile_sampler",
    "run_chains",
    "scale_by_newton",
    "t_log_cdf",
    "t_quantile",
    "tailored_t",
    "truncated_normal",
    "truncated_t",
]
