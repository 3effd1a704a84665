"""The regression of the outcome on the propensity, whose slope is the marginal effect (Heckman and Vytlacil 1999).

    P = Phi(w'gamma),     E[y | x, P] = (1 - P) x'beta_0 + P x'beta_1 + K(P)

A reported vector ends in the knots of the spline, which have no names.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from jaxcausal_kernels.core.arrays import Arrays, Rows
from jaxcausal_kernels.core.block import Block
from jaxcausal_kernels.core.coefficients import Coefficients, Equation
from jaxcausal_kernels.core.protocol import Model, Problem
from jaxcausal_kernels.design.checks import deficient
from jaxcausal_kernels.design.scaling import moments, whitener
from jaxcausal_kernels.estimators.likelihood import Estimator, Solution
from jaxcausal_kernels.models.local_iv import effects
from jaxcausal_kernels.models.local_iv.curve import KNOTS, Curve
from jaxcausal_kernels.optimize.probit import fit_probit
from jaxcausal_kernels.special import inverse_mills

KNOT_REACH = 1.5
"""The outer knots are this many standard deviations from the mean propensity, but within its range."""
DETERMINED = 1e-11
"""A regressor must keep this share of its size once the others are taken out."""


@dataclass(frozen=True)
class LocalIV(Model):
    """It has no likelihood. If it is padded, the rows say under `terms` which of the curve's terms are in use."""

    columns: tuple[int, ...]  # of w, x0 and x1
    terms: tuple[int, ...]
    padding: bool = False

    @property
    def gamma(self) -> Coefficients:
        return Coefficients("gamma", (Equation("treatment", "w", self.columns[0]),), padded=self.padding)

    @property
    def beta(self) -> Coefficients:
        arms = tuple(Equation(f"outcome{arm}", f"x{arm}", self.columns[1 + arm]) for arm in (0, 1))
        return Coefficients("beta", arms, response="y", padded=self.padding)

    @property
    def curve(self) -> Curve:
        return Curve("curve", self.terms)

    @property
    def blocks(self) -> Sequence[Block]:
        return self.gamma, self.beta, self.curve

    def probit(self, data: Arrays) -> Array:
        return fit_probit(data.w, data.d, data.weight, self.gamma.mask(data)).coefficients

    def regressors(self, propensity: Array, data: Arrays) -> Array:
        """The second stage's, as (columns, rows). Those of padding are 0."""
        curve = [term[None] for term in self.curve.basis(propensity, data.knots)]
        return jnp.concatenate([(1 - propensity) * data.x0, propensity * data.x1, *curve]) * data.used[:, None]

    def standardise(self, rows: Rows, scaling: Arrays) -> Arrays:
        """Add the knots, and a whitener of the second stage, whose powers of P are nearly collinear.

        A bootstrap keeps both, so that its coefficients mean what the estimate's do.
        """
        data = super().standardise(rows, scaling)
        propensity = ndtr(self.probit(data) @ data.w)
        mean, sd = moments(propensity, data.weight)
        ends = jnp.clip(mean + KNOT_REACH * sd * jnp.array([-1, 1]), propensity.min(), propensity.max())
        used = jnp.ones(self.beta.size + self.curve.size, bool)
        if self.padding:
            used = jnp.concatenate([jnp.asarray(self.beta.mask(data)), rows["terms"]])
        data |= {"knots": jnp.linspace(ends[0], ends[1], KNOTS), "used": used}
        regressors = self.regressors(propensity, data)
        whiten = whitener(regressors.T, data.weight, used)
        size = jnp.sqrt(regressors**2 @ data.weight / jnp.sum(data.weight))
        return data | {"whiten": whiten, "determined": jnp.all(DETERMINED * size * jnp.diagonal(whiten) < 1)}

    def checks(self, data: Arrays) -> dict[str, Array]:
        mask = self.beta.mask(data)
        masks = [None, None] if mask is None else self.beta.split(mask)
        lost = [deficient(data[f"x{arm}"], data.weight * (data.d == arm), masks[arm]) for arm in (0, 1)]
        return {"degenerate": lost[0] | lost[1] | deficient(data.w, data.weight, self.gamma.mask(data))}

    def effects(self, parameters: Array, rows: Rows) -> Array:
        return effects.average_effects(self, parameters, rows, jnp.array([0.0, 1.0]))

    def simulate(self, key: Array, parameters: Array, rows: Rows) -> Rows:
        raise NotImplementedError("Local IV states no law of the errors to draw from.")


@dataclass(frozen=True)
class TwoStep(Estimator):
    """The probit, then least squares. Theta is gamma, then the coefficients of the whitened regressors."""

    model: LocalIV

    def solve(self, problem: Problem) -> Solution:
        data = problem.data
        gamma = self.model.probit(data)
        regressors = data.whiten.T @ self.model.regressors(ndtr(gamma @ data.w), data)
        weighted = regressors * data.weight
        slopes = jnp.linalg.solve(weighted @ regressors.T + jnp.diag(~data.used), weighted @ data.y)
        theta = jnp.concatenate([gamma, slopes])
        lost = deficient(regressors, data.weight, data.used) | self.model.checks(data)["degenerate"]
        return Solution(theta, {"not_converged": lost | ~data.determined | ~jnp.all(jnp.isfinite(theta))})

    def _values(self, theta: Array, data: Arrays) -> Arrays:
        gamma, slopes = jnp.split(theta, [self.model.gamma.size])
        beta, curve = jnp.split(data.used * (data.whiten @ slopes), [self.model.beta.size])
        return Arrays(gamma=gamma, beta=beta, curve=curve)

    def _residuals(self, theta: Array, data: Arrays) -> tuple[Array, Array]:
        """Each row's generalised residual in the probit, and its residual in the second stage."""
        values, sign = self._values(theta, data), 2 * data.d - 1
        index, (beta0, beta1) = values.gamma @ data.w, self.model.beta.split(values.beta)
        propensity = ndtr(index)
        fitted = (1 - propensity) * (beta0 @ data.x0) + propensity * (beta1 @ data.x1)
        fitted += self.model.curve.at(values.curve, propensity, data.knots)
        return sign * inverse_mills(sign * index), data.y - fitted

    def scores(self, theta: Array, problem: Problem) -> Array:
        data = problem.data
        first, second = self._residuals(theta, data)
        regressors = self.model.regressors(ndtr(self._values(theta, data).gamma @ data.w), data)
        return jnp.concatenate([data.w * first, data.whiten.T @ regressors * second]).T

    def total_scores(self, theta: Array, problem: Problem) -> Array:
        data = problem.data
        normal = jax.grad(lambda at: -data.weight @ self._residuals(at, data)[1] ** 2 / 2)(theta)
        first = data.w @ (data.weight * self._residuals(theta, data)[0])
        return jnp.concatenate([first, normal[self.model.gamma.size :]])

    def parameters(self, theta: Array, problem: Problem) -> Array:
        values = self._values(theta, problem.data)
        return jnp.concatenate([self.model.report(values, problem.scaling), problem.data.knots])
