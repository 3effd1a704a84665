"""Checks of a whitened design that can run inside a batch. Designs here are (columns, rows)."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

WEAK_INSTRUMENT_F = 10.0
"""Staiger and Stock's rule of thumb for the first-stage F statistic."""
FEW_SHARE = 0.15
"""A share of compliers below this counts as few."""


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


class Partialled(NamedTuple):
    """The assignment, treatment and outcome less their regressions on the covariates."""

    z: Array
    d: Array
    y: Array
    weight: Array

    def slope(self, values: Array) -> Array:
        """Of a partialled column on the assignment."""
        return (self.weight * self.z) @ values / (self.weight @ self.z**2)

    def slope_se(self, values: Array) -> Array:
        """The robust standard error of `slope`. Weights count repeated rows."""
        scores = self.z * (values - self.slope(values) * self.z)
        return (self.weight @ scores**2) ** 0.5 / (self.weight @ self.z**2)

    @property
    def effect(self) -> Array:
        return self.slope(self.y) / self.slope(self.d)


def partialled(data: Mapping[str, Array]) -> tuple[Partialled, Array]:
    """Regress the data's `z`, `d` and `y` on its `x`. Return the residuals, and the coefficients as (columns, 3)."""
    x, weight = data["x"], data["weight"]
    targets, weighted = jnp.stack([data["z"], data["d"], data["y"]]), x * weight
    gram = weighted @ x.T
    # A column of zeros only pads the design, and gets a slope of 0.
    slopes = jnp.linalg.solve(gram + jnp.diag(jnp.diagonal(gram) == 0), weighted @ targets.T)
    z, d, y = targets - slopes.T @ x
    return Partialled(z, d, y, weight), slopes


def first_stage_checks(data: Mapping[str, Array]) -> dict[str, Array]:
    """`negative_first_stage` and `few_compliers`, from the slope of the treatment on the assignment."""
    parts = partialled(data)[0]
    share = parts.slope(parts.d)
    few = (share < FEW_SHARE) | (share**2 < WEAK_INSTRUMENT_F * parts.slope_se(parts.d) ** 2)
    # A first stage of exactly 0 rounds to either side.
    negative = share < jnp.sqrt(jnp.finfo(share.dtype).eps)
    return {"negative_first_stage": negative, "few_compliers": few & ~negative}
