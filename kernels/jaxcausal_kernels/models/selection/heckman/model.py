"""The sample selection model as the engines see it.

Its rows are `w`, `d`, `weight`, the outcome's design `x1`, and `y`, which is ignored wherever `d` is 0.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays, Rows
from jaxcausal_kernels.core.coefficients import Coefficients, Equation
from jaxcausal_kernels.core.scalars import OlsenScale
from jaxcausal_kernels.models.selection.dependence import Dependence, Elliptical
from jaxcausal_kernels.models.selection.heckman.outcomes import Amount, Event, OneArm
from jaxcausal_kernels.models.selection.model import Selection

EFFECTS = ("mean", "mean[selected]", "mean[unselected]")
SIGMA = OlsenScale("sigma", ("sigma",), response="y")


@dataclass(frozen=True)
class SampleSelection(Selection):
    """A selection equation, and an outcome that is `Absent` in the rows that it does not select."""

    outcome: OneArm

    def scaling(self, rows: Rows) -> Arrays:
        """The outcome's equation is standardised on the selected rows."""
        seen = rows | {"weight": rows["weight"] * rows["d"], "y": jnp.where(rows["d"] > 0, rows["y"], 0)}
        return super().scaling(seen) | self.gamma.scaling(rows)

    def row_density(self, data: Arrays, indices: Sequence[Array], rest: Array) -> Array:
        at, side = self.situation(data, indices, rest)
        return self.dependence.score_selected(at, side, self.outcome.observe(at, data, side, indices[1:]))

    def predictions(self, parameters: Array, rows: Rows) -> Array:
        """Return each row's E[y], E[y | selected], E[y | unselected] and Pr(selected), as (4, rows)."""
        return self.outcome.predictions(self, parameters, rows)

    def selection(self, parameters: Array) -> Array:
        """Return what is 0 without selection on unobservables: rho or tau, times sigma if there is one."""
        values = self.read(parameters)
        return values[self.dependence.blocks[0].name] * values.get("sigma", 1)

    def means(self, parameters: Array, rows: Rows) -> Array:
        return (rows["x1"] @ self.read(parameters).beta)[None]

    def simulate(self, key: Array, parameters: Array, rows: Rows, partial: float = 0.0) -> Rows:
        """Return the rows with `d` and `y` drawn afresh. `y1` is everyone's outcome, and `y` is 0 where unselected."""
        values = self.read(parameters)
        u, errors = self.dependence.draw(key, values, len(rows["w"]), 0.0)
        (y1,) = self.outcome.realise(values, self.means(parameters, rows), errors[:1])
        selected = rows["w"] @ values.gamma + u > 0
        return rows | {"d": selected.astype(y1.dtype), "y": jnp.where(selected, y1, 0), "y1": y1}


def one_arm(law: Elliptical) -> Elliptical:
    """Return the law with one correlation, named `rho`. If it is fixed, the first of its values is kept."""
    fixed = law.rho.fixed and law.rho.fixed[:1]
    return dataclasses.replace(law, rho=dataclasses.replace(law.rho, labels=("rho",), fixed=fixed))


def heckman(columns: Sequence[int], law: Dependence, binary: bool = False, padded: bool = False) -> SampleSelection:
    """Return the model. `columns` counts those of `w` and of `x1`, and `law` has one entry in its first block."""
    gamma = Coefficients("gamma", (Equation("selection", "w", columns[0]),), padded=padded)
    beta = Coefficients("beta", (Equation("outcome", "x1", columns[1]),), padded=padded)
    outcome = Event(beta) if binary else Amount(dataclasses.replace(beta, response="y", per=SIGMA), SIGMA)
    return SampleSelection(gamma, outcome, law)
