"""The blocks of an additive regression: the coefficients of its terms, and its splines' smoothing scales."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays, Rows
from jaxcausal_kernels.core.block import Labels
from jaxcausal_kernels.core.coefficients import Coefficients
from jaxcausal_kernels.core.scalars import Scale
from jaxcausal_kernels.design.scaling import average, constant_coefficients, moments, whitener

SCALES = ("ends", "bends")
"""The two smoothing scales of each spline."""


@dataclass(frozen=True)
class Terms(Coefficients):
    """One equation's linear terms and natural splines. Only the linear ones are whitened, or take a prior by name."""

    splines: tuple[tuple[int, int], ...] = ()  # the first column of each, and its number of columns
    binary: bool = False  # the response then has a centre of 0 and a scale of 1

    @property
    def linear(self) -> np.ndarray:
        """The columns that belong to no spline."""
        return np.flatnonzero(~self.members.any(axis=0))

    @property
    def members(self) -> np.ndarray:
        """Which contrasts each smoothing scale governs, as (scales, columns)."""
        table = np.zeros((2 * len(self.splines), self.size))
        for k, (first, width) in enumerate(self.splines):
            table[2 * k, [first, first + width - 1]] = 1
            table[2 * k + 1, first + 1 : first + width - 1] = 1
        return table

    def scaling(self, rows: Rows) -> dict[str, Array]:
        """Whiten the linear terms and, beside an intercept, centre the splines and a continuous response."""
        matrix, weight, linear = rows["x"], rows["weight"], self.linear
        # A spline's column may be all zeros too, but its prior gives it a meaning.
        mask = jnp.any(matrix != 0, axis=0) | self.members.any(axis=0)
        whiten = whitener(matrix[:, linear], weight, mask[linear] if self.padded else None)
        constant, spanned = constant_coefficients(matrix[:, linear], whiten, weight)
        constant = jnp.zeros(self.size, matrix.dtype).at[linear].set(constant * spanned)
        transform = jnp.eye(self.size, dtype=matrix.dtype) - jnp.outer(constant, average(matrix, weight))
        transform = transform.at[np.ix_(linear, linear)].set(whiten)
        mean, scale = moments(rows["y"], weight)
        if self.binary:
            mean, scale = jnp.zeros_like(mean), jnp.ones_like(scale)
        found = {"transform": transform, "shift": mean * constant, "centre": mean * spanned, "scale": scale}
        return found | dict.fromkeys(self.known, mask)

    def prior_names(self, labels: Labels) -> list[tuple[str, ...]]:
        names = super().prior_names(labels)
        return [names[column] for column in self.linear]


@dataclass(frozen=True)
class Smoothing(Scale):
    """The scales of the splines among `terms`. Their law is joint with that of the coefficients."""

    terms: Terms = field(kw_only=True)

    @property
    def shape(self) -> tuple[int, ...]:
        return (2 * len(self.terms.splines),)

    def units(self, scaling: Arrays) -> tuple[Array, Array]:
        return scaling.scale, scaling.scale

    def names(self, labels: Labels) -> list[str]:
        label, design, *_ = self.terms.equations[0]
        splines = [labels[design][first].removesuffix("[2]") for first, _ in self.terms.splines]
        return [f"{label}_{kind}[{spline}]" for spline in splines for kind in SCALES]

    def prior_names(self, labels: Labels) -> list[tuple[str, ...]]:
        return [(name, SCALES[k % 2]) for k, name in enumerate(self.names(labels))]

    def law(self, given: Mapping[int, Any]) -> None:
        return None
