"""What `LocalIV.fit` returns, and its plots."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxcausal.data.types import Data, Late, Numbers
from jaxcausal.errors import DataError, SpecError, checks_names
from jaxcausal.models.common.instruments.checks import InstrumentedResult
from jaxcausal.models.local_iv import support
from jaxcausal.results.estimate import ChiSquareTest
from jaxcausal.results.fits import Estimate
from jaxcausal.results.plots import Plots, effects
from jaxcausal.results.plots.axes import Axes, Panels
from jaxcausal.results.result import Result

Policy: TypeAlias = float | Mapping[str, object | Callable[[pd.DataFrame], object]]
"""A rise in everyone's propensity, or new values of some instruments."""


class LocalIVEstimate(InstrumentedResult, Estimate):
    """What `LocalIV.fit` returns."""

    @checks_names
    def effects(  # type: ignore[override]
        self,
        *,
        level: float = 0.95,
        data: Data | None = None,
        late: Late | None = None,
        policy: Policy | None = None,
        between: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Return the average of y_1 - y_0 over everyone (ATE), the treated (ATT) and the untreated (ATU).

        Each is a weighted average of the marginal effect. The column `outside_support` is the share of that weight on
        resistances beyond the common support, where the curve is extrapolated.

        Parameters
        ----------
        level
            The probability of the intervals.
        data
            Other rows to average over, such as a subgroup. By default they are the rows of the fit.
        late
            Two values of an instrument, as in `{"z": (0, 1)}`. This adds the LATE, which is the effect on the
            people whom that change moves into treatment.
        policy
            This adds the policy-relevant effect (PRTE): the change in the mean outcome, over the change in the share
            treated. A number is added to everyone's propensity, which stays between 0 and 1. A dict gives instruments
            new values, as `DataFrame.assign` takes them: `{"near": 1}`, or `{"fee": lambda rows: rows.fee - 100}`.
        between
            Two resistances, such as `support().loc["common"]`. Only the people between them count.
        """
        return super().effects(level=level, data=data, late=late, policy=policy, between=between)

    def _effects_table(self, options: Mapping[str, object], level: float) -> pd.DataFrame:
        estimand = self.model.estimand("effects", self.design, options)
        shares = support.outside(self.design, self.values, *estimand.arguments)
        return self.table(estimand, level).assign(outside_support=shares)

    @checks_names
    def mte(self, points: Numbers | None = None, *, level: float = 0.95, data: Data | None = None) -> pd.DataFrame:  # type: ignore[override]
        """Return the marginal treatment effect, MTE(p) = E[y_1 - y_0 | resistance to treatment = p].

        The column `outside_support` is 1 where the curve is extrapolated, and 0 elsewhere.

        Parameters
        ----------
        points
            The values of p. The default is 0.01, 0.02, ..., 0.99.
        level
            The probability of the intervals.
        data
            Other rows to average over, such as a subgroup. By default they are the rows of the fit.
        """
        table, (low, high) = super().mte(points, level=level, data=data), self.support().loc["common"]
        return table.assign(outside_support=1.0 - ((low <= table.index) & (table.index <= high)))

    def support(self) -> pd.DataFrame:
        """Return the `lower` and `upper` ends of the propensities: of each arm, and those `common` to both."""
        ends = support.ranges(self.design, self.values)
        return pd.DataFrame(ends, ["untreated", "treated", "common"], ["lower", "upper"])

    def selection_test(self) -> ChiSquareTest:
        """Test that there is no selection on unobserved gains: that the marginal effect is flat in the resistance.

        It is a Wald test that every `mte[...]` is 0, with the fit's covariance.
        """
        names = [name for name in self.names if name.startswith("mte[")]
        if not names:
            raise SpecError("degree=0 assumes a flat marginal effect, so there is nothing to test. Raise the degree.")
        if (clusters := self.design.n_clusters) <= len(names):
            raise DataError(f"{clusters} clusters cannot test {len(names)} coefficients. Lower the degree.")
        return self.wald_test(names)

    @property
    def plot(self) -> "LocalIVPlots":
        """The plots of every result, and those of this model."""
        return LocalIVPlots(self)


class LocalIVPlots(Plots):
    """The plots of a `LocalIV` result."""

    def mte(  # type: ignore[override]
        self,
        points: Numbers | None = None,
        *,
        beside: Result | Mapping[str, Result] | None = None,
        level: float = 0.95,
        data: Data | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw on `ax` the curve of `mte(points, data=data)`, with a pointwise band of probability `level`.

        Ticks mark each arm's propensities, and the range that only one arm reaches is shaded. `beside` adds the curve
        of another fit, such as a Roy model's, or those of a dict of fits by their labels.
        """
        others = {type(beside.model).__name__: beside} if isinstance(beside, Result) else beside or {}
        if not isinstance(others, Mapping) or not all(isinstance(other, Result) for other in others.values()):
            raise SpecError("beside= takes the result of fit() or sample(), or a dict of them by their labels.")
        return effects.mte(self._result, points, level, ax, others, data=data)

    def surface(self, *, ax: Axes | None = None) -> Axes:
        """There is no surface to draw on `ax`."""
        raise SpecError("LocalIV has no likelihood, so it has no surface. Use plot.mte().")

    def predictive(self, *, replicates: int = 200, level: float = 0.95, seed: int = 0, ax: Panels = None) -> np.ndarray:
        """There is no predictive check, whatever `replicates`, `level`, `seed` and `ax` are."""
        raise SpecError("LocalIV has no law of the errors to simulate from. Use plot.mte() or beside_iv().")
