"""The Roy model of an outcome that is heaped at a floor or a ceiling."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy

from jaxcausal.data.columns import cell
from jaxcausal.data.design import Design
from jaxcausal.data.types import Data, Late, Numbers
from jaxcausal.errors import DataError, SpecError, check_choice, check_number, checks_names
from jaxcausal.models.common import sharing, switching
from jaxcausal.models.common.instruments.checks import InstrumentedResult
from jaxcausal.models.common.instruments.fitted_means import bivariate_cdf
from jaxcausal.models.limited.base import LimitedRoy
from jaxcausal.priors.prior import GivenPrior
from jaxcausal.results.estimand import Estimand
from jaxcausal.results.fits import Estimate, Posterior
from jaxcausal_kernels.core.block import PROBABILITY, REAL
from jaxcausal_kernels.models.selection import family

ROUNDING = 1e-7
"""A value within this share of a limit's size is at the limit. Stata's default type keeps no more digits."""


class CensoredRoyResult(InstrumentedResult):
    """What an estimate and a posterior of `CensoredRoy` both report."""

    @checks_names
    def effects(  # type: ignore[override]
        self, *, level: float = 0.95, data: Data | None = None, late: Late | None = None, scale: str = "observed"
    ) -> pd.DataFrame:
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
        scale
            "observed" gives effects on the outcome as it is recorded, with its limits. "latent" gives effects on the
            outcome before censoring, which is what matters if a limit is only top-coding.

        Examples
        --------
        `CensoredRoy` has one.
        """
        return super().effects(level=level, data=data, late=late, scale=scale)

    @checks_names
    def mte(  # type: ignore[override]
        self, points: Numbers | None = None, *, level: float = 0.95, data: Data | None = None, scale: str = "observed"
    ) -> pd.DataFrame:
        """Return the marginal treatment effect, MTE(p) = E[y_1 - y_0 | resistance to treatment = p].

        Parameters
        ----------
        points
            The values of p. The default is 0.01, 0.02, ..., 0.99.
        level, data, scale
            As for `effects`.
        """
        return super().mte(points, level=level, data=data, scale=scale)


class CensoredRoyPosterior(CensoredRoyResult, Posterior):
    """What `CensoredRoy.sample` returns."""

    model: "CensoredRoy"


class CensoredRoyEstimate(CensoredRoyResult, Estimate):
    """What `CensoredRoy.fit` returns."""

    model: "CensoredRoy"


class CensoredRoy(LimitedRoy[CensoredRoyPosterior, CensoredRoyEstimate]):
    """The Roy model of an outcome with a floor or a ceiling, such as earnings or hours. It is a Tobit in each arm.

        D = 1{w'gamma + u > 0},     y_d = min(max(x'beta_d + e_d, lower), upper)

    Only y_D is observed. The errors are normal: u has sd 1, e_d has sd sigma_d, and rho_d = corr(u, e_d).

    Parameters
    ----------
    outcome
        A formula, or a pair of them: the untreated arm's, then the treated arm's.
    treatment
        A formula. Its variables that the outcome formula leaves out are the instruments.
    lower, upper
        The limits, in the units of the formula's left side. None stands for no limit. Rows at a limit are censored,
        and none may lie beyond it.
    common_slopes
        Let only the intercept differ between the arms.
    common_errors
        Give both arms one `sigma` and one `rho`. With `common_slopes` too, this is a Tobit with an endogenous dummy.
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
    The coefficients are on the latent scale, and `predict()` is on the observed one. A value that differs from a limit
    only after the seventh digit counts as at that limit. On the command line, `lower=None` is `--lower=-inf`. An arm
    whose rows are all censored is refused, and a heap away from the limits raises `heaped_outcome`.

    The default prior is that of `Roy`, scaled by the mean and sd that a normal outcome would have without censoring.
    `jc.compare` needs models with the same limits. A posterior's `mte()` averages over every row at every draw, so ask
    for a few `points` if it is slow.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> card = jc.datasets.load("card")
    >>> card["lwage"] = card["lwage"].clip(upper=6.75)
    >>> model = jc.CensoredRoy("lwage ~ exper + black", "college ~ exper + black + nearc4", lower=None, upper=6.75)
    >>> model.fit(card).effects(scale="latent").index.tolist()
    ['ATE', 'ATT', 'ATU']
    """

    posterior_class, estimate_class = CensoredRoyPosterior, CensoredRoyEstimate
    _member, _own_options = family.censored_roy, ("lower", "upper")

    def __init__(
        self,
        outcome: str | Sequence[str],
        treatment: str,
        *,
        lower: float | None = 0,
        upper: float | None = None,
        common_slopes: bool = False,
        common_errors: bool = False,
        rho: float | tuple[float, float] | None = None,
        prior: GivenPrior = None,
        treated: object = None,
        missing: str = "drop",
    ) -> None:
        super().__init__(outcome, treatment, common_slopes, common_errors, rho, prior, treated, missing)
        self._check_prior()
        self.lower = None if lower is None or lower == -math.inf else check_number("lower", lower)
        self.upper = None if upper is None or upper == math.inf else check_number("upper", upper)
        if self.lower is None and self.upper is None:
            raise SpecError("With neither lower= nor upper=, nothing is censored. Give a limit, or use Roy.")
        if self._limits[0] >= self._limits[1]:
            raise SpecError(f"lower={lower!r} is not below upper={upper!r}. For a ceiling alone, pass lower=None.")

    @property
    def _limits(self) -> tuple[float, float]:
        return -math.inf if self.lower is None else self.lower, math.inf if self.upper is None else self.upper

    def _censoring(self, digits: int = 6) -> str:
        limits = {"below": self.lower, "above": self.upper}
        return "censored " + " and ".join(f"{side} at {at:.{digits}g}" for side, at in limits.items() if at is not None)

    def describe(self, design: Design) -> str:
        share = np.average(np.isin(design.arrays["y"], self._limits), weights=design.arrays["weight"])
        return (
            f"a censored Roy model with {sharing.phrase('normal', self.common_slopes, self.common_errors)}: the effect "
            f"of {switching.contrast(self.treatment, design)} on {self.outcomes[0].response}, {self._censoring()} "
            f"({share:.0%} of rows)"
        )

    def observed(self, design: Design) -> dict[str, np.ndarray]:
        return {f"outcome {self._censoring(15)}": design.arrays["y"], "treatment": design.arrays["d"]}

    def _other_arrays(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        return {"limits": np.tile(self._limits, (len(frame), 1))}

    def _open_ends(self, column: pd.Series, design: Design) -> np.ndarray:
        y, name, ends = design.arrays["y"].copy(), self.outcomes[0].response, np.zeros(design.n_obs)
        for option, sign, limit in (("lower", -1, self.lower), ("upper", 1, self.upper)):
            if limit is None:
                continue
            at_limit = np.abs(y - limit) <= min(ROUNDING * abs(limit), 1e-4 * y.std())
            y[at_limit], ends[at_limit] = limit, sign
            if (beyond := sign * (y - limit) > 0).any():
                raise DataError(
                    f"{cell(column, beyond)}, which is {'below' if sign < 0 else 'above'} {option}={limit:g}. Give the "
                    f"limit that the data have, or {option}=None. To censor those rows, set them to the limit."
                )
        design.arrays["y"] = y
        for arm, rows in enumerate(switching.ARMS):
            inside = y[(design.arrays["d"] == arm) & (ends == 0)]
            if not inside.size:
                raise DataError(
                    f"{name!r} is at a limit in all the {rows} rows, so nothing shows its level or its spread there. "
                    "Check lower= and upper=. For an outcome with two values, use OrderedRoy."
                )
            if inside.min() == inside.max():
                raise DataError(
                    f"Off its limits, {name!r} is {inside[0]:g} in all the {rows} rows, but CensoredRoy models a "
                    "continuous outcome. Use OrderedRoy."
                )
        return ends

    def findings(self, design: Design, parameters: np.ndarray) -> dict[str, str]:
        y = design.arrays["y"]
        inside = y[~np.isin(y, self._limits)]
        heaps = switching.heap(inside, self.outcomes[0].response) if inside.size else {}
        facts = {code: f"{fact.removesuffix('.')} that are not {self._censoring()}." for code, fact in heaps.items()}
        return super().findings(design, parameters) | facts

    def _partial_mean(
        self, latent: np.ndarray, sigma: float, rho: float, index: np.ndarray, design: Design
    ) -> np.ndarray:
        cdf, root = scipy.special.ndtr, np.sqrt(1 - rho**2)
        density = np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi)
        total = latent * cdf(index) + rho * sigma * density
        for sign, limit in ((-1, self.lower), (1, self.upper)):
            if limit is not None:
                c, r = sign * (latent - limit) / sigma, sign * rho
                edges = np.exp(-(c**2) / 2) / np.sqrt(2 * np.pi) * cdf((index - r * c) / root)
                edges += r * density * cdf((c - r * index) / root)
                total -= sign * sigma * (c * bivariate_cdf(c, index, r) + edges)
        return total

    def effects(
        self, design: Design, *, data: Data | None = None, late: Late | None = None, scale: str = "observed"
    ) -> Estimand:
        return _on_scale(super().effects(design, data=data, late=late), scale)

    def marginal_effects(
        self, design: Design, points: Numbers | None, *, data: Data | None = None, scale: str = "observed"
    ) -> Estimand:
        return _on_scale(super().marginal_effects(design, points, data=data), scale)

    def predictions(self, design: Design) -> Estimand:
        return super().predictions(design)._replace(ranges=[self._limits, self._limits, PROBABILITY, REAL])


def _on_scale(estimand: Estimand, scale: str) -> Estimand:
    """The latent outcome is the one whose limits are infinite."""
    check_choice("scale", scale, ["observed", "latent"])
    if scale == "observed":
        return estimand
    rows, *others = estimand.arguments
    return estimand._replace(arguments=(rows | {"limits": np.full_like(rows["limits"], np.inf) * [-1, 1]}, *others))
