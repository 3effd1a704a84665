"""Checks of a whitened design that can run inside a batch. Designs here are (columns, rows)."""

import jax.numpy as jnp
from jax import Array

WEAK_INSTRUMENT_F = 10.0
"""Staiger and Stock's rule of thumb for the first-stage F statistic."""


def deficient(design: Array, weight: Array) -> Array:
    """Whether the weighted rows leave some coefficient undetermined, as an empty arm does."""
    eigenvalues = jnp.linalg.eigvalsh((design * weight) @ design.T)
    return ~(eigenvalues[0] > 1e3 * jnp.finfo(design.dtype).eps * eigenvalues[-1])


def excluded_directions(treatment: Array, outcome: Array, weight: Array) -> tuple[Array, Array]:
    """Directions of the treatment design, and a mask of those that the outcome design does not span.

    The constant counts as spanned: it is no instrument, even where the outcome has no intercept.
    """
    share = weight / jnp.sum(weight)
    outcome = jnp.concatenate([outcome, jnp.ones_like(outcome[:1])])
    projection = jnp.linalg.pinv((outcome * share) @ outcome.T, hermitian=True, rtol=1e-10)
    residual = treatment - (treatment * share) @ outcome.T @ projection @ outcome
    eigenvalues, directions = jnp.linalg.eigh((residual * share) @ residual.T)
    return directions, eigenvalues > jnp.sqrt(jnp.finfo(treatment.dtype).eps)


def instrument_checks(
    treatment: Array, outcomes: tuple[Array, ...], weight: Array, coefficients: Array, information: Array
) -> dict[str, Array]:
    """`no_instrument`, `weak_instrument` and `separation`, from a fit of the treatment equation alone.

    The instruments of an outcome equation are weak if their Wald statistic is under 10 for each.
    """
    covariance = jnp.linalg.inv(information)
    # Under separation the likelihood is flat in some direction; each ordinary row adds about 0.5.
    separation = jnp.linalg.eigvalsh(information)[0] < 0.02
    none = weak = jnp.zeros((), bool)
    for outcome in outcomes:
        directions, excluded = excluded_directions(treatment, outcome, weight)
        directions = directions * excluded
        contrast = directions.T @ coefficients
        variance = directions.T @ covariance @ directions + jnp.diag(~excluded)
        wald = contrast @ jnp.linalg.solve(variance, contrast)
        none |= ~jnp.any(excluded)
        weak |= wald < WEAK_INSTRUMENT_F * jnp.sum(excluded)
    return {"no_instrument": none, "weak_instrument": weak & ~none, "separation": separation}
