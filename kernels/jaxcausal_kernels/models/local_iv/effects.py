"""Effects as weighted averages of MTE(x, u) = x'(beta_1 - beta_0) + k(u) (Heckman and Vytlacil 2005)."""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from jaxcausal_kernels.core.arrays import Rows
from jaxcausal_kernels.core.coefficients import Coefficients
from jaxcausal_kernels.core.layout import Layout
from jaxcausal_kernels.design.scaling import average
from jaxcausal_kernels.models.local_iv.curve import KNOTS, A, Curve

EDGE = 1e-9
"""Propensities stay this far from 0 and 1, where the mean of k over an arm would be 0 / 0."""


def populations(rows: Mapping[str, A], propensity: Callable[[A], A]) -> list[tuple[A, A, A]]:
    """For each effect: the resistances from which and to which each row counts, and its weight for each unit of them.

    The effects are ATE, ATT and ATU, then LATE if the rows hold `w_low` and `w_high`, and PRTE if they hold `w_policy`
    and `shift`. Rows with no treatment `d` count in each arm by their probability of being in it.
    """
    p, weight = propensity(rows["w"]).clip(EDGE, 1 - EDGE), rows["weight"]
    d, zero = rows.get("d", p), 0 * p
    found = [(zero, zero + 1, weight), (zero, p, weight * d / p), (p, zero + 1, weight * (1 - d) / (1 - p))]
    if "w_low" in rows:
        found.append((propensity(rows["w_low"]), propensity(rows["w_high"]), weight))
    if "w_policy" in rows:
        found.append((propensity(rows["w"]), (propensity(rows["w_policy"]) + rows["shift"]).clip(0, 1), weight))
    return found


def _means(layout: Layout, reported: Array, rows: Rows) -> tuple[Array, Array]:
    beta0, beta1 = layout.block("beta", Coefficients).split(layout.read(reported).beta)
    return rows["x0"] @ beta0, rows["x1"] @ beta1


def _curve(layout: Layout, reported: Array, u: Array) -> Array:
    return layout.block("curve", Curve).at(layout.read(reported).curve, u, reported[-KNOTS:], integrated=False)


def _integral(layout: Layout, reported: Array, u: Array) -> Array:
    """K(u), written so that its derivative in each of many directions does not evaluate every term again.

    Its value and its first derivatives are exact.
    """
    curve, (fixed, at) = layout.block("curve", Curve), jax.lax.stop_gradient((reported, u))
    terms = jnp.array(curve.basis(at, fixed[-KNOTS:])).reshape(curve.size, *u.shape)
    return jnp.tensordot(layout.read(reported).curve, terms, 1) + _curve(layout, fixed, at) * (u - at)


def average_effects(layout: Layout, reported: Array, rows: Rows, between: Array) -> Array:
    """The effects of `populations`, among the people whose resistance is `between` two values."""
    (y0, y1), gamma = _means(layout, reported, rows), layout.read(reported).gamma
    low, high, weight = map(jnp.stack, zip(*populations(rows, lambda w: ndtr(w @ gamma)), strict=True))
    ends = jnp.clip(jnp.stack([low, high]), between[0], between[1])
    mass, (below, above) = weight * (ends[1] - ends[0]), _integral(layout, reported, ends)
    return jnp.sum(mass * (y1 - y0) + weight * (above - below), axis=1) / jnp.sum(mass, axis=1)


def marginal_effects(layout: Layout, reported: Array, rows: Rows, resistance: Array) -> Array:
    """The MTE at mean covariates."""
    y0, y1 = _means(layout, reported, rows)
    return average(y1 - y0, rows["weight"]) + _curve(layout, reported, resistance)


def predictions(layout: Layout, reported: Array, rows: Rows) -> Array:
    """E[y_0], E[y_1], the propensity and the effect at each row's covariates, as (4, rows)."""
    y0, y1 = _means(layout, reported, rows)
    return jnp.stack([y0, y1, ndtr(rows["w"] @ layout.read(reported).gamma), y1 - y0])
