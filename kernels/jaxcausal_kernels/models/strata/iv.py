"""Two-stage least squares with the assignment as the instrument.

Without covariates it is Wald's ratio. It assumes nothing about the outcome's law, and so it is the
yardstick for the mixture.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.protocol import Problem, Rows
from jaxcausal_kernels.design.checks import partialled
from jaxcausal_kernels.design.scaling import average
from jaxcausal_kernels.estimators.likelihood import Estimator, Solution
from jaxcausal_kernels.models.strata.layout import StrataLayout


@dataclass(frozen=True)
class TwoStage(Estimator):
    """Theta is the first stage's coefficients of (x, z), then the outcome's of (x, d)."""

    def solve(self, problem: Problem) -> Solution:
        parts, slopes = partialled(problem.data)
        share, effect = parts.slope(parts.d), parts.effect
        first, second = slopes[:, 1] - share * slopes[:, 0], slopes[:, 2] - effect * slopes[:, 1]
        theta = jnp.concatenate([first, share[None], second, effect[None]])
        return Solution(theta, {"not_converged": ~jnp.all(jnp.isfinite(theta))})

    def scores(self, theta: Array, problem: Problem) -> Array:
        data, (first, second) = problem.data, jnp.split(theta, 2)
        instruments, regressors = (jnp.concatenate([data.x, last[None]]) for last in (data.z, data.d))
        residuals = data.d - first @ instruments, data.y - second @ regressors
        return jnp.concatenate([instruments * residual for residual in residuals]).T

    def parameters(self, theta: Array, problem: Problem) -> Array:
        scaling, (first, second) = problem.scaling, jnp.split(theta, 2)
        second = scaling.scale * second
        outcome = scaling.outcome @ second[:-1] + scaling.centre * scaling.constant
        return jnp.concatenate([scaling.outcome @ first[:-1], first[-1:], outcome, second[-1:]])


def iv_effects(layout: StrataLayout, reported: Array, rows: Rows) -> Array:
    """CACE, ITT and the types' shares, from the two stages' coefficients."""
    first, second = jnp.split(reported, 2)
    share, always = first[-1], average(rows["x"], rows["weight"]) @ first[:-1]
    others = [1 - share] if len(layout.others) == 1 else [1 - share - always, always]
    return jnp.stack([second[-1], second[-1] * share, share, *others])
