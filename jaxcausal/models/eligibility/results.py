"""The methods that a result of `EligibilityRoy` adds."""

import pandas as pd

from jaxcausal.data.types import Data, Numbers
from jaxcausal.errors import checks_names
from jaxcausal.models.common.assignment import AssignmentResult


class EligibilityResult(AssignmentResult):
    """What an estimate and a posterior of `EligibilityRoy` both report."""

    @checks_names
    def effects(self, *, level: float = 0.95, data: Data | None = None) -> pd.DataFrame:  # type: ignore[override]
        """Return the average of y_1 - y_0 over everyone (ATE), the treated (ATT) and the compliers (CACE).

        Parameters
        ----------
        level
            The probability of the intervals.
        data
            Other rows to average over, such as a subgroup. By default they are the rows of the fit.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> fit = jc.load("eligibility.estimate.jcz")
        >>> fit.effects().index.tolist()
        ['ATE', 'ATT', 'CACE']
        """
        return super().effects(level=level, data=data)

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
        """
        return super().mte(points, level=level, data=data)
