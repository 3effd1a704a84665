"""Two-stage least squares with the assignment as the instrument, and the checks that rest on it.

Without covariates it is Wald's ratio. It assumes nothing about the outcome's law, and so it is the
yardstick for the mixture.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.protocol import Problem, Rows
from jaxcausal_kernels.design.checks import WEAK_INSTRUMENT_F
from jaxcausal_kernels.design.scaling import average
from jaxcausal_kernels.estimators.likelihood import Estimator, Solution
from jaxcausal_kernels.models.strata.data import Data
from jaxcausal_kernels.models.strata.layout import Layout

FEW_SHARE = 0.15


class Partialled(NamedTuple):
    """The assignment, treatment and outcome less their regressions on the covariates."""

    z: Array
    d: Array
    y: Array
    weight: Array

    def slope(self, values: Array) -> Array:
        """Of a partialled column on the assignment."""
        return (self.weight * self.z) @ values / (self.weight @ self.z**2)

    def slope_se(self, values: Array) -> Array:
        """The robust standard error of `slope`. Weights count repeated rows."""
        scores = self.z * (values - self.slope(values) * self.z)
        return (self.weight @ scores**2) ** 0.5 / (self.weight @ self.z**2)

    @property
    def effect(self) -> Array:
        return self.slope(self.y) / self.slope(self.d)


def _partialled(data: Data) -> tuple[Partialled, Array]:
    """With the regressions' coefficients, (columns, 3)."""
    targets, weighted = jnp.stack([data.z, data.d, data.y]), data.x * data.weight
    slopes = jnp.linalg.solve(weighted @ data.x.T, weighted @ targets.T)
    z, d, y = targets - slopes.T @ data.x
    return Partialled(z, d, y, data.weight), slopes


def first_stage_checks(data: Data) -> dict[str, Array]:
    parts = _partialled(data)[0]
    share = parts.slope(parts.d)
    few = (share < FEW_SHARE) | (share**2 < WEAK_INSTRUMENT_F * parts.slope_se(parts.d) ** 2)
    # A first stage of exactly 0 rounds to either side.
    negative = share < jnp.sqrt(jnp.finfo(share.dtype).eps)
    return {"negative_first_stage": negative, "few_compliers": few & ~negative}


@dataclass(frozen=True)
class TwoStage(Estimator):
    """Theta is the first stage's coefficients of (x, z), then the outcome's of (x, d)."""

    def solve(self, problem: Problem) -> Solution:
        parts, slopes = _partialled(problem.data)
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


def iv_effects(layout: Layout, reported: Array, rows: Rows) -> Array:
    """CACE, ITT and the types' shares, from the two stages' coefficients."""
    first, second = jnp.split(reported, 2)
    share, always = first[-1], average(rows["x"], rows["weight"]) @ first[:-1]
    others = [1 - share] if len(layout.others) == 1 else [1 - share - always, always]
    return jnp.stack([second[-1], second[-1] * share, share, *others])
