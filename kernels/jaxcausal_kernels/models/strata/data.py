"""The principal-strata model's standardised data.

Its rows are `y` (outcome), `d` (treatment), `z` (assignment), `w` (the types' design), `x` (the
outcome's design, which spans the constant) and `weight`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.protocol import Rows
from jaxcausal_kernels.design.scaling import constant_coefficients, moments, whitener
from jaxcausal_kernels.models.strata.layout import Layout, Parameters


class Scaling(NamedTuple):
    types: Array  # whiteners of the two designs
    outcome: Array
    centre: Array  # of the outcome; 0 and 1 for a binary one
    scale: Array
    constant: Array  # the coefficients with which the outcome's design gives 1


class Data(NamedTuple):
    """Designs are whitened and stored as (columns, rows)."""

    y: Array
    d: Array
    z: Array
    w: Array
    x: Array
    x_complier: Array  # `x` in the block of the complier component that takes the row's treatment
    x_other: Array  # likewise for the other types; zeros if none takes it
    weight: Array
    log_scale: Array  # of the outcome, to give densities in the user's units


def find_scaling(layout: Layout, rows: Rows) -> Scaling:
    weight = rows["weight"]
    types, outcome = whitener(rows["w"], weight), whitener(rows["x"], weight)
    centre, scale = moments(rows["y"], weight)
    if layout.binary:
        centre, scale = jnp.zeros_like(centre), jnp.ones_like(scale)
    return Scaling(types, outcome, centre, scale, constant_coefficients(rows["x"], outcome, weight)[0])


def arrange(layout: Layout, rows: Rows, log_scale: Array) -> Data:
    """Lay out rows for the density, on whatever scale they have."""
    d, x = rows["d"], rows["x"].T
    complier, other = (jnp.concatenate([x * (d == arm) for arm in arms]) for arms in ((0, 1), layout.others))
    return Data(rows["y"], d, rows["z"], rows["w"].T, x, complier, other, rows["weight"], log_scale)


def standardise(layout: Layout, rows: Rows, scaling: Scaling) -> Data:
    white = {"w": rows["w"] @ scaling.types, "x": rows["x"] @ scaling.outcome}
    y = (rows["y"] - scaling.centre) / scaling.scale
    return arrange(layout, rows | white | {"y": y}, jnp.log(scaling.scale))


def in_user_units(standard: Parameters, scaling: Scaling) -> Parameters:
    return standard._replace(
        alpha=standard.alpha @ scaling.types.T,
        beta=scaling.scale * standard.beta @ scaling.outcome.T + scaling.centre * scaling.constant,
        sigma=scaling.scale * standard.sigma,
    )
