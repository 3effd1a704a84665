"""The working models of the point estimators: each equation's fit, with only its splines penalised."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve

from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.models.unconfounded.equation import each_equation
from jaxcausal_kernels.models.unconfounded.mode import find_mode
from jaxcausal_kernels.models.unconfounded.model import WorkingModels, groups
from jaxcausal_kernels.models.unconfounded.parts import samples_of, split_arrays, split_prior
from jaxcausal_kernels.models.unconfounded.prior import smoothness

EXTREME = 0.01
"""A propensity this close to 0 or 1 counts as poor overlap."""


class Term(NamedTuple):
    """Equations that are the weighted sum over rows of `factors * residual`, less `penalty`."""

    factors: Array  # (equations, rows)
    residual: Array | float = 1.0
    penalty: Array | float = 0.0


class Working(NamedTuple):
    """The lists have an entry for each equation."""

    coefficients: list[Array]
    rests: list[Array]  # log sigma and the log smoothing scales, which set the penalty
    roots: list[Array]  # Cholesky factors of the coefficients' information
    flags: dict[str, Array]


def untrimmed(propensity: Array, trim: float) -> Array:
    return jnp.minimum(propensity, 1 - propensity) >= trim


def fit_working_models(model: WorkingModels, problem: Problem, trim: float) -> Working:
    data, equations = problem.data, model.equations
    modes = each_equation(find_mode, equations, samples_of(data), split_prior(problem.prior.laws))
    coefficients, rests, roots = [], [], []
    for equation, (peak, log_scales) in zip(equations, modes, strict=True):
        coefficients.append(peak.theta[: equation.columns])
        rests.append(jnp.concatenate([peak.theta[equation.columns :], log_scales]))
        roots.append(peak.root[: equation.columns, : equation.columns])
    extreme = ~untrimmed(equations[0].mean(coefficients[0] @ samples_of(data)[0].design), max(EXTREME, trim))
    binary = [root for equation, root in zip(equations, roots, strict=True) if equation.binary]
    flags = {
        "not_converged": ~jnp.all(jnp.stack([mode.peak.converged for mode in modes])),
        "poor_overlap": jnp.any(extreme & (data.weight > 0)),
        "separation": jnp.any(jnp.stack([jnp.linalg.eigvalsh(root @ root.T)[0] for root in binary]) < 1e-4),
    }
    return Working(coefficients, rests, roots, flags)


def treatment_coefficients(model: WorkingModels, problem: Problem) -> Array:
    """The treatment's working model alone, in the user's units."""
    mode = find_mode(model.equations[0], samples_of(problem.data)[0], split_prior(problem.prior.laws)[0])
    return model.equations[0].terms.report(mode.peak.theta, split_arrays(problem.scaling)[0])


def working_term(model: WorkingModels, k: int, problem: Problem, coefficients: Array, rest: Array) -> Term:
    """The equations that the coefficients of equation k solve."""
    equation, (design, response, _) = model.equations[k], samples_of(problem.data)[k]
    slope = jax.grad(lambda index: groups(1 - problem.data.d)[k] @ equation.row_density(response, [index], rest))
    law, log_scales = smoothness(split_prior(problem.prior.laws)[k]), rest[equation.seen - equation.columns :]
    precision, _ = law.natural_parameters(log_scales, equation.columns)
    return Term(design, slope(coefficients @ design), precision @ coefficients)


def sandwich(model: WorkingModels, k: int, problem: Problem, working: Working) -> Array:
    """A factor of the robust covariance of equation k's coefficients, in the user's units. Weights are 0 or 1."""
    factors, residual, penalty = working_term(model, k, problem, working.coefficients[k], working.rests[k])
    weight, scaling = problem.data.weight, split_arrays(problem.scaling)[k]
    mean = jnp.asarray(penalty) / jnp.sum(weight)
    values, vectors = jnp.linalg.eigh((factors * (weight * residual**2)) @ factors.T - mean[:, None] * penalty)
    factor = cho_solve((working.roots[k], True), vectors * jnp.sqrt(jnp.maximum(values, 0)))
    return scaling.scale * scaling.transform @ factor
