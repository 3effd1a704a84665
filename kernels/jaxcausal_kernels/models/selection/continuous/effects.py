"""Average, marginal and row-level effects, in the user's units.

With delta = rho_1 sigma_1 - rho_0 sigma_0, a row's expected gain given its selection error u is
x'(beta_1 - beta_0) + delta u. Under a copula the last term is a curve in u. No effect here depends on the correlation
of the two outcomes.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.layout import Layout
from jaxcausal_kernels.core.protocol import Rows
from jaxcausal_kernels.design.scaling import average
from jaxcausal_kernels.models.errors import Errors
from jaxcausal_kernels.models.selection.copulas.blocks import Codes
from jaxcausal_kernels.models.selection.copulas.means import Means, means
from jaxcausal_kernels.models.selection.outcome import arm_coefficients, arm_means


def _mean_gain(layout: Layout, parameters: Arrays, rows: Rows, weight: Array) -> Array:
    beta0, beta1 = arm_coefficients(layout, parameters)
    return average(rows["x1"], weight) @ beta1 - average(rows["x0"], weight) @ beta0


def selection_covariances(layout: Layout, reported: Array) -> Array:
    """rho_d sigma_d or tau_d sigma_d, which is 0 without selection on unobservables. Common errors have one."""
    parameters = layout.read(reported)
    return (parameters["tau" if "tau" in parameters else "rho"] * parameters.sigma)[: layout.positions("sigma").size]


class _Linear(NamedTuple):
    """The conditional means of delta u, with the methods of a copula's `Means`."""

    delta: Array
    errors: Errors

    def given(self, u: Array) -> Array:
        return self.delta * u

    def on_side(self, index: Array, treated: Array) -> Array:
        return self.delta * (2 * treated - 1) * self.errors.tail_mean((2 * treated - 1) * index)

    def partial(self, index: Array) -> Array:
        return self.delta * self.errors.partial_mean(index)


def _unobserved_gain(layout: Layout, parameters: Arrays) -> _Linear | Means[Array]:
    """The conditional means of sigma_1 e_1 - sigma_0 e_0."""
    loadings = jnp.stack([-parameters.sigma[0], parameters.sigma[1]])
    if "tau" in parameters:
        return means(jnp, layout.block("copula", Codes).possible, parameters.copula, parameters.tau, loadings)
    return _Linear(jnp.sum(loadings * parameters.rho), Errors(parameters.get("nu")))


def average_effects(layout: Layout, reported: Array, rows: Rows) -> Array:
    """ATE, ATT and ATU, then LATE if the rows hold the designs `w_low` and `w_high`.

    ATT and ATU average over the rows of each arm. Rows with no treatment `d` are weighted by their
    probability of being in that arm.
    """
    parameters = layout.read(reported)
    errors, weight, unobserved = Errors(parameters.get("nu")), rows["weight"], _unobserved_gain(layout, parameters)
    index = rows["w"] @ parameters.gamma

    def effect(share: Array, selection: Array, counted: Array = weight) -> Array:
        """The mean gain of a group, from each row's probability of being in it and E[unobserved gain; in it]."""
        gain = _mean_gain(layout, parameters, rows, weight * share)
        return gain + counted @ selection / (weight @ share)

    effects = [_mean_gain(layout, parameters, rows, weight)]
    if "d" in rows:
        d = rows["d"]
        tail = unobserved.on_side(index, d)
        effects += [effect(arm, tail, weight * arm) for arm in (d, 1 - d)]
    else:
        partial = unobserved.partial(index)
        effects += [effect(errors.cdf(index), partial), effect(errors.cdf(-index), -partial)]
    if "w_low" in rows:
        low, high = rows["w_low"] @ parameters.gamma, rows["w_high"] @ parameters.gamma
        moved = errors.cdf(high) - errors.cdf(low)
        effects.append(effect(moved, unobserved.partial(high) - unobserved.partial(low)))
    return jnp.stack(effects)


def marginal_effects(layout: Layout, reported: Array, rows: Rows, resistance: Array) -> Array:
    """The MTE at mean covariates, for people who take the treatment once its propensity passes `resistance`."""
    parameters = layout.read(reported)
    gain = _mean_gain(layout, parameters, rows, rows["weight"])
    return gain + _unobserved_gain(layout, parameters).given(-Errors(parameters.get("nu")).quantile(resistance))


def predictions(layout: Layout, reported: Array, rows: Rows) -> Array:
    """E[y_0], E[y_1], the propensity and the effect at each row's covariates, as (4, rows)."""
    parameters = layout.read(reported)
    y0, y1 = arm_means(layout, parameters, rows)
    return jnp.stack([y0, y1, Errors(parameters.get("nu")).cdf(rows["w"] @ parameters.gamma), y1 - y0])
