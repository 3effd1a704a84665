"""Effects on an ordered outcome, in the user's units. None depends on the correlation of the two outcomes.

Every population is an interval of the selection error u. Its effects on each Pr(y >= j) come from bivariate
rectangles, and those on the categories and on the mean rank are sums and differences of these. In a mixture of whole
models, a component counts by its share of the population.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.batching import in_turn
from jaxcausal_kernels.core.layout import Layout
from jaxcausal_kernels.core.protocol import Rows
from jaxcausal_kernels.core.scalars import Cutpoints
from jaxcausal_kernels.models.errors import Errors
from jaxcausal_kernels.models.mixture.model import Mixture, averaged
from jaxcausal_kernels.models.selection.dependence import log_interval
from jaxcausal_kernels.models.selection.outcome import arm_means
from jaxcausal_kernels.special import log_ndtr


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


def log_mixed_side(layout: Layout, reported: Array, rows: Rows) -> Array | None:
    """The log probability of each row's own treatment in a mixture of whole models, where the rows have one."""
    if not isinstance(layout, Mixture) or "d" not in rows:
        return None
    parts, weights = layout.parts(reported)
    index = parts[:, : rows["w"].shape[1]] @ rows["w"].T
    return jax.nn.logsumexp(jnp.log(weights)[:, None] + log_ndtr((2 * rows["d"] - 1) * index), axis=0)


def _threshold_totals(layout: Layout, reported: Array, rows: Rows, log_side: Array | None) -> tuple[Array, Array]:
    """Each population's total effect on each Pr(y >= j), and its size. `log_side` is `log_mixed_side`."""
    parameters = layout.read(reported)
    nu, weight, cuts = parameters.get("nu"), rows["weight"], standard_cuts(layout, parameters, rows)
    errors, index = Errors(nu), rows["w"] @ parameters.gamma
    sign = 2 * rows["d"] - 1 if "d" in rows else jnp.array([[1], [-1]], weight.dtype)
    given = errors.log_cdf(sign * index) if log_side is None else log_side
    arms = jnp.stack([rows["d"], 1 - rows["d"]]) if "d" in rows else jnp.exp(given)
    sizes = [jnp.sum(weight), *(arms @ weight)]
    if "w_low" in rows:
        low, high = rows["w_low"] @ parameters.gamma, rows["w_high"] @ parameters.gamma
        sizes.append((errors.cdf(high) - errors.cdf(low)) @ weight)

    def below(each: tuple[Array, Array]) -> Array:
        """How many of each population have an error with this rho under this cutpoint."""
        cut, rho = each
        log_joint = log_interval(None, sign * index, cut, -sign * rho, nu)
        by_arm = (arms * weight) @ jnp.exp(log_joint - given) if "d" in rows else jnp.exp(log_joint) @ weight
        totals = [jnp.exp(errors.log_cdf(cut)) @ weight, *by_arm]
        if "w_low" in rows:
            log_moved = log_interval(jnp.minimum(low, high), jnp.maximum(low, high), cut, -rho, nu)
            totals.append(jnp.exp(log_moved) @ (weight * jnp.sign(high - low)))
        return jnp.stack(totals)

    # One cutpoint at a time keeps the intermediate arrays in the cache.
    totals = in_turn(below, (cuts.reshape(-1, weight.size), jnp.repeat(error_law(parameters).rho, cuts.shape[2])))
    return _gain(parameters, totals.reshape(*cuts.shape[:3], -1)).T, jnp.stack(sizes)


def threshold_effects(layout: Layout, reported: Array, rows: Rows) -> Array:
    """Effects on Pr(y >= j) above the lowest j: ATE, ATT, ATU, and LATE if the rows hold `w_low` and `w_high`.

    ATT and ATU average over the rows of each arm. Rows with no treatment `d` are weighted by their
    probability of being in that arm.
    """
    each = functools.partial(_threshold_totals, rows=rows, log_side=log_mixed_side(layout, reported, rows))
    totals, sizes = averaged(each, layout, reported)
    return totals / sizes[:, None]


def _marginal_threshold_effects(layout: Layout, reported: Array, rows: Rows, resistance: Array) -> Array:
    """The same, averaged over rows, for people who take the treatment once its propensity passes `resistance`."""
    parameters = layout.read(reported)

    def at(u: Array) -> Array:
        cuts, nu = cuts_given(layout, parameters, rows, u)
        return _gain(parameters, jnp.exp(Errors(nu).log_cdf(cuts)) @ rows["weight"]) / jnp.sum(rows["weight"])

    return in_turn(at, -Errors(parameters.get("nu")).quantile(resistance))


def average_effects(layout: Layout, reported: Array, rows: Rows, contrasts: Array) -> Array:
    """For each population in turn, each column of `contrasts` applied to its threshold effects."""
    return (threshold_effects(layout, reported, rows) @ contrasts).ravel()


def marginal_effects(layout: Layout, reported: Array, rows: Rows, resistance: Array, contrasts: Array) -> Array:
    """For each column of `contrasts` in turn, its curve."""
    curves = functools.partial(_marginal_threshold_effects, rows=rows, resistance=resistance)
    return (averaged(curves, layout, reported) @ contrasts).T.ravel()


def predictions(layout: Layout, reported: Array, rows: Rows, scores: Array) -> Array:
    """Each row's mean scores of y_0 and y_1, propensity and effect, then each arm's category probabilities."""
    return averaged(functools.partial(_predictions, rows=rows, scores=scores), layout, reported)


def _predictions(layout: Layout, reported: Array, rows: Rows, scores: Array) -> Array:
    parameters = layout.read(reported)
    errors = Errors(parameters.get("nu"))
    below = jnp.tensordot(errors.cdf(standard_cuts(layout, parameters, rows)), error_law(parameters).weights, (1, 0))
    shares = jnp.diff(below, axis=1, prepend=0.0, append=1.0)
    y0, y1 = scores @ shares
    return jnp.vstack([y0, y1, errors.cdf(rows["w"] @ parameters.gamma), y1 - y0, *shares])


def selection_correlations(layout: Layout, reported: Array) -> Array:
    """Every estimated correlation with the selection error."""
    if isinstance(layout, Mixture):
        return jax.vmap(functools.partial(selection_correlations, layout.component))(layout.parts(reported)[0]).ravel()
    return layout.read(reported).rho.ravel()[: layout.positions("rho").size]
