"""The working models of the point estimators: each equation's fit, with only its splines penalised."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve

from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.models.unconfounded.equation import Equation, Scaling, each_equation
from jaxcausal_kernels.models.unconfounded.mode import find_mode
from jaxcausal_kernels.models.unconfounded.model import Unconfounded, groups
from jaxcausal_kernels.models.unconfounded.prior import DEFAULT_SIGMA, Prior, natural_parameters

EXTREME = 0.01
"""A propensity this close to 0 or 1 counts as poor overlap."""
RIDGE = 1e-8
"""The precision that keeps coefficients finite under separation. It moves no other by more than rounding."""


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


def _penalty_only(equation: Equation, prior: Prior, scaling: Scaling) -> Prior:
    """The prior with a flat law for the linear terms.

    Omitted coefficients keep a penalty. The rows do not resist it, so it takes them to 0 and leaves the fit alone.
    """
    omitted = scaling.transform[np.array(equation.omitted, int)]
    omitted /= jnp.linalg.norm(omitted, axis=1, keepdims=True)
    ridge = RIDGE**0.5 * jnp.eye(equation.columns, dtype=prior.root.dtype)[equation.linear]
    root, one = prior.root.at[equation.linear].set(ridge), jnp.ones_like(prior.unit)
    precisions, zero = prior.precisions.at[0].set(ridge.T @ ridge + omitted.T @ omitted), jnp.zeros_like(prior.offset)
    return prior._replace(root=root, offset=zero, precisions=precisions, pull=zero, sigma=DEFAULT_SIGMA, unit=one)


def fit_working_models(model: Unconfounded, problem: Problem, trim: float) -> Working:
    data, equations = problem.data, model.equations
    penalties = list(map(_penalty_only, equations, problem.prior, problem.scaling))
    modes = each_equation(find_mode, equations, data.samples, penalties)
    coefficients, rests, roots = [], [], []
    for equation, (peak, log_scales) in zip(equations, modes, strict=True):
        coefficients.append(peak.theta[: equation.columns])
        rests.append(jnp.concatenate([peak.theta[equation.columns :], log_scales]))
        roots.append(peak.root[: equation.columns, : equation.columns])
    extreme = ~untrimmed(equations[0].mean(coefficients[0] @ data.designs[0]), max(EXTREME, trim))
    binary = [root for equation, root in zip(equations, roots, strict=True) if equation.binary]
    flags = {
        "not_converged": ~jnp.all(jnp.stack([mode.peak.converged for mode in modes])),
        "poor_overlap": jnp.any(extreme & (data.weight > 0)),
        "separation": jnp.any(jnp.stack([jnp.linalg.eigvalsh(root @ root.T)[0] for root in binary]) < 1e-4),
    }
    return Working(coefficients, rests, roots, flags)


def treatment_coefficients(model: Unconfounded, problem: Problem) -> Array:
    """The treatment's working model alone, in the user's units."""
    equation, scaling = model.equations[0], problem.scaling[0]
    mode = find_mode(equation, problem.data.samples[0], _penalty_only(equation, problem.prior[0], scaling))
    return equation.coefficients(mode.peak.theta, scaling)


def working_term(model: Unconfounded, k: int, problem: Problem, coefficients: Array, rest: Array) -> Term:
    """The equations that the coefficients of equation k solve."""
    data, equation = problem.data, model.equations[k]
    slope = jax.grad(lambda index: groups(1 - data.d)[k] @ equation.row_density(data.responses[k], [index], rest))
    log_scales = rest[equation.block - equation.columns :]
    precision, _ = natural_parameters(_penalty_only(equation, problem.prior[k], problem.scaling[k]), log_scales)
    return Term(data.designs[k], slope(coefficients @ data.designs[k]), precision @ coefficients)


def sandwich(model: Unconfounded, k: int, problem: Problem, working: Working) -> Array:
    """A factor of the robust covariance of equation k's coefficients, in the user's units. Weights are 0 or 1."""
    factors, residual, penalty = working_term(model, k, problem, working.coefficients[k], working.rests[k])
    weight, scaling = problem.data.weight, problem.scaling[k]
    mean = jnp.asarray(penalty) / jnp.sum(weight)
    values, vectors = jnp.linalg.eigh((factors * (weight * residual**2)) @ factors.T - mean[:, None] * penalty)
    factor = cho_solve((working.roots[k], True), vectors * jnp.sqrt(jnp.maximum(values, 0)))
    return scaling.scale * scaling.transform @ factor
