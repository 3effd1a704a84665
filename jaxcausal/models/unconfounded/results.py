"""The methods and plots that a result of `Unconfounded` adds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.data.types import Data, Numbers
from jaxcausal.errors import SpecError, check_choice, checks_names
from jaxcausal.models.unconfounded import balance, confounding, curves, plots, samples
from jaxcausal.models.unconfounded.diagnostics import Diagnostics
from jaxcausal.results.estimand import Estimand, at_draws
from jaxcausal.results.fits import Fitted, Posterior
from jaxcausal.results.intervals import from_draws
from jaxcausal.results.plots import Plots
from jaxcausal.results.plots.axes import Axes, Panels
from jaxcausal.results.sensitivity import Sensitivity
from jaxcausal_kernels.models.unconfounded import effects
from jaxcausal_kernels.models.unconfounded.model import EFFECTS


class UnconfoundedResult(Fitted):
    """What an estimate and a posterior of `Unconfounded` both report."""

    model: Diagnostics

    @checks_names
    def effects(  # type: ignore[override]
        self,
        *,
        level: float = 0.95,
        data: Data | None = None,
        form: str = "mean",
        along: str | None = None,
        points: Sequence[object] | np.ndarray | None = None,
    ) -> pd.DataFrame:
        """Return the average of y_1 - y_0 over everyone (ATE), the treated (ATT) and the untreated (ATU).

        Parameters
        ----------
        level
            The probability of the intervals.
        data
            Other rows to average over, such as a subgroup. By default they are the rows of the fit.
        form
            "mean" compares the two mean functions. A posterior also offers Chib and Greenberg's matching forms,
            which are "expectation", "predictive" and "propensity".
        along, points
            The name of a covariate and some of its values. The ATE is then given at each of those values.

        Notes
        -----
        Report the form "mean". "expectation" compares each outcome with its expectation in the other arm, and its
        interval is too narrow. "predictive" compares it with a draw from that arm, and so takes the arms' errors as
        independent. "propensity" matches anew at each draw, and its spread is not a standard error.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> fit = jc.load("unconfounded.estimate.jcz")
        >>> fit.effects().index.tolist()
        ['ATE', 'ATT', 'ATU']
        """
        return super().effects(level=level, data=data, form=form, along=along, points=points)

    @checks_names
    def sensitivity(  # type: ignore[override]
        self, *, strength: Numbers | None = None, benchmark: str | None = None, level: float = 0.95
    ) -> Sensitivity:
        """Return the effect against the strength of an omitted confounder (Cinelli and Hazlett 2020).

        Let a confounder explain the shares R_d and R_y of the residual variances of the treatment and of the outcome.
        It then biases least squares by sqrt(R_y R_d / (1 - R_d)) sd(y | d, x) / sd(d | x). The table takes that bias
        to be away from 0, and removes it. `robustness_value` is the R_d = R_y that would explain the estimate away.

        The formula is exact for least squares, so that is what the table shows, whatever the fit's method. The
        regression has the fit's covariates and weights. Its errors are robust, or clustered if the fit is.

        Parameters
        ----------
        strength
            Values of R_d = R_y, from 0 up to 1. With `benchmark` they are multiples, by default 0, 1, 2 and 3.
        benchmark
            A term of the formulas, such as "age" or "C(region)". The confounder is each multiple as strong as it.
        level
            The probability of the intervals.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> fit = jc.load("unconfounded.estimate.jcz")
        >>> fit.sensitivity(strength=[0, 0.1]).table.index.tolist()
        [0.0, 0.1]
        """
        return confounding.against_confounder(self.design, strength, benchmark, level)

    def _propensities(self) -> np.ndarray:
        return self.model._scores(self.design, self.values.reshape(-1, len(self.names)).mean(axis=0))

    def _weights(self, effect: str) -> tuple[np.ndarray, np.ndarray]:
        """The scores, and the sample that the method makes of them. A posterior's is matched at its mean."""
        check_choice("effect", effect, EFFECTS)
        design, scores = self.design, self._propensities()
        if design.labels.get("method") in (None, "matching") and not design.is_weighted:
            return scores, self.model._matched(design, scores).weights[EFFECTS.index(effect)]
        return scores, samples.by_weighting(design, scores, self.model.trim)[EFFECTS.index(effect)]

    def matched(self, effect: str = "ATE") -> pd.DataFrame:
        """Return the rows that count for an `effect` ("ATE", "ATT" or "ATU"), with their `propensity` and `weight`.

        The weights are those of matching for that method and for a posterior without `weights=`. Otherwise they are
        inverse propensities, times the fit's own `weights=`.
        """
        scores, weights = self._weights(effect)
        added = pd.DataFrame({"propensity": scores, "weight": weights}, self.design.frame.index)
        frame = self.design.frame.rename(columns={name: f"{name}_given" for name in added.columns})
        return frame.assign(**{name: added[name].to_numpy() for name in added.columns})[weights > 0]

    def balance(self, effect: str = "ATE") -> pd.DataFrame:
        """Return each covariate's standardised difference and variance ratio, before and after the adjustment.

        The difference is (mean_1 - mean_0) / sqrt((var_1 + var_0) / 2). The adjusted sample is `matched(effect)`.
        """
        return balance.balance_table(self.design, self._weights(effect)[1])

    def curves(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return points of each spline, with intervals of probability `level`.

        A spline is on the scale of its equation's index, and is centred over the rows.
        """
        return self.table(curves.curves(self.design, self.names), level)

    def prior_matching(self, *, level: float = 0.95) -> pd.DataFrame:
        """The prior distribution of the propensity-matched effects, from the result of `sample_prior()`.

        Each draw assigns the treatments afresh and matches the observed outcomes, so this is a reference for the
        effects that relabelling alone gives. `attrs["discarded"]` counts the draws that left nothing to match.
        The intervals have the probability `level`.
        """
        design = self.design
        if not design.labels.get("prior"):
            raise SpecError('prior_matching() is for the result of sample_prior(). Use effects(form="propensity").')
        estimand = Estimand(effects.relabelled_form, self.model._matched_rows(design), EFFECTS)
        draws = at_draws(estimand, self.model.kernel(design), np.concatenate(self.values))
        kept = draws[np.isfinite(draws).all(axis=1)]
        if len(kept) < 2:
            raise SpecError("Nearly every draw from this prior leaves an arm empty. Narrow the treatment's prior.")
        name = f"{len(draws) - len(kept)} of {len(draws)} draws discarded"
        table = pd.DataFrame(from_draws(kept, level), pd.Index(EFFECTS, name=name))
        table.attrs["discarded"] = len(draws) - len(kept)
        return table

    @property
    def plot(self) -> "UnconfoundedPlots":
        """The plots of every result, and those of this model."""
        return UnconfoundedPlots(self)


class UnconfoundedPlots(Plots):
    """The plots of an `Unconfounded` result."""

    _result: UnconfoundedResult

    def love(self, effect: str = "ATE", *, ax: Axes | None = None) -> Axes:
        """Draw on `ax` the standardised differences of `balance(effect)`."""
        return plots.love(self._result, self._result.balance(effect), ax)

    def overlap(self, effect: str = "ATE", *, ax: Axes | None = None) -> Axes:
        """Draw on `ax` each arm's propensities, as observed and in the sample of `matched(effect)`."""
        return plots.overlap(self._result, *self._result._weights(effect), ax)

    def along(self, variable: str, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax` the curve of `effects(along=variable, **options)`."""
        return plots.along(self._result, self._result.effects(along=variable, **options), ax)

    def curves(self, *, equation: str | None = None, level: float = 0.95, ax: Panels = None) -> np.ndarray:
        """Draw the splines of `curves(level=level)`, or those of one `equation`, such as "treatment".

        `ax` is a grid of axes, with a row for each equation.
        """
        table = self._result.curves(level=level)
        check_choice("equation", equation, [*table.index.unique("equation"), None])
        return plots.curves(self._result, table if equation is None else table.loc[[equation]], ax)

    def scores(self, first: str, second: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw each row's fitted propensity against the covariate `first`, with a mark for each arm.

        A `second` covariate makes the plot three-dimensional, and `ax` must then be so too.
        """
        names = [first] if second is None else [first, second]
        return plots.scores(self._result, self._result._propensities(), names, ax)

    def contours(self, first: str, second: str, *, ax: Panels = None) -> np.ndarray:
        """Draw each arm's joint density of the covariates `first` and `second`. `ax` holds two axes."""
        return plots.contours(self._result, (first, second), ax)

    def forms(
        self, forms: str | Sequence[str] = ("mean", "propensity"), effect: str = "ATE", *, ax: Axes | None = None
    ) -> Axes:
        """Draw on `ax` the posterior of an `effect` in each of the `forms` that `effects(form=)` takes."""
        result = self._result
        result.require_draws("A plot of the effect's posterior")
        assert isinstance(result, Posterior)
        check_choice("effect", effect, EFFECTS)
        draws = {form: result.effect_draws(form=form)[effect] for form in np.ravel(forms).tolist()}
        return plots.forms(result, effect, draws, ax)

    def predictive(self, *, replicates: int = 200, level: float = 0.95, seed: int = 0, ax: Panels = None) -> np.ndarray:
        if self._result.model.kernel(self._result.design).estimated:
            self._result.require_draws("A predictive check")
        return super().predictive(replicates=replicates, level=level, seed=seed, ax=ax)
