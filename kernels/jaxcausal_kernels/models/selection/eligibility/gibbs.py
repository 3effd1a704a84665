"""Chib and Jacobi's (2008) sampler of the general-confounder model, which draws no counterfactual outcome.

Two printed formulas are corrected: the scale of D* given the outcome has the factor nu / (nu + 1), and
gamma's regression weighs a row by lambda / (1 - rho^2). Each arm's errors are held as (omega, residual).

Chib's ordinate has the factors of the untreated arm's errors, the treatment's equation, the treated arm's residual
scale and the other coefficients, after that of an estimated nu.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import block_diag

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.layout import Layout, Prior
from jaxcausal_kernels.core.precision import cross, rounded
from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.evidence.estimates import LogMean
from jaxcausal_kernels.evidence.ordinates import Groups, block_ordinate
from jaxcausal_kernels.mcmc.blocks import Conditional, Move, free, move_nu, tailored
from jaxcausal_kernels.mcmc.conjugate import conjugate_part, regression_law, scale_law
from jaxcausal_kernels.mcmc.driver import Job
from jaxcausal_kernels.mcmc.proposals import Proposal
from jaxcausal_kernels.mcmc.sampler import MoveInfo, SweepSampler
from jaxcausal_kernels.models.selection.continuous.priors import (
    Regressions,
    correlation_form,
    log_regression_jacobian,
    regression_form,
)
from jaxcausal_kernels.models.selection.eligibility.model import Eligibility
from jaxcausal_kernels.models.selection.outcome import arm_coefficients
from jaxcausal_kernels.priors.coefficients import Gaussian
from jaxcausal_kernels.priors.scalars import InverseGammaVariance, Normal
from jaxcausal_kernels.random import gamma, truncated_normal, truncated_t


class Latents(NamedTuple):
    utility: Array  # D*; it counts only where the row is eligible
    weight: Array  # the row's own weight times its lambda


def _own(data: Arrays, by_arm: Array) -> Array:
    return jnp.where(data.d > 0, *rounded((by_arm[1], by_arm[0]), data.y))


def _index(coefficients: Array, design: Array) -> Array:
    return rounded(coefficients, design) @ design


def _residual(parameters: Arrays, data: Arrays) -> Array:
    return (data.y - _index(parameters.beta, data.x)) / _own(data, parameters.sigma)


def _block(prior: Gaussian, begin: int, end: int) -> Gaussian:
    """One equation's part of a prior under which the equations are independent."""
    return Gaussian(prior.mean[begin:end], prior.root[begin:end, begin:end])


def draw_latents(key: Array, parameters: Arrays, data: Arrays) -> Latents:
    """D* with lambda integrated out, and then lambda given it. The other order misses the posterior."""
    utility_key, precision_key = jax.random.split(key)
    nu, sign, residual, rho = (
        rounded(parameters.get("nu"), data.y),
        2 * data.d - 1,
        _residual(parameters, data),
        _own(data, parameters.rho),
    )
    centre, spread = _index(parameters.gamma, data.w) + rho * residual, _own(data, jnp.sqrt(1 - parameters.rho**2))
    if nu is None:
        return Latents(
            centre + sign * spread * truncated_normal(utility_key, -sign * centre / spread, jnp.inf), data.weight
        )
    widening = jnp.sqrt((nu + residual**2) / (nu + 1))
    shock = widening * truncated_t(utility_key, nu + 1, -sign * centre / (spread * widening), jnp.inf)
    precision = 2 * gamma(precision_key, (nu + 1 + data.z) / 2) / (nu + residual**2 + data.z * shock**2)
    return Latents(centre + sign * spread * shock, data.weight * precision)


def errors_log_prior(prior: Prior, omega: Array, residual: Array) -> Array:
    """The prior in force, as a density of the standardised (omega, residual), less a constant."""
    sigma, rho = correlation_form(omega, residual)
    return prior.log_prob(Arrays(sigma=sigma, rho=rho), ("sigma", "rho", "errors")) - log_regression_jacobian(
        sigma, rho
    )


def _stand_ins(prior: Prior, scale: Array) -> tuple[Normal, InverseGammaVariance]:
    """The conjugate laws under which the treated arm's omega and residual scale are proposed."""
    errors = prior.laws.get("errors")
    if isinstance(errors, Regressions):
        covariance = errors.covariance[1]
        return Normal(covariance.mean / scale, covariance.sd / scale), conjugate_part(errors.residual[1], scale)
    return Normal(jnp.zeros_like(scale), jnp.full_like(scale, 2)), conjugate_part(None, scale)


def update_treated(
    key: Array, layout: Layout, parameters: Arrays, data: Arrays, u: Array, weight: Array, prior: Prior, move: Move
) -> Arrays:
    """Draw (beta_1, omega_1) from the regression of the treated's outcomes on (x, u), then its residual scale."""
    slope_key, scale_key = jax.random.split(key)
    (omega, residual), (normal, inverse_gamma) = (
        regression_form(parameters.sigma, parameters.rho),
        _stand_ins(prior, jnp.exp(rounded(data.log_scale, parameters.sigma))),
    )
    beta0, beta1 = arm_coefficients(layout, parameters)
    coefficients = _block(prior.coefficients, layout.coefficients - beta1.size, layout.coefficients)
    joint = Gaussian(jnp.append(coefficients.mean, normal.mean), block_diag(coefficients.root, 1 / normal.sd))
    design, weight = jnp.concatenate([data.x1, u[None]]), weight * data.d

    def slopes_excess(slopes: Array) -> Array:
        return errors_log_prior(prior, omega.at[1].set(slopes[-1]), residual) - normal.log_prob(slopes[-1])

    law = regression_law(design, data.y, weight / rounded(residual[1], weight) ** 2, joint)
    current = jnp.append(beta1, omega[1])
    slopes, _ = move("slopes1", slope_key, current, Conditional(law.draw, law.log_prob, slopes_excess))
    omega = omega.at[1].set(slopes[-1])

    def scale_excess(scale: Array) -> Array:
        return errors_log_prior(prior, omega, residual.at[1].set(scale)) - inverse_gamma.log_prob(scale)

    squares = cross(weight, (data.y - _index(slopes, design)) ** 2)
    spread = scale_law(inverse_gamma, cross(data.weight, data.d), squares)
    scale, _ = move("residual1", scale_key, residual[1], Conditional(spread.draw, spread.log_prob, scale_excess))
    sigma, rho = correlation_form(omega, residual.at[1].set(scale))
    return parameters.replace(beta=jnp.concatenate([beta0, slopes[:-1]]), sigma=sigma, rho=rho)


def update_untreated(
    key: Array, layout: Layout, parameters: Arrays, data: Arrays, u: Array, weight: Array, prior: Prior, move: Move
) -> tuple[Arrays, MoveInfo]:
    """Draw beta_0, then move (log residual_0, omega_0), which the rows that were not eligible make non-conjugate."""
    beta_key, error_key = jax.random.split(key)
    omega, residual = regression_form(parameters.sigma, parameters.rho)
    beta0, beta1 = arm_coefficients(layout, parameters)
    barred, declined = 1 - data.z, data.z - data.d
    sigma0, residual0, omega0 = rounded((parameters.sigma[0], residual[0], omega[0]), weight)
    precision = weight * (barred / sigma0**2 + declined / residual0**2)
    coefficients = _block(prior.coefficients, len(data.w), layout.coefficients - beta1.size)
    law = regression_law(data.x0, data.y - declined * omega0 * u, precision, coefficients)
    beta0, _ = move("beta0", beta_key, beta0, Conditional(law.draw, law.log_prob))
    errors = jnp.stack([data.y - _index(beta0, data.x0), u])
    squares, barred_squares = cross(errors * weight * declined, errors), cross(weight * barred, errors[0] ** 2)
    counts = cross(data.weight, declined), cross(data.weight, barred)

    def both(block: Array) -> tuple[Array, Array]:
        return omega.at[0].set(block[1]), residual.at[0].set(jnp.exp(block[0]))

    def log_density(block: Array) -> Array:
        contrast, variance = jnp.array([1, -block[1]]), jnp.exp(2 * block[0]) + block[1] ** 2
        own = -counts[0] * block[0] - contrast @ squares @ contrast * jnp.exp(-2 * block[0]) / 2
        marginal = -(counts[1] * jnp.log(variance) + barred_squares / variance) / 2
        return own + marginal + errors_log_prior(prior, *both(block)) + block[0]

    slope = squares[0, 1] / (squares[1, 1] + 1)
    start = jnp.stack([jnp.log((squares[0, 0] - slope * squares[0, 1] + 0.1) / (counts[0] + 0.1)) / 2, slope])
    current = jnp.stack([jnp.log(residual[0]), omega[0]])
    block, info = move("errors0", error_key, current, tailored(log_density, start))
    sigma, rho = correlation_form(*both(block))
    return parameters.replace(beta=jnp.concatenate([beta0, beta1]), sigma=sigma, rho=rho), info


@dataclass(frozen=True)
class Gibbs(SweepSampler):
    """Nu, the latents, gamma, the treated arm and the untreated arm, in turn."""

    model: Eligibility
    name: ClassVar[str] = "gibbs"

    def start(self, key: Array, theta: Array, problem: Problem) -> Array:
        return theta

    def selection_precision(self, rho: Array) -> Array:
        """Of u given the observed outcome's error."""
        return 1 / (1 - rho**2)

    def sweep(
        self, key: Array, state: Array, problem: Problem, proposal: Proposal, move: Move = free
    ) -> tuple[Array, Array, MoveInfo]:
        model, (data, prior, _) = self.model, problem
        nu_key, latent_key, gamma_key, treated_key, untreated_key = jax.random.split(key, 5)
        if model.positions("nu").size:
            state = move_nu(nu_key, lambda at: model.log_density(at, problem), state, proposal.centre, move)
        parameters = model.unpack(state, data)
        utility, weight = draw_latents(latent_key, parameters, data)
        rho, selection = _own(data, parameters.rho), _block(prior.coefficients, 0, len(data.w))
        precision = weight * data.z * _own(data, self.selection_precision(parameters.rho))
        law = regression_law(data.w, utility - rho * _residual(parameters, data), precision, selection)
        drawn, _ = move("gamma", gamma_key, parameters.gamma, Conditional(law.draw, law.log_prob))
        parameters = parameters.replace(gamma=drawn)
        u = utility - _index(parameters.gamma, data.w)
        parameters = update_treated(treated_key, model, parameters, data, u, weight, prior, move)
        parameters, info = update_untreated(untreated_key, model, parameters, data, u, weight, prior, move)
        theta = model.pack(parameters)
        return theta, theta, info


def gibbs_ordinate(model: Eligibility, job: Job, theta: Array, star: Array) -> LogMean:
    """The log posterior density at `star`, by the paper's four factors. An estimated nu comes before them."""

    def groups(theta: Array) -> Groups:
        parameters = model.unpack(theta, job.problem.data)
        omega, residual = regression_form(parameters.sigma, parameters.rho)
        beta0, beta1 = arm_coefficients(model, parameters)
        return [
            *[{"nu": theta[-1:]}] * model.positions("nu").size,
            {"errors0": jnp.stack([jnp.log(residual[0]), omega[0]])},
            {"gamma": parameters.gamma},
            {"residual1": residual[1]},
            {"beta0": beta0, "slopes1": jnp.append(beta1, omega[1])},
        ]

    def sweep(key: Array, theta: Array, move: Move) -> Array:
        return Gibbs(model).sweep(key, theta, job.problem, job.proposal, move)[0]

    return block_ordinate(job.key, sweep, groups, theta, star)
