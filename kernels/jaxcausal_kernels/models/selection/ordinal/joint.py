"""Pr(y_1 > y_0), Pr(y_1 = y_0) and Pr(y_1 < y_0), which depend on the unidentified correlation of the outcomes.

Given u they are sums of bivariate rectangles, whose correlation is `partial`. The rows are the points of a
quadrature rule: each has a `weight`, and a `level` in (0, 1) that places it within its population's interval of u.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.batching import in_turn
from jaxcausal_kernels.core.block import Law
from jaxcausal_kernels.core.layout import Layout
from jaxcausal_kernels.core.protocol import Rows
from jaxcausal_kernels.models.errors import Errors
from jaxcausal_kernels.models.mixture.model import Mixture, averaged
from jaxcausal_kernels.models.selection.dependence import log_interval
from jaxcausal_kernels.models.selection.ordinal.effects import average_effects, cuts_given, error_law, log_mixed_side
from jaxcausal_kernels.models.selection.ordinal.prior import partial_quantile
from jaxcausal_kernels.models.selection.ordinal.rescaled import cross_correlation
from jaxcausal_kernels.random.keys import key_of
from jaxcausal_kernels.random.uniform import open_uniform


def _populations(parameters: Arrays, rows: Rows, log_side: Array | None) -> tuple[Array, Array]:
    """Each point's u and weight, for everyone, the treated, the untreated and, with `w_low`, the compliers."""
    errors, level, index = Errors(parameters.get("nu")), rows["level"], rows["w"] @ parameters.gamma
    treated, untreated = errors.cdf(index), errors.cdf(-index)
    levels, signs = [level, level * treated, level * untreated], [1, -1, 1]
    shares = [jnp.ones_like(level), *((rows["d"], 1 - rows["d"]) if "d" in rows else (treated, untreated))]
    if log_side is not None:
        # A row's treatment says which component it is likely to be from.
        odds = jnp.exp(errors.log_cdf((2 * rows["d"] - 1) * index) - log_side)
        shares[1:] = [share * odds for share in shares[1:]]
    if "w_low" in rows:
        low, high = (errors.cdf(rows[name] @ parameters.gamma) for name in ("w_low", "w_high"))
        levels, signs, shares = [*levels, low + level * (high - low)], [*signs, -1], [*shares, high - low]
    inner = jnp.clip(jnp.stack(levels), jnp.finfo(level.dtype).tiny ** 0.25, 1 - jnp.finfo(level.dtype).eps)
    return jnp.array(signs)[:, None] * errors.quantile(inner), jnp.stack(shares) * rows["weight"]


def _totals(layout: Layout, reported: Array, partial: Array, rows: Rows, log_side: Array | None) -> Array:
    """How many of each population gain, how many lose, and how many there are."""
    parameters = layout.read(reported)

    def population(each: tuple[Array, Array]) -> Array:
        u, share = each
        cuts, nu = cuts_given(layout, parameters, rows, u)
        lower = jnp.concatenate([jnp.full_like(cuts[:, :, :1], -jnp.inf), cuts[:, :, :-1]], axis=2)
        # One arm is in category j, and the other above it.
        above = jnp.exp(log_interval(lower, cuts, -cuts[::-1], -partial[:, None, None], nu))
        better, worse = jnp.sum(above @ share, axis=2) @ error_law(parameters).weights
        return jnp.stack([better, worse, jnp.sum(share)])

    return in_turn(population, _populations(parameters, rows, log_side))


def comparisons(layout: Layout, reported: Array, rows: Rows, partial: Array) -> Array:
    """The three probabilities for each population in turn, at each component's `partial`."""
    each = functools.partial(_totals, rows=rows, log_side=log_mixed_side(layout, reported, rows))
    better, worse, size = averaged(each, layout, reported, partial).T
    return (jnp.stack([better, size - better - worse, worse]) / size).T.ravel()


def drawn_comparisons(layout: Layout, extended: Array, rows: Rows) -> Array:
    """`comparisons` of a vector that holds the parameters, then each `partial`."""
    return comparisons(layout, extended[: layout.reported], rows, extended[layout.reported :])


def _partials(layout: Layout, reported: Array, law: Law, level: Array) -> Array:
    if not isinstance(layout, Mixture):
        return partial_quantile(law, layout.read(reported), level)
    each = jax.vmap(lambda part, own: _partials(layout.component, part, law, own))
    return each(layout.parts(reported)[0], level[:, None])[:, 0]


def partial_at(layout: Layout, extended: Array, law: Law) -> Array:
    """The quantiles of `partial` given the parameters. `extended` is the parameters, then each level."""
    reported, level = jnp.split(extended, [layout.reported])
    return _partials(layout, reported, law, level)


def _components(layout: Layout, reported: Array) -> int:
    return layout.count if isinstance(layout, Mixture) else error_law(layout.read(reported)).weights.size


def outcome_correlation(layout: Layout, reported: Array, partial: Array | float) -> Array:
    """corr(e_0, e_1), which is linear in each component's `partial`."""

    def within(layout: Layout, reported: Array, partial: Array) -> Array:
        rho, sigma, weights, _ = error_law(layout.read(reported))
        return (weights * sigma[0] * sigma[1]) @ cross_correlation(rho, partial)

    return averaged(within, layout, reported, jnp.broadcast_to(partial, _components(layout, reported)))


def correlation_bounds(layout: Layout, reported: Array) -> Array:
    """The least and the greatest corr(e_0, e_1) that these parameters allow."""
    return jnp.stack([outcome_correlation(layout, reported, end) for end in (-1.0, 1.0)])


def drawn_correlation(layout: Layout, extended: Array) -> Array:
    """`outcome_correlation` of a vector that holds the parameters, then each `partial`."""
    return outcome_correlation(layout, extended[: layout.reported], extended[layout.reported :])[None]


def everything(
    layout: Layout, reported: Array, rows: Rows, contrasts: Array, law: Law | None, points: Rows | None
) -> Array:
    """`average_effects` and the bounds; with the prior's `law`, rho10; and with `points` too, `comparisons`.

    Each posterior draw seeds its own draw of `partial`.
    """
    found = [average_effects(layout, reported, rows, contrasts), correlation_bounds(layout, reported)]
    if law is not None:
        level = open_uniform(key_of(reported), (_components(layout, reported),), reported.dtype)
        partial = _partials(layout, reported, law, level)
        found.append(outcome_correlation(layout, reported, partial)[None])
        found += [] if points is None else [comparisons(layout, reported, points, partial)]
    return jnp.concatenate(found)
