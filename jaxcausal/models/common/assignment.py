"""What the models with a random assignment share: its column, and the laws of the potential outcomes."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.data import Formula, binary
from jaxcausal.data.design import Design
from jaxcausal.data.merging import merged
from jaxcausal.data.types import Numbers
from jaxcausal.engine.spec import E, P
from jaxcausal.errors import DataError, SpecError, check_count, check_number
from jaxcausal.models.common import distributions
from jaxcausal.models.common.instruments.checks import InstrumentChecks, InstrumentedResult
from jaxcausal.models.common.simulation import simulate_rows
from jaxcausal.models.common.units import outcome_values
from jaxcausal.results.estimand import Estimand, at_draws
from jaxcausal.results.intervals import from_draws
from jaxcausal.results.plots import Plots
from jaxcausal.results.plots.axes import Axes
from jaxcausal.results.result import Result
from jaxcausal.runtime.batches import pad
from jaxcausal_kernels.models.outcome_laws import Densities, Quantiles

PROBABILITIES = (0.05, 0.25, 0.5, 0.75, 0.95)
LAW_DRAWS = 400
"""Posterior draws at which a law is computed. Each takes some hundred passes over the rows."""

Law = tuple[Callable[..., Any], dict[str, np.ndarray], str]
"""A kernel's law of the potential outcomes, the rows that it mixes over, and a name for those people."""


def checked_column(assignment: object, formulas: Sequence[Formula]) -> str:
    if not isinstance(assignment, str):
        raise SpecError(f"assignment={assignment!r} is not valid. Name the column that says who was assigned.")
    for formula in formulas:
        if assignment in formula.variables:
            raise SpecError(
                f"The assignment {assignment!r} is in the {formula.option} formula. Remove it: the model already "
                "uses it as the instrument, and assumes that it acts only through the treatment."
            )
    return assignment


def coded(column: pd.Series, assigned: object) -> tuple[np.ndarray, list[Any]]:
    """The assignment as 0.0 and 1.0, and its (control, assigned) labels."""
    try:
        z, levels = binary(column, assigned)
    except SpecError as error:
        raise SpecError(str(error).replace("treated=", "assigned=")) from None
    except DataError as error:
        advice = str(error).replace("Both treated and untreated", "Both assigned and control").split(", or write a")[0]
        raise DataError(advice.rstrip(".") + ".") from None
    return z, list(levels)


def phrase(name: str, design: Design) -> str:
    """For a heading, the assignment's name and which of its levels counts as assigned."""
    control, assigned = design.labels["assignment"]
    return f"assigned by {name} ({assigned!r} against {control!r})"


def covariate_patterns(design: Design) -> dict[str, np.ndarray]:
    """The padded covariates, with equal rows merged where that at least halves the work."""
    rows = {name: design.arrays[name] for name in (*design.codings, "weight")}
    return pad(merged(rows, design.n_obs // 2))


def _probabilities(given: Numbers) -> list[float]:
    values = [check_number("probabilities", each, 0, 1) for each in np.ravel(given).tolist()]
    if not values:
        raise SpecError("probabilities= is empty. Give numbers between 0 and 1, or leave it out.")
    return values


def _thinned_table(result: Result, estimand: Estimand, level: float) -> pd.DataFrame:
    if result.values.ndim == 1:
        return result.table(estimand, level)
    values = at_draws(estimand, result._kernel, result.thinned(LAW_DRAWS))
    return pd.DataFrame(from_draws(values, level), index=estimand.labels)


class OutcomeLaws(InstrumentChecks[P, E]):
    """A model with a random assignment, which identifies the laws of some people's potential outcomes."""

    @abstractmethod
    def outcome_law(self, design: Design, among: str | None) -> Law:
        """The law of a group's potential outcomes; None is the model's default group."""


class AssignmentResult(InstrumentedResult):
    """What a result of a model with a random assignment says of the laws of the potential outcomes."""

    model: OutcomeLaws

    def quantiles(
        self, probabilities: Numbers = PROBABILITIES, *, among: str | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Return quantiles of both potential outcomes and their differences, indexed by (quantity, p).

        Parameters
        ----------
        probabilities
            The levels p of the quantiles.
        among
            The people whose outcomes are described: "compliers", or in `EligibilityRoy` "everyone", its default.
        level
            The probability of the intervals.

        Notes
        -----
        A posterior uses 400 evenly spaced draws. The quantiles come from a grid whose step is 0.03 of the outcome's
        spread. They lose accuracy where sigma is smaller than that and the covariates are discrete.
        """
        law, rows, _ = self.model.outcome_law(self.design, among)
        points = _probabilities(probabilities)
        index = pd.MultiIndex.from_product([["y0", "y1", "effect"], points], names=["quantity", "p"])
        return _thinned_table(self, Estimand(Quantiles(law), (rows, np.array(points)), index), level)

    def quantile_effects(
        self, probabilities: Numbers = PROBABILITIES, *, among: str | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Return the p quantile of y_1 less that of y_0. The data cannot identify a quantile of y_1 - y_0 itself.

        `probabilities`, `among` and `level` are as for `quantiles`.
        """
        return self.quantiles(probabilities, among=among, level=level).loc["effect"]

    def densities(
        self, points: Numbers | None = None, *, among: str | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Return the densities of both potential outcomes at `points`, indexed by (quantity, y).

        By default the points span the observed outcomes. `among` and `level` are as for `quantiles`. A posterior's
        estimate is the predictive density.
        """
        law, rows, _ = self.model.outcome_law(self.design, among)
        if points is None:
            low, high = np.quantile(self.design.arrays["y"], [0.002, 0.998])
            points = np.linspace(low - 0.2 * (high - low), high + 0.2 * (high - low), 121)
        grid = np.array([check_number("points", each) for each in np.ravel(points).tolist()])
        index = pd.MultiIndex.from_product([["y0", "y1"], grid], names=["quantity", "y"])
        return _thinned_table(self, Estimand(Densities(law), (rows, grid), index, [(0, np.inf)] * len(index)), level)

    def predictive_summary(
        self, probabilities: Numbers = PROBABILITIES, *, replicates: int = 200, seed: int = 0
    ) -> pd.DataFrame:
        """Compare the share treated and the outcome's mean and quantiles with those of simulated data sets.

        `lower` and `upper` hold 95% of the data sets. On the result of `sample_prior` this is a prior-predictive check.

        Parameters
        ----------
        probabilities
            The levels p of the quantiles.
        replicates, seed
            The number of simulated data sets, and their seed.
        """
        self.require_draws("predictive_summary()")
        points, arrays = _probabilities(probabilities), self.design.arrays
        draws, seed = self.thinned(check_count("replicates", replicates, 2)), check_count("seed", seed, 0)

        def summary(rows: dict[str, np.ndarray]) -> np.ndarray:
            y = outcome_values(self.design, rows["y"])
            return np.r_[rows["d"].mean(), y.mean(), np.quantile(y, points)]

        seeds = np.random.default_rng(seed).integers(2**31, size=len(draws)).tolist()
        values = [summary(simulate_rows(self._kernel, at, arrays, own)) for at, own in zip(draws, seeds, strict=True)]
        labels = ["treated", "mean", *(f"{100 * p:g}%" for p in points)]
        return pd.DataFrame({"observed": summary(arrays), **from_draws(np.array(values), 0.95)}, index=labels)

    @property
    def plot(self) -> "AssignmentPlots":
        """The plots of every result, and those of this model."""
        return AssignmentPlots(self)


class AssignmentPlots(Plots):
    """The plots of a model with a random assignment."""

    _result: AssignmentResult

    def densities(
        self, points: Numbers | None = None, *, among: str | None = None, level: float = 0.95, ax: Axes | None = None
    ) -> Axes:
        """Draw on `ax` the curves of `densities(points, among=among)`, with bands of probability `level`."""
        table = self._result.densities(points, among=among, level=level)
        return distributions.densities(
            self._result, table, self._result.model.outcome_law(self._result.design, among)[2], level, ax
        )

    def quantile_effects(
        self,
        probabilities: Numbers | None = None,
        *,
        among: str | None = None,
        level: float = 0.95,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw on `ax` the curve of `quantile_effects(probabilities, among=among, level=level)`."""
        probabilities = np.arange(2, 49) / 50 if probabilities is None else probabilities
        table = self._result.quantile_effects(probabilities, among=among, level=level)
        return distributions.quantile_effects(
            self._result, table, self._result.model.outcome_law(self._result.design, among)[2], level, ax
        )
