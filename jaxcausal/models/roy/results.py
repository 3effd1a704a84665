"""What a `Roy` posterior says of each row's own effect."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.models.roy.subjects import subject_effects
from jaxcausal_kernels.models.selection.continuous import subjects
from jaxcausal_kernels.models.selection.mixtures import subjects as mixture_subjects


class SubjectResults:
    """Methods that `Roy` adds to its results."""

    def result_subject_effects(
        self,
        result: Any,
        *,
        correlation: float | None = None,
        partial_correlation: float | None = None,
        given: str | None = None,
        data: Any = None,
        quantiles: Any = (),
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The posterior law of each row's own effect y_1 - y_0: `estimate`, `se`, `lower`, `upper`, `pr_positive`.

        These depend on the correlation of the two outcomes, which no data can identify. Unless it is fixed, each
        column comes as `_min` and `_max` over its feasible range. `columns.name` states what was assumed.

        Parameters
        ----------
        correlation
            corr(y_0, y_1) given the covariates, within each component of a mixture. Draws whose rho0 and rho1
            rule it out are left out. A prior with `zero_covariance` sets it to 0 by default.
        partial_correlation
            The same given also the selection error. Any value from -1 to 1 suits every draw.
        given
            "outcome", the default, uses the row's treatment and observed outcome; "covariates" describes
            anyone with its covariates.
        data
            Other rows, which are known by their covariates alone.
        quantiles
            Probabilities. 0.5 adds the column `q50`.
        """
        if result.model.prior.zero_covariance and correlation is None and partial_correlation is None:
            correlation = 0
        draws = mixture_subjects if result.model.components else subjects
        return subject_effects(result, draws, correlation, partial_correlation, given, data, quantiles, level)

    def plot_subject_effects(self, result: Any, *, level: float = 0.95, ax: Any = None, **options: Any) -> np.ndarray:
        """Each row's effect and its Pr(y_1 > y_0), on two axes. `options` are those of `subject_effects`."""
        from jaxcausal.models.roy import plots as plots  # Matplotlib is slow to import

        return plots.subjects(result, self.result_subject_effects(result, level=level, **options), level, ax)
