"""A point estimate with its uncertainty, and the tables made from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from jaxcausal.data.types import Data
from jaxcausal.errors import DataError, SpecError, check_number, checks_names
from jaxcausal.results.estimand import Estimand, linearised
from jaxcausal.results.hypotheses import Hypotheses, restrictions, wald_statistic
from jaxcausal.results.intervals import Columns, from_draws, wald
from jaxcausal.results.margins import averaged_changes
from jaxcausal.results.result import Result

_METHODS = {
    "pl": "pseudo-likelihood (Murphy-Topel)",
    "hl1": "first-order h-likelihood",
    "hl2": "second-order h-likelihood",
    "pooled": "pooled two-step estimate",
    "iv": "two-stage least squares",
    "ml": "maximum likelihood",
    "twostep": "two-step estimate",
    "laplace": "Laplace approximation",
}
_FAILURES = {
    "collinear": "left a column constant or collinear",
    "boundary": "reached a boundary",
    "not_converged": "did not converge",
    "not_finite": "gave parameters that are not finite",
}


def failure_phrase(reasons: Mapping[str, int]) -> str:
    """The counts of a bootstrap's failures, in words."""
    return ", ".join(f"{count} {_FAILURES.get(reason, reason)}" for reason, count in reasons.items())


class ChiSquareTest(NamedTuple):
    """The result of `selection_test` or of `wald_test`."""

    statistic: float
    df: int
    p_value: float
    kind: str  # "likelihood ratio" or "Wald"

    def __str__(self) -> str:
        return f"{self.kind.capitalize()} test: chi2({self.df}) = {self.statistic:.2f}, p = {self.p_value:.2g}"


class Maxima(NamedTuple):
    """The distinct local maxima that a search found, best first."""

    parameters: np.ndarray
    objective: np.ndarray
    boundary: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class EstimateTables(Result):
    """The numbers of an `Estimate`, and the tables made from them."""

    kind = "Estimate"

    method: str
    cov_type: str  # "hessian", "robust", "clustered" or "bootstrap": what was used, whatever was asked for
    values: np.ndarray
    factor: np.ndarray  # the covariance of the values is factor @ factor.T
    loglik: float  # NaN for a method without a likelihood
    null_loglik: float  # the maximum without selection; NaN where a likelihood ratio would not be valid
    maxima: Maxima | None
    resamples: np.ndarray | None = None  # the parameters of each bootstrap resample that could be fitted
    failed_resamples: int = 0
    failure_reasons: dict[str, int] = field(default_factory=dict)  # how many of those failed for each reason

    @property
    def params(self) -> pd.Series:
        """The estimates by name."""
        return pd.Series(self.named(self.values), self.names, name="estimate")

    @property
    def cov(self) -> pd.DataFrame:
        """The parameters' covariance matrix."""
        transposed = self.named(self.factor.T)
        return pd.DataFrame(transposed.T @ transposed, self.names, self.names)

    @property
    def bse(self) -> pd.Series:
        """The standard errors by name."""
        return self.summary()["se"]

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error."""
        return (self.params / self.bse).rename("z")

    @property
    def pvalues(self) -> pd.Series:
        """For each parameter, the two-sided p-value of the hypothesis that it is 0, from the normal law."""
        return pd.Series(2 * scipy.special.ndtr(-self.tvalues.abs()), name="p_value")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the intervals of `summary(1 - alpha)`, in columns named 0 and 1 as in statsmodels."""
        return self.summary(1 - check_number("alpha", alpha, 0, 1))[["lower", "upper"]].set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """Return `cov`, under its name in statsmodels."""
        return self.cov

    @property
    def _free(self) -> int:
        """The number of free parameters. Random effects have no names, and common slopes have two."""
        return sum(block.size for block in self.model.kernel(self.design, with_prior=False).blocks if block.reported)

    @property
    def aic(self) -> float:
        """Akaike's criterion, -2 loglik + 2 k, with k free parameters. It is NaN for a method without a likelihood."""
        return -2 * self.loglik + 2 * self._free

    @property
    def bic(self) -> float:
        """Schwarz's criterion, -2 loglik + k log n. Frequency weights count towards the number of rows n."""
        return -2 * self.loglik + self._free * float(np.log(self.design.arrays["weight"].sum()))

    def wald_test(self, hypotheses: Hypotheses) -> ChiSquareTest:
        """Test linear hypotheses R b = q jointly, by (R b - q)' (R V R')^-1 (R b - q) with the fit's covariance V.

        The result has the fields `statistic`, `df`, `p_value` and `kind`.

        Parameters
        ----------
        hypotheses
            One string or a list. A parameter's name says that it is 0. `"outcome1[C(region)]"` says so of every level
            of a factor, and `"outcome1"` of every slope of an equation. An equation such as
            `"outcome0[age] = outcome1[age]"` may add names and multiply them by numbers.
            A dict gives each name a value other than 0.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> fit = jc.load("roy.estimate.jcz")
        >>> fit.wald_test(["rho0 = rho1", "sigma0 = sigma1"]).df
        2
        """
        matrix, values = restrictions(hypotheses, self.names)
        statistic, df = wald_statistic(matrix, values, self.named(self.values), self.named(self.factor.T).T)
        return ChiSquareTest(statistic, df, float(scipy.special.chdtrc(df, statistic)), "Wald")

    @checks_names
    def margins(
        self, variables: str | Sequence[str] | None = None, *, level: float = 0.95, data: Data | None = None
    ) -> pd.DataFrame:
        """Return the average marginal effect of each covariate on each quantity of `predict()`, as Stata's `dydx` does.

        For a number x it is the mean over the rows of d prediction / d x, through every term that x enters, such as a
        square or an interaction. For a factor it is the mean change when every row moves from the base level to
        another. The table is indexed by (quantity, variable). Its errors come from the delta method with the
        covariates held fixed, or from the resamples of a bootstrap.

        Parameters
        ----------
        variables
            The name of a column, or a list of them. The default is every covariate and instrument.
        level
            The probability of the intervals.
        data
            Other rows to average over, such as a subgroup or one row of chosen values.

        Notes
        -----
        As in Stata, a 0/1 number is a factor only if the formula says so, as in `C(south)`. A number that a formula
        cuts into steps, as in `I(age > 30)`, has no derivative. It is treated as a factor if it has at most 12 values,
        and is otherwise left out with a warning. A fit that makes no predictions, such as one by `method="iv"`,
        refuses.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> fit = jc.load("roy.estimate.jcz")
        >>> fit.margins("z").loc["propensity"].index.tolist()
        ['z']
        """
        check_number("level", level, 0, 1)

        def evaluate(block: Estimand) -> np.ndarray:
            if self.resamples is not None:
                return self._at(block, np.vstack([self.values, self.resamples]))
            value, factor = self._linearised(block)
            return np.concatenate([value[None], np.moveaxis(factor, -1, 0)])

        index, found = averaged_changes(self, evaluate, variables, data)
        if self.resamples is None:
            return pd.DataFrame(wald(found[0], found[1:].T, None, level), index)
        return pd.DataFrame(from_draws(found[1:], level) | {"estimate": found[0]}, index)

    @property
    def modes(self) -> pd.DataFrame:
        """A row for every local maximum found, best first: its height, its effects and its parameters."""
        if self.maxima is None:
            remedy = ' Use method="ml".' * ("ml" in self.model.methods)
            raise SpecError(f'method="{self.method}" searches for no maxima, so it has no modes.{remedy}')
        parameters, objective, boundary = self.maxima
        estimand = self.model.estimand("effects", self.design, {})
        effects = self._at(estimand, parameters) if len(parameters) else parameters[:, :0]
        columns = {"log_posterior" if self.method == "laplace" else "loglik": objective, "boundary": boundary}
        columns |= dict(zip(estimand.labels, effects.T, strict=False))
        return pd.DataFrame(columns | dict(zip(self.names, parameters.T, strict=False))).rename_axis("mode")

    def selection_test(self) -> ChiSquareTest:
        """Test that there is no selection on unobservables: that every correlation with the treatment is 0.

        It is a likelihood ratio test for plain ML, and otherwise a Wald test with the fit's covariance. The result
        has the fields `statistic`, `df`, `p_value` and `kind`.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> fit = jc.load("roy.estimate.jcz")
        >>> fit.selection_test().df
        2
        """
        estimand = self.model.selection(self.design)._replace(paddable=True)
        df = len(estimand.labels)
        if np.isfinite(self.null_loglik):
            statistic, kind = max(2 * (self.loglik - self.null_loglik), 0.0), "likelihood ratio"
        else:
            if (clusters := self.design.n_clusters) <= df:
                raise DataError(f"{clusters} clusters cannot test {df} correlations. Fit without cluster=.")
            value, factor = self._linearised(estimand)
            statistic, kind = float(value @ np.linalg.solve(factor @ factor.T, value)), "Wald"
        return ChiSquareTest(statistic, df, float(scipy.special.chdtrc(df, statistic)), kind)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        if self.resamples is None:
            columns = wald(self.values, self.factor, list(self.model.parameter_ranges(self.design).values()), level)
        else:
            columns = from_draws(self.resamples, level) | {"estimate": self.values}
        return pd.DataFrame({name: self.named(column) for name, column in columns.items()}, index=self.names)

    @property
    def _engine(self) -> str:
        return self.method

    def _linearised(self, estimand: Estimand) -> tuple[np.ndarray, np.ndarray]:
        estimand, view = self._embedded(estimand)
        factor = view.widen(self.factor.T, directions=True)
        if view.blank is not None:
            # Columns of zeros give every kind of covariance one shape, with room for those of random effects.
            factor = np.pad(factor, ((0, -len(factor) % (len(view.blank) + 10)), (0, 0)))
        return linearised(estimand, view.kernel, view.widen(self.values), factor.T)

    def _columns(self, estimand: Estimand, level: float) -> Columns:
        if estimand.random:
            self.require_draws(str(estimand.labels[0]))
        if self.resamples is None:
            return wald(*self._linearised(estimand), estimand.ranges, level)
        values = self._at(estimand, np.vstack([self.values, self.resamples]))
        return from_draws(values[1:], level) | {"estimate": values[0]}

    def _how(self) -> str:
        parts = [_METHODS.get(self.method, self.method), f"{self.cov_type} standard errors"]
        if self.resamples is not None:
            why = f": {failure_phrase(self.failure_reasons)}" * bool(self.failure_reasons)
            parts[-1] += f" ({len(self.resamples)} resamples fitted, {self.failed_resamples} failed{why})"
        parts[1:1] = self._weighting()
        return ", ".join(parts + [f"log likelihood {self.loglik:.3f}"] * bool(np.isfinite(self.loglik)))
