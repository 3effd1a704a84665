"""The principal-strata model's options and parameter blocks.

Each outcome equation belongs to a component: untreated compliers, treated compliers, then each other type. As in the
Roy model the coordinates are Olsen's, so a component whose members are known is close to Gaussian.
"""

import math
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays, Rows
from jaxcausal_kernels.core.block import Block
from jaxcausal_kernels.core.coefficients import Equation, Stacked
from jaxcausal_kernels.core.layout import Layout
from jaxcausal_kernels.core.scalars import DegreesOfFreedom, OlsenScale, Scale
from jaxcausal_kernels.design.scaling import constant_coefficients

NEVER, ALWAYS = 0, 1
"""A type other than the compliers is numbered by the treatment that it takes whatever its assignment."""
OTHERS = ("never_taker", "always_taker")
"""The names of those types."""
SIGMA_FLOOR = 1e-3
"""Of the outcome's sd. The likelihood grows without bound as a component shrinks onto a few rows."""
PROBIT_LIMIT, LOGIT_LIMIT = 5.0, 15.0
"""A whitened coefficient this large gives a probability of 3e-7."""


@dataclass(frozen=True)
class Outcomes(Stacked):
    """The components' coefficients. Without a scale `per` they are probits, whose response stays 0 or 1."""

    def scaling(self, rows: Rows) -> dict[str, Array]:
        found = super().scaling(rows)
        # Stored scalings hold the coefficients with which the design gives 1, and not their multiple `shift`.
        del found["shift"]
        found["constant"] = constant_coefficients(rows["x"], found["outcome"], rows["weight"])[0]
        if self.per is None:
            found |= {"centre": jnp.zeros_like(found["centre"]), "scale": jnp.ones_like(found["scale"])}
        return found

    def shift(self, scaling: Arrays) -> Array:
        return jnp.tile(scaling.centre * scaling.constant, len(self.equations))


@dataclass(frozen=True)
class StrataLayout(Layout):
    """Shapes and options. The blocks are `alpha`, `beta`, `sigma` and, for t errors, `nu`.

    The rows are `y` (the outcome), `d` (the treatment), `z` (the assignment), `w` (the types' design), `x` (the
    outcome's design, which spans the constant) and `weight`.
    """

    columns: tuple[int, int]  # of the types' design and of the outcome's
    others: tuple[int, ...] = (NEVER,)
    family: str = "normal"  # "normal", "t", or "binary" for a probit
    nu: float | None = None  # fixed degrees of freedom; None estimates them
    constant: bool = False  # the types' design is an intercept alone
    padded: bool = False  # columns of zeros may pad the designs
    holdable: bool = False  # the rows' `nu_held` takes the place of `nu`

    observed = ("d", "z")

    @property
    def binary(self) -> bool:
        return self.family == "binary"

    @property
    def components(self) -> int:
        return 2 + len(self.others)

    @property
    def _suffixes(self) -> list[str]:
        return ["0", "1", *(f"_{OTHERS[other]}" for other in self.others)]

    @property
    def alpha(self) -> Stacked:
        """The compliers' probit, or each other type's logit against them."""
        labels, limit = (("treatment",), PROBIT_LIMIT) if len(self.others) == 1 else (OTHERS, LOGIT_LIMIT)
        return Stacked(
            "alpha",
            tuple(Equation(label, "w", self.columns[0], "types") for label in labels),
            padded=self.padded,
            limit=limit,
        )

    @property
    def beta(self) -> Outcomes:
        equations = tuple(Equation(f"outcome{suffix}", "x", self.columns[1], "outcome") for suffix in self._suffixes)
        per, limit = (None, PROBIT_LIMIT) if self.binary else (self.sigma, math.inf)
        return Outcomes("beta", equations, "y", per, padded=self.padded, limit=limit)

    @property
    def sigma(self) -> Scale:
        labels = tuple(f"sigma{suffix}" for suffix in self._suffixes)
        if self.binary:
            return Scale("sigma", labels, fixed=(1.0,) * self.components)
        return OlsenScale("sigma", labels, group="sigmas", limit=1 / SIGMA_FLOOR, response="y")

    @property
    def degrees(self) -> DegreesOfFreedom | None:
        fixed = None if self.nu is None or self.holdable else (self.nu,)
        return DegreesOfFreedom("nu", fixed=fixed, holdable=self.holdable) if self.family == "t" else None

    @property
    def blocks(self) -> tuple[Block, ...]:
        return tuple(block for block in (self.alpha, self.beta, self.sigma, self.degrees) if block is not None)

    def covariates(self, data: Arrays) -> Array | int:
        """Return the number of columns of the outcome's design, less those that pad it."""
        mask = self.beta.column_mask(data)
        return self.columns[1] if mask is None else jnp.sum(mask)

    def standardise(self, rows: Rows, scaling: Arrays) -> Arrays:
        return self.arranged(super().standardise(rows, scaling))

    def arranged(self, data: Arrays) -> Arrays:
        """Add `x` in the block of the complier component that takes the row's treatment, and of the other type."""
        complier, other = (
            jnp.concatenate([data.x * (data.d == arm) for arm in arms]) for arms in ((0, 1), self.others)
        )
        return data.replace(x_complier=complier, x_other=other)

    def unscaled(self, rows: Rows) -> Arrays:
        """Return the rows laid out as data, but in the user's units."""
        arrays = {name: rows[name].T for name in ("y", "d", "z", "w", "x", "weight")}
        return self.arranged(Arrays(arrays, log_scale=0.0))
