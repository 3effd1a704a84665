"""Heckman's (1979) two-step estimator, whose second step regresses the selected rows' outcome."""

from dataclasses import dataclass

from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.models.selection.continuous.twostep import TwoStep


@dataclass(frozen=True)
class Heckit(TwoStep):
    """Theta is (gamma, beta, omega, psi), as in the Roy model's two-step."""

    def _arms(self, data: Arrays) -> Array:
        return data.d[None]
