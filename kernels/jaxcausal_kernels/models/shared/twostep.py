"""Two-step estimators: fit the treatment equation alone, then regress y on x and m = E[latent error | D, w].

Under a logit, m is that of the latent error's normal score (Lee 1983). The coefficient of m is c = rho sigma.
Theta is (gamma, slopes, c, sigma^2, ATE).
"""

import functools
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.design.scaling import average
from jaxcausal_kernels.estimators.likelihood import Estimator, Solution
from jaxcausal_kernels.models.selection.continuous.twostep import first_stage, least_squares, spare_coefficients
from jaxcausal_kernels.models.shared.link import Link
from jaxcausal_kernels.models.shared.model import Shared
from jaxcausal_kernels.optimize.newton import Peak
from jaxcausal_kernels.special import inverse_mills


def treatment_log_likelihood(link: Link, data: Arrays, gamma: Array) -> Array:
    return link.log_cdf((2 * data.d - 1) * (gamma @ data.w))


def treatment_fit(model: Shared, data: Arrays) -> Peak:
    """Return the treatment equation's own maximum likelihood fit."""
    log_likelihood = functools.partial(treatment_log_likelihood, model.link, data)
    return first_stage(model, log_likelihood, model.link.width * data.probit, data)


@dataclass(frozen=True)
class TwoStep(Estimator):
    """One pooled regression; or, if `separate`, Heckman, Tobias and Vytlacil's, with one in each arm.

    Theirs is a larger model. It reports the untreated arm's coefficients, the ATE in the place of tau, and
    for omega = 1 the arms' average sigma^2 and c.
    """

    layout: Shared
    separate: bool

    def _arms(self, data: Arrays) -> Array:
        return (
            jnp.stack([1 - data.d, data.d]) if self.separate or self.layout.arms == 2 else jnp.ones_like(data.d)[None]
        )

    def _split(self, theta: Array, data: Arrays) -> list[Array]:
        """Gamma, the regression's coefficients, each sigma^2, and the ATE."""
        return jnp.split(theta, [self.layout.gamma.size, theta.size - 1 - len(self._arms(data)), theta.size - 1])

    def _second_stage(self, gamma: Array, data: Arrays) -> tuple[Array, Array]:
        """The regressors, and the multiple of c^2 by which selection shrinks each row's residual variance."""
        sign, arms = 2 * data.d - 1, self._arms(data)
        score = sign * self.layout.link.normal_score(gamma @ data.w)
        mills = inverse_mills(score)
        covariates = [arm * data.x[:-1] for arm in arms] if self.separate else [data.x]
        return jnp.concatenate([*covariates, arms * sign * mills]), mills * (mills + score)

    def _gap(self, slopes: Array) -> Array:
        """The treated arm's coefficients less the untreated arm's."""
        count = self.layout.outcome.beta.size - 1
        return slopes[count : 2 * count] - slopes[:count] if self.separate else jnp.zeros_like(slopes[:count])

    def _variances(self, gamma: Array, slopes: Array, data: Arrays) -> tuple[Array, Array]:
        """Each row's normal equations, and its unbiased guess of each arm's sigma^2."""
        regressors, shrinkage = self._second_stage(gamma, data)
        residual = data.y - slopes @ regressors
        return regressors * residual, residual**2 + slopes[-len(self._arms(data)) :, None] ** 2 * shrinkage

    def solve(self, problem: Problem) -> Solution:
        data = problem.data
        first = treatment_fit(self.layout, data)
        regressors, _ = self._second_stage(first.theta, data)
        slopes, determined = least_squares(
            regressors, data, (1 + self.separate) * spare_coefficients(self.layout, data)
        )
        arms = self._arms(data) * data.weight
        variance = jnp.sum(arms * self._variances(first.theta, slopes, data)[1], axis=1) / jnp.sum(arms, axis=1)
        theta = jnp.hstack([first.theta, slopes, variance, average(self._gap(slopes) @ data.x[:-1], data.weight)])
        solved = first.converged & determined & jnp.all(jnp.isfinite(theta))
        rho = self.layout.read(self.parameters(theta, problem)).rho
        return Solution(theta, {"not_converged": ~solved, "rho_out_of_range": solved & jnp.any(jnp.abs(rho) >= 1)})

    def scores(self, theta: Array, problem: Problem) -> Array:
        data = problem.data
        gamma, slopes, variance, effect = self._split(theta, data)
        first = jax.jacfwd(treatment_log_likelihood, 2)(self.layout.link, data, gamma)
        normal, guesses = self._variances(gamma, slopes, data)
        surprises = self._arms(data) * (guesses - variance[:, None])
        return jnp.vstack([first.T, normal, surprises, self._gap(slopes) @ data.x[:-1] - effect]).T

    def parameters(self, theta: Array, problem: Problem) -> Array:
        layout, data, scaling = self.layout, problem.data, problem.scaling
        gamma, slopes, variance, effect = self._split(theta, data)
        covariance, count = slopes[-variance.size :], layout.outcome.beta.size - 1
        if variance.size > layout.arms:
            shares = average(self._arms(data).T, data.weight)[None]
            variance, covariance = shares @ variance, shares @ covariance
        beta = jnp.append(slopes[:count], 0 if self.separate else slopes[count])
        sigma = jnp.sqrt(variance)
        values = Arrays(gamma=gamma, beta=beta, sigma=sigma, rho=covariance / sigma)
        # Only a two-step estimate can fall below phi.
        reported = layout.report(
            values.replace(sigma_u=jnp.sqrt(jnp.maximum(variance[:1] - scaling.phi, 1e-12))), scaling
        )
        effect, gap = scaling.unit * effect, scaling.unit * scaling.outcome[:-1, :-1] @ self._gap(slopes)
        return jnp.concatenate([reported.at[layout.coefficients - 1].add(effect[0]), gap, effect])
