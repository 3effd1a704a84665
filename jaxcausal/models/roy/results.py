"""The methods and plots that a result of `Roy` adds."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.data.types import Data, Late, Numbers
from jaxcausal.errors import checks_names
from jaxcausal.models.common import copulas, subject_plots
from jaxcausal.models.common.instruments.checks import InstrumentedResult
from jaxcausal.models.common.subjects import Assumption, Rows, subject_effects
from jaxcausal.models.roy import subjects
from jaxcausal.results.plots import Plots
from jaxcausal.results.plots.axes import Panels


class RoyResult(InstrumentedResult):
    """What an estimate and a posterior of `Roy` both report."""

    @checks_names
    def effects(self, *, level: float = 0.95, data: Data | None = None, late: Late | None = None) -> pd.DataFrame:  # type: ignore[override]
        """Return the average of y_1 - y_0 over everyone (ATE), the treated (ATT) and the untreated (ATU).

        Parameters
        ----------
        level
            The probability of the intervals.
        data
            Other rows to average over, such as a subgroup. By default they are the rows of the fit.
        late
            Two values of an instrument, as in `{"z": (0, 1)}`. This adds the LATE, which is the effect on the
            people whom that change moves into treatment.

        Notes
        -----
        ATT and ATU average over the rows of each arm. Rows of `data` that lack the treatment's column count in each arm
        by their propensity.

        A LATE needs an instrument that moves everyone the same way. If over 5% of those who are moved go against the
        rest, there is a `FitWarning`. Pass as `data` a group that is moved one way.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> fit = jc.load("roy.estimate.jcz")
        >>> fit.effects().index.tolist()
        ['ATE', 'ATT', 'ATU']
        """
        return super().effects(level=level, data=data, late=late)

    @checks_names
    def mte(self, points: Numbers | None = None, *, level: float = 0.95, data: Data | None = None) -> pd.DataFrame:  # type: ignore[override]
        """Return the marginal treatment effect, MTE(p) = E[y_1 - y_0 | resistance to treatment = p].

        It is the effect on people who are indifferent to treatment when their propensity is p. Low points are the
        people who are most eager to be treated.

        Parameters
        ----------
        points
            The values of p. The default is 0.01, 0.02, ..., 0.99.
        level
            The probability of the intervals.
        data
            Other rows to average over, such as a subgroup. By default they are the rows of the fit.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> fit = jc.load("roy.estimate.jcz")
        >>> fit.mte([0.1, 0.9]).index.tolist()
        [0.1, 0.9]
        """
        return super().mte(points, level=level, data=data)

    def subject_effects(
        self,
        *,
        correlation: float | None = None,
        partial_correlation: float | None = None,
        given: str | None = None,
        data: Data | None = None,
        rows: Rows | None = None,
        quantiles: Numbers = (),
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Return the posterior mean, sd and interval of each row's own effect y_1 - y_0, and Pr(y_1 > y_0).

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
        rows
            Labels from the table's index. Only those rows are computed.
        quantiles
            Probabilities. 0.5 adds the column `q50`.
        level
            The probability between `lower` and `upper`.

        Notes
        -----
        The table uses 2,000 draws, so a mean's Monte Carlo error is about 2% of `se`. The bounds are taken at five
        correlations, which include the ends of the range. A `correlation` that under 10% of the draws allow is refused.
        """
        copulas.refuse("subject_effects()", "Use predict() or mte().", self.model.options()["copula"])
        model = subjects.MIXTURE if self.model.components else subjects.SINGLE
        assumption = Assumption(correlation, partial_correlation)
        return subject_effects(self, model, assumption, given, data, rows, quantiles, level)[subjects.EFFECT]

    @property
    def plot(self) -> "RoyPlots":
        """The plots of every result, and those of this model."""
        return RoyPlots(self)


class RoyPlots(Plots):
    """The plots of a `Roy` result."""

    _result: RoyResult

    def subject_effects(
        self, *, kind: str = "ranked", level: float = 0.95, ax: Panels = None, **options: Any
    ) -> np.ndarray:
        """Draw the table of `subject_effects`, to which `level` and `options` are passed.

        Parameters
        ----------
        kind
            "ranked" draws each row's effect, and its probability of being positive, in rising order. "densities"
            draws the spread of the rows' posterior means, in all and within each arm. "boxes" draws the posterior of
            each of the `rows=`. The last two assume `partial_correlation=0` where nothing else is assumed.
        ax
            Two axes for "ranked", and otherwise one.
        """
        return subject_plots.subjects(self._result, self._result.subject_effects, (), kind, level, ax, options)
