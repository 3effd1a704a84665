"""The Roy model of a count."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy

from jaxcausal.data import complete_rows, numeric
from jaxcausal.data.columns import cell
from jaxcausal.data.design import Design
from jaxcausal.data.types import Data, Late, Numbers
from jaxcausal.errors import DataError, SpecError, checks_names
from jaxcausal.models.common import sharing, switching
from jaxcausal.models.common.instruments.checks import InstrumentedResult
from jaxcausal.models.common.simulation import Parameters
from jaxcausal.models.limited.base import LimitedRoy
from jaxcausal.priors.prior import GivenPrior
from jaxcausal.results.estimand import Estimand
from jaxcausal.results.fits import Estimate, Posterior
from jaxcausal_kernels.core.block import POSITIVE, PROBABILITY, REAL
from jaxcausal_kernels.models.selection import family


class CountRoyResult(InstrumentedResult):
    """What an estimate and a posterior of `CountRoy` both report."""

    @checks_names
    def effects(self, *, level: float = 0.95, data: Data | None = None, late: Late | None = None) -> pd.DataFrame:  # type: ignore[override]
        """Return the effect on the mean count for everyone (ATE), the treated (ATT) and the untreated (ATU).

        Parameters
        ----------
        level
            The probability of the intervals.
        data
            Other rows to average over. Each counts at its own exposure, so exposures of 1 give effects on the rate.
        late
            Two values of an instrument, as in `{"z": (0, 1)}`. This adds the LATE, which is the effect on the
            people whom that change moves into treatment.
        """
        return super().effects(level=level, data=data, late=late)

    @checks_names
    def mte(self, points: Numbers | None = None, *, level: float = 0.95, data: Data | None = None) -> pd.DataFrame:  # type: ignore[override]
        """Return the marginal treatment effect, MTE(p) = E[y_1 - y_0 | resistance to treatment = p].

        Parameters
        ----------
        points
            The values of p. The default is 0.01, 0.02, ..., 0.99.
        level, data
            As for `effects`.
        """
        return super().mte(points, level=level, data=data)


class CountRoyPosterior(CountRoyResult, Posterior):
    """What `CountRoy.sample` returns."""

    model: "CountRoy"


class CountRoyEstimate(CountRoyResult, Estimate):
    """What `CountRoy.fit` returns."""

    model: "CountRoy"


class CountRoy(LimitedRoy[CountRoyPosterior, CountRoyEstimate]):
    """The Roy model of a count, such as visits to a doctor (Terza 1998).

        D = 1{w'gamma + u > 0},     y_d ~ Poisson(exposure exp(x'beta_d + e_d))

    Only y_D is observed. The errors are normal: u has sd 1, e_d has sd sigma_d, and rho_d = corr(u, e_d). So the counts
    are overdispersed, and their mean is exposure exp(x'beta_d + sigma_d^2 / 2).

    Parameters
    ----------
    outcome
        A formula, or a pair of them: the untreated arm's, then the treated arm's.
    treatment
        A formula. Its variables that the outcome formula leaves out are the instruments.
    exposure
        The name of a column of positive numbers to which the mean is proportional, such as the time at risk.
    common_slopes
        Let only the intercept differ between the arms.
    common_errors
        Give both arms one `sigma` and one `rho`. With `common_slopes` too, this is Stata's `etpoisson`.
    rho
        Fix the correlations at a number or a pair. 0 assumes no selection on unobservables.
    prior
        A `jc.priors.Prior`, or a dict of laws by parameter name.
    treated
        The level of the treatment that counts as treated, where that is not plain.
    missing
        The default policy for gaps: "drop" or "raise".

    Notes
    -----
    Each row's likelihood is an integral over e_d, whose nodes adapt to that row, so there is nothing to tune. In the
    default prior, the log rate is centred but not scaled, and each sigma is Gamma(2, rate 2). Negative or fractional
    counts are refused, and so is an arm whose counts are all 0.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> values = {"treatment[Intercept]": 0, "treatment[offer]": 1, "outcome0[Intercept]": 1, "outcome1[Intercept]": 0}
    >>> model = jc.CountRoy("visits ~ 1", "insured ~ offer", common_errors=True)
    >>> people = model.simulate({"offer": [0, 1] * 500}, values | {"sigma": 0.8, "rho": 0.4})
    >>> people.columns.tolist()
    ['offer', 'insured', 'visits', 'visits_0', 'visits_1']
    """

    posterior_class, estimate_class = CountRoyPosterior, CountRoyEstimate
    _member, _own_options = family.count_roy, ("exposure",)

    def __init__(
        self,
        outcome: str | Sequence[str],
        treatment: str,
        *,
        exposure: str | None = None,
        common_slopes: bool = False,
        common_errors: bool = False,
        rho: float | tuple[float, float] | None = None,
        prior: GivenPrior = None,
        treated: object = None,
        missing: str = "drop",
    ) -> None:
        super().__init__(outcome, treatment, common_slopes, common_errors, rho, prior, treated, missing)
        self._check_prior()
        if not isinstance(exposure, str | None):
            raise SpecError("exposure= takes the name of a column. Add the values to the table, and give that name.")
        if exposure in (self.outcomes[0].response, self.treatment.response):
            raise SpecError(f"{exposure!r} is both the exposure and a left side. Give each its own column.")
        self.exposure = exposure

    def describe(self, design: Design) -> str:
        errors = sharing.phrase("lognormal", self.common_slopes, self.common_errors)
        contrast, name = switching.contrast(self.treatment, design), self.outcomes[0].response
        exposure = f", with the exposure {self.exposure}" * (self.exposure is not None)
        return f"a Poisson Roy model with {errors}: the effect of {contrast} on the mean of {name}{exposure}"

    @property
    def _other_columns(self) -> tuple[str, ...]:
        return () if self.exposure is None else (self.exposure,)

    def _other_arrays(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        if self.exposure is None:
            return {"exposure": np.ones(len(frame))}
        column = complete_rows(frame, [self.exposure], "raise")[0][self.exposure]
        if ((exposure := numeric(column)) <= 0).any():
            raise DataError(
                f"{cell(column, exposure <= 0)}, but an exposure must be positive. Remove rows that were never at "
                "risk, and give the exposure itself, not its logarithm."
            )
        return {"exposure": exposure}

    def observed(self, design: Design) -> dict[str, np.ndarray]:
        return {"discrete outcome": design.arrays["y"], "treatment": design.arrays["d"]}

    def _open_ends(self, column: pd.Series, design: Design) -> np.ndarray:
        y, name = design.arrays["y"], self.outcomes[0].response
        if (y < 0).any():
            raise DataError(
                f"{cell(column, y < 0)}, but a count cannot be negative. If that is a code for a gap, make it one."
            )
        if (fractional := y % 1 > 0).any():
            raise DataError(
                f"{cell(column, fractional)}, but a count is a whole number. For a rate, give its numerator as the "
                "outcome and its denominator as exposure=. For an amount with many zeros, use CensoredRoy."
            )
        for arm, rows in enumerate(switching.ARMS):
            if not y[design.arrays["d"] == arm].any():
                raise DataError(
                    f"{name!r} is 0 in all the {rows} rows, so their rate has no estimate above 0. Check the column, "
                    "or add rows."
                )
        if y.max() == 1:
            raise DataError(f"{name!r} is only ever 0 or 1, so nothing shows its overdispersion. Use OrderedRoy.")
        return -1.0 * (y == 0)

    def _partial_mean(
        self, latent: np.ndarray, sigma: float, rho: float, index: np.ndarray, design: Design
    ) -> np.ndarray:
        return design.arrays["exposure"] * np.exp(latent + sigma**2 / 2) * scipy.special.ndtr(index + rho * sigma)

    def predictions(self, design: Design) -> Estimand:
        return super().predictions(design)._replace(ranges=[POSITIVE, POSITIVE, PROBABILITY, REAL])

    def simulate(self, data: Data, parameters: Parameters, seed: int = 0) -> pd.DataFrame:
        """Return `data` with a treatment (0 or 1) and a count that are drawn from the model.

        For an outcome `y`, the columns `y_0` and `y_1` hold both potential counts. The class has an example.

        Parameters
        ----------
        data
            A table of the covariates, and of the exposure if there is one.
        parameters
            A result, whose estimates are used, or a value for each parameter's name.
        seed
            The seed of the draws.
        """
        frame, name = super().simulate(data, parameters, seed), self.outcomes[0].response
        counts = [name, f"{name}_0", f"{name}_1"]
        if not (frame[counts] < 2**53).all(axis=None):
            raise SpecError("These parameters give counts too large to hold. The coefficients are on the log scale.")
        return frame.astype(dict.fromkeys(counts, int))
