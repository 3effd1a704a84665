"""The compliers' effects and the types' shares. They hold in any units, if rows and parameters agree."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.protocol import Rows
from jaxcausal_kernels.design.scaling import average
from jaxcausal_kernels.models.errors import Errors
from jaxcausal_kernels.models.outcome_laws import OutcomeLaw
from jaxcausal_kernels.models.strata import density
from jaxcausal_kernels.models.strata.layout import ALWAYS, StrataLayout
from jaxcausal_kernels.special import ndtr


def type_probabilities(layout: StrataLayout, values: Arrays, rows: Rows) -> Array:
    """(types, rows), given the covariates alone; compliers come first."""
    shares = jnp.exp(jnp.stack(density.log_shares(values.alpha @ density.type_design(layout, rows["w"].T))))
    return jnp.broadcast_to(shares, (len(shares), len(rows["w"])))


def complier_means(layout: StrataLayout, values: Arrays, rows: Rows) -> Array:
    """(2, rows): the expected outcome of a complier with each row's covariates, untreated and treated."""
    index = values.beta[:2] @ rows["x"].T
    return ndtr(index) if layout.binary else index


def population_effects(layout: StrataLayout, values: Arrays, rows: Rows) -> Array:
    """CACE, ITT and each type's share, over the rows' covariates."""
    types, (y0, y1) = type_probabilities(layout, values, rows), complier_means(layout, values, rows)
    shares, itt = average(types.T, rows["weight"]), average(types[0] * (y1 - y0), rows["weight"])
    return jnp.concatenate([jnp.stack([itt / shares[0], itt]), shares])


def average_effects(layout: StrataLayout, reported: Array, rows: Rows) -> Array:
    return population_effects(layout, layout.read(reported), rows)


def complier_probabilities(layout: StrataLayout, reported: Array, rows: Rows) -> Array:
    """(1, rows): the probability of being a complier, given all that was observed of the row."""
    return density.complier_probability(layout, layout.read(reported), layout.unscaled(rows))[None]


def _compliers(layout: StrataLayout, reported: Array, rows: Rows) -> Array:
    """Weights that pick one draw of who the compliers are; should it hold nobody, their probabilities.

    The key is a hash of the parameters, so that each posterior draw has its own types in every table.
    """
    probability = complier_probabilities(layout, reported, rows)[0] * rows["weight"]
    bits = jax.lax.bitcast_convert_type(reported, jnp.uint32).ravel()
    key = jax.random.fold_in(jax.random.key(0), jnp.sum(bits, dtype=jnp.uint32))
    drawn = jax.random.uniform(key, probability.shape, probability.dtype) < probability
    return jnp.where(jnp.any(drawn), drawn, probability)


def _with_cace(layout: StrataLayout, reported: Array, rows: Rows, cace: Array) -> Array:
    return jnp.concatenate([cace[None], average_effects(layout, reported, rows)])


def sample_effects(layout: StrataLayout, reported: Array, rows: Rows) -> Array:
    """The mean-function effect among the sample's own compliers, then the population's effects."""
    y0, y1 = complier_means(layout, layout.read(reported), rows)
    return _with_cace(layout, reported, rows, average(y1 - y0, _compliers(layout, reported, rows)))


def self_matching_effects(layout: StrataLayout, reported: Array, rows: Rows) -> Array:
    """As `sample_effects`, with each complier's observed outcome in place of its expectation."""
    y0, y1 = complier_means(layout, layout.read(reported), rows)
    gain = jnp.where(rows["d"] > 0, rows["y"] - y0, y1 - rows["y"])
    return _with_cace(layout, reported, rows, average(gain, _compliers(layout, reported, rows)))


def compliance_matching_effects(layout: StrataLayout, reported: Array, rows: Rows) -> Array:
    """Chib and Greenberg's match of the two mixed cells on the probability of compliance. It is inconsistent."""
    score, y, d = complier_probabilities(layout, reported, rows)[0], rows["y"], rows["d"]
    weight = rows["weight"] * (rows["z"] == d)

    def nearest(arm: int) -> Array:
        pool = jnp.where((d == arm) & (weight > 0), score, jnp.inf)
        order = jnp.argsort(pool)
        after = jnp.searchsorted(pool[order], score)
        low, high = order[jnp.maximum(after - 1, 0)], order[jnp.minimum(after, score.size - 1)]
        return y[jnp.where(jnp.abs(score - pool[low]) <= jnp.abs(pool[high] - score), low, high)]

    return _with_cace(layout, reported, rows, average(jnp.where(d > 0, y - nearest(0), nearest(1) - y), weight))


def profiles(layout: StrataLayout, reported: Array, rows: Rows, covariates: Array) -> Array:
    """The mean of each of the (rows, covariates) in each type, with the types varying fastest."""
    weight = type_probabilities(layout, layout.read(reported), rows) * rows["weight"]
    return (weight @ covariates / jnp.sum(weight, axis=1, keepdims=True)).T.ravel()


def predictions(layout: StrataLayout, reported: Array, rows: Rows) -> Array:
    """A complier's E[y_0] and E[y_1], Pr(treated if assigned), the complier's effect, and Pr(complier)."""
    values = layout.read(reported)
    types, (y0, y1) = type_probabilities(layout, values, rows), complier_means(layout, values, rows)
    return jnp.stack([y0, y1, types[0] + types[-1] * (ALWAYS in layout.others), y1 - y0, types[0]])


def complier_law(layout: StrataLayout, reported: Array, rows: Rows, arm: int) -> OutcomeLaw:
    """The law of a complier's potential outcome under treatment `arm`."""
    values = layout.read(reported)
    weight = rows["weight"] * type_probabilities(layout, values, rows)[0]
    mean, sigma = rows["x"] @ values.beta[arm], values.sigma[arm]
    return OutcomeLaw(mean, sigma, weight / jnp.sum(weight), Errors(values.get("nu")).log_pdf)
