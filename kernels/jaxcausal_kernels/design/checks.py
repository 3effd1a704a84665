"""Checks of a whitened design that can run inside a batch. Designs here are (columns, rows)."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

WEAK_INSTRUMENT_F = 10.0
"""Staiger and Stock's rule of thumb for the first-stage F statistic."""


def deficient(design: Array, weight: Array, mask: Array | None = None) -> Array:
    """Whether the weighted rows leave some coefficient undetermined, as an empty arm does. Padding is exempt."""
    gram = (design * weight) @ design.T
    eigenvalues = jnp.linalg.eigvalsh(gram if mask is None else gram + jnp.diag(~mask * jnp.sum(weight)))
    return ~(eigenvalues[0] > 1e3 * jnp.finfo(design.dtype).eps * eigenvalues[-1])


def _excluded_directions(own: Array, cross: Array, gram: Array) -> tuple[Array, Array]:
    """Directions of the treatment design, and a mask of those that the outcome design does not span.

    The arguments are mean cross-products: of the treatment design, of the outcome's with it, and of the outcome's.
    """
    scales, basis = jnp.linalg.eigh(gram, symmetrize_input=False)
    kept = scales > 1e-10 * scales[-1]
    spanned = jnp.where(kept, jax.lax.rsqrt(jnp.where(kept, scales, 1)), 0)[:, None] * (basis.T @ cross)
    eigenvalues, directions = jnp.linalg.eigh(own - spanned.T @ spanned, symmetrize_input=False)
    return directions, eigenvalues > jnp.sqrt(jnp.finfo(own.dtype).eps)


def instrument_checks(
    treatment: Array, outcomes: tuple[Array, ...], weight: Array, coefficients: Array, information: Array
) -> dict[str, Array]:
    """`no_instrument`, `weak_instrument` and `separation`, from a fit of the treatment equation alone.

    The instruments of an outcome equation are weak if their Wald statistic is under 10 for each.
    """
    curvatures, axes = jnp.linalg.eigh(information, symmetrize_input=False)
    share, most = weight / jnp.sum(weight), max(map(len, outcomes))
    own = (treatment * share) @ treatment.T

    def products(outcome: Array) -> tuple[Array, Array]:
        # The constant counts as spanned: it is no instrument, even where the outcome has no intercept.
        outcome = jnp.pad(outcome, ((0, 1 + most - len(outcome)), (0, 0)), constant_values=1)
        return (outcome * share) @ treatment.T, (outcome * share) @ outcome.T

    def judge(cross: Array, gram: Array) -> tuple[Array, Array]:
        directions, excluded = _excluded_directions(own, cross, gram)
        directions = directions * excluded
        along = directions.T @ axes
        root = jnp.linalg.cholesky((along / curvatures) @ along.T + jnp.diag(~excluded), symmetrize_input=False)
        wald = jnp.sum(solve_triangular(root, directions.T @ coefficients, lower=True) ** 2)
        return ~jnp.any(excluded), wald < WEAK_INSTRUMENT_F * jnp.sum(excluded)

    # Mapping over the equations compiles their algebra once.
    none, weak = map(jnp.any, jax.vmap(judge)(*map(jnp.stack, zip(*map(products, outcomes), strict=True))))
    # Under separation the likelihood is flat in some direction; each ordinary row adds about 0.5.
    return {"no_instrument": none, "weak_instrument": weak & ~none, "separation": curvatures[0] < 0.02}
