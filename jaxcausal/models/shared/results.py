"""The methods that a result of `SharedEffect` adds."""

import pandas as pd

from jaxcausal.data.types import Data, Late, Numbers
from jaxcausal.errors import checks_names
from jaxcausal.models.common.instruments.checks import InstrumentedResult
from jaxcausal.models.shared import structure


class SharedResult(InstrumentedResult):
    """What an estimate and a posterior of `SharedEffect` both report."""

    @checks_names
    def effects(self, *, level: float = 0.95, data: Data | None = None, late: Late | None = None) -> pd.DataFrame:  # type: ignore[override]
        """Return the ATE, which is tau. A LATE differs from it only if omega is free, or under `method="twostep"`.

        Parameters
        ----------
        level
            The probability of the intervals.
        data
            Other rows to average over, such as a subgroup. By default they are the rows of the fit.
        late
            Two values of an instrument, as in `{"z": (0, 1)}`. This adds the LATE, which is the effect on the
            people whom that change moves into treatment.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> fit = jc.load("shared.estimate.jcz")
        >>> fit.effects().index.tolist()
        ['ATE']
        """
        return super().effects(level=level, data=data, late=late)

    @checks_names
    def mte(self, points: Numbers | None = None, *, level: float = 0.95, data: Data | None = None) -> pd.DataFrame:  # type: ignore[override]
        """Return the marginal treatment effect, E[y_1 - y_0 | resistance = p]. It is flat unless omega is free.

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

    def structural(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return the parameters of the model as the paper writes it, with intervals of probability `level`.

        The column `identified_by` says "normalisation" for those that would change with phi while the fit to the data
        would not. A posterior leaves out the draws that no structure gives, and `attrs["share"]` is the share kept.
        """
        return structure.structural(self, level)

    def random_effects(self, *, level: float = 0.95) -> pd.DataFrame:
        """Predict each fitted row's u from its treatment and outcome, in the outcome's units.

        `se` is the error of the prediction, and includes that of the parameters. The interval is normal, with the
        probability `level`. How a row's error is split between u and its own noise depends on phi.
        """
        return structure.random_effects(self, level)
