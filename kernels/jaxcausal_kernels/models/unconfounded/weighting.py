"""Regression and weighting estimators, as stacked estimating equations.

Theta holds the three working models' coefficients, then what the estimator adds to them, then the sigmas and
smoothing scales that set the splines' penalties. Those last are taken as known.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.design.checks import deficient
from jaxcausal_kernels.estimators.likelihood import Estimator, Solution
from jaxcausal_kernels.models.unconfounded.model import WorkingModels, groups
from jaxcausal_kernels.models.unconfounded.parts import split_arrays
from jaxcausal_kernels.models.unconfounded.working import Term, fit_working_models, untrimmed, working_term


@dataclass(frozen=True)
class Stacked(Estimator):
    """An estimator built on the working models.

    Rows whose propensity is within `trim` of 0 or 1 help to fit those models, and count for no effect.
    """

    model: WorkingModels
    trim: float = 0.0

    uses_prior: ClassVar[bool] = True  # it holds the knots and the splines' penalty

    @abstractmethod
    def extend(self, coefficients: list[Array], problem: Problem) -> Array:
        """The estimator's own part of theta; NaN if the data do not determine it."""

    @abstractmethod
    def term(self, coefficients: list[Array], own: Array, problem: Problem) -> Term:
        """The equations that `extend` solves."""

    @abstractmethod
    def effects(self, own: Array, problem: Problem) -> Array:
        """ATE, ATT and ATU in the user's units."""

    def unpack(self, theta: Array) -> tuple[list[Array], Array, Array]:
        columns = sum(equation.columns for equation in self.model.equations)
        extra = sum(equation.size for equation in self.model.equations) - columns
        _, own, held = jnp.split(theta, [columns, theta.size - extra])
        return self.model.split(theta), own, held

    def solve(self, problem: Problem) -> Solution:
        coefficients, rests, _, flags = fit_working_models(self.model, problem, self.trim)
        theta = jnp.concatenate([*coefficients, self.extend(coefficients, problem), *rests])
        return Solution(theta, flags | {"not_converged": flags["not_converged"] | ~jnp.all(jnp.isfinite(theta))})

    def _terms(self, theta: Array, problem: Problem) -> list[Term]:
        data, equations = problem.data, self.model.equations
        coefficients, own, held = self.unpack(theta)
        fixed = jax.lax.stop_gradient(held)
        rests = jnp.split(fixed, np.cumsum([equation.size - equation.columns for equation in equations]))
        working = [working_term(self.model, k, problem, coefficients[k], rests[k]) for k in range(3)]
        known = Term(jnp.zeros((held.size, data.weight.size), theta.dtype), penalty=held - fixed)
        return [*working, self.term(coefficients, own, problem), known]

    def scores(self, theta: Array, problem: Problem) -> Array:
        count, terms = jnp.sum(problem.data.weight), self._terms(theta, problem)
        return jnp.hstack([(factors * residual).T - penalty / count for factors, residual, penalty in terms])

    def total_scores(self, theta: Array, problem: Problem) -> Array:
        weight, terms = problem.data.weight, self._terms(theta, problem)
        return jnp.concatenate([factors @ (weight * residual) - penalty for factors, residual, penalty in terms])

    def parameters(self, theta: Array, problem: Problem) -> Array:
        coefficients, own, _ = self.unpack(theta)
        reported = self.model.report_coefficients(coefficients, problem.scaling)
        return jnp.concatenate([*reported, self.effects(own, problem)])


@dataclass(frozen=True)
class Weighting(Stacked):
    """`method` is "ipw", "nipw" (weights normalised in each arm) or "aipw" (augmented by the regressions).

    Its own parameters are the mean of each potential outcome in each population, over the outcome's scale.
    """

    method: str = "aipw"

    def _ratios(self, coefficients: list[Array], problem: Problem) -> tuple[Array, Array]:
        """Each row's terms in the numerator and the denominator of each mean, as (arms, populations, rows)."""
        data, equations, scaling = problem.data, self.model.equations, split_arrays(problem.scaling)
        if self.method == "aipw":
            # Where both working models are right, their estimation does not affect the variance.
            coefficients = jax.lax.stop_gradient(coefficients)
        indices = [value @ part.x for value, part in zip(coefficients, split_arrays(data), strict=True)]
        propensity, own = equations[0].mean(indices[0]), equations[0].mean((2 * data.d - 1) * indices[0])
        # Plain weighting depends on the outcome's origin. That of a binary one is its value nearer to 0.
        origin = min(equations[1].values, key=abs) if self.method == "ipw" else 0
        kept, y = untrimmed(propensity, self.trim), (data.y - origin) / scaling[1].scale
        weights = kept * jnp.stack([1 - data.d, data.d])[:, None] * groups(propensity) / own
        shares = jnp.broadcast_to(kept * groups(data.d), weights.shape)
        if self.method != "aipw":
            return weights * y, weights if self.method == "nipw" else shares
        fitted = jnp.stack([equations[k].mean(indices[k]) + scaling[k].centre / scaling[k].scale for k in (1, 2)])
        return weights * (y - fitted[:, None]) + shares * fitted[:, None], shares

    def extend(self, coefficients: list[Array], problem: Problem) -> Array:
        above, below = self._ratios(coefficients, problem)
        return jnp.ravel((above @ problem.data.weight) / (below @ problem.data.weight))

    def term(self, coefficients: list[Array], own: Array, problem: Problem) -> Term:
        above, below = self._ratios(coefficients, problem)
        return Term((above - below * own.reshape(2, 3, 1)).reshape(6, -1))

    def effects(self, own: Array, problem: Problem) -> Array:
        return split_arrays(problem.scaling)[1].scale * (own[3:] - own[:3])


@dataclass(frozen=True)
class LeastSquares(Stacked):
    """One regression on the outcome design, whose first column is the intercept, and on the treatment.

    It is reported in place of each arm's own regression.
    """

    def _regressors(self, coefficients: list[Array], problem: Problem) -> Array:
        treatment, outcome, _ = split_arrays(problem.data)
        kept = untrimmed(self.model.equations[0].mean(coefficients[0] @ treatment.x), self.trim)
        return kept * jnp.vstack([outcome.x, problem.data.d])

    def extend(self, coefficients: list[Array], problem: Problem) -> Array:
        regressors, weight = self._regressors(coefficients, problem), problem.data.weight
        outcome, weighted = split_arrays(problem.data)[1], regressors * weight
        gram, mask = weighted @ regressors.T, self.model.equations[1].terms.mask(outcome)
        if mask is not None:
            mask = jnp.append(mask, True)
            gram += jnp.diag(~mask)
        return jnp.where(deficient(regressors, weight, mask), jnp.nan, jnp.linalg.solve(gram, weighted @ outcome.y))

    def term(self, coefficients: list[Array], own: Array, problem: Problem) -> Term:
        regressors = self._regressors(coefficients, problem)
        return Term(regressors, split_arrays(problem.data)[1].y - own @ regressors)

    def effects(self, own: Array, problem: Problem) -> Array:
        return jnp.full(3, split_arrays(problem.scaling)[1].scale * own[-1])

    def parameters(self, theta: Array, problem: Problem) -> Array:
        coefficients, own, _ = self.unpack(theta)
        gamma, beta, _ = self.model.report_coefficients([coefficients[0], own[:-1], own[:-1]], problem.scaling)
        effects = self.effects(own, problem)
        return jnp.concatenate([gamma, beta, beta.at[0].add(effects[0]), effects])
