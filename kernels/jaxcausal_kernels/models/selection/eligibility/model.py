"""The eligibility model as the engines see it.

Its rows are the Roy model's and `z`, the eligibility. A row that is not eligible is a Roy row whose treatment index is
minus infinity, so the two models share one density.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays, Rows
from jaxcausal_kernels.design.checks import first_stage_checks
from jaxcausal_kernels.models.selection.eligibility.effects import average_effects
from jaxcausal_kernels.models.selection.model import Selection


@dataclass(frozen=True)
class Eligibility(Selection):
    """D = z 1{w'gamma + u > 0}."""

    observed = ("y", "d", "z")

    def choosers(self, data: Arrays) -> Array:
        return data.weight * data.z

    def index(self, data: Arrays, linear: Array, barred: float = -1e9) -> Array:
        # The default leaves under 1e-18 of a t's probability, and finite derivatives.
        return jnp.where(data.z > 0, linear, barred)

    def instrumented(self, data: Arrays) -> tuple[Array, ...]:
        return (data.x1,)

    def checks(self, data: Arrays) -> dict[str, Array]:
        few = first_stage_checks(data.replace(x=jnp.ones_like(data.x[:1])))["few_compliers"]
        flags = super().checks(data) | {"few_compliers": few}
        if self.positions("sigma").size == 1:
            # The assignment identifies the untreated arm's correlation, and with common errors there is no other.
            flags |= dict.fromkeys(("no_instrument", "weak_instrument"), jnp.zeros((), bool))
        return flags

    def effects(self, parameters: Array, rows: Rows) -> Array:
        return average_effects(self, parameters, rows)

    def simulate(self, key: Array, parameters: Array, rows: Rows, partial: float = 0.0) -> Rows:
        drawn = super().simulate(key, parameters, rows, partial)
        d = drawn["d"] * rows["z"]
        return drawn | {"complier": drawn["d"], "d": d, "y": jnp.where(d > 0, drawn["y1"], drawn["y0"])}
