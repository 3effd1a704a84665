"""Chib and Greenberg's Gibbs samplers, after Albert and Chib (1993), and Chib's ordinate from them.

A binary response is the sign of a latent one, and t errors are normal given a gamma precision for each row.
Logistic errors borrow the precisions of the t law that is closest to them, and a Metropolis step corrects that.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.batching import in_turn, tiled_map
from jaxcausal_kernels.core.precision import accurate_sum, cross, rounded
from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.evidence.estimates import LogMean, log_means
from jaxcausal_kernels.mcmc.driver import Job
from jaxcausal_kernels.mcmc.laws import inverse_root, log_volume, normal
from jaxcausal_kernels.mcmc.sampler import MoveInfo, SweepSampler, metropolis
from jaxcausal_kernels.mcmc.tailored import tailor, tailored_move
from jaxcausal_kernels.models.unconfounded.approximation import Approximation, Bell, Quadratic, Surrogate
from jaxcausal_kernels.models.unconfounded.collapsed import draw_scales, gamma_shapes, join, move_sigma
from jaxcausal_kernels.models.unconfounded.equation import Equation, Sample, each_equation
from jaxcausal_kernels.models.unconfounded.parts import samples_of
from jaxcausal_kernels.random import gamma
from jaxcausal_kernels.random.uniform import open_uniform
from jaxcausal_kernels.special import log, ndtri_exp, t_log_pdf, t_quantile_exp

LOGISTIC_NU = 7.3
LOGISTIC_SCALE = float(np.pi * np.sqrt((LOGISTIC_NU - 2) / (3 * LOGISTIC_NU)))
"""O'Brien and Dunson's (2004) t law with the variance and the shape of the logistic."""


def _latent_response(equation: Equation, uniform: Array, index: Array, response: Array) -> Array:
    sign = 2 * response - 1
    log_share = equation.log_cdf(sign * index) + log(uniform)
    if equation.law == "logistic":
        return index - sign * (log_share - log(-jnp.expm1(log_share)))
    if equation.nu is None:
        return index - sign * ndtri_exp(log_share)
    return index - sign * t_quantile_exp(log_share, jnp.asarray(equation.nu, index.dtype))


def augment(key: Array, theta: Array, law: Surrogate, sample: Sample) -> tuple[Bell, Array, Array]:
    """Draw the latents given theta: the coefficients' law given them, the latent response and its precisions."""
    equation, (latent_key, mixing_key) = law.equation, jax.random.split(key)
    coefficients, rest = jnp.split(rounded(theta[: equation.seen], sample.design), [equation.columns])
    index, response = coefficients @ sample.design, sample.response
    if equation.binary:
        response = _latent_response(equation, open_uniform(latent_key, index.shape, index.dtype), index, response)
    logistic = equation.law == "logistic"
    scale = LOGISTIC_SCALE if logistic else 1.0 if equation.binary else jnp.exp(rest[0])
    nu, precision = LOGISTIC_NU if logistic else equation.errors(rest).nu, sample.weight
    if nu is not None:
        variates = gamma(mixing_key, (nu + 1) / 2, index.shape, index.dtype)
        precision *= 2 * variates / (nu + ((response - index) / scale) ** 2)
    weighted = sample.design * precision / scale**2
    bell = Quadratic(cross(weighted, sample.design), cross(weighted, response)).bell(
        law.smoothness, theta[equation.seen :]
    )
    return bell, response, precision


def _error_density(coefficients: Array, law: Surrogate, sample: Sample) -> Callable[[Array], Array]:
    """The log density of log sigma and log(nu - 2) given the coefficients, with no latents."""
    equation, index = law.equation, rounded(coefficients, sample.design) @ sample.design

    def density(rest: Array) -> Array:
        rows = equation.row_density(sample.response, [index], rounded(rest, index))
        return accurate_sum(rows, sample.weight) + equation.log_error_prior(rest, law.prior)

    return density


def sweep(equation: Equation, key: Array, theta: Array, law: Surrogate, sample: Sample) -> tuple[Array, MoveInfo]:
    """The latents, the coefficients, sigma, nu and the smoothing scales of one equation."""
    keys = jax.random.split(key, 4)
    uniform = open_uniform(keys[0], (equation.columns + 1,), theta.dtype)
    gammas = gamma(keys[1], gamma_shapes(law, sample))
    bell, response, precision = augment(keys[2], theta, law, sample)
    old, rest, _ = jnp.split(theta, [equation.columns, equation.seen])
    coefficients = bell.place(normal(uniform[1:]))
    info = MoveInfo(jnp.ones_like(uniform[0]), jnp.zeros((), bool))
    if equation.law == "logistic":
        errors = response - rounded(jnp.stack([coefficients, old]), response) @ sample.design
        exact = 2 * equation.log_cdf(errors) - errors
        new_weight, old_weight = cross(exact - t_log_pdf(errors / LOGISTIC_SCALE, LOGISTIC_NU), sample.weight)
        coefficients, info = metropolis(uniform[0], new_weight - old_weight, coefficients, old)
    if equation.free_nu:
        density = _error_density(coefficients, law, sample)
        rest, info = tailored_move(keys[3], rest, density, tailor(density, law.mode[equation.columns : equation.seen]))
    elif not equation.binary:
        squares = cross(precision, (response - rounded(coefficients, response) @ sample.design) ** 2)
        rest, info = move_sigma(law, rest, squares, gammas, uniform[0])
    return jnp.concatenate([coefficients, rest, draw_scales(law, coefficients, gammas)]), info


@dataclass(frozen=True)
class AlbertChib(SweepSampler):
    model: Any

    name: ClassVar[str] = "gibbs"

    def start(self, key: Array, theta: Array, problem: Problem) -> Array:
        return theta

    def sweep(
        self, key: Array, state: Array, problem: Problem, proposal: Approximation
    ) -> tuple[Array, Array, MoveInfo]:
        keys, parts = list(jax.random.split(key, 3)), self.model.split(state)
        theta, info = join(
            each_equation(sweep, self.model.equations, keys, parts, proposal.parts, samples_of(problem.data))
        )
        return theta, theta, info


def _ordinate(equation: Equation, key: Array, theta: Array, star: Array, law: Surrogate, sample: Sample) -> LogMean:
    coefficients, rest, log_scales = jnp.split(star, [equation.columns, equation.seen])
    flat = theta.reshape(-1, equation.size)
    inputs = jax.random.split(key, len(flat)), flat
    heights = in_turn(lambda each: augment(each[0], each[1], law, sample)[0].log_prob(coefficients), inputs)
    exact = jnp.sum(law.smoothness.scales_given(coefficients).log_prob(jnp.exp(log_scales)) + log_scales)
    if rest.size:
        density = _error_density(coefficients, law, sample)
        centre, root, _ = tailor(density, rest)
        ticks, step = np.linspace(-10, 10, 41, retstep=True, dtype=rest.dtype)
        nodes = np.stack(np.meshgrid(*[ticks] * rest.size), axis=-1).reshape(-1, rest.size)
        values = tiled_map(density, centre + nodes @ inverse_root(root).T, sample.weight.size)
        total = jax.nn.logsumexp(jnp.nan_to_num(values, nan=-jnp.inf)) + rest.size * np.log(step) - log_volume(root)
        exact += density(rest) - total
    return log_means((1, exact + heights.reshape(theta.shape[:2])))


def gibbs_ordinate(model: Any, job: Job, theta: Array, star: Array) -> LogMean:
    """The log posterior density at `star`, for laws other than the logistic. It needs no reduced run.

    The coefficients' ordinate is the mean of their normal conditional. Given them, the smoothing scales are
    inverse gamma, and sigma and nu are normalised by quadrature.
    """
    keys, proposal = list(jax.random.split(job.key, 3)), job.proposal
    assert isinstance(proposal, Approximation)
    arguments = keys, model.split(theta), model.split(star), proposal.parts, samples_of(job.problem.data)
    treatment, arm0, arm1 = each_equation(_ordinate, model.equations, *arguments)
    return treatment.plus(arm0).plus(arm1)
