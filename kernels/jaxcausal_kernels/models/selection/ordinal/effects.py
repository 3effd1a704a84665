"""Effects on an ordered outcome, in the user's units. None depends on the correlation of the two outcomes.

Every population is an interval of the selection error u. Its effects on each Pr(y >= j) come from bivariate
rectangles, and those on the categories and on the mean rank are sums and differences of these.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.layout import Layout
from jaxcausal_kernels.core.protocol import Rows
from jaxcausal_kernels.core.scalars import Cutpoints
from jaxcausal_kernels.models.errors import Errors
from jaxcausal_kernels.models.selection.dependence import log_interval
from jaxcausal_kernels.models.selection.outcome import arm_means


class ErrorLaw(NamedTuple):
    """The errors' parameters, in a form that takes plain errors as a mixture of one component."""

    rho: Array  # (2, components)
    sigma: Array  # (2, components)
    weights: Array
    nu: Array | None  # None for normal errors


def error_law(parameters: Arrays) -> ErrorLaw:
    rho = parameters.rho.reshape(2, -1)
    ones = jnp.ones_like(rho)
    return ErrorLaw(rho, parameters.get("sigma", ones), parameters.get("weights", ones[0]), parameters.get("nu"))


def standard_cuts(layout: Layout, parameters: Arrays, rows: Rows) -> Array:
    """The cutpoints in units of each row's error, (2, components, categories - 1, rows)."""
    cuts = Cutpoints.cuts(parameters.gaps)[..., None] - arm_means(layout, parameters, rows)[:, None]
    return cuts[:, None] / error_law(parameters).sigma[..., None, None]


def cuts_given(layout: Layout, parameters: Arrays, rows: Rows, u: Array) -> tuple[Array, Array | None]:
    """`standard_cuts` for the errors' law given u, which broadcasts with a row, and that law's nu."""
    rho, nu = error_law(parameters).rho[..., None, None], parameters.get("nu")
    cuts = (standard_cuts(layout, parameters, rows) - rho * u) * jax.lax.rsqrt(1 - rho**2)
    return (cuts, None) if nu is None else (cuts * jnp.sqrt((nu + 1) / (nu + u**2)), nu + 1)


def _gain(parameters: Arrays, below: Array) -> Array:
    """The effect on each Pr(y >= j), from Pr(y_d < j) in each component, (2, components, categories - 1, ...)."""
    return jnp.tensordot(error_law(parameters).weights, below[0] - below[1], 1)


def threshold_effects(layout: Layout, reported: Array, rows: Rows) -> Array:
    """Effects on Pr(y >= j) above the lowest j: ATE, ATT, ATU, and LATE if the rows hold `w_low` and `w_high`.

    ATT and ATU average over the rows of each arm. Rows with no treatment `d` are weighted by their
    probability of being in that arm.
    """
    parameters = layout.read(reported)
    nu, weight, cuts = parameters.get("nu"), rows["weight"], standard_cuts(layout, parameters, rows)
    errors, index = Errors(nu), rows["w"] @ parameters.gamma
    sign = 2 * rows["d"] - 1 if "d" in rows else jnp.array([[1], [-1]], weight.dtype)
    log_side = errors.log_cdf(sign * index)
    if "w_low" in rows:
        low, high = rows["w_low"] @ parameters.gamma, rows["w_high"] @ parameters.gamma
        compliers = weight * jnp.sign(high - low) / ((errors.cdf(high) - errors.cdf(low)) @ weight)

    def below(each: tuple[Array, Array]) -> Array:
        """Each population's probability that an error with this rho is under this cutpoint."""
        cut, rho = each
        totals = [jnp.exp(errors.log_cdf(cut)) @ weight / jnp.sum(weight)]
        log_joint = log_interval(None, sign * index, cut, -sign * rho, nu)
        if "d" in rows:
            shares = jnp.stack([rows["d"], 1 - rows["d"]]) * weight
            totals += list(shares @ jnp.exp(log_joint - log_side) / jnp.sum(shares, axis=1))
        else:
            totals += list(jnp.exp(log_joint) @ weight / (jnp.exp(log_side) @ weight))
        if "w_low" in rows:
            totals.append(
                jnp.exp(log_interval(jnp.minimum(low, high), jnp.maximum(low, high), cut, -rho, nu)) @ compliers
            )
        return jnp.stack(totals)

    # One cutpoint at a time keeps the intermediate arrays in the cache.
    totals = jax.lax.map(below, (cuts.reshape(-1, weight.size), jnp.repeat(error_law(parameters).rho, cuts.shape[2])))
    return _gain(parameters, totals.reshape(*cuts.shape[:3], -1)).T


def marginal_threshold_effects(layout: Layout, reported: Array, rows: Rows, resistance: Array) -> Array:
    """The same, averaged over rows, for people who take the treatment once its propensity passes `resistance`."""
    parameters = layout.read(reported)

    def at(u: Array) -> Array:
        cuts, nu = cuts_given(layout, parameters, rows, u)
        return _gain(parameters, jnp.exp(Errors(nu).log_cdf(cuts)) @ rows["weight"]) / jnp.sum(rows["weight"])

    return jax.lax.map(at, -Errors(parameters.get("nu")).quantile(resistance))


def average_effects(layout: Layout, reported: Array, rows: Rows, contrasts: Array) -> Array:
    """For each population in turn, each column of `contrasts` applied to its threshold effects."""
    return (threshold_effects(layout, reported, rows) @ contrasts).ravel()


def marginal_effects(layout: Layout, reported: Array, rows: Rows, resistance: Array, contrasts: Array) -> Array:
    """For each column of `contrasts` in turn, its curve."""
    return (marginal_threshold_effects(layout, reported, rows, resistance) @ contrasts).T.ravel()


def predictions(layout: Layout, reported: Array, rows: Rows, scores: Array) -> Array:
    """Each row's mean scores of y_0 and y_1, propensity and effect, then each arm's category probabilities."""
    parameters = layout.read(reported)
    errors = Errors(parameters.get("nu"))
    below = jnp.tensordot(errors.cdf(standard_cuts(layout, parameters, rows)), error_law(parameters).weights, (1, 0))
    shares = jnp.diff(below, axis=1, prepend=0.0, append=1.0)
    y0, y1 = scores @ shares
    return jnp.vstack([y0, y1, errors.cdf(rows["w"] @ parameters.gamma), y1 - y0, *shares])


def selection_correlations(layout: Layout, reported: Array) -> Array:
    """Every estimated correlation with the selection error."""
    return layout.read(reported).rho.ravel()[: layout.positions("rho").size]
