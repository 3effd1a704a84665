"""A point estimate with its uncertainty, and the tables made from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from jaxcausal.errors import DataError, SpecError
from jaxcausal.results.estimand import Estimand, linearised
from jaxcausal.results.intervals import Columns, from_draws, wald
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
    """The result of `selection_test`."""

    statistic: float
    df: int
    p_value: float
    kind: str  # "likelihood ratio" or "Wald"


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

        It is a likelihood ratio test for plain ML, and otherwise a Wald test with the fit's covariance.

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
        if kind := self.design.labels.get("weights"):
            total = f" that count {self.design.arrays['weight'].sum():,.0f} rows" * (kind == "frequency")
            parts.insert(1, f"{kind} weights{total}")
        return ", ".join(parts + [f"log likelihood {self.loglik:.3f}"] * bool(np.isfinite(self.loglik)))
