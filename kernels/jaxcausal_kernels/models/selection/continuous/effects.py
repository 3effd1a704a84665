"""Average, marginal and row-level effects, in the user's units.

With delta = rho_1 sigma_1 - rho_0 sigma_0, a row's expected gain given its selection error u is
x'(beta_1 - beta_0) + delta u. No effect here depends on the correlation of the two outcomes.
"""

import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.layout import Layout
from jaxcausal_kernels.core.protocol import Rows
from jaxcausal_kernels.design.scaling import average
from jaxcausal_kernels.models.errors import Errors
from jaxcausal_kernels.models.selection.outcome import arm_coefficients, arm_means


def _mean_gain(layout: Layout, parameters: Arrays, rows: Rows, weight: Array) -> Array:
    beta0, beta1 = arm_coefficients(layout, parameters)
    return average(rows["x1"], weight) @ beta1 - average(rows["x0"], weight) @ beta0


def selection_covariances(layout: Layout, reported: Array) -> Array:
    """rho_d sigma_d, which is 0 without selection on unobservables. Common errors have one."""
    parameters = layout.read(reported)
    return (parameters.rho * parameters.sigma)[: layout.positions("sigma").size]


def _delta(parameters: Arrays) -> Array:
    covariance = parameters.rho * parameters.sigma
    return covariance[1] - covariance[0]


def average_effects(layout: Layout, reported: Array, rows: Rows) -> Array:
    """ATE, ATT and ATU, then LATE if the rows hold the designs `w_low` and `w_high`.

    ATT and ATU average over the rows of each arm. Rows with no treatment `d` are weighted by their
    probability of being in that arm.
    """
    parameters = layout.read(reported)
    errors, weight, delta = Errors(parameters.get("nu")), rows["weight"], _delta(parameters)
    index = rows["w"] @ parameters.gamma

    def effect(share: Array, selection: Array) -> Array:
        """The mean gain of a group, from each row's probability of being in it and E[u; in it]."""
        gain = _mean_gain(layout, parameters, rows, weight * share)
        return gain + delta * (weight @ selection) / (weight @ share)

    effects = [_mean_gain(layout, parameters, rows, weight)]
    if "d" in rows:
        d = rows["d"]
        tail = errors.tail_mean((2 * d - 1) * index)
        effects += [effect(d, d * tail), effect(1 - d, (d - 1) * tail)]
    else:
        partial = errors.partial_mean(index)
        effects += [effect(errors.cdf(index), partial), effect(errors.cdf(-index), -partial)]
    if "w_low" in rows:
        low, high = rows["w_low"] @ parameters.gamma, rows["w_high"] @ parameters.gamma
        moved = errors.cdf(high) - errors.cdf(low)
        effects.append(effect(moved, errors.partial_mean(high) - errors.partial_mean(low)))
    return jnp.stack(effects)


def marginal_effects(layout: Layout, reported: Array, rows: Rows, resistance: Array) -> Array:
    """The MTE at mean covariates, for people who take the treatment once its propensity passes `resistance`."""
    parameters = layout.read(reported)
    gain = _mean_gain(layout, parameters, rows, rows["weight"])
    return gain - _delta(parameters) * Errors(parameters.get("nu")).quantile(resistance)


def predictions(layout: Layout, reported: Array, rows: Rows) -> Array:
    """E[y_0], E[y_1], the propensity and the effect at each row's covariates, as (4, rows)."""
    parameters = layout.read(reported)
    y0, y1 = arm_means(layout, parameters, rows)
    return jnp.stack([y0, y1, Errors(parameters.get("nu")).cdf(rows["w"] @ parameters.gamma), y1 - y0])
