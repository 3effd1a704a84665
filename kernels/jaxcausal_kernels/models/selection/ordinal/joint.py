"""Pr(y_1 > y_0), Pr(y_1 = y_0) and Pr(y_1 < y_0), which depend on the unidentified correlation of the outcomes.

Given u they are sums of bivariate rectangles, whose correlation is `partial`. The rows are the points of a
quadrature rule: each has a `weight`, and a `level` in (0, 1) that places it within its population's interval of u.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.block import Law
from jaxcausal_kernels.core.layout import Layout
from jaxcausal_kernels.core.protocol import Rows
from jaxcausal_kernels.models.errors import Errors
from jaxcausal_kernels.models.selection.dependence import log_interval
from jaxcausal_kernels.models.selection.ordinal.effects import cuts_given, error_law
from jaxcausal_kernels.models.selection.ordinal.prior import partial_quantile
from jaxcausal_kernels.models.selection.ordinal.rescaled import cross_correlation


def _populations(parameters: Arrays, rows: Rows) -> tuple[Array, Array]:
    """Each point's u and weight, for everyone, the treated, the untreated and, with `w_low`, the compliers."""
    errors, level, index = Errors(parameters.get("nu")), rows["level"], rows["w"] @ parameters.gamma
    treated, untreated = errors.cdf(index), errors.cdf(-index)
    levels, signs = [level, level * treated, level * untreated], [1, -1, 1]
    shares = [jnp.ones_like(level), *((rows["d"], 1 - rows["d"]) if "d" in rows else (treated, untreated))]
    if "w_low" in rows:
        low, high = (errors.cdf(rows[name] @ parameters.gamma) for name in ("w_low", "w_high"))
        levels, signs, shares = [*levels, low + level * (high - low)], [*signs, -1], [*shares, high - low]
    inner = jnp.clip(jnp.stack(levels), jnp.finfo(level.dtype).tiny ** 0.25, 1 - jnp.finfo(level.dtype).eps)
    return jnp.array(signs)[:, None] * errors.quantile(inner), jnp.stack(shares) * rows["weight"]


def comparisons(layout: Layout, reported: Array, rows: Rows, partial: Array) -> Array:
    """The three probabilities for each population in turn, at each component's `partial`."""
    parameters = layout.read(reported)

    def population(each: tuple[Array, Array]) -> Array:
        u, share = each
        cuts, nu = cuts_given(layout, parameters, rows, u)
        lower = jnp.concatenate([jnp.full_like(cuts[:, :, :1], -jnp.inf), cuts[:, :, :-1]], axis=2)
        # One arm is in category j, and the other above it.
        above = jnp.exp(log_interval(lower, cuts, -cuts[::-1], -partial[:, None, None], nu))
        better, worse = jnp.sum(above @ share, axis=2) @ error_law(parameters).weights / jnp.sum(share)
        return jnp.stack([better, 1 - better - worse, worse])

    return jax.lax.map(population, _populations(parameters, rows)).ravel()


def drawn_comparisons(layout: Layout, extended: Array, rows: Rows) -> Array:
    """`comparisons` of a vector that holds the parameters, then each `partial`."""
    return comparisons(layout, extended[: layout.reported], rows, extended[layout.reported :])


def partial_at(layout: Layout, extended: Array, law: Law) -> Array:
    """The quantiles of `partial` given the parameters. `extended` is the parameters, then each level."""
    reported, level = jnp.split(extended, [layout.reported])
    return partial_quantile(law, layout.read(reported), level)


def outcome_correlation(layout: Layout, reported: Array, partial: Array | float) -> Array:
    """corr(e_0, e_1), which is linear in each component's `partial`."""
    rho, sigma, weights, _ = error_law(layout.read(reported))
    return (weights * sigma[0] * sigma[1]) @ cross_correlation(rho, partial)


def correlation_bounds(layout: Layout, reported: Array) -> Array:
    """The least and the greatest corr(e_0, e_1) that these parameters allow."""
    return jnp.stack([outcome_correlation(layout, reported, end) for end in (-1.0, 1.0)])


def drawn_correlation(layout: Layout, extended: Array) -> Array:
    """`outcome_correlation` of a vector that holds the parameters, then each `partial`."""
    return outcome_correlation(layout, extended[: layout.reported], extended[layout.reported :])[None]
