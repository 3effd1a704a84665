"""The class that `Roy`, `CensoredRoy` and `CountRoy` share: each arm has a regression with its own scale."""

from abc import abstractmethod
from collections.abc import Sequence
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxcausal.data import as_frame
from jaxcausal.data.design import Design
from jaxcausal.data.types import Data, Late, Numbers
from jaxcausal.engine.spec import E, P
from jaxcausal.models.common import sharing, switching
from jaxcausal.models.common.base import Model
from jaxcausal.models.common.instruments.checks import InstrumentChecks
from jaxcausal.models.common.simulation import Parameters, parameter_vector, simulate_rows
from jaxcausal.priors import as_prior
from jaxcausal.priors.prior import GivenPrior
from jaxcausal.results.estimand import Estimand
from jaxcausal.runtime.shapes import WIDTHS
from jaxcausal_kernels.core.block import PROBABILITY, REAL


class Regimes(InstrumentChecks[P, E], Model[P, E]):
    """A binary treatment that people choose, and a latent outcome x'beta_d + e_d in each arm."""

    _own_options: ClassVar[tuple[str, ...]]  # the arguments that a subclass adds, and keeps as attributes

    def __init__(
        self,
        outcome: str | Sequence[str],
        treatment: str,
        common_slopes: bool,
        common_errors: bool,
        rho: float | tuple[float, float] | None,
        prior: GivenPrior,
        treated: object,
        missing: str,
    ) -> None:
        self.outcomes, self.treatment = switching.formulas(outcome, treatment)
        self.rho = switching.fixed_correlations(rho)
        self.common_slopes, self.common_errors = sharing.checked(common_slopes, common_errors, self.outcomes, self.rho)
        self.prior, self.treated, self.missing = as_prior(prior), treated, self._check_missing(missing)

    @property
    @abstractmethod
    def _effects(self) -> ModuleType:
        """The kernels' module of `average_effects`, `marginal_effects`, `predictions` and `selection_covariances`."""

    def options(self) -> dict[str, Any]:
        plain = (*self._own_options, "common_slopes", "common_errors", "rho", "treated", "missing")
        return switching.formula_texts(self.outcomes, self.treatment) | {name: vars(self)[name] for name in plain}

    def _rho_is_fixed(self) -> bool:
        return self.rho is not None

    def widths(self) -> tuple[int, ...]:
        return WIDTHS

    def _population(self, design: Design, data: Data | None, late: Late | None = None) -> dict[str, np.ndarray]:
        """The padded rows to average effects over."""
        return switching.population(design, self.treatment, data, late)

    def _other_arrays(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """What the kernel needs to know of these rows, beside their designs and responses."""
        return {}

    def new_rows(self, design: Design, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        return design.matrices(frame) | self._other_arrays(frame)

    def effects(self, design: Design, *, data: Data | None = None, late: Late | None = None) -> Estimand:
        names = ["ATE", "ATT", "ATU"] + ["LATE"] * (late is not None)
        return Estimand(self._effects.average_effects, (self._population(design, data, late),), names)

    def marginal_effects(self, design: Design, points: Numbers | None, *, data: Data | None = None) -> Estimand:
        index = switching.resistance_points(points)
        return Estimand(self._effects.marginal_effects, (self._population(design, data), index.to_numpy()), index)

    def predictions(self, design: Design) -> Estimand:
        return Estimand(
            self._effects.predictions, (), ["y0", "y1", "propensity", "effect"], [REAL, REAL, PROBABILITY, REAL]
        )

    def selection(self, design: Design) -> Estimand:
        if self.rho is not None:
            return super().selection(design)
        names = ("covariance",) if self.common_errors else ("covariance0", "covariance1")
        return Estimand(self._effects.selection_covariances, (), names * (self.components or 1))

    def simulate(self, data: Data, parameters: Parameters, seed: int = 0) -> pd.DataFrame:
        """Return `data` with a treatment (0 or 1) and an outcome that are drawn from the model.

        The new columns are named as the formulas' left sides. For an outcome `y`, the columns `y_0` and `y_1` hold both
        potential outcomes. For a mixture, `y_component` says which component the row is from.

        Parameters
        ----------
        data
            A table of the covariates.
        parameters
            A result, whose estimates are used, or a value for each parameter's name.
        seed
            The seed of the draws.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> card = jc.datasets.load("card")
        >>> model = jc.Roy("lwage ~ age + black + south + smsa", "college ~ age + black + south + smsa + nearc4")
        >>> model.simulate(card, model.fit(card)).columns[-2:].tolist()
        ['lwage_0', 'lwage_1']
        """
        frame = as_frame(data)
        design, arrays = switching.rows_to_simulate(self.outcomes, self.treatment, frame, parameters)
        values, name = parameter_vector(parameters, self.parameter_ranges(design)), self.outcomes[0].response
        self._check_possible(design, values)
        rows = simulate_rows(self.kernel(design), values, arrays | self._other_arrays(frame), seed)
        drawn = {name: rows["y"], f"{name}_0": rows["y0"], f"{name}_1": rows["y1"]}
        drawn |= {f"{name}_component": rows["component"] + 1} if self.components else {}
        return frame.assign(**{self.treatment.response: rows["d"].astype(int)}, **drawn)

    def _check_possible(self, design: Design, values: np.ndarray) -> None:
        """Refuse a reported vector that the model's options rule out."""
        if self.common_slopes:
            sharing.check_slopes(values, switching.columns(design))
