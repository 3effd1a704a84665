"""What `CensoredRoy` and `CountRoy` share. In both, some rows say only that their latent outcome is low, or high."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import ClassVar

import numpy as np
import pandas as pd
import scipy

from jaxcausal.data import check_varies, numeric, response
from jaxcausal.data.columns import listing
from jaxcausal.data.design import CLUSTER, Design
from jaxcausal.data.merging import merged
from jaxcausal.data.types import Data, Late
from jaxcausal.engine.spec import E, P
from jaxcausal.errors import SpecError
from jaxcausal.models.common import sharing, switching
from jaxcausal.models.common.instruments.fitted_means import Means
from jaxcausal.models.common.regimes import Regimes
from jaxcausal.models.common.separation import logit_steps
from jaxcausal.runtime.batches import pad
from jaxcausal.runtime.shapes import is_padded
from jaxcausal_kernels.models.selection import family
from jaxcausal_kernels.models.selection.limited import effects
from jaxcausal_kernels.models.selection.limited.model import Limited


class LimitedRoy(Regimes[P, E]):
    """A Roy model with normal errors, whose outcome is a function of the latent one."""

    _member: ClassVar[Callable[..., Limited]]  # of the selection family

    @abstractmethod
    def _open_ends(self, column: pd.Series, design: Design) -> np.ndarray:
        """Check the outcome. Return -1 for a row whose latent outcome may be however low, 1 if however high, else 0."""

    @abstractmethod
    def _partial_mean(
        self, latent: np.ndarray, sigma: float, rho: float, index: np.ndarray, design: Design
    ) -> np.ndarray:
        """E[y 1{u > -index}] for one arm, from its latent means."""

    @property
    def _other_columns(self) -> tuple[str, ...]:
        """The columns that `_other_arrays` reads."""
        return ()

    @property
    def _effects(self) -> ModuleType:
        return effects

    def _check_prior(self) -> None:
        if self.prior.zero_covariance:
            raise SpecError(
                f"{type(self).__name__} leaves the outcomes' correlation free. Use a prior without zero_covariance."
            )

    def variables(self) -> tuple[str, ...]:
        return *super().variables(), *self._other_columns

    def encode(self, frame: pd.DataFrame, weight: np.ndarray) -> Design:
        design = switching.encode_switching(self.outcomes, self.treatment, self.treated, frame, weight)
        column, arrays = response(self.outcomes[0], frame), design.arrays
        arrays |= {"y": numeric(column)} | self._other_arrays(frame)
        check_varies(arrays["y"], self.outcomes[0].response, "the table")
        equations = self._equations(design)
        ends = self._open_ends(column, design)
        for where, (matrix, columns, own) in equations.items():
            if unbounded := unbounded_columns(matrix[own], columns, ends[own]):
                switching.note(design, "separation", f"Here it is the outcome{where}: see {listing(unbounded)}.")
        return design

    def _equations(self, design: Design) -> dict[str, tuple[np.ndarray, Sequence[str], np.ndarray]]:
        """Each checked outcome equation's design, columns and rows, under the words that say which it is."""
        d = design.arrays["d"]
        if self.common_slopes:
            return {"": (*sharing.pooled(design, self.treatment.response), d >= 0)}
        switching.check_arms(design)
        return {
            f" among {name} rows": (design.arrays[f"x{arm}"], design.codings[f"x{arm}"].columns, d == arm)
            for arm, name in enumerate(switching.ARMS)
        }

    def kernel(self, design: Design, with_prior: bool = True) -> Limited:
        if self.common_slopes:
            sharing.check_intercept(design)
        law = family.errors(rho=self.rho, holdable=is_padded(design), common=self.common_errors)
        return type(self)._member(switching.columns(design), law, self.common_slopes, is_padded(design))

    def condensed(self, design: Design, sampler: str = "auto") -> Design:
        # A small saving would not repay the compilation of another shape.
        return dataclasses.replace(design, arrays=merged(design.arrays, 3 * design.n_obs // 4))

    def _population(self, design: Design, data: Data | None, late: Late | None = None) -> dict[str, np.ndarray]:
        padded = super()._population(design, data, late)
        rows = {name: array[padded["weight"] > 0] for name, array in padded.items() if name not in ("y", CLUSTER)}
        if data is not None:
            rows |= self._other_arrays(design.population(data, self._other_columns)[0])
        return pad(merged(rows))

    def _fitted_means(self, design: Design, parameters: np.ndarray) -> Means:
        rows, values = design.arrays, parameters[self.kernel(design).by_arm]
        gamma, *betas, rest = np.split(values, np.cumsum(switching.columns(design)))
        index, rho = rows["w"] @ gamma, self.rho or rest[2:]
        outcome = [
            self._partial_mean(rows[f"x{arm}"] @ betas[arm], rest[arm], sign * rho[arm], sign * index, design)
            for arm, sign in enumerate((-1, 1))
        ]
        return Means(outcome[0] + outcome[1], scipy.special.ndtr(index))


def unbounded_columns(matrix: np.ndarray, columns: Sequence[str], ends: np.ndarray) -> list[str]:
    """The columns whose coefficients have no finite maximum (Santos Silva and Tenreyro 2010).

    Along some direction of these, no row moves but those with an open end, and they all move towards it.
    """
    matrix = matrix / np.abs(matrix).max(axis=0)
    free = scipy.linalg.null_space(np.linalg.qr(matrix[ends == 0], mode="r"), 1e-12)
    if not free.size:
        return []
    signed = (ends[:, None] * matrix)[ends != 0] @ free
    for step in logit_steps(signed, np.ones(len(signed))):
        change = signed @ step
        if change.max() > 0.1 and change.min() > -1e-7:
            sizes = np.abs(free @ step)
            return [name for name, size in zip(columns, sizes, strict=True) if size > 0.01 * sizes.max()]
    return []
